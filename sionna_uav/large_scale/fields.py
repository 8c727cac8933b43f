"""Random fields over position, for shadowing and the state: along a flight, and around a mast."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import DType, Table, Tensor, complexes, loops, xp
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

    Δ is the root of the sum of the squares of the two terminals' displacements.
    """

    cycles_per_metre: Table
    offsets: Table

    @classmethod
    def draw(cls, keys: Tensor, stream: int, distance: float) -> "RandomField":
        """One field for each of ``keys``, ``[links]``."""
        index = np.arange(8 * NUM_WAVES).reshape(8, NUM_WAVES)
        u = xp.to_numpy(random.uniform(random.fold(keys, stream)[:, None, None], index))
        # The exponential's spectrum is Cauchy: a normal vector over the size of a normal number.
        # That size is stratified, so that every field has waves of all scales.
        size = special.ndtri(0.5 + (np.arange(NUM_WAVES) + u[:, 6:7]) / (2 * NUM_WAVES))
        waves = special.ndtri(u[:, :6]) / np.maximum(size, 1 / _FINEST) / distance
        return cls(Table(waves / (2 * math.pi)), Table(u[:, 7:]))

    def at(self, links: Tensor, terminals: Tensor, dtype: DType) -> Tensor:
        """Float64 ``[rows, times]``, for link numbers ``[rows]`` at ``[rows, times, 6]``."""
        cycles = xp.matmul(terminals, xp.take(self.cycles_per_metre.get(), links))
        waves = complexes.cosine(cycles + xp.take(self.offsets.get(), links), dtype)
        return xp.astype(xp.sum(waves, -1), xp.float64) * math.sqrt(2 / NUM_WAVES)


def around_masts(keys: Tensor, offsets: Tensor, distance: float, dtype: DType) -> Tensor:
    """One field for each of ``keys``, ``[masts]``, at ``offsets``, ``[masts, UAVs, 3]``.

    It has a ``RandomField``'s correlation, but is drawn inside a call, from one word a wave.
    """

    def block(rows: Tensor, inputs: Any) -> list[Tensor]:
        key, places = (xp.take(x, rows) for x in inputs)
        *draws, phase = random.short_integers(key[:, None], np.arange(NUM_WAVES), 4)
        normal, scale = (table.get() for table in _tables())
        waves = xp.take(normal, xp.stack(draws, 1)) * scale
        cycles = xp.matmul(places, waves) + xp.astype(phase, xp.float64)[:, None] * 2.0**-16
        total = xp.sum(complexes.cosine(cycles, dtype), -1)
        return [xp.astype(total, xp.float64) * math.sqrt(2 / NUM_WAVES)]

    limit = max(1, _BLOCK // (NUM_WAVES * (offsets.shape[1] + 8)))
    inputs = keys, offsets / distance
    (values,) = loops.in_blocks(block, inputs, xp.shape(keys)[0], limit, [xp.float64])
    return xp.reshape(values, [-1])


@cache
def _tables() -> tuple[Table, Table]:
    """The normal quantiles of 16 bits, and each wave's cycles a correlation distance."""
    size = special.ndtri(0.5 + (np.arange(NUM_WAVES) + 0.5) / (2 * NUM_WAVES))
    scale = 1 / np.maximum(size, 1 / _FINEST) / (2 * math.pi)
    return Table(special.ndtri((np.arange(2**16) + 0.5) / 2**16)), Table(scale)
