"""What release 90bdf95 gave under each Sionna: its numbers for a seed, its files and its names."""

import functools
import importlib
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from pinning import DATA, TORCH, Release
from sionna.phy.channel.tr38901 import AntennaArray

import sionna_uav as uav
from sionna_uav import extend, theory
from sionna_uav.extend import xp

RECORDS = DATA / "90bdf95"
SAVED, STATE = RECORDS / "parameters.json", RECORDS / "state-dict.pt"

UAVS = np.array([[210.0, -130, 85], [210.4, -129.5, 85.2], [-40, 300, 45]])
MAST = [12.0, 7, 25]
MOTION = {
    "uav_orientations": [2.4, 0.3, -0.2],
    "ground_orientations": [[-0.4, -0.15, 0.25], [1.7, 0.1, 0]],
    "uav_velocities": [-18, 9, 2],
    "ground_velocities": [3, -2, 0],
}
PLAN = """QGC WPL 110
0\t1\t0\t16\t0\t0\t0\t0\t47.4\t8.5\t400\t1
1\t0\t3\t22\t0\t0\t0\t0\t0\t0\t40\t1
2\t0\t3\t16\t3\t0\t0\t0\t47.401\t8.5\t40\t1
3\t0\t3\t178\t1\t9\t0\t0\t0\t0\t0\t1
4\t0\t3\t16\t0\t0\t0\t0\t47.401\t8.501\t55\t1
"""


class Flickering(extend.GeometricModel):
    """A user's model with births, a coherent ground, and a ring that follows the terminals."""

    birth_death = extend.BirthDeath(0.2, 15.0, 4)

    def scene(self, link):
        slots, (drone, station) = link.population, link.terminals
        lived = xp.clip(slots.age / xp.maximum(slots.life, 1e-9), 0, 1)
        moved = xp.hypot(drone.x - slots.birthplace.uav.x, drone.y - slots.birthplace.uav.y + 1)
        weights = 4 * lived * (1 - lived) / (1 + moved / (drone.z - station.z + 50))
        each = (1 - link.los_share) / (2 + xp.sum(weights, axis=1, keepdims=True))
        delay, angles = 200e-9 + 300e-9 * slots.uniform(0), uav.AngularProfile(1, 1, 0.05, 0.05)
        wings = extend.Cylinder(4, angles, around="uav")
        ring, floor = extend.Ring(angles, fixed=True), extend.Disc(9, angles)
        far = [extend.Bounce("ring", ring, share=0.6), extend.Bounce("both", wings, ring, 0.4, 2)]
        clusters = [
            extend.Cluster(0, each, [extend.Bounce("near", wings, floor)]),
            extend.Cluster(2, each * weights, far, delay, delay, slots),
            extend.Cluster(6, each, [extend.Bounce("along", extend.Ring(angles))], 3e-7, 3e-7),
        ]
        ground = extend.Ground(15, 0.1, 0.01)
        return extend.Scene(link.los_share, clusters, link.los_share, 1, ground)


def saved(name):
    return json.loads(SAVED.read_text())[name]


def measured_law():
    return uav.MeasuredLaw(**saved("measured"))


def antennas(precision=None):
    drone = AntennaArray(1, 2, "single", "V", "omni", 3.5e9, precision=precision)
    return 3.5e9, drone, AntennaArray(1, 1, "dual", "cross", "38.901", 3.5e9, precision=precision)


def patterned():
    below = uav.Pattern.dipole() * uav.Pattern.airframe_shadow()
    patterns = {"uav_pattern": below, "ground_pattern": uav.Pattern(**saved("pattern"))}
    return uav.TESR(3.5e9, [[0, 0.04, 0], [0, -0.04, 0.02]], antennas()[2], num_rays=5, **patterns)


SHARED = {"spatial_consistency": True, "large_scale": uav.TR36777()}
MODELS = {
    "tr36777": lambda: uav.TR36777Channel(*antennas()),
    "tr36777-shared": lambda: uav.TR36777Channel(
        *antennas("double"), "downlink", spatial_consistency=True, precision="double"
    ),
    "two_ray": lambda: uav.TwoRay(*antennas(), ground="wet", roughness=0.02, num_rays=6),
    "tesr-shared": lambda: uav.TESR(*antennas(), num_rays=6, **SHARED),
    "two_cylinder-shared": lambda: uav.TwoCylinder(3.5e9, num_rays=4, **SHARED),
    "non_stationary-shared": lambda: uav.NonStationary(
        3.5e9, num_rays=6, max_clusters=5, cluster_azimuths="uniform", **SHARED
    ),
    "patterns": patterned,
    "measured": lambda: uav.TESR(3.5e9, large_scale=measured_law(), num_rays=3),
    "births": lambda: Flickering(*antennas(), num_rays=3),
}


def placed(make):
    model = make()
    model.set_topology(UAVS, [MAST, MAST], **MOTION)
    return model


def call(make):
    model = placed(make)
    a, tau, links = model.draw(1, 6, 14e3)
    return [a, tau, *links, *model.rays(1, seed=5)]


def flight(make):
    route = uav.Trajectory.waypoints([[200, -100, 60], [230, -60, 70], [200, -40, 70]], 15)
    flown = make().fly([route.with_wobble(seed=3), route], MAST, seed=11)
    return [*flown.cir([0.0, 4.1]), *flown.links([0.0, 4.1]), *flown.rays(2.3)]


def wrapped_around():
    model = uav.ElevationAwareChannel(3.5e9, **SHARED)
    seen = np.add(MAST, [[[[0, 0, 0], [0, 0, 0], [500, 0, 0]]]])
    model.set_topology(UAVS, MAST, None, None, None, None, [[True, True, False]], seen)
    a, tau, links = model.draw(2, 2, 1e3)
    return [a, tau, *links]


def long_calls():
    steady, drifting = uav.TESR(num_rays=3), uav.NonStationary(num_rays=4, max_clusters=3)
    slots = drifting.fly(uav.Trajectory.line([90, 0, 40], [99, 0, 40], 9), MAST, seed=2)
    calls = steady(1, 2048, 7.68e6), drifting(1, 90, 14e3), slots(1, 40, 1e6)
    return [a[..., ::13] for a, _ in calls]


def statistics():
    # Theory's results are float64 whatever the model's precision, and are held to that.
    model = placed(lambda: uav.TESR(*antennas("double"), precision="double", **SHARED))
    link = {"link": (0, 1, 2)}
    return [
        theory.correlation(model, [0, 1e-3, 4e-3], (0, 1), (0, 1), **link),
        *theory.power_delay_profile(model, **link),
        np.array(theory.rms_angle_spreads(model, **link)),
    ]


def from_json():
    law, pattern = measured_law(), uav.Pattern(**saved("pattern"))
    assert law.parameters() == saved("measured") and pattern.parameters() == saved("pattern")
    loss, spread = law.path_loss_db(UAVS, MAST, 3.5e9), law.shadow_std_db(UAVS, MAST)
    return [loss, spread, pattern.gain_db([0.3, -2.0, 3.0], [0.1, -0.7, 1.2])]


def plan():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "mission.waypoints").write_text(PLAN)
        route = uav.Trajectory.from_plan(path, speed=6)
    return [np.array(route.end), *route.pose(np.linspace(0, route.end, 12))]


def trainable(exponent):
    import torch

    exponent = torch.nn.Parameter(torch.tensor(exponent))
    return uav.TESR(*antennas(), large_scale=uav.ElevationAware(exponent), num_rays=3)


def state_dict():
    import torch

    model = trainable(2.0)
    model.load_state_dict(torch.load(STATE, weights_only=True))
    return [model.draw(1, 2, 1e3, seed=1).a]


FLOWN = ("two_ray", "tesr-shared", "non_stationary-shared", "births")
CASES = {
    **{f"call-{name}": functools.partial(call, x) for name, x in MODELS.items()},
    **{f"flight-{name}": functools.partial(flight, MODELS[name]) for name in FLOWN},
    **{f.__name__: f for f in (wrapped_around, long_calls, statistics, from_json, plan)},
    **({"state_dict": state_dict} if TORCH else {}),
}
RELEASE = Release("90bdf95", 2026, CASES, {7: (2, 4, 5, 6), 4: 3})


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_released_numbers(case):
    RELEASE.check_numbers(case)


def test_every_released_name_takes_the_released_arguments():
    RELEASE.check_names()


def write_saved_files():
    rng = np.random.default_rng(0)
    places = rng.uniform([50, -300, 30], [400, 300, 120], (60, 3))
    loss = 45 + 21 * np.log10(np.linalg.norm(places - MAST, axis=1)) + 4 * np.sin(places[:, 1] / 90)
    law = uav.MeasuredLaw.fit(places, MAST, loss + rng.normal(size=60), 3.5e9).law
    azimuth, elevation = np.arange(8) * np.pi / 4, np.linspace(-np.pi / 2, np.pi / 2, 7)
    pattern = uav.Pattern(azimuth, elevation, 5 * np.outer(np.cos(elevation), np.cos(azimuth - 1)))
    SAVED.write_text(json.dumps({"measured": law.parameters(), "pattern": pattern.parameters()}))


if __name__ == "__main__":
    RECORDS.mkdir(exist_ok=True)
    if not SAVED.exists():
        write_saved_files()
    if TORCH:
        importlib.import_module("torch").save(trainable(2.7).state_dict(), STATE)
    RELEASE.record()
