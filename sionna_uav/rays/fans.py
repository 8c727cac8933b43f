"""Clusters given by their angles from the line of sight, as in a CDL, with no scatterers."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sionna_uav.backend import DType, Table, Tensor, xp
from sionna_uav.core import random
from sionna_uav.geometry.frames import Pair, Vec, off_vertical

#: The rays of a cluster, in units of its RMS spread: TR 38.901 Table 7.5-3.
RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
_NUM_RAYS = len(RAY_OFFSETS)
_ORDERS = 2**12


@dataclass(frozen=True)
class Fan:
    """Plane waves, 20 on each path of a cluster.

    Attributes:
        turns: From ``turn_table``.
        state: Which of its states each link is in, ``[links]``.
        dip: Radians by which the station's rays are lowered, ``[links, 1, 1]``.
    """

    turns: Table
    state: Tensor
    dip: Tensor

    def draw(self, key: Tensor, dtype: DType) -> list[list[Tensor]]:
        """For the paths' keys ``[links, paths]``: the cosine and sine of each of the four angles.

        They are ``[links, paths, rays]``. Angles are coupled at random: TR 38.901 7.5, step 8.
        """
        paths = key.shape[1]
        first = (self.state[:, None] * paths + xp.arange(paths))[..., None] * _NUM_RAYS
        picks = random.short_integers(key, np.array(0), 3)
        orders = [xp.take(_orders().get(), pick % _ORDERS) for pick in picks]
        rays = [first + order for order in (xp.arange(_NUM_RAYS), *orders)]
        turns = xp.unstack(xp.astype(self.turns.get(), dtype))
        return [[xp.take(x, at) for x in xp.unstack(t)] for t, at in zip(turns, rays, strict=True)]

    def directions(self, side: int, turns: list[list[Tensor]], terminals: Pair) -> Vec:
        """Unit vectors at the UAV, 0, or at the station, 1, for terminals ``[links, 1, 1]``."""
        way = off_vertical(terminals[1 - side].minus(terminals[side]))
        level = xp.sqrt(way.x * way.x + way.y * way.y)
        elevation = xp.atan2(way.z, level) - side * self.dip
        azimuth_turn, elevation_turn = turns[2 * side : 2 * side + 2]
        east, north = _turned(way.x / level, way.y / level, *azimuth_turn)
        flat, up = _turned(xp.cos(elevation), xp.sin(elevation), *elevation_turn)
        return Vec(east * flat, north * flat, up)


def turn_table(angles: np.ndarray) -> Table:
    """From radians off the line of sight, ``[4, states, paths, 20]``.

    The four are the UAV's azimuth and elevation, and then the station's.
    """
    return Table(np.stack([np.cos(angles), np.sin(angles)], 1).reshape(4, 2, -1))


def _turned(x: Tensor, y: Tensor, cos: Tensor, sin: Tensor) -> tuple[Tensor, Tensor]:
    x, y = xp.astype(x, cos.dtype), xp.astype(y, cos.dtype)
    return x * cos - y * sin, x * sin + y * cos


@cache
def _orders() -> Table:
    """Random orders of the rays. Picking one costs far less than sorting random numbers."""
    # RandomState's stream, unlike a Generator's, is the same in every NumPy.
    return Table(np.argsort(np.random.RandomState(0).rand(_ORDERS, _NUM_RAYS)))
