"""Polynomial interpolation in time from a few samples, as many as an error bound asks for."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import DType, Tensor, xp

_TOLERANCE = {xp.float32: 1e-5, xp.float64: 1e-9}
# Three nodes keep the gradient with respect to velocity right even where nothing moves.
_FEWEST, _MOST = 3, 24


class Variation(NamedTuple):
    """How much any ray changes between the middle of a stretch and either end.

    Attributes:
        phase: Radians of steady turning.
        bend: Radians from the change of its Doppler shift.
        pole: The share of the way to a direction where an antenna's field is singular.
    """

    phase: Tensor
    bend: Tensor
    pole: Tensor


class Plan(NamedTuple):
    """Compute the first ``count`` samples in ``order``; sample i adds ``weights[i]`` of itself."""

    count: Tensor
    order: Tensor
    weights: Tensor


def plan(length: int, variation: Variation, dtype: DType) -> Plan:
    """The fewest nodes whose error is within the tolerance, or else every sample.

    On [-1, 1], n nodes leave at most max|Π(x - xᵢ)|·max|f⁽ⁿ⁾|/n!, and a ray's n-th derivative is
    within (phase + √(2n·bend) + (n + 4)·pole)ⁿ of its amplitude.
    """
    order, counts, constants, weights = _nodes(length)
    n = counts[:-1].astype(float)
    bound = xp.asarray((_TOLERANCE[dtype] / constants) ** (1 / n))
    n = xp.asarray(n)
    rate = variation.phase + xp.sqrt(variation.bend * (2 * n)) + variation.pole * (n + 4)
    exact = len(counts) - 1
    choice = xp.min(xp.where(rate <= bound, xp.arange(exact), exact))
    chosen = xp.take(xp.asarray(weights, dtype=dtype), choice)
    samples = xp.asarray(order)
    # Nodes past the table's width occur only when every sample is one.
    own = xp.astype(samples[:, None] == xp.arange(length), dtype)
    padded = xp.pad(chosen, 0, length - weights.shape[1], 0)
    count = xp.take(xp.asarray(counts), choice)
    return Plan(count, samples, xp.where(choice == exact, own, padded))


@lru_cache(maxsize=32)
def _nodes(length: int) -> tuple[np.ndarray, ...]:
    """Samples in Leja order, and for each count of them the error constant and the weights."""
    x = np.linspace(-1, 1, length)
    order, product, peaks = [0], np.ones(length), []
    while len(order) < length:
        # Each node goes where the error of those before it is largest.
        product = product * np.abs(x - x[order[-1]])
        peaks.append(product.max())
        order.append(int(product.argmax()))
    counts = list(range(_FEWEST, min(_MOST + 1, length)))
    weights = np.zeros((len(counts) + 1, min(_MOST, length), length))
    for row, count in enumerate(counts):
        nodes = x[order[:count]]
        for i, node in enumerate(nodes):
            others = np.delete(nodes, i)[:, None]
            weights[row, i] = np.prod((x - others) / (node - others), 0)
    constants = np.array([peaks[count - 1] / math.factorial(count) for count in counts])
    return np.array(order, np.int32), np.array([*counts, length], np.int32), constants, weights
