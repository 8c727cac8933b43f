"""What release 0eac836 added under each Sionna: its numbers for a seed, its files and its names.

It leaves out SiteChannel's flights and its "both", which were wrong in that release.
"""

import functools
import json

import numpy as np
import pytest
from pinning import DATA, Release
from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import AntennaArray, UMa

import sionna_uav as uav
from sionna_uav import extend, theory
from sionna_uav.extend import xp

RECORDS = DATA / "0eac836"
CITY, LINKS = RECORDS / "city.json", RECORDS / "multipath.h5"

UAVS = np.array([[110.0, -130, 85], [110.4, -129.5, 85.2], [-40, 150, 45]])
USERS = [[2.0, 1, 1.5], [2.5, -1, 1.5]]
MOTION = {
    "uav_orientations": [2.4, 0.3, -0.2],
    "ground_orientations": [[-0.4, -0.15, 0.25], [1.7, 0.1, 0]],
    "uav_velocities": [-18, 9, 2],
    "ground_velocities": [3, -2, 0],
}
RAY_FIELDS = ["gain", "delay", "uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation"]


class Echoes(extend.GeometricModel):
    """A user's rays by angle: some turn with the link, some follow images, and some are born."""

    birth_death = extend.BirthDeath(0.1, 20.0, 3)

    def scene(self, link):
        slots, rest = link.population, 1 - link.los_share
        lived = xp.clip(slots.age / xp.maximum(slots.life, 1e-9), 0, 1)
        weights = 4 * lived * (1 - lived)
        each = rest / (4 + xp.sum(weights, axis=1, keepdims=True))
        delay, both = -80e-9 * xp.log(link.uniform(0, paths=2)), xp.concat([each, each], 1)
        angles = [link.normal(n, paths=2) * x for n, x in enumerate([0.1, 0.05, 1.0, 0.2])]
        fanned = angles[2][..., None] + 0.1 * link.normal(9, paths=2, rays=3)
        lowered, born = 0.05 * link.los, (3e-7 * slots.uniform(0), 0.1, 0, slots.uniform(1))
        clusters = [
            extend.AngularCluster(1, both, delay, *angles[:2], fanned, zenith_offset=lowered),
            extend.AngularCluster(3, both, delay + 50e-9, *angles, follow_images=True),
            extend.AngularCluster(5, each * weights, *born, population=slots),
        ]
        return extend.Scene(link.los_share, clusters, shadow_fading_db=2 * link.normal(11))


def antennas():
    drone = AntennaArray(1, 2, "single", "V", "omni", 3.5e9)
    return 3.5e9, drone, AntennaArray(1, 1, "dual", "cross", "38.901", 3.5e9)


def city():
    return uav.City(**json.loads(CITY.read_text()))


def street_law():
    return uav.AlHourani("urban", shadow_std_db=(3, 8))


def own_site():
    return uav.Multipath.load(DATA / "florence-street-2.h5")


HELD, BOTH = {"always_generate_lsp": False}, {"spatial_consistency": "both"}
MODELS = {
    "street": lambda: uav.SiteChannel(*antennas()),
    "rooftop-shared": lambda: uav.SiteChannel(28e9, site="rooftop", spatial_consistency=True),
    "own_site": lambda: uav.SiteChannel(2e9, site=own_site(), large_scale=city(), k_factor_db=7),
    "site-held": lambda: uav.SiteChannel(3.5e9, precision="double", **HELD),
    "both": lambda: uav.TESR(
        3.5e9, angles="around", num_rays=4, large_scale=street_law(), k_factor_std_db=6, **BOTH
    ),
    "city": lambda: uav.TwoCylinder(3.5e9, num_rays=3, large_scale=city(), k_factor_std_db=4),
    "tr36777-held": lambda: uav.TR36777Channel(*antennas(), spatial_consistency=True, **HELD),
    "non_stationary-held": lambda: uav.NonStationary(
        num_rays=4, max_clusters=4, large_scale=street_law(), **HELD, **BOTH
    ),
    "elevation_aware-held": lambda: uav.ElevationAwareChannel(3.5e9, **HELD, **BOTH),
    "echoes": lambda: Echoes(*antennas(), large_scale=street_law()),
    "echoes-shared": lambda: Echoes(3.5e9, spatial_consistency=True),
}


def call(make):
    model = make()
    model.set_topology(UAVS, USERS, **MOTION)
    a, tau, links = model.draw(2, 3, 14e3)
    # The second call shows what a drop holds, and the third that a seed alone decides.
    values = [a, tau, *links, model(2, 3, 14e3)[0], model.draw(2, 3, 14e3, seed=4).a]
    if isinstance(model, uav.ElevationAwareChannel):
        return values
    return [*values, *(x[..., :24] for x in model.rays(1, seed=5))]


def route(north=0.0):
    points = np.add([[100, -100, 60], [130, -60, 70], [100, -40, 70]], [0, north, 0])
    return uav.Trajectory.waypoints(points, 15)


def flight(make):
    flown = make().fly([route().with_wobble(seed=3), route(4)], USERS, seed=11)
    return [*flown.cir([0.0, 4.1]), *flown.links([0.0, 4.1]), *flown.rays([1.0, 2.3])[:1]]


def swarm():
    array = antennas()[1]
    model = uav.TwoRay(3.5e9, array, array, num_rays=3, large_scale=uav.FreeSpace(), **BOTH)
    model.set_topology(UAVS, UAVS, uav_velocities=[3, 1, 0], ground_velocities=[3, 1, 0])
    a, tau, links = model.draw(1, 2, 1e3)
    routes = [route(), route(60)]
    return [a, tau, *links, *model.fly(routes, routes, seed=2).cir([0.0, 2.0])]


def mixed():
    link = *antennas()[1:], "uplink"
    aerial = uav.TR36777Channel(3.5e9, *link, spatial_consistency=True, **HELD)
    network = uav.MixedNetwork(UMa(3.5e9, "low", *link), aerial)
    drop = uav.with_uavs(gen_single_sector_topology(1, 4, "uma"), every=2)
    network.set_topology(*drop)
    a, tau = network(2, 14e3)
    # The ground users' channels are Sionna's own, and may change with its version.
    return [drop[0], network.is_aerial, a[:, :, :, ::2], tau[:, :, ::2]]


def buildings():
    hard = city()
    assert hard.parameters() == json.loads(CITY.read_text())
    soft, ends = uav.City.random("dense-urban", 320, seed=2, softness=3), (UAVS[:, None], USERS)
    values = [hard.line_of_sight(*ends), hard.path_loss_db(*ends, 2e9), soft.los_probability(*ends)]
    return [*values, soft.heights[::9, ::9], hard.height(UAVS[:, 0], UAVS[:, 1])]


def described(links):
    own = [getattr(links, name) for name in ("uav_loc", "ground_loc", "los", *RAY_FIELDS)]
    return [*own, links.path_loss_db, links.k_factor_db, links.delay_spread, *links.angle_spreads]


def drawn_links():
    model = uav.TESR(num_rays=1, large_scale=street_law(), precision="double")
    model.set_topology(UAVS, USERS)
    return uav.Multipath.from_model(model, 1, seed=3)


def multipath():
    saved = uav.Multipath.load(LINKS)
    joined = uav.Multipath.concatenate([saved[:2], own_site()[5:7].strongest(4)])
    return [*described(saved), *described(joined), *described(drawn_links())]


def statistics():
    flown = Echoes(3.5e9, precision="double").fly(route(), USERS[0], seed=5)
    varying = uav.TESR(large_scale=street_law(), k_factor_std_db=6, precision="double")
    return [
        theory.correlation(flown, [1e-3, 4e-3], time=2.0),
        *theory.power_delay_profile(flown, time=2.0),
        *theory.power_delay_profile(varying),
    ]


FLOWN = ("both", "city", "non_stationary-held", "echoes")
CASES = {
    **{f"call-{name}": functools.partial(call, x) for name, x in MODELS.items()},
    **{f"flight-{name}": functools.partial(flight, MODELS[name]) for name in FLOWN},
    **{f.__name__: f for f in (swarm, mixed, buildings, multipath, statistics)},
}
# 22.5 m was wrong for a rural network. Passing it works as it did.
CORRECTED = {("sionna_uav.MixedNetwork", "height")}
RELEASE = Release("0eac836", 2027, CASES, {7: (2, 4, 5, 6), 4: 3}, CORRECTED)


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_released_numbers(case):
    RELEASE.check_numbers(case)


def test_every_released_name_takes_the_released_arguments():
    RELEASE.check_names()


if __name__ == "__main__":
    if not CITY.exists():
        RECORDS.mkdir(exist_ok=True)
        made = uav.City.random("urban", 320, seed=1, cell_size=4, law=street_law())
        CITY.write_text(json.dumps(made.parameters()))
        drawn_links().save(LINKS)
    RELEASE.record()
