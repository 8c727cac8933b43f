"""A made-up place whose channel has a closed form: perfect mirrors, by the method of images.

There is a ground at z = 0 and a wall at y = −20. West of x = 100, the direct ray is blocked.
"""

import numpy as np

import sionna_uav as su

CARRIER, LIGHT = 3.5e9, 299792458.0
STATION, SHADOW = np.array([0.0, 0, 10]), 100.0
# The direct ray, the ground, the wall, and both: how each mirrors a point, and its amplitude.
FLIPS = np.array([[1.0, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]])
SHIFTS, SIZES = np.array([[0, 0, 0], [0, 0, 0], [0, -40, 0], [0, -40, 0]]), [1, -0.5, -0.4, 0.2]


def angles(vector):
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def axes(vector):
    """θ and φ, ``[..., 2, 3]``."""
    azimuth, _ = angles(vector)
    phi = np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], -1)
    return np.stack([np.cross(phi, vector), phi], -2)


def rays(uav, station=STATION, shadow=SHADOW):
    """``[links, 4, ...]``: lengths, directions at the UAV and the station, and matrices."""
    offset = station * FLIPS + SHIFTS - uav[:, None]
    length = np.linalg.norm(offset, axis=-1)
    at_uav = offset / length[..., None]
    at_ground = -at_uav * FLIPS
    cycles = length * CARRIER / LIGHT
    gain = SIZES * np.exp(-2j * np.pi * cycles) / (4 * np.pi * cycles)
    gain[uav[:, 0] < shadow, 0] = 0
    matrix = (axes(at_ground) * FLIPS[:, None]) @ axes(at_uav).swapaxes(-1, -2)
    return length, at_uav, at_ground, gain[..., None, None] * matrix


def arguments(uav, station=STATION, shadow=SHADOW, lift=0):
    length, at_uav, at_ground, matrix = rays(uav, station, shadow)
    return {
        "uav_loc": uav + [0, 0, lift],
        "ground_loc": station + [0, 0, lift],
        "carrier_frequency": CARRIER,
        "gain": matrix[..., 0, 0],
        "delay": length / LIGHT,
        **dict(zip(("uav_azimuth", "uav_elevation"), angles(at_uav), strict=True)),
        **dict(zip(("ground_azimuth", "ground_elevation"), angles(at_ground), strict=True)),
        "polarisation": matrix,
        "first_arrival": length.min(1, where=matrix.any((-2, -1)), initial=np.inf) / LIGHT,
    }


def site(uav, spacing, **where):
    return su.Multipath(**arguments(uav, **where), spacing=spacing)


def grid(low, high, spacing):
    marks = [np.arange(a, b + 1e-9, spacing) for a, b in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*marks, indexing="ij"), -1).reshape(-1, 3).astype(float)
