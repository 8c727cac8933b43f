"""Our calls inside one graph of ``torch.compile``."""

import copy
import gc

import numpy as np
import pytest
from sionna.phy import channel
from sionna.phy.channel.tr38901 import TDL, UMa
from tools import EVERY_MODEL, SKEW, gap, omni, panels, seeded

import sionna_uav as su

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range", "ignore:.*complex operators")

MAST = [0.0, 0, 25]
BACKENDS = ["eager", "aot_eager", pytest.param("inductor", marks=pytest.mark.slow)]


def one_graph(function, backend="aot_eager", fullgraph=True):
    torch.compiler.reset()
    return torch.compile(function, backend=backend, fullgraph=fullgraph)


def place(*xyz):
    return torch.tensor(xyz, dtype=torch.float64, requires_grad=True)


def power(a):
    return torch.view_as_real(a).square().sum((-1, -2, -3))


def no_recompiling():
    return torch.compiler.set_stance("fail_on_recompile")


@pytest.mark.parametrize(
    ("kind", "backend"),
    [
        *((kind, "aot_eager") for kind in EVERY_MODEL),
        (su.TESR, "eager"),
        pytest.param(su.TESR, "inductor", marks=pytest.mark.slow),
    ],
)
def test_a_topology_and_two_calls_are_eagers(kind, backend):
    exponent = torch.nn.Parameter(torch.tensor(2.0))
    model = kind(2e9, *panels(), large_scale=su.ElevationAware(path_loss_exponent=exponent))

    def link(uav):
        model.set_topology(uav * 2, MAST, uav_velocities=uav / 10)
        (a, tau), (again, _) = model(3, 2, 1e3), model(3, 2, 1e3)
        return power(a), tau, power(again)

    compiled, uav = one_graph(link, backend), place(0, 70, 30)
    compiled(place(90, 0, 40))[0].sum().backward()
    with no_recompiling():
        ours, other = seeded(compiled, uav), compiled(uav)
    eager = seeded(link, uav)
    assert all(map(torch.equal, ours[1:2], eager[1:2])) and gap(ours[0], eager[0]) < 1e-6
    assert gap(ours[2], eager[2]) < 1e-6 and gap(ours[0], ours[2]) > 1e-3 < gap(ours[0], other[0])
    found = [torch.autograd.grad(x[0].sum() + x[2].sum(), [uav, exponent]) for x in (ours, eager)]
    assert all(gap(*pair) < 1e-5 for pair in zip(*found, strict=True))


def test_seeds_are_inputs_and_a_topology_outside_is_seen():
    model = su.TESR(large_scale=su.TR36777())
    model.set_topology(**SKEW)
    compiled = one_graph(lambda seed: model.draw(2, 3, 1e3, seed=seed))
    for seed in (2, 3):
        compiled(seed)
    model.set_topology([300, 5, 70], MAST)
    with no_recompiling():
        ours = compiled(2**40)
    eager = model.draw(2, 3, 1e3, seed=2**40)
    assert torch.equal(ours.a, eager.a) and all(map(torch.equal, ours.links, eager.links))


def test_gradients_reach_a_topology_outside_and_what_one_inside_keeps():
    model, mast, uav = su.TESR(large_scale=su.TR36777()), place(*MAST), place(99, 9, 50)

    def loss(uav=None):
        if uav is not None:
            model.set_topology(ut_loc=uav.square() / 50)
        return model.draw(1, 1, 1.0, seed=1).links.path_loss_db.sum()

    for args in ((), (uav,)):
        found = []
        for function in (loss, *[one_graph(loss)] * 2):
            model.set_topology(uav, mast)
            found.append(torch.cat(torch.autograd.grad(function(*args), [uav, mast])))
        assert found[0].abs().min() > 0 and all(gap(x, found[0]) < 1e-9 for x in found)
    # The topology from inside holds afterward.
    assert torch.equal(loss(), loss(uav))


def test_sionnas_habits_need_no_second_compilation():
    model = su.TR36777Channel(2e9, *panels(), "uplink", always_generate_lsp=False)
    ofdm = torch.linspace(-1e6, 1e6, 4)

    def link(*drop):
        model.set_topology(*su.with_uavs(drop))
        return su.cir_to_ofdm_channel(ofdm, *model(2, 1000))

    drops = [channel.gen_single_sector_topology(2, 3, "uma") for _ in range(2)]
    compiled = one_graph(link)
    compiled(*drops[0])
    with no_recompiling():
        assert torch.equal(seeded(compiled, *drops[1]), seeded(link, *drops[1]))


def test_input_is_checked_when_the_graph_runs():
    model = su.TESR()
    compiled = one_graph(lambda uav: model.set_topology(uav, MAST))
    compiled(torch.tensor([90.0, 0, 40]))
    before = model.draw(1, 1, 1.0, seed=1).a
    with pytest.raises(ValueError, match="both ends of a link at one point"):
        compiled(torch.tensor(MAST))
    assert torch.equal(model.draw(1, 1, 1.0, seed=1).a, before)
    with pytest.raises(ValueError, match="batch_size"):
        one_graph(lambda: model(0, 1, 1.0), fullgraph=False)()


def test_a_changed_law_a_cast_and_a_copy_are_seen():
    law = su.ElevationAware(path_loss_exponent=2.0)
    model = su.TESR(large_scale=law)

    def draw(model, exponent=None):
        if exponent is not None:
            model.large_scale.path_loss_exponent = exponent
        return model.draw(1, 1, 1.0, seed=1).a

    compiled, seen = one_graph(draw), []
    for change in (lambda: None, lambda: setattr(law, "path_loss_exponent", 3.0), model.double):
        change()
        seen.append(compiled(model))
        assert torch.equal(seen[-1], draw(model))
    assert gap(seen[1], seen[0]) > 0.5 and seen[2].dtype == torch.complex128
    twin = copy.deepcopy(model)
    assert gap(compiled(twin, 2.0), seen[0]) < 1e-5 and torch.equal(compiled(model), seen[2])
    assert gap(compiled(twin, torch.tensor(3.0)), seen[2]) < 1e-6


@pytest.mark.parametrize("kind", [su.TESR, su.NonStationary, su.SiteChannel])
def test_a_flight_moves_on(kind):
    route = su.Trajectory.line([90, 0, 40], [99, 0, 40], 9)
    ours, eager = (kind(large_scale=su.TR36777()).fly(route, MAST, seed=1) for _ in range(2))
    compiled = one_graph(lambda: [ours(1, 6, 1e6)[0] for _ in range(2)])
    found = compiled()
    with no_recompiling():
        found += compiled()
    assert all(torch.equal(a, eager(1, 6, 1e6)[0]) for a in found) and ours.time == eager.time


def test_wrapped_models():
    for inner in (TDL("A", 1e-7, 2e9), su.TESR(los=False)):
        model = su.ElevationAwareChannel(scattering=inner)
        compiled = one_graph(lambda model=model: model(2, 3, 1e3)[0])
        assert torch.equal(seeded(compiled), seeded(model, 2, 3, 1e3)[0])
    arrays = omni(1, 1), omni(1, 1)
    uma = UMa(2e9, "low", *arrays, "uplink", enable_pathloss=False, enable_shadow_fading=False)
    uma.set_topology(*channel.gen_single_sector_topology(1, 1, "uma"), los=False)
    model = su.ElevationAwareChannel(2e9, *arrays, scattering=uma)
    with pytest.raises(Exception, match="a topology of its own"):
        one_graph(lambda: model(1, 1, 1.0))()
    assert one_graph(lambda: model(1, 1, 1.0), fullgraph=False)()[0].isfinite().all()


class Learnt(su.LargeScaleLaw):
    def __init__(self, more=lambda link: 0):
        self.net, self.more = torch.nn.Linear(3, 1, dtype=torch.float64), more

    def _path_loss_db(self, link, carrier_frequency):
        return self.net(link.uav_loc / 100)[..., 0] + self.more(link)


def loss_of(law):
    model = su.TESR(large_scale=law)
    return lambda: model.draw(2, 1, 1.0, seed=1).links.path_loss_db.sum()


def test_a_users_law_trains():
    loss = loss_of(law := Learnt())
    found = [torch.autograd.grad(x(), law.net.weight)[0] for x in (loss, one_graph(loss))]
    assert found[0].abs().sum() > 0 and torch.equal(*found)


def test_what_cannot_be_one_graph_says_so_and_works_in_two():
    outside = place(1, 2, 3)
    laws = {
        "must be an attribute of the law": Learnt(lambda link: outside.sum()),
        "meta": Learnt(lambda link: float(np.log(link.distance.numpy()).mean())),
    }
    for cause, law in laws.items():
        with pytest.raises(Exception, match=cause):
            one_graph(loss_of(law))()
        assert one_graph(loss_of(law), fullgraph=False)() == loss_of(law)()
    loss = one_graph(loss_of(laws["must be an attribute of the law"]), fullgraph=False)()
    assert torch.autograd.grad(loss, outside)[0].tolist() == [2, 2, 2]


@pytest.mark.parametrize("backend", BACKENDS)
def test_histories_last_as_long_as_their_results(backend):
    from sionna_uav.backend.on_torch.operation import _histories

    model, uav = su.TwoRay(), place(90, 0, 40)
    model.set_topology(uav, MAST)
    compiled = one_graph(lambda: power(model(1, 1, 1.0)[0]).sum(), backend)
    gc.collect()
    before, losses = len(_histories), [compiled() for _ in range(3)]
    first, second = (torch.autograd.grad(losses[0], uav, retain_graph=True)[0] for _ in range(2))
    assert len(_histories) == before + 3 and torch.equal(first, second)
    del losses
    with torch.no_grad():
        compiled()
    with torch.inference_mode():
        compiled()
    gc.collect()
    assert len(_histories) == before


@pytest.mark.parametrize("fullgraph", [True, False])
def test_a_random_topology_is_drawn_anew_at_each_call(fullgraph):
    model, sizes = su.TESR(), [4, 4, 6, 7]

    def drop(size):
        model.set_topology(**su.random_topology(size, distance=(100, 800)))
        return model(size, 2, 1e3)[1]

    ours, eager = (
        seeded(lambda call=call: [call(size) for size in sizes])
        for call in (one_graph(drop, fullgraph=fullgraph), drop)
    )
    assert all(map(torch.equal, ours, eager)) and not torch.equal(*ours[:2])


@pytest.mark.slow
def test_a_mixed_network():
    link = 2e9, omni(1, 1), omni(1, 1), "uplink"
    aerial = su.TR36777Channel(*link, enable_shadow_fading=False, los=True, k_factor_db=np.inf)
    network = su.MixedNetwork(UMa(2e9, "low", *link[1:]), aerial)

    def gains(*drop):
        network.set_topology(*drop)
        return power(network(1, 1.0)[0])[:, 0, 0, :, 0]

    drops = [channel.gen_single_sector_topology(2, 4, "uma") for _ in range(2)]
    first, second = (su.with_uavs(drop, every=2) for drop in drops)
    # Sionna writes later topologies into the tensors that it is first given.
    expected = gains(*(x.clone() for x in second))
    compiled = one_graph(gains, "eager")
    compiled(*first)
    with no_recompiling():
        ours = compiled(*second)
    assert gap(ours[:, ::2], expected[:, ::2]) < 1e-5 and (ours[:, 1::2] > 0).all()
    assert network.is_aerial.tolist() == [[True, False] * 2] * 2
