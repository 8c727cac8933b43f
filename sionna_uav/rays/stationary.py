"""Rays whose angles and Doppler shifts hold for a whole call. Nothing here is approximate."""

import math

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


def specular_over_time(
    radio: Radio, rays: Specular, first: Tensor, step: Tensor, length: int
) -> Complex:
    """``[rows, element pairs, length]`` from the times ``first``, ``[links, 1]``, on."""
    times = first[:, None] + step * xp.arange(length, dtype=xp.float64)
    shifts = xp.reshape(rays.doppler, [xp.shape(first)[0], -1, 1])
    cycles = xp.reshape(shifts * times, [-1, 1, length])
    return rays.coefficients.times(phasor(cycles, radio.dtype))


def cluster_over_time(
    radio: Radio,
    stretch: Stretch,
    cluster: Cluster,
    number: int,
    first: Tensor,
    step: Tensor,
    length: int,
) -> Complex:
    """``[links · paths, element pairs, length]``: TESR (9), two-cylinder (3)-(6)."""
    poses, legs, matrix = steady_rays(radio, stretch, cluster, number)
    link = xp.arange(xp.shape(stretch.key)[0] * cluster.num_paths) // cluster.num_paths
    shifts = doppler(radio, poses, legs[0].direction, legs[1].direction)[:, None]
    factors = [
        phasor(shifts * times, radio.dtype)
        for times in _time_factors(xp.take(first, link), step, length, radio.num_pairs)
    ]
    amplitude = xp.reshape(safe_sqrt(cluster.power) * stretch.gain[:, None], [-1, 1, 1])
    total = sum_rays(radio, poses, legs, matrix, factors)
    return total.map(lambda part: part[..., :length]).scaled(xp.astype(amplitude, radio.dtype))


def steady_rays(
    radio: Radio, stretch: Stretch, cluster: Cluster, number: int
) -> tuple[Poses, list[Leg], list[Complex]]:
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
) -> tuple[list[Leg], list[Complex]]:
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


def _time_factors(first: Tensor, step: Tensor, length: int, pairs: int) -> list[Tensor]:
    """Coarse and fine times whose sums are the samples, so that N samples need 2√N phasors."""
    fine = fine_steps(length, pairs)
    within = step * xp.arange(fine, dtype=xp.float64)[:, None]
    if fine == length:
        return [first[:, None] + within]
    return [first[:, None] + step * xp.asarray(np.arange(0.0, length, fine)[:, None]), within]
