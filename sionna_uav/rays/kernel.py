"""The sum over rays. Tensors are ``[rows, ..., rays]``, a row being one path of one link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Complex, DType, Tensor, xp
from sionna_uav.geometry.frames import Poses, Vec
from sionna_uav.rays.antennas import Array, Field


@dataclass(frozen=True)
class Radio:
    """What the kernel needs to know that never changes."""

    wavelength: float
    uav: Array
    ground: Array
    dtype: DType
    num_rays: int = 50
    ray_sampling: str = "stratified"
    #: The power that crosses to the other polarisation over the power that stays.
    leakage: float = 0.0

    @property
    def num_pairs(self) -> int:
        return self.uav.size * self.ground.size

    @property
    def phase_dtypes(self) -> list[DType]:
        """The precision that each terminal's legs need."""
        return [array.phase_dtype(self.dtype) for array in (self.uav, self.ground)]


class Leg(NamedTuple):
    """From a terminal to its scatterers: unit vectors, and distances unless waves are plane."""

    direction: Vec
    distance: Tensor | None


def doppler(radio: Radio, poses: Poses, uav: Vec, ground: Vec) -> Tensor:
    """Hz, for rays that leave the terminals in these directions. Closing in is positive."""
    return (uav.dot(poses.uav.velocity) + ground.dot(poses.ground.velocity)) / radio.wavelength


def sum_rays(
    radio: Radio,
    poses: Poses,
    legs: Sequence[Leg],
    matrix: Complex,
    factors: Sequence[Complex],
) -> Complex:
    """Coefficients ``[rows, ground element · UAV element, times]``: TR 38.901 (7.5-22).

    ``legs`` are the UAV's and the station's. ``matrix`` is each ray's polarisation matrix, and the
    outer product of ``factors``, each ``[rows, n, rays]``, is its course over time.
    """
    uav, ground = legs
    coupling = _coupling(
        radio.ground.field(poses.ground, ground.direction, radio.dtype),
        matrix,
        radio.uav.field(poses.uav, uav.direction, radio.dtype),
    )
    terms = [radio.ground.steering(poses.ground, *ground, radio.dtype), coupling]
    terms += [radio.uav.steering(poses.uav, *uav, radio.dtype), *factors]
    total = _contract([term for term in terms if term is not None])
    times = math.prod(factor.shape[1] for factor in factors)
    return _in_element_order(radio, total.map(xp.reshape, [-1, radio.num_pairs, times]))


def _coupling(ground: Field | None, matrix: Complex, uav: Field | None) -> Complex:
    """Fᵀ·M·F, ``[rows, polarisation pairs, rays]``. M is θθ, θφ, φθ, φφ, with the station first."""

    def entry(number: int) -> Complex:
        return matrix.map(lambda part: part[:, number : number + 1])

    def row(first: int) -> Complex:
        if uav is None:
            return entry(first)
        return entry(first).scaled(uav.theta).plus(entry(first + 1).scaled(uav.phi))

    if ground is None:
        return row(0)
    theta = row(0).map(xp.expand_dims, 1).scaled(ground.theta[:, :, None])
    phi = row(2).map(xp.expand_dims, 1).scaled(ground.phi[:, :, None])
    return _merged(theta.plus(phi))


def _contract(terms: list[Complex]) -> Complex:
    """The outer product of the terms, summed over rays.

    It is one matrix product between two halves of about equal size, so the tensor of
    ray × element × element × time never exists.
    """
    # Terms of one row do not change the order of the product, and go where they cost least.
    while len(terms) > 2 and min(term.shape[1] for term in terms) == 1:
        single = terms.pop(_smallest(terms))
        place = _smallest(terms)
        terms[place] = terms[place].times(single.stored())
    sizes = [term.shape[1] for term in terms]
    cut = min(range(1, len(terms)), key=lambda i: math.prod(sizes[:i]) + math.prod(sizes[i:]))
    return reduce(_outer, terms[:cut]).inner(reduce(_outer, terms[cut:]))


def _smallest(terms: list[Complex]) -> int:
    return min(range(len(terms)), key=lambda i: terms[i].shape[1])


def _outer(a: Complex, b: Complex) -> Complex:
    return _merged(a.stored().map(xp.expand_dims, 2).times(b.stored().map(xp.expand_dims, 1)))


def _merged(x: Complex) -> Complex:
    _, first, second, rays = x.shape
    return x.map(xp.reshape, [-1, first * second, rays])


def _in_element_order(radio: Radio, pairs: Complex) -> Complex:
    """From (ground site, ground polarisation, UAV polarisation, UAV site) to Sionna's order."""
    ground, uav = radio.ground, radio.uav
    ground_index = ground.site_of * ground.num_polarisations + ground.polarisation_of
    uav_index = uav.polarisation_of * len(uav.sites) + uav.site_of
    order = (ground_index[:, None] * uav.size + uav_index).ravel()
    if np.array_equal(order, np.arange(len(order))):
        return pairs
    return pairs.map(xp.take, order, axis=1)
