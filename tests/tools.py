"""Small things that many tests use."""

import numpy as np
from sionna.phy import config
from sionna.phy.channel.tr38901 import AntennaArray, PanelArray

from sionna_uav import (
    TESR,
    ElevationAwareChannel,
    NonStationary,
    SiteChannel,
    TR36777Channel,
    TwoCylinder,
    TwoRay,
)
from sionna_uav.backend import xp

C = 299_792_458.0
MODELS = [TESR, NonStationary, TwoCylinder]
EVERY_MODEL = [*MODELS, ElevationAwareChannel, TR36777Channel, TwoRay, SiteChannel]
UAVS = [[300, 0, 80], [0, 200, 50], [-90, -90, 120]]
STATIONS = [[0, 0, 10], [40, 10, 2]]

#: Nothing here is zero or symmetric, so a swapped axis or sign shows.
SKEW = {
    "uav_loc": [210.0, -130.0, 85.0],
    "ground_loc": [12.0, 7.0, 6.0],
    "uav_orientations": [2.4, 0.3, -0.2],
    "ground_orientations": [-0.4, -0.15, 0.25],
    "uav_velocities": [-18.0, 9.0, 2.0],
    "ground_velocities": [3.0, -2.0, 0.0],
}


def seeded(function, *args):
    config.seed = 7
    return function(*args)


def omni(rows, columns, carrier=2e9, precision=None):
    return AntennaArray(rows, columns, "single", "V", "omni", carrier, precision=precision)


def panels(carrier=2e9, precision=None):
    """A UAV's array and a station's: patterned and dual-polarised, the station's in two panels."""
    uav = AntennaArray(1, 2, "dual", "VH", "38.901", carrier, precision=precision)
    ground = PanelArray(2, 1, "dual", "cross", "38.901", carrier, num_cols=2, precision=precision)
    return uav, ground


def gap(actual, expected):
    """The largest difference, relative to the RMS of what is expected."""
    actual, expected = xp.to_numpy(actual), xp.to_numpy(expected)
    assert actual.shape == expected.shape
    return np.abs(actual - expected).max() / np.sqrt(np.mean(np.abs(expected) ** 2))


def assert_mean(samples, expected, sigmas=4.5):
    """The mean over axis 0 is within so many of its standard errors of what is expected."""
    samples, expected = xp.to_numpy(samples), xp.to_numpy(expected)
    samples = samples.astype(complex if np.iscomplexobj(samples) else float)
    error = samples.std(0) / np.sqrt(len(samples))
    # Single precision rounds a constant, which has no standard error.
    allowed = sigmas * error + 1e-5 * np.abs(expected)
    assert np.all(np.abs(samples.mean(0) - expected) <= allowed), (samples.mean(0), expected, error)
