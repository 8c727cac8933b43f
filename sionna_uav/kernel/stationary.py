"""Rays whose angles and Doppler shifts hold for a whole call, so that ∫f dt is f·t."""

import math
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Complex, Tensor, constant, xp
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import Poses
from sionna_uav.kernel import slots
from sionna_uav.kernel.sum import doppler, sum_rays
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.record import Rays
from sionna_uav.rays.source import Source


class Times(NamedTuple):
    """Seconds, on the axis of parts: each coarse time plus each fine one, if there are any.

    N samples then need 2√N phasors. Only the first ``length`` count.
    """

    coarse: Tensor
    fine: Tensor | None
    length: int

    @classmethod
    def even(cls, first: Tensor, step: Tensor, length: int, num_pairs: int) -> "Times":
        """``length`` samples, ``step`` apart, from each link's ``first`` on."""
        count = fine_steps(length, num_pairs)
        fine = step * constant(np.arange(float(count))[:, None])
        if count == length:
            return cls(first + fine, None, length)
        return cls(first + step * constant(np.arange(0.0, length, count)[:, None]), fine, length)


def over_time(config: KernelConfig, poses: Poses, rays: Rays, times: Times) -> Complex:
    """``[links, paths, element pairs, samples]``: TESR (7)-(9), two-cylinder (2)-(6)."""
    shifts = doppler(config, poses, rays)
    turning = [phasor(shifts * t, config.dtype) for t in times[:2] if t is not None]
    # The amplitude goes into the smallest factor.
    matrix = rays.polarisation.scaled(xp.astype(rays.amplitude, config.dtype))
    total = sum_rays(config, poses, rays._replace(polarisation=matrix), turning)
    return total.map(lambda part: part[:, :, 0, :, : times.length])


def of_cluster(config: KernelConfig, source: Source, times: Times, has_slots: bool) -> Complex:
    """``over_time`` of a cluster's rays."""

    def total(source: Source, times: Times) -> Complex:
        return over_time(config, source.paths.poses, source.draw(config).rays(config), times)

    if not has_slots:
        return total(source, times)
    filled = xp.astype(source.paths.amplitude[..., 0] > 0, config.dtype)
    return slots.where_filled(total, source, filled, [config.num_pairs, times.length], times)


def fine_steps(length: int, num_pairs: int) -> int:
    """How many samples the last factor of time covers, so that the factors cost about the same."""
    wanted = max(32, math.sqrt(length * num_pairs / 2))
    return length if length <= 2 * wanted else 2 ** round(math.log2(wanted))
