"""The rays behind a channel, one by one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, xp
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import Poses, off_vertical, parts
from sionna_uav.kernel.sum import doppler
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.link import LinkChunk
from sionna_uav.rays.model import RayModel
from sionna_uav.rays.record import Rays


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


def list_rays(model: RayModel, chunk: LinkChunk) -> RayList:
    """The rays of a chunk of one instant, ``[links, rays]``."""
    config, found = model.config, model.rays(chunk)
    every = found.every(config)
    columns = zip(*(_columns(config, chunk.poses, rays) for rays in every), strict=True)
    gain, *real = (xp.concat(column, 1) for column in columns)
    paths = np.hstack([np.repeat(rays.paths, rays.uav.direction.shape[-1]) for rays in every])
    delay = xp.take(found.delays(), constant(paths), axis=1)
    path = xp.zeros_like(delay, dtype=xp.int32) + constant(paths, xp.int32)
    return RayList(gain, path, *(xp.astype(x, config.dtype) for x in (delay, *real)))


def per_link(rays: RayList, arrange: Callable[[Tensor, Tensor], Tensor]) -> RayList:
    """``arrange`` of each field, and of what that field is when a link's ends are exchanged."""
    return RayList(*map(arrange, rays, (*rays[:4], *rays[6:], *rays[4:6])))


def _columns(config: KernelConfig, poses: Poses, rays: Rays) -> list[Tensor]:
    gain = rays.polarisation.split(-2)[0].scaled(xp.astype(rays.amplitude, config.dtype))
    if rays.cycles is not None:
        gain = gain.times(phasor(rays.cycles, config.dtype))
    columns = [gain.tensor(), doppler(config, poses, rays)]
    for leg in (rays.uav, rays.ground):
        x, y, z = parts(off_vertical(leg.direction))
        columns += [xp.atan2(y, x), xp.atan2(z, xp.hypot(x, y))]
    return [xp.reshape(x, [-1, x.shape[1] * x.shape[-1]]) for x in columns]
