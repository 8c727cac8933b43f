"""The rays behind a channel, one by one."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Complex, Tensor, xp
from sionna_uav.core.numerics import phasor, safe_sqrt
from sionna_uav.geometry.frames import Vec, off_vertical
from sionna_uav.rays import drifting, stationary
from sionna_uav.rays.antennas import Array
from sionna_uav.rays.kernel import doppler
from sionna_uav.rays.render import Renderer, path_delays
from sionna_uav.rays.specular import specular_rays
from sionna_uav.rays.stretch import Stretch


class RayList(NamedTuple):
    """Each field is ``[batch, num_rx, num_tx, num_rays]``.

    Attributes:
        gain: Complex, between isotropic vertical elements at the arrays' centres, with path loss
            and shadowing. 0 for an empty slot.
        path, delay: The index on ``a``'s path axis, and that path's ``tau`` in s.
        doppler: Hz.
        uav_azimuth, uav_elevation, ground_azimuth, ground_elevation: From that terminal toward
            its scatterer, in the world's frame, in rad.
    """

    gain: Tensor
    path: Tensor
    delay: Tensor
    doppler: Tensor
    uav_azimuth: Tensor
    uav_elevation: Tensor
    ground_azimuth: Tensor
    ground_elevation: Tensor


def list_rays(renderer: Renderer, stretch: Stretch) -> RayList:
    """The rays of a stretch of one instant, ``[links, rays]``."""
    point = Array("point", None, renderer.radio.wavelength)
    radio = dataclasses.replace(renderer.radio, uav=point, ground=point)
    link = stretch.link()
    scene = renderer.scene(link)
    paths = [0] if scene.reflection_power is None else [0, scene.reflection_path]
    parts = [_columns(len(paths), *specular_rays(radio, scene, stretch))]
    for number, cluster in enumerate(scene.clusters):
        poses, legs, gain = stationary.steady_rays(radio, stretch, cluster, number)
        if stretch.waypoint is not None:
            cycles = drifting.cycles_so_far(radio, stretch, cluster, number)
            gain = gain.times(phasor(cycles[:, None], radio.dtype))
        amplitude = xp.reshape(safe_sqrt(cluster.power) * stretch.gain[:, None], [-1, 1, 1])
        gain, count = gain.scaled(xp.astype(amplitude, radio.dtype)), gain.shape[-1]
        directions = [leg.direction for leg in legs]
        shifts = doppler(radio, poses, *directions)
        parts.append(_columns(cluster.num_paths * count, gain, shifts, directions))
        paths += np.repeat(cluster.path + np.arange(cluster.num_paths), count).tolist()
    gain, *real = (xp.concat(column, 1) for column in zip(*parts, strict=True))
    delay = xp.take(path_delays(scene, link), paths, axis=1)
    path = xp.zeros_like(delay, dtype=xp.int32) + xp.asarray(paths, dtype=xp.int32)
    return RayList(gain, path, *(xp.astype(x, radio.dtype) for x in (delay, *real)))


def _columns(count: int, gain: Complex, shifts: Tensor, directions: Sequence[Vec]) -> list[Tensor]:
    real = [shifts]
    for direction in directions:
        x, y, z = off_vertical(direction.map(xp.astype, xp.float64))
        real += [xp.atan2(y, x), xp.atan2(z, xp.sqrt(x * x + y * y))]
    columns = [gain.tensor(), *(xp.astype(x, xp.float64) for x in real)]
    return [xp.reshape(x, [-1, count]) for x in columns]
