"""Properties of frames, rings, angles and random drops."""

import numpy as np
import pytest
from framework import tensor
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.spatial.transform import Rotation
from sionna.phy import config
from tools import assert_mean

from sionna_uav import AngularProfile, random_topology
from sionna_uav.backend import xp
from sionna_uav.geometry.angles import azimuth_quantile, elevation_quantile
from sionna_uav.geometry.surfaces import Ring, ring_length
from sionna_uav.geometry.vectors import Coordinates, Endpoints, body_axes
from sionna_uav.rays.doppler import mean_direction

angle = st.floats(-np.pi, np.pi)
place = st.tuples(st.floats(-5e3, 5e3), st.floats(-5e3, 5e3), st.floats(0, 500))


def vec(values):
    return Coordinates(*xp.unstack(tensor(values, dtype=xp.float64)))


@given(st.tuples(angle, angle, angle))
def test_body_axes(orientation):
    expected = Rotation.from_euler("ZYX", orientation).as_matrix().T.ravel()
    np.testing.assert_allclose(
        body_axes(tensor(orientation, dtype=xp.float64)), expected, atol=1e-12
    )


@given(place, place, angle, st.floats(0, 3e-6))
def test_a_ring_closes_its_path(uav, station, azimuth, delay):
    terminals, delay = Endpoints(vec(uav), vec(station)), tensor(delay, dtype=xp.float64)
    ring = Ring(AngularProfile(0, 0, 0, 0), max_height=0)
    point = xp.to_numpy(ring.place(terminals, vec([np.cos(azimuth), np.sin(azimuth), 0]), delay))
    length = np.linalg.norm(point - uav) + np.linalg.norm(point - station)
    assert length == pytest.approx(float(ring_length(terminals, delay)), abs=1e-7)
    assert (point - station)[:2] @ [np.cos(azimuth), np.sin(azimuth)] > 5 - 1e-6


@given(place, place, st.sampled_from([1e-4, 1e-2, 1]))
def test_the_mean_direction(first, way, scale):
    first, way = np.add(first, [0, 0, 100]), np.multiply(way, scale)
    expected, _ = integrate.quad_vec(
        lambda s: (r := first + s * way) / np.linalg.norm(r), 0, 1, epsrel=1e-12
    )
    found = mean_direction(tensor(first[:, None]), tensor((first + way)[:, None]))
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-10)


@pytest.mark.parametrize("concentration", [1e-9, 3, 40, 1e6])
def test_quantiles(concentration):
    profile, p = AngularProfile(1, concentration, 0.2, 0.3), np.linspace(0.001, 0.999, 21)
    np.testing.assert_allclose(
        stats.vonmises.cdf(azimuth_quantile(profile, p) - 1, concentration), p, atol=1e-5
    )
    elevation = elevation_quantile(profile, p)
    np.testing.assert_allclose((1 + np.sin(np.pi * (elevation - 0.2) / 0.6)) / 2, p)


def test_random_topology(mode):
    options = {"distance": (100, 200), "uav_speed": (5, 7), "uav_climb": 0.3, "azimuth": (0, 1)}
    function = mode(lambda n: random_topology(n, 2, 3, **options))
    drop = {name: x.numpy() for name, x in function(tensor(2000)).items()}
    assert drop["uav_loc"].shape == (2000, 2, 3) and drop["ground_loc"].shape == (2000, 3, 3)
    x, y, z = drop["uav_loc"].reshape(-1, 3).T
    east, north, up = drop["uav_velocities"].reshape(-1, 3).T
    for values, low, span in [
        (np.hypot(x, y), 100, 100),
        (np.arctan2(y, x), 0, 1),
        (z, 30, 120),
        (up / np.sin(0.3), 5, 2),
    ]:
        assert stats.kstest(values, stats.uniform(low, span).cdf).pvalue > 1e-3
    np.testing.assert_allclose(np.arctan2(north, east), drop["uav_orientations"][..., 0].ravel())
    np.testing.assert_array_equal(drop["ground_loc"][:, 0], [[0, 0, 10]] * 2000)
    assert_mean((z[::2] - 90) * (z[1::2] - 90), 0)
    config.seed = 1
    np.testing.assert_allclose(random_topology(2000, 2, 3, **options)["uav_loc"], drop["uav_loc"])
    assert not np.allclose(function(tensor(2000))["uav_loc"], drop["uav_loc"])
