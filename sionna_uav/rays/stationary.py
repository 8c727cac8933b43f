"""Rays whose angles and Doppler shifts hold for a whole call. Nothing here is approximate."""

import math
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Complex, Tensor, xp
from sionna_uav.core.numerics import phasor, safe_sqrt
from sionna_uav.geometry.frames import Pair, Poses
from sionna_uav.rays.fans import RAY_OFFSETS
from sionna_uav.rays.kernel import Leg, Radio, doppler, sum_rays
from sionna_uav.rays.sampling import sample_matrix
from sionna_uav.rays.scatterers import (
    advanced,
    all_offsets,
    draw_rays,
    legs_of,
    origin_of,
    path_keys,
)
from sionna_uav.rays.scene import Cluster
from sionna_uav.rays.specular import Specular
from sionna_uav.rays.stretch import Stretch


class Times(NamedTuple):
    """Seconds, as coarse times ``[links, n]``, each followed by the fine ones ``[m]`` if any.

    N samples then need 2√N phasors. Only the first ``length`` count.
    """

    coarse: Tensor
    fine: Tensor | None
    length: int

    @classmethod
    def even(cls, first: Tensor, step: Tensor, length: int, num_pairs: int) -> "Times":
        """``length`` samples from the times ``first``, ``[links, 1]``, on."""
        count = fine_steps(length, num_pairs)
        fine = step * xp.arange(count, dtype=xp.float64)
        if count == length:
            return cls(first + fine, None, length)
        return cls(first + step * xp.asarray(np.arange(0.0, length, count)), fine, length)


def specular_over_time(radio: Radio, rays: Specular, times: Times) -> Complex:
    """``[rows, element pairs, times]``."""
    seconds, links = times.coarse, xp.shape(times.coarse)[0]
    if times.fine is not None:
        seconds = xp.reshape(seconds[..., None] + times.fine, [links, -1])[:, : times.length]
    cycles = xp.reshape(rays.doppler, [links, -1, 1]) * seconds[:, None]
    turning = phasor(xp.reshape(cycles, [-1, 1, times.length]), radio.dtype)
    return rays.coefficients.stored().times(turning.stored())


def cluster_over_time(
    radio: Radio, stretch: Stretch, cluster: Cluster, number: int, times: Times
) -> Complex:
    """``[links · paths, element pairs, times]``: TESR (9), two-cylinder (3)-(6)."""
    poses, legs, matrix = steady_rays(radio, stretch, cluster, number)
    link = xp.arange(xp.shape(stretch.key)[0] * cluster.num_paths) // cluster.num_paths
    shifts = doppler(radio, poses, legs[0].direction, legs[1].direction)[:, None]
    seconds = [xp.take(times.coarse, link), *([] if times.fine is None else [times.fine])]
    factors = [phasor(shifts * part[..., None], radio.dtype) for part in seconds]
    amplitude = xp.reshape(safe_sqrt(cluster.power) * stretch.gain[:, None], [-1, 1, 1])
    total = sum_rays(radio, poses, legs, matrix, factors)
    if total.shape[-1] > times.length:
        total = total.map(lambda part: part[..., : times.length])
    return total.scaled(xp.astype(amplitude, radio.dtype))


def steady_rays(
    radio: Radio, stretch: Stretch, cluster: Cluster, number: int
) -> tuple[Poses, list[Leg], Complex]:
    """The poses, legs and polarisation matrices of a cluster's rows, at one instant."""
    rows = xp.arange(xp.shape(stretch.key)[0] * cluster.num_paths)
    poses = Poses.unpack(xp.take(stretch.poses, rows // cluster.num_paths))
    if cluster.fan is not None:
        return poses, *_fanned(radio, stretch, cluster, number)
    rays = draw_rays(radio, cluster, origin_of(stretch, cluster, number, rows))
    legs = legs_of(all_offsets(cluster, rays, poses.positions()), [xp.float64] * 2)
    return poses, legs, rays.matrix


def _fanned(
    radio: Radio, stretch: Stretch, cluster: Cluster, number: int
) -> tuple[list[Leg], Complex]:
    fan, count = cluster.fan, len(RAY_OFFSETS)
    assert fan is not None
    key = path_keys(stretch.key, number, xp.arange(cluster.num_paths))
    turns, terminals = fan.draw(key, xp.float64), Pair.unpack(stretch.start[:, None])
    directions = [fan.directions(side, turns, terminals) for side in (0, 1)]
    matrix = sample_matrix(radio, xp.reshape(key, [-1, 1]), 1, np.full(count, 1 / count))
    if stretch.anchor is not None:
        # As if from scatterers as far away as the station.
        anchor = Pair.unpack(stretch.anchor.terminals[:, None])
        way, moved = fan.directions(0, turns, anchor), terminals.uav.minus(anchor.uav)
        distance = anchor.distance()
        square = distance * distance + moved.dot(moved) - way.dot(moved.scaled(2 * distance))
        matrix = advanced(radio, matrix, xp.reshape(-safe_sqrt(square), [-1, count]))
    return [Leg(x.map(xp.reshape, [-1, count]), None) for x in directions], matrix


def fine_steps(length: int, num_pairs: int) -> int:
    """How many samples the last factor of time covers, so that the factors cost about the same."""
    wanted = max(32, math.sqrt(length * num_pairs / 2))
    return length if length <= 2 * wanted else 2 ** round(math.log2(wanted))
