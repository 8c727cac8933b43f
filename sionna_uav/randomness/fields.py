"""Random fields over position: standard normal everywhere, and alike at places that are close.

A field is a sum of N plane waves with random wave vectors k and phases φ::

    f(x) = √(2/N) · Σ cos(2π·(k·x + φ))

x holds one terminal's coordinates, or both's. Two places Δ apart are correlated by exp(−Δ/d) in a
rough field, and by exp(−(Δ/d)²) in a smooth one.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import DType, Table, Tensor, complexes, safe_sqrt, xp
from sionna_uav.core import random

NUM_WAVES = 128

# An exact exponential is rough at every scale. Waves are capped at about this many radians a
# correlation distance, which moves the correlation by under 0.02.
_FINEST = 30


class Field(NamedTuple):
    """``stream`` tells it from the link's other fields, and ``distance`` is d in metres."""

    stream: int
    distance: Any
    smooth: bool = False


class Waves(NamedTuple):
    """k in cycles a correlation distance, ``[..., dimensions, N]``, and φ, ``[..., 1, N]``."""

    vectors: Tensor
    phases: Tensor

    @classmethod
    def draw(cls, keys: Tensor, dimensions: int, smooth: bool) -> "Waves":
        """For keys of any shape. Each number has 16 bits, which is quick enough for every call."""
        *draws, phase = random.short_integers(keys[..., None], np.arange(NUM_WAVES), 4)
        if dimensions == 6:
            draws += random.short_integers(keys[..., None], NUM_WAVES + np.arange(NUM_WAVES), 3)
        normal, rough_scale = (table.get() for table in _tables())
        scale = math.sqrt(2) / (2 * math.pi) if smooth else rough_scale
        phases = xp.astype(phase, xp.float64)[..., None, :] * 2.0**-16
        return cls(xp.take(normal, xp.stack(draws, -2)) * scale, phases)

    @classmethod
    def draw_finely(cls, keys: Tensor) -> "Waves":
        """A rough field over both ends, from 52 bits a number, for keys ``[n]``."""
        index = np.arange(8 * NUM_WAVES).reshape(8, NUM_WAVES)
        u = xp.to_numpy(random.uniform(keys[:, None, None], index))
        vectors = special.ndtri(u[:, :6]) * _rough_scale(u[:, 6:7])
        return cls(xp.asarray(vectors), xp.asarray(u[:, 7:]))

    def at(self, points: Tensor, smooth: bool, mutual: bool, dtype: DType) -> Tensor:
        """Float64 ``[..., m]``, at ``points`` ``[..., m, dimensions]`` in correlation distances.

        A ``mutual`` field is the same when a link's two ends are exchanged.
        """

        def value(places: Tensor) -> Tensor:
            cycles = xp.matmul(places, self.vectors) + self.phases
            total = xp.sum(complexes.cosine(cycles, dtype), -1)
            return xp.astype(total, xp.float64) * math.sqrt(2 / NUM_WAVES)

        return _symmetric(value, points, smooth) if mutual else value(points)


def _symmetric(field: Callable[[Tensor], Tensor], terminals: Tensor, smooth: bool) -> Tensor:
    """(f(a, b) + f(b, a))/√(2 + 2ρ), where ρ is the correlation of those two."""
    a, b = xp.split(terminals, 2, -1)
    square = 2 * xp.sum(xp.square(a - b), -1)
    rho = xp.exp(-square if smooth else -safe_sqrt(square))
    return (field(terminals) + field(xp.concat([b, a], -1))) * xp.rsqrt(2 + 2 * rho)


def _rough_scale(jitter: Any) -> np.ndarray:
    """The exponential's spectrum is Cauchy: a normal vector over the size of a normal number.

    That size is stratified, so that every field has waves of all scales.
    """
    size = special.ndtri(0.5 + (np.arange(NUM_WAVES) + jitter) / (2 * NUM_WAVES))
    return 1 / np.maximum(size, 1 / _FINEST) / (2 * math.pi)


@cache
def _tables() -> tuple[Table, Table]:
    """The normal quantiles of 16 bits, and each rough wave's scale."""
    return Table(special.ndtri((np.arange(2**16) + 0.5) / 2**16)), Table(_rough_scale(0.5))
