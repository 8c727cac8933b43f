"""Rays whose angles, Doppler shifts and powers change as the terminals move.

The sum of a path's rays is smooth, so it is computed at a few samples and interpolated. The power
has corners, as at a birth, and is applied to every sample exactly.
"""

import math
from typing import Any

from sionna_uav.backend import Complex, Tensor, constant, dot, loops, xp
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import Poses, length, parts
from sionna_uav.kernel import interpolation, slots
from sionna_uav.kernel.sum import doppler, sum_rays
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.record import Rays
from sionna_uav.rays.source import Source


def at_every_sample(config: KernelConfig, poses: Poses, rays: Rays) -> Complex:
    """``[links, paths, element pairs, samples]``, for rays that are given at every sample."""
    return _sum(config, poses, rays).scaled(_over_samples(rays.amplitude, config))


def over_time(config: KernelConfig, source: Source, step: Tensor, has_slots: bool) -> Complex:
    """The same for a cluster: non-stationary (6)-(9)."""
    samples = source.paths.poses.uav.position.shape[2]

    def unit_power(source: Source) -> Complex:
        source = source.draw(config)
        if samples == 1:
            return _sum(config, source.paths.poses, source.rays(config, config.leg_dtype))
        return _interpolated(config, source, step)

    weights = _over_samples(source.paths.amplitude, config)
    if has_slots:
        return slots.where_filled(unit_power, source, weights, [config.num_pairs, samples])
    return unit_power(source).scaled(weights)


def _sum(config: KernelConfig, poses: Poses, rays: Rays) -> Complex:
    """``sum_rays`` at the rays' instants, which go on the last axis."""

    def of_rows(inputs: tuple[Poses, Rays]) -> Complex:
        cycles = inputs[1].cycles
        return sum_rays(config, *inputs, [] if cycles is None else [phasor(cycles, config.dtype)])

    size = math.prod(rays.ground.direction.shape[1:]) // 3 * (config.uav.size + config.ground.size)
    total = loops.in_pieces(of_rows, (poses, rays), size)
    return total.map(lambda part: xp.matrix_transpose(part[..., 0]))


def _over_samples(amplitude: Tensor, config: KernelConfig) -> Tensor:
    return xp.reshape(
        xp.astype(amplitude, config.dtype), [-1, amplitude.shape[1], 1, amplitude.shape[2]]
    )


def _interpolated(config: KernelConfig, source: Source, step: Tensor) -> Complex:
    """A path's Doppler spread is well below its Doppler shift, so that is taken out first."""
    samples = source.paths.poses.uav.position.shape[2]
    unwanted: dict[str, Any] = {"amplitude": None, "delay": None}  # At the nodes.
    source = source._replace(paths=source.paths._replace(**unwanted))
    ends = _select_times(source, constant([0, samples - 1]))
    middle, variation = _variation(config, ends, step * ((samples - 1) / 2))
    groups = interpolation.drifting_nodes(samples, variation, config.dtype)
    cycles_a_sample = middle * step

    def share_of(group: Tensor, source: Source) -> Complex:
        nodes, weights = groups.get(group)
        source = _select_times(source, nodes)
        rays = source.rays(config, config.leg_dtype)
        assert rays.cycles is not None
        removed = xp.astype(nodes, xp.float64)[:, None, None]
        rays = rays._replace(cycles=rays.cycles - cycles_a_sample * removed)
        return _sum(config, source.paths.poses, rays).times_matrix(weights)

    shape = [*xp.shape(middle)[:2], config.num_pairs, samples]
    envelope = loops.summed(share_of, source, groups.number, shape, config.dtype)
    cycles = cycles_a_sample[..., 0] * xp.arange(samples, dtype=xp.float64)
    return envelope.times(phasor(cycles, config.dtype).materialized())


def _variation(
    config: KernelConfig, ends: Source, half_span: Tensor
) -> tuple[Tensor, interpolation.Variation]:
    """Each path's middle Doppler shift, and how much any ray varies, from a chunk's two ends."""
    ends = loops.map_structure(lambda x: xp.stop_gradient(x) if xp.is_tensor(x) else x, ends)
    rays = ends._replace(paths=ends.paths._replace(earlier=None)).rays(config, config.dtype)
    poses = loops.map_structure(lambda x: xp.astype(x, config.dtype), ends.paths.poses)
    drift: Any = 0.0
    steering: Any = 0.0
    pole: Any = xp.zeros([], dtype=config.dtype)
    for array, pose, leg in zip((config.uav, config.ground), poses, rays[3:5], strict=True):
        # The most that any of a path's rays turns, or changes its range, in radians.
        turn = length(_change(leg.direction))
        if leg.distance is not None:
            turn = turn + xp.abs(_change(leg.distance)) / leg.distance[:, :, :1]
        turn = _largest(turn)
        drift = drift + turn * length(pose.velocity[:, :, :1]) + length(_change(pose.velocity))
        _, left, up = parts(length(xp.matrix_transpose(_change(pose.axes))), -1)
        sweep = (turn + left + up) / 2
        steering = steering + sweep * array.steepness
        if not array.plain:
            direction, top = leg.direction[:, :, :1], pose.axes[:, :, :1, 2, :, None]
            cosine = _largest(xp.maximum(xp.abs(parts(direction)[2]), xp.abs(dot(direction, top))))
            pole = pole + sweep * xp.rsqrt(xp.maximum(1 - cosine * cosine, 1e-18))
    first = loops.map_structure(lambda x: x[:, :, :1] if xp.is_tensor(x) else x, (poses, rays))
    shifts = doppler(config, *first)
    high, low = _largest(shifts), xp.min(shifts, -1, keepdims=True)
    radians_a_hertz = xp.astype(xp.stop_gradient(half_span), config.dtype) * (2 * math.pi)
    bend = drift * (radians_a_hertz / config.wavelength)
    phase = (high - low) * (radians_a_hertz / 2) + bend + steering
    values = (high + low) / 2, *map(xp.max, (phase, bend / 4, pole))
    middle, *variation = (xp.astype(x, xp.float64) for x in values)
    return middle, interpolation.Variation(*variation)


def _change(x: Tensor) -> Tensor:
    return x[:, :, -1:] - x[:, :, :1]


def _largest(x: Tensor) -> Tensor:
    return xp.max(x, -1, keepdims=True)


def _select_times(source: Source, samples: Tensor) -> Source:
    def select(x: Any) -> Any:
        return xp.take(x, samples, axis=2) if xp.is_tensor(x) and x.shape[2] > 1 else x

    return loops.map_structure(select, source)
