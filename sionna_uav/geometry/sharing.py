"""Spatial consistency: keys that follow from where terminals are, and not from their numbers."""

from typing import Any

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import random

#: Terminals within about this many metres are at one point.
POINT = 0.01
# UAVs in one cell of this size share their scatterers. Two that are a metre apart are in different
# cells one time in twenty, and a larger cell would see its scatterers from too far off.
_CELL = 32.0


def place_keys(keys: Tensor, places: Tensor, size: float = POINT) -> Tensor:
    """Under ``keys``, ``[...]``, a key for the cube of that ``size`` around each ``[..., 3]``."""
    for number in xp.unstack(xp.astype(xp.round(places / size), xp.int64), -1):
        keys = random.fold(keys, number)
    return keys


def mast_keys(seed: Tensor, batch_size: Any, stations: Tensor) -> Tensor:
    """``[batch · stations]``, equal for one example's stations at one point."""
    examples = random.fold(seed, xp.arange(batch_size))
    return xp.reshape(place_keys(examples[:, None], stations), [-1])


def cells(masts: Tensor, uav: Tensor, ground: Tensor) -> tuple[Tensor, Tensor]:
    """Each link's key, and the centre of its UAV's cell.

    ``masts`` is ``[masts]``, and the positions are ``[masts, UAVs, 3]``. Each mast shifts its
    lattice at random, so that no place is always on an edge.
    """
    lattice = random.fold(masts, random.Stream.LATTICE)[:, None]
    corner = ground + _CELL * random.uniform(lattice[..., None], [0, 1, 2])
    keys = place_keys(random.fold(lattice, 3), uav - corner, _CELL)
    centre = corner + _CELL * xp.stop_gradient(xp.round((uav - corner) / _CELL))
    centre = xp.maximum(centre, xp.asarray([-xp.inf, -xp.inf, 1.0]))
    return xp.reshape(keys, [-1]), centre
