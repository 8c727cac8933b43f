"""Random fields over both terminals' positions, for shadowing and the state along a flight."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import DType, Table, Tensor, complexes, xp
from sionna_uav.core import random

NUM_WAVES = 128

# An exact exponential is rough at every scale. Waves are capped at about this many radians a
# correlation distance, which moves the correlation by under 0.02.
_FINEST = 30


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
