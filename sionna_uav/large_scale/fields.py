"""Random fields over position, for shadowing, K and the state: along a flight, and in a call."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import DType, Table, Tensor, complexes, loops, safe_sqrt, xp
from sionna_uav.core import random

NUM_WAVES = 128

# An exact exponential is rough at every scale. Waves are capped at about this many radians a
# correlation distance, which moves the correlation by under 0.02.
_FINEST = 30
_BLOCK = 2**20
#: Metres over which the line-of-sight state decorrelates.
STATE_DISTANCE = 50.0


class RandomField(NamedTuple):
    """For each link, a sum of plane waves: standard normal, with correlation exp(-Δ/distance).

    Δ is the root of the sum of the squares of the two terminals' displacements. A ``mutual`` field
    is the same when the two are exchanged.
    """

    cycles_per_metre: Table
    offsets: Table
    distance: float
    mutual: bool

    @classmethod
    def draw(cls, keys: Tensor, stream: int, distance: float, mutual: bool) -> "RandomField":
        """One field for each of ``keys``, ``[links]``."""
        index = np.arange(8 * NUM_WAVES).reshape(8, NUM_WAVES)
        u = xp.to_numpy(random.uniform(random.fold(keys, stream)[:, None, None], index))
        # The exponential's spectrum is Cauchy: a normal vector over the size of a normal number.
        # That size is stratified, so that every field has waves of all scales.
        size = special.ndtri(0.5 + (np.arange(NUM_WAVES) + u[:, 6:7]) / (2 * NUM_WAVES))
        waves = special.ndtri(u[:, :6]) / np.maximum(size, 1 / _FINEST) / distance
        return cls(Table(waves / (2 * math.pi)), Table(u[:, 7:]), distance, mutual)

    def at(self, links: Tensor, terminals: Tensor, dtype: DType) -> Tensor:
        """Float64 ``[rows, times]``, for link numbers ``[rows]`` at ``[rows, times, 6]``."""
        waves, offsets = (xp.take(x.get(), links) for x in (self.cycles_per_metre, self.offsets))

        def field(points: Tensor) -> Tensor:
            return _sum_of_waves(xp.matmul(points, waves) + offsets, dtype)

        return symmetric(field, terminals, self.distance) if self.mutual else field(terminals)


def symmetric(field: Callable[[Tensor], Tensor], terminals: Tensor, distance: Any) -> Tensor:
    """(f(a, b) + f(b, a))/√(2 + 2ρ), for ``terminals`` ``[..., 6]``. ρ is the two's correlation."""
    a, b = xp.split(terminals, 2, -1)
    rho = xp.exp(-safe_sqrt(2 * xp.sum(xp.square(a - b), -1)) / distance)
    return (field(terminals) + field(xp.concat([b, a], -1))) * xp.rsqrt(2 + 2 * rho)


def drawn_at(keys: Tensor, points: Tensor, distance: Any, dtype: DType) -> Tensor:
    """One field for each of ``keys``, ``[n]``, at ``points``, ``[n, m, 3]`` or ``[n, m, 6]``.

    It has a ``RandomField``'s correlation, but is drawn inside a call, from a word or two a wave.
    """

    def block(rows: Tensor, inputs: Any) -> list[Tensor]:
        key, places = (xp.take(x, rows) for x in inputs)
        *draws, phase = random.short_integers(key[:, None], np.arange(NUM_WAVES), 4)
        if points.shape[-1] == 6:
            draws += random.short_integers(key[:, None], NUM_WAVES + np.arange(NUM_WAVES), 3)
        normal, scale = (table.get() for table in _tables())
        waves = xp.take(normal, xp.stack(draws, 1)) * scale
        cycles = xp.matmul(places, waves) + xp.astype(phase, xp.float64)[:, None] * 2.0**-16
        return [_sum_of_waves(cycles, dtype)]

    limit = max(1, _BLOCK // (NUM_WAVES * (points.shape[1] + 8)))
    inputs = keys, points / distance
    return loops.in_blocks(block, inputs, xp.shape(keys)[0], limit, [xp.float64])[0]


def _sum_of_waves(cycles: Tensor, dtype: DType) -> Tensor:
    total = xp.sum(complexes.cosine(cycles, dtype), -1)
    return xp.astype(total, xp.float64) * math.sqrt(2 / NUM_WAVES)


@cache
def _tables() -> tuple[Table, Table]:
    """The normal quantiles of 16 bits, and each wave's cycles a correlation distance."""
    size = special.ndtri(0.5 + (np.arange(NUM_WAVES) + 0.5) / (2 * NUM_WAVES))
    scale = 1 / np.maximum(size, 1 / _FINEST) / (2 * math.pi)
    return Table(special.ndtri((np.arange(2**16) + 0.5) / 2**16)), Table(scale)
