"""What release f941cf8 gave under Sionna 1: its numbers for a seed, and its public names."""

import functools

import numpy as np
import pytest

tf = pytest.importorskip("tensorflow", reason="the release ran on TensorFlow only")

from pinning import Release  # noqa: E402
from sionna.phy.channel.tr38901 import TDL, AntennaArray  # noqa: E402

import sionna_uav as uav  # noqa: E402
from sionna_uav import extend  # noqa: E402

pytestmark = pytest.mark.traced

# 0.0 was a guess at a ULog's ground, and None asks the log. Passing 0.0 works as it did.
CORRECTED_DEFAULTS = {("sionna_uav.Trajectory.from_log", "ground_level")}

UAVS, STATION = np.array([[210.0, -130, 85], [-40, 300, 15], [900, 20, 45]]), [12.0, 7, 25]


class Orchard(uav.LargeScaleLaw):
    def __init__(self, leaves_db=15.0):
        self.leaves_db = tf.Variable(leaves_db, dtype=tf.float64)

    def _path_loss_db(self, link, carrier_frequency):
        clear = 20 * tf.math.log(link.distance * carrier_frequency) / np.log(10) - 147.55
        return clear, clear + self.leaves_db

    def _shadow_std_db(self, link):
        return 2 + tf.cos(link.elevation)

    def _los_probability(self, link):
        return tf.sqrt(tf.sin(link.elevation))

    def _k_factor_db(self, link):
        return tf.minimum(link.uav_height / 10, 6)


class Slope(uav.LargeScaleLaw):
    def path_loss_db(self, uav_loc, ground_loc, carrier_frequency, los=None):
        offset = tf.cast(uav_loc, tf.float64) - tf.cast(ground_loc, tf.float64)
        return 60 + 0.01 * tf.norm(offset, axis=-1)


class Courtyard(extend.GeometricModel):
    default_k_factor_db = 5.0

    def __init__(self, *args, radius=20.0, **shared):
        super().__init__(*args, **shared)
        self.radius = radius
        self._angles = uav.AngularProfile(1, 2, 0.1, 0.1)

    def scene(self, link):
        walls, rest = extend.Cylinder(self.radius, self._angles), 1 - link.los_share
        floor, far = extend.Disc(8, self._angles), extend.Ring(self._angles, 30)
        near = 0.5 * tf.sigmoid(link.terminals.uav.z / 100)
        reflection = rest * link.los * 0.1
        inside = [
            extend.Bounce("walls", walls, share=0.7),
            extend.Bounce("f", floor, walls, 0.3, 4),
        ]
        delays = tf.constant([[150e-9], [320e-9]], tf.float64)
        beyond = tf.concat([(rest - reflection) * (1 - near) * x for x in (0.75, 0.25)], 1)
        clusters = [
            extend.Cluster(0, (rest - reflection) * near, inside),
            extend.Cluster(2, beyond, [extend.Bounce("far", far)], delays, delays),
        ]
        return extend.Scene(link.los_share, clusters, reflection, 1)


def arrays(precision=None):
    drone = AntennaArray(1, 2, "single", "V", "omni", 3.5e9, precision=precision)
    return 3.5e9, drone, AntennaArray(1, 1, "dual", "cross", "38.901", 3.5e9, precision=precision)


MODELS = {
    "tesr": lambda: uav.TESR(*arrays(), large_scale=uav.TR36777("UMa-AV")),
    "non_stationary": lambda: uav.NonStationary(*arrays(), large_scale=uav.ElevationAware()),
    "two_cylinder": lambda: uav.TwoCylinder(*arrays("double"), "ground-to-air", precision="double"),
    "users": lambda: Courtyard(3.5e9, large_scale=Orchard(), ray_sampling="mev", num_rays=7),
}
LAYERS = {
    "elevation_aware": lambda: uav.ElevationAwareChannel(*arrays(), "ground-to-air"),
    "over_tdl": lambda: uav.ElevationAwareChannel(
        3.5e9, scattering=TDL("A", 110e-9, 3.5e9, max_speed=9.0), large_scale=Slope()
    ),
}
LAWS = {
    "ElevationAware": uav.ElevationAware,
    "FreeSpace": uav.FreeSpace,
    "AlHourani": lambda: uav.AlHourani("dense-urban", shadow_std_db=(2, 6)),
    "P1410": lambda: uav.P1410("suburban"),
    "Orchard": Orchard,
    **{name: functools.partial(uav.TR36777, name) for name in ("RMa-AV", "UMa-AV", "UMi-AV")},
}


def call(make):
    model = make()
    model.set_topology(
        UAVS[:2],
        STATION,
        uav_orientations=[2.4, 0.3, -0.2],
        ground_orientations=[-0.4, -0.15, 0.25],
        uav_velocities=[-18, 9, 2],
        ground_velocities=[3, -2, 0],
    )
    a, tau, links = model.draw(2, 6, 14e3)
    # A second call shows that the first took as much from the generator as it used to.
    return [a, tau, *links, model(2, 6, 14e3)[0][..., 0, :]]


def flight(make):
    route = uav.Trajectory.waypoints([[200, -100, 60], [230, -60, 70], [200, -40, 70]], 15)
    flown = make().fly(route.with_wobble(seed=3), STATION, 2, seed=11)
    return [*flown.cir([0.0, 1.3, 4.1]), *flown.links([0.0, 1.3, 4.1])]


def law(make):
    made = make()
    values = [made.los_probability(UAVS, STATION), made.k_factor_db(UAVS, STATION)]
    for los in (None, True, False):
        values += [
            made.path_loss_db(UAVS, STATION, 2e9, los),
            made.shadow_std_db(UAVS, STATION, los),
        ]
    return [value for value in values if value is not None]


def defaults():
    """The papers' scenarios, and a flight whose seed comes from the generator."""
    flown = uav.TwoCylinder().fly(uav.Trajectory.circle([0, 0, 30], 80, 10), [0, 0, 5])
    calls = [*uav.TESR()(1, 2, 1e3), *uav.ElevationAwareChannel()(2, 1, 1e3)]
    return [*calls, *flown(1, 6, 1e5), np.array(list(str(flown.seed)), int)]


CASES = {
    **{f"call-{name}": functools.partial(call, x) for name, x in (MODELS | LAYERS).items()},
    **{f"flight-{name}": functools.partial(flight, x) for name, x in MODELS.items()},
    **{f"law-{name}": functools.partial(law, x) for name, x in LAWS.items()},
    "defaults": defaults,
    "drop": lambda: [x for _, x in sorted(uav.random_topology(2, 2, 2).items())],
}
RELEASE = Release("f941cf8", 2024, CASES, {7: (2, 4, 5, 6)}, CORRECTED_DEFAULTS)


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_the_released_numbers(case):
    RELEASE.check_numbers(case)


def test_every_released_name_takes_the_released_arguments():
    RELEASE.check_names()


if __name__ == "__main__":
    RELEASE.record()
