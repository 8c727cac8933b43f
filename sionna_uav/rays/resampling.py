"""A short call of many samples, from the channel at a few instants.

A steady ray is one phasor over time. Between Chebyshev's nodes, a polynomial follows it to within
2·(φ/2)ⁿ/n!, φ being the radians through which it turns in half of the call.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from sionna_uav.backend import DType, Table, Tensor, complexes, xp

#: The m/s, of both ends together, up to which the nodes suffice. Faster links are computed in full.
TOP_SPEED = 100.0
_TOLERANCE = {xp.float32: 1e-6, xp.float64: 1e-10}
_MOST_NODES, _LEAST_SAVING, _MOST_WEIGHTS = 32, 8, 2**22


class Nodes(NamedTuple):
    """Fractional sample numbers, ``[n]``, and their weights in every sample, ``[n, samples]``."""

    samples: np.ndarray
    weights: Table

    def spread(self, a: Tensor) -> Tensor:
        """From ``a`` with the nodes on its last axis."""
        weights, (*shape, count) = self.weights.get(), xp.shape(a)
        rows = complexes.times_real(xp.reshape(a, [-1, count]), weights)
        return xp.reshape(rows, [*shape, weights.shape[1]])


def nodes_for(samples: int, step: float, wavelength: float, dtype: DType) -> Nodes | None:
    """None where so many are needed that they would save little."""
    half_turn = math.pi * TOP_SPEED / wavelength * step * (samples - 1)
    most = min(_MOST_NODES, samples // _LEAST_SAVING, _MOST_WEIGHTS // samples)
    error = 2.0
    for count in range(1, most + 1):
        error *= half_turn / 2 / count
        # Three nodes keep the gradient with respect to velocity right.
        if error <= _TOLERANCE[dtype] and count >= 3:
            return _nodes(samples, count, dtype)
    return None


@lru_cache(maxsize=8)
def _nodes(samples: int, count: int, dtype: DType) -> Nodes:
    x = chebyshev.chebpts1(count)
    basis, wanted = (chebyshev.chebvander(at, count - 1) for at in (x, np.linspace(-1, 1, samples)))
    return Nodes((x + 1) / 2 * (samples - 1), Table(np.linalg.solve(basis.T, wanted.T), dtype))
