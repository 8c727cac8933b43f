"""The channel between UAV element u and station element g, as a sum over paths p and their rays r::

    h(t, τ) = Σ_p δ(τ − τ_p) · √P_p · Σ_r  F_gᵀ·M·F_u  ·  exp(−j2π·Δd/λ)  ·  exp(j2π·∫f dt)
                               ╰──╯        ╰────────╯     ╰────────────╯     ╰────────────╯
                          Rays.amplitude   polarisation    array_response        doppler

F is an element's field toward the ray, and M the ray's matrix, which holds its random phase. Δd is
how much longer the ray is between those two elements than between the arrays' centres, and f is its
Doppler shift. This is TR 38.901 (7.5-22), with spherical wavefronts.

``sum_rays`` computes the inner sum. ``stationary.py`` and ``drifting.py`` supply the last
factor and the amplitude. Tensors are ``[links, paths, times, parts, rays]``.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from sionna_uav.antennas.array import Array, Field
from sionna_uav.backend import Complex, Tensor, constant, dot, transform, xp
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import Poses
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.record import Leg, Rays


def sum_rays(config: KernelConfig, poses: Poses, rays: Rays, turning: Sequence[Complex]) -> Complex:
    """The sum over each path's rays, ``[links, paths, times, station's × UAV's elements, n]``.

    The outer product of ``turning``, over their parts, is exp(j2π·∫f dt) at n samples.
    """
    legs, mirror = (rays.uav, rays.ground), rays.mirror
    if mirror is None:
        fields, phases = _arrays(config, poses, *legs, None)
    else:  # The direct rays are the same in every call.
        fields, phases = config.memo(_arrays, config, poses, *legs, mirror)
    factors = [
        phases[0],
        polarisation(fields[0], fields[1], rays.polarisation),
        phases[1],
        *turning,
    ]
    total = _sum_of_products([factor for factor in factors if factor is not None])
    samples = math.prod(factor.shape[-2] for factor in turning)
    pairs = math.prod(len(x.sites) * x.num_polarisations for x in (config.ground, config.uav))
    total = total.map(xp.reshape, [-1, *total.shape[1:3], pairs, samples])
    return _in_element_order(config, total, by_pair=mirror is not None)


def polarisation(uav: Field | None, ground: Field | None, matrix: Complex) -> Complex:
    """F_gᵀ·M·F_u, with a part for each pair of polarisations. None is the field (1, 0)."""
    entries = matrix.split(-2)

    def row(theta: int) -> Complex:
        if uav is None:
            return entries[theta]
        return entries[theta].scaled(uav.theta).plus(entries[theta + 1].scaled(uav.phi))

    if ground is None:
        return row(0)
    theta = row(0).map(xp.expand_dims, -3).scaled(xp.expand_dims(ground.theta, -2))
    phi = row(2).map(xp.expand_dims, -3).scaled(xp.expand_dims(ground.phi, -2))
    return _merged(theta.plus(phi))


def array_response(
    config: KernelConfig, poses: Poses, uav: Leg, ground: Leg, mirror: Tensor | None
) -> list[Complex | None]:
    """exp(−j2π·Δd/λ) as two factors, with a part for each site of the station, and of the UAV.

    A scatterer separates the two arrays. A direct ray has none, so its first factor is for every
    pair of sites, and its second is None, which stands for 1.
    """
    if mirror is None:
        ends = (config.ground, poses.ground, ground), (config.uav, poses.uav, uav)
        return [array.steering(pose, *leg, config.dtype) for array, pose, leg in ends]
    assert ground.distance is not None
    # With the station's centre as the origin, d² = |u|² − 2u·g + |g|².
    u = ground.direction * ground.distance + config.uav.offsets(poses.uav) * mirror
    g = xp.matrix_transpose(config.ground.offsets(poses.ground))
    square = dot(u, u) + transform(g * -2, u) + constant(config.ground.squares)
    longer = xp.sqrt(xp.maximum(square, 1e-18)) - ground.distance
    longer = xp.reshape(longer, [-1, *longer.shape[1:3], math.prod(longer.shape[3:]), 1])
    return [phasor(longer * (-1 / config.wavelength), config.dtype), None]


def doppler(config: KernelConfig, poses: Poses, rays: Rays) -> Tensor:
    """f = (û_uav·v_uav + û_ground·v_ground)/λ in Hz, so that closing in is positive."""
    uav, ground = rays.uav.direction, rays.ground.direction
    speed = dot(uav, poses.uav.velocity) + dot(ground, poses.ground.velocity)
    return speed * (1 / config.wavelength)


def _arrays(
    config: KernelConfig, poses: Poses, uav: Leg, ground: Leg, mirror: Tensor | None
) -> tuple[list[Field | None], list[Complex | None]]:
    """All that the antennas add: each end's fields, and ``array_response``."""
    ends = (config.uav, poses.uav, uav), (config.ground, poses.ground, ground)
    if mirror is None:  # Cast once, for both uses.
        uav, ground = (
            Leg(xp.astype(leg.direction, array.phase_dtype(config.dtype)), leg.distance)
            for array, _, leg in ends
        )
    fields = [
        array.field(pose, leg.direction, config.dtype)
        for (array, pose, _), leg in zip(ends, (uav, ground), strict=True)
    ]
    return fields, array_response(config, poses, uav, ground, mirror)


def _sum_of_products(factors: list[Complex]) -> Complex:
    """The outer product of the factors over their parts, summed over rays.

    It is one matrix product between two halves of about equal size, so the tensor of
    ray × element × element × time never exists.
    """
    if len(factors) == 1:
        return factors[0].map(xp.sum, -1, keepdims=True)
    # Factors of one part do not change the order of the product, and go where they cost least.
    while len(factors) > 2 and min(factor.shape[-2] for factor in factors) == 1:
        single = factors.pop(_smallest(factors))
        place = _smallest(factors)
        factors[place] = factors[place].times(single.materialized())
    sizes = [factor.shape[-2] for factor in factors]
    cut = min(range(1, len(sizes)), key=lambda i: math.prod(sizes[:i]) + math.prod(sizes[i:]))
    left, right = reduce(_outer, factors[:cut]), reduce(_outer, factors[cut:])
    return left.outer(right) if left.shape[-1] == 1 else left.inner(right)


def _smallest(factors: list[Complex]) -> int:
    return min(range(len(factors)), key=lambda i: factors[i].shape[-2])


def _outer(a: Complex, b: Complex) -> Complex:
    a, b = a.materialized(), b.materialized()
    if 1 in (a.shape[-2], b.shape[-2]):
        return a.times(b)
    return _merged(a.map(xp.expand_dims, -2).times(b.map(xp.expand_dims, -3)))


def _merged(x: Complex) -> Complex:
    _, paths, times, first, second, rays = x.shape
    return x.map(xp.reshape, [-1, paths, times, first * second, rays])


def _in_element_order(config: KernelConfig, total: Complex, by_pair: bool) -> Complex:
    """From the factors' order of sites and polarisations to Sionna's order of elements."""
    order = _element_order(config.ground, config.uav, by_pair)
    return total if order is None else total.map(xp.take, constant(order), axis=-2)


@lru_cache(maxsize=16)
def _element_order(ground: Array, uav: Array, by_pair: bool) -> np.ndarray | None:
    axes = [
        (ground.site_of[:, None], len(ground.sites)),
        (ground.polarisation_of[:, None], ground.num_polarisations),
        (uav.polarisation_of, uav.num_polarisations),
    ]
    axes.insert(1 if by_pair else 3, (uav.site_of, len(uav.sites)))
    order = np.ravel_multi_index(*zip(*axes, strict=True)).ravel()
    return None if np.array_equal(order, np.arange(len(order))) else order
