"""Keys that follow from where terminals are, and not from their numbers.

Space is cut into cells, and links in one cell get one key. Each lattice of cells is shifted at
random, so that no place is always on an edge.
"""

from typing import Any, NamedTuple

from sionna_uav.backend import Tensor, constant, xp
from sionna_uav.core import random

#: Terminals within about this many metres are at one point.
POINT = 0.01
#: Metres. Two UAVs that are a metre apart are in different cells one time in twenty, and a larger
#: cell would see its scatterers from too far off.
SIZE = 32.0
# A station's cells are this high in asinh(metres): low near the ground, where its height matters.
_STOREY = 0.5
_LOWEST_CENTRE = 1.0


class Cells(NamedTuple):
    """Each link's key, and where its UAV and its station would be at the cell's centre."""

    key: Tensor
    uav: Tensor
    ground: Tensor


def place_keys(keys: Tensor, places: Tensor, size: float = POINT) -> Tensor:
    """Under ``keys``, ``[...]``, a key for the cube of that ``size`` around each ``[..., 3]``."""
    for number in xp.unstack(xp.astype(xp.round(places / size), xp.int64), -1):
        keys = random.fold(keys, number)
    return keys


def around_masts(masts: Tensor, uav: Tensor, ground: Tensor) -> Cells:
    """Cells of the UAV alone, in a lattice for each mast's key. Positions are ``[..., 3]``."""
    lattice = random.fold(masts, random.Stream.LATTICE)
    corner = ground + SIZE * random.uniform(lattice[..., None], [0, 1, 2])
    key, centre = _cell(random.fold(lattice, 3), uav, corner, SIZE)
    return Cells(key, _above_ground(centre), ground)


def at_both_ends(owners: Tensor, uav: Tensor, ground: Tensor, sizes: tuple[float, float]) -> Cells:
    """Cells of both ends together, in a lattice for each owner's key. ``sizes`` are in metres."""
    lattice = random.fold(owners, random.Stream.LATTICE)
    shifts = xp.split(random.uniform(lattice[..., None], list(range(6))), 2, -1)
    key, uav = _cell(random.fold(lattice, 6), uav, sizes[0] * shifts[0], sizes[0])
    steps = constant([sizes[1], sizes[1], _STOREY])
    key, ground = _cell(key, _with_height(xp.asinh, ground), steps * shifts[1], steps)
    ground = xp.maximum(_with_height(xp.sinh, ground), constant([-xp.inf, -xp.inf, 0.0]))
    return Cells(key, _above_ground(uav), ground)


def _cell(key: Tensor, place: Tensor, corner: Tensor, size: Any) -> tuple[Tensor, Tensor]:
    numbers = xp.stop_gradient(xp.round((place - corner) / size))
    return place_keys(key, numbers, 1.0), corner + size * numbers


def _with_height(function: Any, place: Tensor) -> Tensor:
    return xp.concat([place[..., :2], function(place[..., 2:])], -1)


def _above_ground(centre: Tensor) -> Tensor:
    return xp.maximum(centre, constant([-xp.inf, -xp.inf, _LOWEST_CENTRE]))
