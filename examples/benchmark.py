"""Speed and memory beside Sionna's own models, with the same arrays, framework and mode.

Contenders take turns, and each gets its median time: on a shared machine only ratios are stable.
"""

import argparse
import functools
import itertools
import subprocess
import sys
import time
import warnings

import numpy as np
import sionna.phy.channel
from sionna.phy.channel.tr38901 import CDL, AntennaArray, UMa
from sionna.sys import gen_hexgrid_topology

import sionna_uav
from sionna_uav import (
    TESR,
    TR36777,
    Multipath,
    NonStationary,
    SiteChannel,
    TR36777Channel,
    TracedChannel,
    Trajectory,
    TwoCylinder,
)
from sionna_uav.extend import xp

if sionna.__version__.startswith("1."):
    import tensorflow as tf

    MODES = FAST_MODES = ("eager", "graph", "XLA")
    # Tracing many functions in a row is the point here.
    tf.get_logger().setLevel("ERROR")

    def compiled(mode, function):
        return tf.function(function, jit_compile=mode == "XLA")

    def with_backward(forward, place):
        with tf.GradientTape() as tape:
            tape.watch(place)
            loss = forward(place)
        return tape.gradient(loss, place)

else:
    import torch
    from torch.utils._python_dispatch import TorchDispatchMode

    # Each of Sionna's models takes over a minute to compile, so only the slot case is.
    MODES, FAST_MODES = ("eager", "compile"), ("eager",)

    def compiled(mode, function):
        return torch.compile(function, fullgraph=True)

    def with_backward(forward, place):
        place = place.detach().requires_grad_()
        return torch.autograd.grad(forward(place), place)


CARRIER = 2e9
# Each model's name, how to make it, and the CDL that it stands beside.
MODELS = {
    "TESR": (TESR, "D"),
    "TwoCylinder": (TwoCylinder, "D"),
    "NonStationary": (NonStationary, "A"),
    "NonStationary, no drift": (functools.partial(NonStationary, drift=False), "A"),
    "TR36777Channel": (TR36777Channel, "D"),
    "SiteChannel": (SiteChannel, "D"),
}
KINDS = TESR, TwoCylinder, NonStationary, TR36777Channel, SiteChannel

# Batch, the station's and the UAV's rows and columns, time steps, sampling frequency.
CASES = {
    "single": (1, (1, 8), (1, 2), 14, 14e3),
    "small": (16, (1, 8), (1, 2), 14, 14e3),
    "slot": (256, (1, 8), (1, 2), 14, 14e3),
    "massive": (64, (8, 8), (2, 2), 14, 14e3),
    "time-domain": (8, (1, 4), (1, 2), 4096, 7.68e6),
}


def omni(*shapes):
    return [AntennaArray(*shape, "single", "V", "omni", CARRIER) for shape in shapes]


def cdl(letter, *arrays):
    return CDL(letter, 100e-9, CARRIER, *arrays, "uplink", min_speed=30.0)


def in_mode(mode, function, *args):
    def call():
        return function(*args)

    return call if mode == "eager" else compiled(mode, call)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(functions, rounds):
    """The first and the median time of each function."""
    first = [seconds(function) for function in functions]
    times, rng = np.zeros([rounds, len(functions)]), np.random.default_rng(0)
    for turn in times:
        # Whoever follows a large call pays for the memory that it freed, so the order changes.
        for i in rng.permutation(len(functions)):
            turn[i] = seconds(functions[i])
    return first, np.median(times, 0)


def row(*cells):
    print(f"{cells[0]:<42}" + "".join(f"{cell:>20}" for cell in cells[1:]), flush=True)


def ratio(theirs, ours):
    return f"{theirs / ours:.1f}x ({ours * 1e3:.3g} ms)"


def slot(rounds):
    """The slot case alone, which is the manual's table."""
    channels(rounds, {"slot": CASES["slot"]}, FAST_MODES)


def channels(rounds, cases=CASES, slot_modes=MODES):
    row("Times as fast as CDL", *MODES)
    # Sionna's first trace in a process also converts its source, which is not a model's own cost.
    for mode in FAST_MODES[:2]:
        in_mode(mode, cdl("A", *omni((1, 1), (1, 1))), 1, 1, 1.0)()
    firsts = []
    for name, (batch, ground, uav, samples, rate) in cases.items():
        arrays = omni(uav, ground)
        models = [make(CARRIER, *arrays) for make, _ in MODELS.values()]
        models += [cdl(x, *arrays) for x in "DA"]
        turns = rounds * (5 if name in ("single", "small") else 1)
        races = [
            race([in_mode(mode, model, batch, samples, rate) for model in models], turns)
            for mode in (slot_modes if name == "slot" else FAST_MODES)
        ]
        for i, (model, (_, letter)) in enumerate(MODELS.items()):
            label, j = f"{name}, {model}", len(MODELS) + "DA".index(letter)
            row(label, *(ratio(t[j], t[i]) for _, t in races))
            firsts.append([label, *(f"{t[i]:.1f} s ({t[j]:.1f} s)" for t, _ in races)])
    row("\nFirst call (CDL's)", *MODES)
    for cells in firsts:
        row(*cells)


def operations(_):
    """Under PyTorch, what a repeated call launches in the small case: on a GPU, a kernel each."""
    if "compile" not in MODES:
        return

    class Counting(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            self.count += not function.is_view
            return function(*args, **kwargs or {})

    batch, ground, uav, samples, rate = CASES["small"]
    arrays = omni(uav, ground)
    models = {kind.__name__: kind(CARRIER, *arrays) for kind in KINDS}
    row("Operations a call, without views")
    for name, model in (models | {f"CDL-{x}": cdl(x, *arrays) for x in "DA"}).items():
        model(batch, samples, rate)
        with Counting() as counting:
            model(batch, samples, rate)
        row(name, counting.count)


def network(rounds):
    """21 sectors and 42 UAVs, in a batch of 4: ``set_topology`` and a call."""
    arrays = omni((1, 2), (1, 8))
    shared = {"direction": "downlink", "large_scale": TR36777()}
    makers = {
        "TESR": TESR,
        "TR36777Channel, Alternative 1": TR36777Channel,
        "TR36777Channel, Alternative 3": functools.partial(TR36777Channel, alternative=3),
    }
    kinds = list(itertools.product(makers, (True, False)))
    models = [makers[x](CARRIER, *arrays, spatial_consistency=on, **shared) for x, on in kinds]
    topologies = [sionna_uav.with_uavs(gen_hexgrid_topology(4, 1, 2, "uma"))] * len(models)
    models.append(UMa(CARRIER, "low", *arrays, "downlink"))
    topologies.append(gen_hexgrid_topology(4, 1, 2, "uma", indoor_probability=0))

    def timed(mode, model, topology):
        def call(*topology):
            model.set_topology(*topology)
            return model(4, 14, 14e3)

        # Arguments, not constants, so that nothing is folded away.
        function = call if mode == "eager" else compiled(mode, call)
        return lambda: function(*topology)

    modes = FAST_MODES[:2]
    times = [
        race([timed(mode, *x) for x in zip(models, topologies, strict=True)], min(rounds, 3))[1]
        for mode in modes
    ]
    row("Times as fast as UMa", *modes)
    for i, (name, _) in list(enumerate(kinds))[::2]:
        row(name, *(ratio(t[-1], t[i]) for t in times))
        row("  added by spatial consistency", *(f"{t[i] / t[i + 1] - 1:+.0%}" for t in times))


def steps(rounds):
    """256 worlds of one UAV and 4 users: ``set_topology`` and a call, beside ``UMa``'s."""
    rng, arrays = np.random.default_rng(0), omni((1, 4), (1, 1))
    uav = rng.uniform([-100, -100, 60], [100, 100, 100], (256, 1, 3))
    users = rng.uniform([-200, -200, 1.5], [200, 200, 1.5], (256, 4, 3))
    uav, users = (xp.asarray(x.astype(np.float32)) for x in (uav, users))
    world = TESR(CARRIER, *arrays, large_scale=sionna_uav.AlHourani(shadow_std_db=4)).frozen(1)
    uma = UMa(CARRIER, "low", *arrays[::-1], "downlink")
    outdoors = xp.asarray(np.zeros((256, 4), bool))

    def ours(uav, users):
        world.set_topology(uav, users)
        return world(256, 14, 14e3)

    def theirs(uav, users):
        uma.set_topology(users, uav, 0 * users, 0 * uav, 0 * users, outdoors)
        return uma(14, 14e3)

    cells, modes = [], FAST_MODES[:2]
    for mode in modes:
        functions = [f if mode == "eager" else compiled(mode, f) for f in (theirs, ours)]
        cells.append(ratio(*race([functools.partial(f, uav, users) for f in functions], rounds)[1]))
    row("Times as fast as UMa", *modes)
    row("A frozen TESR's step", *cells)


def mixed(rounds):
    """21 sectors and 105 users, every fifth a UAV: ``set_topology`` and a call."""
    link = *omni((1, 1), (1, 4)), "uplink"
    aerial = TR36777Channel(CARRIER, *link, spatial_consistency=True, always_generate_lsp=False)
    models = UMa(CARRIER, "low", *link), sionna_uav.MixedNetwork(UMa(CARRIER, "low", *link), aerial)
    drop = sionna_uav.with_uavs(gen_hexgrid_topology(1, 1, 5, "uma"), every=5)

    def timed(mode, model):
        def call(*drop):
            model.set_topology(*drop)
            return model(1, 14, 14e3)

        function = call if mode == "eager" else compiled(mode, call)
        return lambda: function(*drop)

    times = [race([timed(mode, x) for x in models], min(rounds, 3))[1] for mode in FAST_MODES]
    row("Time over UMa's", *FAST_MODES)
    row("MixedNetwork", *(f"{ours / uma:.2f} ({ours * 1e3:.0f} ms)" for uma, ours in times))


def ofdm(rounds):
    row("Times as fast as Sionna's", *FAST_MODES)
    a, tau = cdl("D", *omni((1, 2), (1, 8)))(32, 14, 14e3)
    frequencies = sionna.phy.channel.subcarrier_frequencies(1024, 15e3)
    cells = []
    for mode in FAST_MODES:
        functions = sionna.phy.channel.cir_to_ofdm_channel, sionna_uav.cir_to_ofdm_channel
        if mode != "eager":
            functions = [compiled(mode, function) for function in functions]
        _, times = race([lambda f=f: f(frequencies, a, tau) for f in functions], rounds)
        cells.append(ratio(*times))
    row("cir_to_ofdm_channel", *cells)


def flight(rounds):
    arrays, mode = omni((1, 2), (1, 8)), FAST_MODES[-1]
    route = Trajectory.circle([0, 0, 100], 300, 20, duration=120)
    channel = TESR(CARRIER, *arrays, large_scale=TR36777()).fly(route, [0, 0, 25])
    ours, theirs = (in_mode(mode, x, 1, 14, 14e3) for x in (channel, cdl("D", *arrays)))

    def slots(step, first=0):
        return lambda: (channel.seek(first * 1e-3), [step() for _ in range(100)])

    _, times = race([slots(ours, 10), slots(ours, 100_000), slots(theirs)], rounds)
    row(f"A 1 ms slot, {mode}", "flight, slot 10", "slot 100,000", "CDL-D")
    row("TESR with a law", *(f"{t * 1e3 / 100:.2f} ms" for t in times))


def mirror_site(places, spacing, num_rays=24):
    """A made-up site: the station at the origin, and images of it that fade in and out."""
    rng = np.random.default_rng(0)
    sources = np.r_[[[0, 0, 0]], rng.uniform(-300, 0, (num_rays - 1, 3))]
    offset = sources - places[:, None]
    length = np.linalg.norm(offset, axis=-1)
    cycles = length * CARRIER / 299792458
    gain = 0.7 ** np.arange(num_rays) * np.exp(-2j * np.pi * cycles) / (4 * np.pi * cycles)
    gain[:, 1:] *= rng.random((len(places), num_rays - 1)) < 0.9
    azimuth, elevation = (
        np.arctan2(offset[..., 1], offset[..., 0]),
        np.arcsin(offset[..., 2] / length),
    )
    return Multipath(
        places,
        [0, 0, 0],
        CARRIER,
        gain=gain,
        delay=length / 299792458,
        uav_azimuth=azimuth,
        uav_elevation=elevation,
        ground_azimuth=azimuth + np.pi,
        ground_elevation=-elevation,
        polarisation=gain[..., None, None] * np.diag([1, -1]),
        first_arrival=length[:, 0] / 299792458,
        spacing=spacing,
    )


def traced(rounds):
    """``TracedChannel`` in the slot case, with another position in each example of the batch."""
    batch, ground, uav, samples, rate = CASES["slot"]
    arrays, rng = omni(uav, ground), np.random.default_rng(0)
    layouts = {
        "route of 1,000 points": ((1000, 1, 1), 2),
        "grid of 1,000 points": ((10, 10, 10), 8),
        "grid of 100,000 points": ((100, 100, 10), 8),
    }
    models, seconds_to_make = [], []
    for shape, spacing in layouts.values():
        places = np.indices(shape).reshape(3, -1).T * spacing + [50.0, 0, 40]
        site, start = mirror_site(places, spacing), time.perf_counter()
        models.append(TracedChannel(CARRIER, *arrays, site=site))
        seconds_to_make.append(time.perf_counter() - start)
        where = rng.uniform(places[0], places[-1], (batch, 1, 3))
        models[-1].set_topology(where, [0, 0, 0], uav_velocities=[30, 0, 0])
    models.append(cdl("D", *arrays))
    times = [
        race([in_mode(mode, model, batch, samples, rate) for model in models], rounds)[1]
        for mode in FAST_MODES
    ]
    row("TracedChannel, times as fast as CDL-D", *FAST_MODES, "to make")
    for i, name in enumerate(layouts):
        row(name, *(ratio(t[-1], t[i]) for t in times), f"{seconds_to_make[i]:.1f} s")


def gradient(rounds):
    row("Forward and backward over forward, slot", *FAST_MODES)
    for kind in KINDS:
        model = kind(CARRIER, *omni((1, 2), (1, 8)))
        place = xp.asarray(model.scenario["uav_loc"])

        def forward(place, model=model):
            model.set_topology(**{**model.scenario, "uav_loc": place})
            return xp.sum(xp.real(model(256, 14, 14e3)[0]) ** 2)

        cells = []
        for mode in FAST_MODES:
            functions = forward, lambda place, forward=forward: with_backward(forward, place)
            if mode != "eager":
                functions = [compiled(mode, function) for function in functions]
            _, times = race([lambda f=f, x=place: f(x) for f in functions], rounds)
            cells.append(f"{times[1] / times[0]:.1f}")
        row(kind.__name__, *cells)


def scaling(rounds):
    row("Time for ten times the size, eager", "batch", "time steps", "elements", "links")
    for kind in KINDS:

        def call(batch=128, samples=14, columns=8, uavs=1, kind=kind):
            model = kind(CARRIER, *omni((1, 2), (1, columns)))
            places = np.add(model.scenario["uav_loc"], np.outer(np.arange(uavs), [0, 10, 0]))
            model.set_topology(**{**model.scenario, "uav_loc": places})
            return in_mode("eager", model, batch, samples, 14e3)

        calls = [call(), call(batch=1280), call(samples=140), call(columns=80), call(uavs=10)]
        _, times = race(calls, min(rounds, 3))
        row(kind.__name__, *(f"{t / times[0]:.1f}" for t in times[1:]))


MEMORY_PROBE = """
import resource, sys, time, numpy, sionna_uav
name, batch, elements, samples, rate, uavs = sys.argv[1], *map(int, sys.argv[2:])
more = {"spatial_consistency": True, "large_scale": sionna_uav.TR36777()} if uavs else {}
array = numpy.outer(range(elements), [0, 0.075, 0])
model = getattr(sionna_uav, name)(2e9, None, array, **more)
if uavs:
    rng = numpy.random.default_rng(0)
    masts = rng.uniform([-1e3, -1e3, 25], [1e3, 1e3, 25], (19, 3))
    places = rng.uniform([-1e3, -1e3, 30], [1e3, 1e3, 300], (uavs, 3))
    model.set_topology(places, masts.repeat(3, 0))
elif samples < 1000:
    model(1, samples, rate)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
size = numpy.prod(model(batch, samples, rate)[0].shape) * 8e-6
after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
start = time.perf_counter()
uavs and model(batch, samples, rate)
spent = time.perf_counter() - start
print((after - before) / (1e6 if sys.platform == "darwin" else 1e3), size, spent)
"""


def memory(_):
    requests = {
        "many links": (50_000, 1, 1, 1, 0),
        "many elements": (2000, 64, 14, 14_000, 0),
        "long": (2, 4, 400_000, 7_680_000, 0),
        "57 × 57 links": (1, 8, 14, 14_000, 57),
        "57 × 570 links": (1, 8, 14, 14_000, 570),
    }
    row("Peak MB added, eager (output)", *requests)
    for kind in KINDS:
        cells = []
        for request in requests.values():
            command = [sys.executable, "-c", MEMORY_PROBE, kind.__name__, *map(str, request)]
            printed = subprocess.run(command, capture_output=True, check=True).stdout
            peak, output, spent = map(float, printed.split())
            cells.append(f"{peak:.0f} ({output:.0f})" + f" {spent:.2f} s" * bool(request[-1]))
        row(kind.__name__, *cells)


NETWORK_PROBE = """
import resource, sys, numpy, sionna_uav as uav
from sionna.phy.channel.tr38901 import AntennaArray, UMa
from sionna.sys import gen_hexgrid_topology
name, size = sys.argv[1], int(sys.argv[2])
one, two = (AntennaArray(1, n, "single", "V", "omni", 2e9) for n in (1, 2))
places = numpy.random.default_rng(0).uniform([-300, -300, 30], [300, 300, 90], (size, 3))
if name == "swarm":
    model = uav.TwoRay(2e9, two, two, large_scale=uav.FreeSpace(), spatial_consistency="both")
    drop = places, places
elif name == "flying stations":
    law = uav.AlHourani(shadow_std_db=4)
    model = uav.TESR(2e9, two, one, large_scale=law, spatial_consistency="both")
    drop = places[:10], places * [1, 1, 0] + [0, 0, 1.5]
else:
    model = UMa(2e9, "low", one, two, "uplink")
    drop = uav.with_uavs(gen_hexgrid_topology(1, 1, size // 21, "uma"), every=5)
    if name == "MixedNetwork":
        aerial = uav.TR36777Channel(2e9, one, two, "uplink", spatial_consistency=True)
        model = uav.MixedNetwork(model, aerial)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
model.set_topology(*drop)
size = numpy.prod(model(14, 14e3)[0].shape) * 8e-6
after = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print((after - before) / (1e6 if sys.platform == "darwin" else 1e3), size)
"""


def network_memory(_):
    """A swarm of so many UAVs; so many users under 10 UAVs; and so many in 21 sectors."""
    sizes = {"swarm": 316, "flying stations": 10_000, "UMa": 168, "MixedNetwork": 168}
    row("Peak MB added, eager", "terminals", "peak", "output")
    for name, count in sizes.items():
        command = [sys.executable, "-c", NETWORK_PROBE, name, str(count)]
        printed = subprocess.run(command, capture_output=True, check=True).stdout
        row(name, count, *(f"{float(x):.0f}" for x in printed.split()))


CITY_PROBE = """
import resource, sys, time, warnings, numpy as np, sionna_uav
warnings.simplefilter("ignore")
count, softness = map(int, sys.argv[1:])
city, rng = sionna_uav.City.random(softness=softness), np.random.default_rng(0)
middle = rng.uniform(-250, 250, (count, 2))
half = rng.uniform(0, 250, count) * np.exp(2j * np.pi * rng.random(count))
half = np.c_[half.real, half.imag]
uav = np.c_[middle + half, rng.uniform(30, 150, count)]
ground = np.c_[middle - half, np.full(count, 1.5)]
start = time.perf_counter()
city.path_loss_db(uav, ground, 2e9)
spent, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(f"{spent:.1f} s, {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB")
"""


def buildings(_):
    row("City of 1 km: time, the process's peak", "100,000 links", "1,000,000 links")
    for softness in ("0", "3"):
        commands = [[sys.executable, "-c", CITY_PROBE, n, softness] for n in ("100000", "1000000")]
        printed = [subprocess.run(x, capture_output=True, check=True, text=True) for x in commands]
        row(f"softness {softness}", *(x.stdout.strip() for x in printed))

    edges, count, rng = [0, 15, 30, 60, 90], 50_000, np.random.default_rng(0)
    bands = list(itertools.pairwise(edges))
    row("Clear links: City.random (P1410)", "all", *(f"{a} to {b} degrees" for a, b in bands))
    for environment in ("suburban", "urban", "dense-urban", "high-rise"):
        city = sionna_uav.City.random(environment, 3000)
        ground = np.c_[rng.uniform(-1000, 1000, (count, 2)), np.full(count, 1.5)]
        offset = rng.uniform(20, 500, count) * np.exp(2j * np.pi * rng.random(count))
        uav = ground + np.c_[offset.real, offset.imag, rng.uniform(30, 150, count) - 1.5]
        roofs = [np.asarray(city.height(*end.T[:2])) for end in (uav, ground)]
        outdoors = (roofs[0] < uav[:, 2]) & (roofs[1] == 0)
        uav, ground = uav[outdoors], ground[outdoors]
        laws = city, sionna_uav.P1410(environment)
        ours, theirs = (np.asarray(law.los_probability(uav, ground)) for law in laws)
        elevation = np.degrees(np.arctan2(uav[:, 2] - 1.5, np.abs(offset[outdoors])))
        chosen = [(a <= elevation) & (elevation < b) for a, b in [(0, 90), *bands]]
        row(environment, *(f"{ours[x].mean():.2f} ({theirs[x].mean():.2f})" for x in chosen))


SECTIONS = {
    f.__name__: f
    for f in (
        memory,
        network_memory,
        buildings,
        slot,
        channels,
        traced,
        operations,
        network,
        steps,
        mixed,
        ofdm,
        flight,
        gradient,
        scaling,
    )
}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--quick", action="store_true", help="one small comparison")
    args = parser.parse_args(argv)
    for name in itertools.filterfalse(SECTIONS.get, args.sections):
        parser.error(f"there is no section {name!r}")
    if args.quick:
        arrays = omni((1, 2), (1, 8))
        models = cdl("D", *arrays), TESR(CARRIER, *arrays)
        _, times = race([in_mode("eager", model, 16, 14, 14e3) for model in models], 1)
        row("TESR, batch 16, eager", ratio(*times))
        return
    warnings.filterwarnings("ignore", "Torchinductor does not support code generation for complex")
    # The sections that probe memory come first, since a probe inherits this process's peak.
    for name in sorted(args.sections or SECTIONS, key=list(SECTIONS).index):
        SECTIONS[name](args.rounds)
        print()


if __name__ == "__main__":
    main()
