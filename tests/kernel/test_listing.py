"""The rays behind a channel."""

import numpy as np
import pytest
from tools import SKEW, STATIONS, UAVS, C, gap

from sionna_uav import (
    TESR,
    TR36777,
    ElevationAwareChannel,
    NonStationary,
    TR36777Channel,
    Trajectory,
    TwoCylinder,
    TwoRay,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its range")


def in_numpy(rays):
    return type(rays)(*(x.numpy() for x in rays))


def summed(rays, times, paths):
    """``[batch, rx, tx, path, time]``."""
    turning = rays.gain[..., None] * np.exp(2j * np.pi * rays.doppler[..., None] * times)
    return np.einsum("bijrp,bijrt->bijpt", rays.path[..., None] == np.arange(paths), turning)


def unit(azimuth, elevation):
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (TESR, {"spatial_consistency": True}),
        (TwoCylinder, {"direction": "downlink"}),
        (TR36777Channel, {"spatial_consistency": True}),
        (TwoRay, {}),
        (NonStationary, {"num_rays": 4}),
    ],
)
def test_their_sum_is_the_channel(kind, options):
    model = kind(3.5e9, large_scale=TR36777(), **options)
    moving = {name: SKEW[name] for name in ("uav_velocities", "ground_velocities")}
    model.set_topology(UAVS, STATIONS, **moving)
    times = np.arange(1 if kind is NonStationary else 14) / 14e3
    a, tau, _ = model.draw(2, len(times), 14e3, seed=7)
    rays = in_numpy(model.rays(2, seed=7))
    assert {x.shape for x in rays} == {(*tau.shape[:3], rays.gain.shape[-1])}
    assert gap(summed(rays, times, tau.shape[-1]), a[:, :, 0, :, 0]) < 2e-4
    np.testing.assert_allclose(
        rays.delay, np.take_along_axis(tau.numpy(), rays.path, -1), rtol=1e-6
    )
    closing = unit(rays.uav_azimuth, rays.uav_elevation) @ moving["uav_velocities"]
    closing += unit(rays.ground_azimuth, rays.ground_elevation) @ moving["ground_velocities"]
    assert gap(rays.doppler, closing * 3.5e9 / C) < 1e-5
    way = np.array(UAVS) - np.array(STATIONS)[:, None]
    way = way / np.linalg.norm(way, axis=-1, keepdims=True)
    seen = unit(rays.ground_azimuth, rays.ground_elevation)[0, :, :, 0]
    assert gap(seen.swapaxes(0, 1) if "direction" in options else seen, way) < 1e-5


def test_the_angles_steer_an_array():
    element = np.array([[0.02, 0.05, -0.03]])
    model = TR36777Channel(3.5e9, element, 2 * element[:, ::-1])
    # So far that the direct ray's wavefront is plane too.
    model.set_topology([9e3, 4e3, 250], [0, 0, 25], uav_orientations=[np.pi, 0, 0])
    rays = in_numpy(model.rays(3, seed=1))
    closer = unit(rays.uav_azimuth, rays.uav_elevation) @ (element[0] * [-1, -1, 1])
    closer += unit(rays.ground_azimuth, rays.ground_elevation) @ (2 * element[0, ::-1])
    steered = rays._replace(gain=rays.gain * np.exp(2j * np.pi * closer * 3.5e9 / C))
    assert gap(summed(steered, 0, 13), model.draw(3, 1, 1.0, seed=1).a[:, :, 0, :, 0]) < 2e-3


@pytest.mark.parametrize("kind", [TESR, NonStationary])
def test_a_flights_rays(kind):
    model = kind(large_scale=TR36777(), num_rays=4)
    flight = model.fly(Trajectory.circle([300, 0, 60], 50, 20, duration=5), STATIONS, 2)
    a, tau = flight.cir([4.2, 4.2001])
    rays = in_numpy(flight.rays(4.2))
    assert gap(summed(rays, np.array([0, 1e-4]), tau.shape[3]), a[:, :, 0, :, 0]) < 2e-3
    np.testing.assert_allclose(
        rays.delay, np.take_along_axis(tau.numpy()[..., 0], rays.path, -1), rtol=1e-5
    )
    assert (rays.gain == 0).any() or kind is TESR
    with pytest.raises(ValueError, match="one time"):
        flight.rays([[1, 2]])


def test_a_model_without_rays_says_so():
    with pytest.raises(TypeError, match=r"ElevationAwareChannel.*no rays"):
        ElevationAwareChannel().rays(1)
