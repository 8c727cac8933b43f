"""A flight's rays at many times."""

import numpy as np
import pytest
from framework import tensor, to_numpy
from numpy.testing import assert_allclose
from tools import STATIONS, C, gap

from sionna_uav import TESR, NonStationary, SiteChannel, Trajectory

ROUTE = Trajectory.line([200, -60, 80], [150, 90, 70], speed=20)
TIMES = np.array([5.0, 0.0, 2.5])


@pytest.mark.parametrize(
    "make",
    [
        lambda: TESR(num_rays=3, direction="downlink"),
        pytest.param(lambda: NonStationary(2e9, num_rays=2), marks=pytest.mark.slow),
        pytest.param(lambda: SiteChannel(los=True), marks=pytest.mark.slow),
    ],
)
def test_they_are_those_of_each_time_and_add_up_to_the_channel(make):
    flight = make().fly(ROUTE, STATIONS, 3, seed=1)
    rays = flight.rays(TIMES)
    for many, one in zip(rays, flight.rays(TIMES[2]), strict=True):
        assert_allclose(to_numpy(many)[..., 2], to_numpy(one), rtol=1e-4, atol=1e-12)
    a = to_numpy(flight.cir(TIMES)[0])[:, :, 0, :, 0]
    assert gap(to_numpy(rays.gain).sum(3), a.sum(3)) < 1e-3

    offset = to_numpy(ROUTE.position(TIMES)) - np.array(STATIONS)[:, None]
    azimuth, doppler = (
        to_numpy(x)[0].reshape(2, -1, 3)[:, 0] for x in (rays.ground_azimuth, rays.doppler)
    )
    assert_allclose(azimuth, np.arctan2(offset[..., 1], offset[..., 0]), atol=1e-5)
    away = offset @ to_numpy(ROUTE.pose(0.0)[1]) / np.linalg.norm(offset, axis=-1)
    assert_allclose(doppler, -away * 2e9 / C, atol=1e-3)


def test_one_time_has_no_axis_and_many_take_several_blocks():
    flight = TESR(num_rays=1).fly(ROUTE, STATIONS[0], seed=1)
    times = np.linspace(0, 5, 700)
    gain = to_numpy(flight.rays(times).gain)
    assert flight.rays(5.0).gain.shape == gain.shape[:-1]
    assert gap(flight.rays(tensor([5.0])).gain, gain[..., -1]) < 1e-4
