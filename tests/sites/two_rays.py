"""Links of a direct ray and its mirror image in the ground, by plain geometry."""

import numpy as np

CARRIER, LIGHT = 2e9, 299792458.0


def angles(vector):
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def arguments(count=20, seed=0):
    """The reflection is in slot 0, with a third of its free-space amplitude. Slot 1 is empty."""
    rng = np.random.default_rng(seed)
    uav = rng.uniform([-300, -300, 40], [300, 300, 150], (count, 3))
    ground = rng.uniform([-20, -20, 10], [20, 20, 25], (count, 3))
    mirror = [1, 1, -1]
    from_ground = np.stack([uav * mirror, uav, uav], 1) - ground[:, None]
    from_uav = np.stack([ground * mirror, ground, ground], 1) - uav[:, None]
    length = np.linalg.norm(from_ground, axis=-1)
    cycles = length * CARRIER / LIGHT
    return {
        "uav_loc": uav,
        "ground_loc": ground,
        "carrier_frequency": CARRIER,
        "gain": np.array([-1 / 3, 0, 1]) * np.exp(-2j * np.pi * cycles) / (4 * np.pi * cycles),
        "delay": length / LIGHT * [1, 0, 1],
        **dict(zip(("uav_azimuth", "uav_elevation"), angles(from_uav), strict=True)),
        **dict(zip(("ground_azimuth", "ground_elevation"), angles(from_ground), strict=True)),
    }


def polarised(count=20, seed=0):
    """Slot 1 now holds the first reflection's twin, which only turns φ at the UAV into θ."""
    given = arguments(count, seed)
    for name in ("delay", "uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation"):
        given[name][:, 1] = given[name][:, 0]
    matrices = given["gain"][..., None, None] * np.diag([1, -1])
    matrices[:, 1, 0, 1] = 1e-6j
    return given | {"polarisation": matrices, "first_arrival": given["delay"][:, 2], "spacing": 2.5}


def assert_same(one, other):
    assert vars(one).keys() == vars(other).keys()
    for name, value in vars(one).items():
        np.testing.assert_array_equal(value, getattr(other, name), name)
