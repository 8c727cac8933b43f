"""Polynomial interpolation in time, from as few samples as an error bound allows.

With time scaled to [−1, 1], n nodes xᵢ leave an error of at most max|Π(x − xᵢ)|·max|f⁽ⁿ⁾|/n!.
A ray's n-th derivative is within rateⁿ of its amplitude. For a steady ray, that rate is the radians
through which it turns in half of the time.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import DType, Table, Tensor, complexes, constant, loops, xp

#: Drifting rays are computed at this many nodes at once.
GROUP = loops.AT_ONCE
#: The m/s, of both ends together, up to which a stationary call is interpolated.
TOP_SPEED = 100.0

_MOST_NODES, _LEAST_SAVING, _MOST_WEIGHTS = 32, 8, 2**22
# Three nodes keep the gradient with respect to velocity right even where nothing moves.
_FEWEST = 3
_STEADY_TOLERANCE = {xp.float32: 1e-6, xp.float64: 1e-10}
_DRIFTING_TOLERANCE = {xp.float32: 1e-5, xp.float64: 1e-9}


class Nodes(NamedTuple):
    """Sample numbers, ``[n]``, and their weights in every sample, ``[n, samples]``."""

    samples: np.ndarray
    weights: Table

    def spread(self, a: Tensor) -> Tensor:
        """Every sample, from ``a`` with the nodes on its last axis."""
        weights, (*shape, count) = self.weights.get(), xp.shape(a)
        rows = complexes.times_real(xp.reshape(a, [-1, count]), weights)
        return xp.reshape(rows, [*shape, weights.shape[1]])


def steady_nodes(samples: int, step: float, wavelength: float, dtype: DType) -> Nodes | None:
    """For a short call of many samples. None where so many are needed that little is saved."""
    rate = math.pi * TOP_SPEED / wavelength * step * (samples - 1)
    most = min(_MOST_NODES, samples // _LEAST_SAVING, _MOST_WEIGHTS // samples)
    for count in range(_FEWEST, most + 1):
        if rate <= _highest_rate(samples, count, _STEADY_TOLERANCE[dtype]):
            return _steady_nodes(samples, count, dtype)
    return None


class Variation(NamedTuple):
    """How much any drifting ray changes between the middle of a chunk and either end.

    Its rate, for the n-th derivative, is phase + √(2n·bend) + (n + 4)·pole.

    Attributes:
        phase: Radians of steady turning.
        bend: Radians from the change of its Doppler shift.
        pole: The share of the way to a direction where an antenna's field is singular.
    """

    phase: Tensor
    bend: Tensor
    pole: Tensor


class Groups(NamedTuple):
    """The first ``number`` groups of nodes in a chunk. If ``exact``, they are all its samples."""

    number: Tensor
    exact: Tensor
    length: int
    dtype: DType

    def get(self, group: Tensor) -> tuple[Tensor, Tensor]:
        """A group's sample numbers, and their weights in every sample, ``[GROUP, samples]``."""
        order, table = _groups(self.length, self.dtype)
        samples, most = xp.take(order.get(), group), math.isqrt(table.shape[0])
        own = xp.astype(samples[:, None] == constant(np.arange(self.length)), self.dtype)
        row = xp.minimum((self.number - 1) * most + group, most * most - 1)
        return xp.maximum(samples, 0), xp.where(self.exact, own, xp.take(table.get(), row))


def drifting_nodes(length: int, variation: Variation, dtype: DType) -> Groups:
    """The fewest groups whose error is within the tolerance, or else every sample."""
    counts, every = _group_sizes(length), -(-length // GROUP)
    tolerance = _DRIFTING_TOLERANCE[dtype]
    bounds = [_highest_rate(length, n, tolerance) if n >= _FEWEST else -1.0 for n in counts]
    bend, pole = variation.bend * constant(2.0 * counts), variation.pole * constant(counts + 4.0)
    enough = variation.phase + xp.sqrt(bend) + pole <= constant(bounds)
    count = xp.min(xp.where(enough, constant(counts // GROUP), every))
    return Groups(count, count == every, length, dtype)


def _highest_rate(length: int, count: int, tolerance: float) -> float:
    return (tolerance * math.factorial(count) / _leja(length)[1][count - 1]) ** (1 / count)


@lru_cache(maxsize=32)
def _leja(length: int) -> tuple[list[int], list[float]]:
    """The first nodes in Leja's order, and max|Π(x − xᵢ)| after each."""
    x, order, product, peaks = np.linspace(-1, 1, length), [0], np.ones(length), []
    while len(order) <= min(_MOST_NODES, length - 1):
        # Each node goes where the error of those before it is largest.
        product = product * np.abs(x - x[order[-1]])
        peaks.append(product.max())
        order.append(int(product.argmax()))
    return order, peaks


def _lagrange(length: int, count: int) -> np.ndarray:
    """The weights of the first nodes, ``[count, length]``."""
    nodes, weights = np.array(_leja(length)[0][:count]), np.ones((count, length))
    for i, node in enumerate(nodes):
        for other in np.delete(nodes, i):
            weights[i] *= (np.arange(length) - other) / (node - other)
    return weights


@lru_cache(maxsize=8)
def _steady_nodes(length: int, count: int, dtype: DType) -> Nodes:
    return Nodes(np.array(_leja(length)[0][:count], float), Table(_lagrange(length, count), dtype))


def _group_sizes(length: int) -> np.ndarray:
    return np.arange(GROUP, min(_MOST_NODES + 1, length), GROUP)


@lru_cache(maxsize=32)
def _groups(length: int, dtype: DType) -> tuple[Table, Table]:
    """All samples in groups, padded with −1; and weights by (number of groups, group)."""
    first, counts = _leja(length)[0], _group_sizes(length)
    order = [*first, *np.setdiff1d(np.arange(length), first), *[-1] * (-length % GROUP)]
    weights = [np.pad(_lagrange(length, n), [(0, counts[-1] - n), (0, 0)]) for n in counts]
    table = np.reshape(weights, [-1, GROUP, length])
    return Table(np.reshape(order, [-1, GROUP])), Table(table, dtype)
