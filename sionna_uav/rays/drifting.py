"""Rays whose angles, Doppler shifts and powers change as the terminals move."""

import math
from typing import Any

from sionna_uav.backend import Complex, Tensor, loops, xp
from sionna_uav.core.numerics import phasor, safe_sqrt
from sionna_uav.geometry.frames import Pair, Poses, Vec
from sionna_uav.rays import interpolation
from sionna_uav.rays.closing import closed_on_moving, length_to_fixed, moves
from sionna_uav.rays.kernel import Radio, sum_rays
from sionna_uav.rays.scatterers import (
    Origin,
    Rays,
    all_offsets,
    draw_rays,
    joined,
    leg_of,
    legs_of,
    origin_of,
    side_by_side,
)
from sionna_uav.rays.scene import Cluster
from sionna_uav.rays.stretch import Stretch


def cluster_over_time(
    radio: Radio, stretch: Stretch, cluster: Cluster, number: int, step: Tensor
) -> Complex:
    """``[links · paths, element pairs, times]``: non-stationary (6)-(9).

    The sum of rays is smooth and may be interpolated. The power has corners, at a birth for one,
    and is applied to every sample exactly.
    """
    length = stretch.poses.shape[1]
    amplitude = safe_sqrt(cluster.power) * (
        stretch.gain[:, None] + xp.zeros([length], dtype=xp.float64)
    )
    amplitude = xp.astype(xp.reshape(amplitude, [-1, 1, length]), radio.dtype)
    every = xp.arange(xp.shape(amplitude)[0])

    def of_rows(rows: Tensor, values: Any, factor: Any) -> Complex:
        origin, poses, start = values
        origin = loops.map_structure(lambda x: x if x is None else xp.take(x, rows), origin)
        sampler = _Sampler(radio, stretch, cluster, number, rows)
        inputs = sampler.inputs(origin, poses, start)
        if length == 1:
            return sampler.at(xp.asarray(0), inputs, 0.0).scaled(factor)
        envelope, carrier = _interpolated(sampler, inputs, step)
        return envelope.times(carrier.scaled(factor))

    values = origin_of(stretch, cluster, number, every), stretch.poses, stretch.start
    if cluster.population is None:
        return of_rows(every, values, amplitude)
    return loops.where_lit(of_rows, values, amplitude, radio.num_pairs)


def cycles_so_far(radio: Radio, stretch: Stretch, cluster: Cluster, number: int) -> Tensor:
    """The integral of each ray's Doppler shift up to a stretch's start, ``[rows, rays]``."""
    rows = xp.arange(xp.shape(stretch.key)[0] * cluster.num_paths)
    sampler = _Sampler(radio, stretch, cluster, number, rows)
    inputs = sampler.inputs(origin_of(stretch, cluster, number, rows), stretch.poses, stretch.start)
    return sampler.state(xp.asarray(0), inputs)[2]


class _Sampler:
    """The exact sum of some rows' rays, at one sample of a stretch."""

    def __init__(
        self, radio: Radio, stretch: Stretch, cluster: Cluster, number: int, rows: Tensor
    ) -> None:
        self.radio, self.stretch, self.cluster, self.number = radio, stretch, cluster, number
        self.link, self.path = rows // cluster.num_paths, rows % cluster.num_paths

    def inputs(self, origin: Origin, poses: Tensor, start: Tensor) -> Any:
        """What holds at every sample."""
        rays = draw_rays(self.radio, self.cluster, origin)
        born = all_offsets(self.cluster, rays, rays.birthplace)
        return rays, list(map(length_to_fixed, self.cluster.lit, born)), poses, start

    def at(self, sample: Tensor, inputs: Any, removed_cycles: Any) -> Complex:
        poses, by_bounce, cycles = self.state(sample, inputs)
        turned = phasor((cycles - removed_cycles)[:, None], self.radio.dtype)
        legs = legs_of(by_bounce, self.radio.phase_dtypes)
        return sum_rays(self.radio, poses, legs, inputs[0].matrix, [turned])

    def state(self, sample: Tensor, inputs: Any) -> tuple[Poses, list[Pair], Tensor]:
        """The poses, each bounce's offsets, and the integral of each ray's Doppler shift."""
        rays, lengths_at_birth, packed, start = inputs
        poses = Poses.unpack(self._pick(packed, sample)[:, None])
        now = poses.positions()
        waypoint = self.stretch.waypoint
        if waypoint is None:
            before = Pair.unpack(xp.take(start, self.link))
        else:
            before = Pair.unpack(self._pick(waypoint.terminals, sample)[:, None])
        by_bounce = all_offsets(self.cluster, rays, now)
        closed = []
        for index, bounce in enumerate(self.cluster.lit):
            settled = rays.settled[index]
            terms = [lengths_at_birth[index] - length_to_fixed(bounce, by_bounce[index])]
            if moves(bounce):
                terms += closed_on_moving(bounce, settled, rays.ring_delay, before, now)
                if waypoint is not None:
                    row = self._pick(waypoint.row, sample) * self.cluster.num_paths + self.path
                    terms.append(xp.take(waypoint.closed[self.number, index].get(), row))
            closed.append(sum(terms[1:], terms[0]))
        return poses, by_bounce, joined(closed) / self.radio.wavelength

    def _pick(self, values: Tensor, sample: Tensor) -> Tensor:
        return xp.take(xp.take(values, sample, axis=1), self.link)


def _interpolated(sampler: _Sampler, inputs: Any, step: Tensor) -> tuple[Complex, Complex]:
    """Each row's sum over time, as an envelope and the carrier at its middle Doppler shift.

    A cluster's Doppler spread is well below its Doppler shift, so the envelope needs fewer nodes.
    """
    radio, stretch = sampler.radio, sampler.stretch
    length = stretch.poses.shape[1]
    middle, variation = _survey(sampler, inputs[0], step * (length - 1) / 2)
    count, order, weights = interpolation.plan(length, variation, radio.dtype)
    cycles_a_step = middle * step

    def node(index: Tensor, values: Any) -> Complex:
        sample = xp.take(order, index)
        removed = cycles_a_step * xp.astype(sample, xp.float64)
        return sampler.at(sample, values, removed).scaled(xp.take(weights, index))

    zeros = Complex.zeros([xp.shape(sampler.link)[0], radio.num_pairs, length], radio.dtype)
    envelope = loops.summed(node, inputs, count, zeros)
    carrier = phasor((cycles_a_step * xp.arange(length, dtype=xp.float64))[:, None], radio.dtype)
    return Complex(*envelope), carrier


def _survey(
    sampler: _Sampler, rays: Rays, half_span: Tensor
) -> tuple[Tensor, interpolation.Variation]:
    """Each row's middle Doppler shift, and how much any ray varies, from a stretch's two ends."""
    radio, dtype, packed = sampler.radio, sampler.radio.dtype, sampler.stretch.poses
    first, last = (xp.take(x, sampler.link) for x in (packed[:, :1], packed[:, -1:]))
    before, after = (
        all_offsets(sampler.cluster, rays, Pair.unpack(x[..., :6])) for x in (first, last)
    )
    moved = [Pair(*map(Vec.minus, *ends)) for ends in zip(after, before, strict=True)]
    poses, changes = (Poses.unpack(xp.astype(x, dtype)) for x in (first, last - first))
    shifts = drift = steering = pole = xp.zeros([], dtype=dtype)
    for side, array in enumerate((radio.uav, radio.ground)):
        pose, change = poses[side], changes[side]
        direction, distance = leg_of(side_by_side(before, side, dtype))
        shifts = shifts + direction.dot(pose.velocity) / radio.wavelength
        # The most that any of a row's rays turns, or changes its range, in radians.
        turn = _row_max(side_by_side(moved, side, dtype).length() / distance)
        drift = (
            drift + (turn * pose.velocity.length() + change.velocity.length()) / radio.wavelength
        )
        sweep = (turn + change.axes[1].length() + change.axes[2].length()) / 2
        steering = steering + sweep * (2 * math.pi * array.radius / radio.wavelength)
        if array.pattern is not None:
            peak = 10 ** (array.pattern.max_gain_db / 20)
            steering = steering + sweep * (array.pattern.steepness / peak)
        if not array.plain:
            cosine = _row_max(xp.maximum(xp.abs(direction.z), xp.abs(direction.dot(pose.axes[2]))))
            pole = pole + sweep * xp.rsqrt(xp.maximum(1 - cosine * cosine, 1e-18))
    high, low = _row_max(shifts), -_row_max(-shifts)
    radians_a_hertz = xp.astype(2 * math.pi * half_span, dtype)
    phase = ((high - low) / 2 + drift) * radians_a_hertz + steering
    values = (high + low) / 2, *map(xp.max, (phase, drift * radians_a_hertz / 4, pole))
    middle, *variation = (xp.stop_gradient(xp.astype(x, xp.float64)) for x in values)
    return middle, interpolation.Variation(*variation)


def _row_max(values: Tensor) -> Tensor:
    return xp.max(values, 1, keepdims=True)
