"""A model that gives its rays by angle, delay and power, against a plain sum over them."""

import numpy as np
import pytest
from framework import to_numpy
from tools import C, assert_mean, gap

from sionna_uav import Trajectory
from sionna_uav.extend import AngularCluster, GeometricModel, Scene, xp

CARRIER, K = 2e9, 2 * np.pi * 2e9 / C
ELEMENTS = np.array([[0, 0.1, 0], [0.05, -0.1, 0.07]])
UAV, STATION, VELOCITY = np.array([[150.0, -60, 70], [5, 8, 12], [14, 0, 0]])
# Level and along +x, so that the UAV's array keeps the world's axes.
ROUTE = Trajectory.line(UAV, UAV + 4 * VELOCITY, 14)


class Spread(GeometricModel):
    """Five rays with exponential delays and powers, and normal angles of each link's own."""

    follow_images = False

    def scene(self, link):
        delay = -100e-9 * xp.log(link.uniform(0, paths=5))
        weight = xp.exp(-delay / 200e-9)
        power = (1 - link.los_share) * weight / xp.sum(weight, axis=1, keepdims=True)
        angles = [link.normal(n, paths=5) * x for n, x in enumerate([0.1, 0.05, 1.0, 0.2])]
        rays = AngularCluster(1, power, delay, *angles, follow_images=self.follow_images)
        return Scene(link.los_share, [rays])


class Walls(Spread):
    follow_images = True


def unit(azimuth, elevation):
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


def sight(offset):
    return np.arctan2(offset[..., 1], offset[..., 0]), np.arcsin(offset[..., 2] / norm(offset))


def norm(vector):
    return np.linalg.norm(vector, axis=-1)


def scattered(rays):
    """One link's gains, delays and four angles, without the direct ray."""
    gain, _, delay, _, *angles = (to_numpy(x)[0, 0, 0, 1:] for x in rays)
    return gain, delay, angles


def plain_sum(gain, at_uav, at_station, shortening):
    """``[station's elements, UAV's, rays, times]``, from directions ``[rays, times, 3]``."""
    uav, station = (np.exp(1j * K * x @ ELEMENTS.T) for x in (at_uav, at_station))
    return np.einsum("r,rtg,rtu,rt->gurt", gain, station, uav, np.exp(1j * K * shortening))


def made(kind):
    return kind(CARRIER, ELEMENTS, ELEMENTS, precision="double")


def test_a_call_is_the_sum_of_its_rays():
    model, times = made(Spread), np.arange(14) / 14e3
    model.set_topology(UAV, STATION, uav_velocities=VELOCITY)
    a, tau, _ = model.draw(1, 14, 14e3, seed=3)
    gain, delay, angles = scattered(model.rays(1, seed=3))
    ends = [unit(*angles[i : i + 2])[:, None].repeat(14, 1) for i in (0, 2)]
    assert gap(a[0, 0, :, 0, :, 1:], plain_sum(gain, *ends, ends[0] @ VELOCITY * times)) < 1e-9
    weight = np.exp(-delay / 200e-9)
    assert gap(np.abs(gain) ** 2, weight / weight.sum() / 11) < 1e-9
    assert gap(tau[0, 0, 0, 1:], delay) == 0


def test_in_a_flight_rays_turn_with_the_link():
    flight = made(Spread).fly(ROUTE, STATION)
    gain, _, angles = scattered(flight.rays(0.0))
    times = np.linspace(0, 3, 30_001)
    offset = UAV + times[:, None] * VELOCITY - STATION
    now = [*sight(-offset), *sight(offset)]
    angles = [x[:, None] + line - line[0] for x, line in zip(angles, now, strict=True)]
    ends = unit(*angles[:2]), unit(*angles[2:])
    speed = ends[0] @ VELOCITY
    shortening = (np.cumsum(speed, 1) - (speed + speed[:, :1]) / 2) * times[1]
    expected = plain_sum(gain, *ends, shortening)[..., ::3000]
    assert gap(flight.cir(times[::3000])[0][0, 0, :, 0, :, 1:], expected) < 1e-5


def test_a_ray_that_follows_its_image_is_one_off_a_wall():
    """The wall is found here from the ray's angles and delay, and the UAV is mirrored in it."""
    flight = made(Walls).fly(ROUTE, STATION)
    gain, delay, angles = scattered(flight.rays(0.0))
    times = np.linspace(0, 3, 7)
    first, last = unit(*angles[:2]), unit(*angles[2:])
    length = norm(UAV - STATION) + C * delay
    normal = (first + last) / norm(first + last)[:, None]
    mirrors = np.eye(3) - 2 * normal[:, :, None] * normal[:, None]
    image = (last * length[:, None])[:, None] + times[:, None] * (mirrors @ VELOCITY)[:, None]
    arrival = image / norm(image)[..., None]
    a, tau = flight.cir(times)
    expected = plain_sum(gain, -arrival @ mirrors, arrival, length[:, None] - norm(image))
    assert gap(a[0, 0, :, 0, :, 1:], expected) < 1e-8
    direct = norm(UAV + times[:, None] * VELOCITY - STATION)
    assert gap(tau[0, 0, 0, 1:], np.maximum(norm(image) - direct, 0) / C) < 1e-8


def test_each_link_draws_its_own_numbers():
    model = Spread()
    model.set_topology(UAV, STATION)
    rays = model.rays(4000, seed=1)
    delay, azimuth = (to_numpy(x)[:, 0, 0, 1:] for x in (rays.delay, rays.uav_azimuth))
    offset = np.angle(np.exp(1j * (azimuth - sight(STATION - UAV)[0])))
    assert_mean(delay, 100e-9)
    assert_mean(offset**2, 0.1**2)
    assert_mean(offset * (delay - 100e-9), 0)
    assert_mean(offset[:, 0] * offset[:, 1], 0)


def test_images_need_angles_that_hold():
    class Turning(Spread):
        def scene(self, link):
            angle = link.terminals.uav.x / 100
            rays = AngularCluster(1, 1 - link.los_share, 1e-7, angle, follow_images=True)
            return Scene(link.los_share, [rays], drifts=True)

    with pytest.raises(ValueError, match="must not change"):
        Turning()(1, 14, 14e3)


def test_an_angle_that_lacks_the_axis_of_rays_is_refused():
    class Careless(GeometricModel):
        def scene(self, link):
            angle = link.normal(0, paths=3) + link.normal(1, paths=3, rays=5)
            power = (1 - link.los_share) * xp.ones([1, 3, 1]) / 3
            return Scene(link.los_share, [AngularCluster(1, power, 1e-7, angle)])

    with pytest.raises(ValueError, match=r"uav_azimuth must be.*angle\[\.\.\., None\]"):
        Careless()(1, 1, 1.0)
