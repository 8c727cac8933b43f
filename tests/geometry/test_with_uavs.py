"""Sionna's drops, with users made UAVs."""

import doctest

import numpy as np
import pytest
import sionna.sys
from framework import to_numpy, torch_only
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sionna.phy.channel import gen_single_sector_topology
from sionna.sys import gen_hexgrid_topology
from tools import seeded

from sionna_uav import TR36777Channel, with_uavs
from sionna_uav.geometry import drops


def test_the_docstrings_example():
    failed, tried = doctest.testmod(drops)
    assert tried and not failed


def test_every_third_user_flies_over_its_place_and_the_rest_stay():
    users = gen_hexgrid_topology(40, 1, 3, "umi", return_grid=True, max_ut_velocity=1.0)
    drop = with_uavs(users, every=3, height=(40, 200), speed=(5, 20))
    assert len(drop) == 9 and all(drop[i] is users[i] for i in (1, 3, 6, 7, 8))
    flies = np.arange(63) % 3 == 0
    for i in (0, 2, 4, 5):
        assert drop[i].dtype == users[i].dtype
        assert_array_equal(to_numpy(drop[i])[:, ~flies], to_numpy(users[i])[:, ~flies])
    place, angles, velocity, indoors = (to_numpy(drop[i])[:, flies] for i in (0, 2, 4, 5))
    assert_array_equal(place[..., :2], to_numpy(users[0])[:, flies, :2])
    assert not (indoors.any() or angles[..., 1:].any() or velocity[..., 2].any())
    course = velocity[..., 0] + 1j * velocity[..., 1]
    assert_allclose(np.angle(course), angles[..., 0], atol=1e-5)
    shares = [(place[..., 2] - 40) / 160, (abs(course) - 5) / 15, angles[..., 0] / 2 / np.pi + 0.5]
    shares = np.reshape(shares, [3, -1])
    assert all(stats.kstest(x, "uniform").pvalue > 1e-3 for x in shares)
    assert np.abs(np.corrcoef(shares) - np.eye(3)).max() < 4 / np.sqrt(shares.shape[1])


def test_compiled_code_draws_anew_at_each_call(mode):
    users = gen_single_sector_topology(2, 3, "uma")
    function = mode(lambda *users: with_uavs(users))
    first, second = seeded(function, *users), function(*users)
    assert_allclose(first[0], seeded(with_uavs, users)[0], rtol=1e-6)
    assert (to_numpy(first[0]) != to_numpy(second[0]))[..., 2].all()


@torch_only
def test_the_multicell_generators_two_forms():
    generate = sionna.sys.gen_tr38901_multicell_topology
    users, sites = generate("uma", 1, 2, 2e9, num_rings=1, return_site_positions=True)
    drop, same = with_uavs((users, sites), height=50)
    assert same is sites and len(drop) == 11 and (to_numpy(drop[0])[..., 2] == 50).all()


def test_the_error_for_sionnas_nan_names_the_remedy():
    high = {"min_ut_height": 30, "max_ut_height": 300, "indoor_probability": 0}
    with pytest.raises(ValueError, match=r"loc must be finite.*with_uavs"):
        TR36777Channel().set_topology(*gen_hexgrid_topology(1, 1, 1, "umi", **high))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": 0}, "every must be at least 1"),
        ({"every": 0.2}, "every must be a whole number"),
        ({"height": (300, 30)}, r"height must be \(low, high\)"),
        ({"speed": -1}, "speed must be"),
        ({"topology": {"uav_loc": [0, 0, 1]}}, "one of Sionna's generators"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        with_uavs(**{"topology": gen_single_sector_topology(1, 1, "uma"), **options})
