"""The traced points around a position, and their weights, in a time independent of their number."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sionna_uav.backend import Table, Tensor, constant, xp

# In spacings: how far a traced point counts, which is also the size of a cell.
_REACH = 1.5
# Beyond the reach of all points, a few of each station's stand in, with this share of a closeness.
_NUM_LANDMARKS, _LANDMARK_SHARE = 16, 0.02
# Points count as closer by up to this share. On a lattice, many would else tie for the last place.
_TIE_BREAK = 0.03
# Metres along a fourth axis, which keep different stations' points apart in one tree.
_APART = 1e9
_CELLS_AROUND = np.indices((3, 3, 3)).reshape(3, -1).T - 1


class Points(NamedTuple):
    """Traced UAV positions ``[points, 3]``, and each one's station, as a row of ``stations``."""

    uav_loc: np.ndarray
    station: np.ndarray
    stations: np.ndarray

    def tree(self) -> KDTree:
        return KDTree(labelled(self.uav_loc, self.station))


def labelled(uav_loc: np.ndarray, station: np.ndarray) -> np.ndarray:
    """Positions as the tree of `Points` holds them."""
    return np.c_[uav_loc, station * _APART]


class Neighbours:
    """Franke and Little's inverse-distance weights, over the ``count`` nearest points::

        wᵢ ∝ (cᵢ − c_next)²,    cᵢ = max(1/dᵢ − 1/reach, 0)

    c is a point's closeness, and c_next that of the first point that is left out. So a weight is 1
    at its point, and has fallen to 0 where another point takes its place.

    Space is cut into cells, and a hash table lists the points that can reach each cell.
    """

    def __init__(self, points: Points, tree: KDTree, spacing: float) -> None:
        self.reach, total = _REACH * spacing, len(points.station)
        # Four points serve a route, and a crossing of two. A grid needs a cube's eight corners.
        adjacent = tree.query_ball_point(tree.data, 1.05 * spacing, return_length=True) - 1
        self.count = 4 if np.median(adjacent) <= 2 else 8

        # The candidates are the points, then the landmarks, and last a blank that never counts.
        landmarks = _landmarks(points)
        point = np.r_[np.arange(total), landmarks[landmarks >= 0], 0]
        scale = 1 + _TIE_BREAK * (np.arange(len(point)) * (np.sqrt(5) - 1) / 2 % 1)
        kind = np.repeat([0, 1, 2], [total, len(point) - total - 1, 1])
        shares = np.array([[1, 0], [0, _LANDMARK_SHARE], [0, 0]])[kind] * scale[:, None]
        self._blank, self._point = len(point) - 1, Table(point)
        self._candidates = Table(np.c_[points.uav_loc[point], shares])
        numbers = total - 1 + np.cumsum(landmarks >= 0).reshape(landmarks.shape)
        self._landmarks = Table(np.where(landmarks >= 0, numbers, self._blank))
        self.stations = Table(points.stations)
        self._list_by_cell(points)

    def __call__(self, uav: Tensor, ground: Tensor) -> tuple[Tensor, Tensor]:
        """For positions ``[rows, 3]``: points' numbers and weights, both ``[rows, count]``."""
        here = xp.stop_gradient(uav)
        station = xp.argmin(xp.sum(xp.square(ground[:, None] - self.stations.get()), -1), 1)
        candidates = xp.concat(
            [self._in_reach(here, station), xp.take(self._landmarks.get(), station)], 1
        )
        best = xp.largest(self._closeness(here, candidates), self.count + 1)
        first = xp.arange(xp.shape(uav)[0])[:, None] * candidates.shape[1]
        chosen = xp.take(xp.reshape(candidates, [-1]), first + best)
        closeness = self._closeness(uav, chosen)
        weights = xp.square(closeness[:, :-1] - closeness[:, -1:])
        weights = weights / (xp.sum(weights, 1, keepdims=True) + 1e-100)
        return xp.take(self._point.get(), chosen[:, :-1]), weights

    def _closeness(self, uav: Tensor, candidates: Tensor) -> Tensor:
        x, y, z, as_point, as_landmark = xp.unstack(xp.take(self._candidates.get(), candidates), -1)
        east, north, up = x - uav[:, :1], y - uav[:, 1:2], z - uav[:, 2:]
        distance = xp.sqrt(east * east + north * north + up * up + 1e-18)
        near = xp.maximum(1 / distance - 1 / self.reach, 0.0)
        return as_point * near + as_landmark / (distance + self.reach)

    def _in_reach(self, uav: Tensor, station: Tensor) -> Tensor:
        """The list of each position's cell, filled up with blanks."""
        cell = xp.floor((uav - constant(self._origin)) / self.reach)
        # A position that is NaN gets some cell, and gives NaN in place of a failed look-up.
        cell = xp.minimum(xp.where(cell > 0, cell, 0.0), constant(self._shape - 1))
        key = xp.sum(cell * constant(self._strides), 1) * self.stations.shape[0]
        bucket = xp.astype((key + xp.astype(station, xp.float64)) % self._buckets, xp.index)
        start, end = (xp.take(self._starts.get(), bucket + x)[:, None] for x in (0, 1))
        entry = start + xp.arange(self._width)
        return xp.take(self._entries.get(), xp.where(entry < end, entry, 0))

    def _list_by_cell(self, points: Points) -> None:
        self._origin = points.uav_loc.min(0) - 1.5 * self.reach
        place = (points.uav_loc - self._origin) / self.reach
        self._shape = np.floor(place.max(0)) + 2
        self._strides = np.cumprod([1, *self._shape[:2]])
        num_stations, keys, owners = len(points.stations), [], []
        for step in _CELLS_AROUND:
            cell = np.floor(place) + step
            gap = np.linalg.norm(place - np.clip(place, cell, cell + 1), axis=1)
            owners.append(np.flatnonzero(gap < 1))
            keys.append(((cell @ self._strides) * num_stations + points.station)[owners[-1]])
        key, owner = np.concatenate(keys), np.concatenate(owners)
        # Cells share a bucket only if their box is mostly empty, and different stations never do.
        self._buckets = float(min(self._shape.prod(), 2 * len(key) // num_stations | 1))
        self._buckets *= num_stations
        pairs = np.unique((key % self._buckets).astype(np.int64) * len(place) + owner)
        bucket, owner = np.divmod(pairs, len(place))
        sizes = np.bincount(bucket, minlength=int(self._buckets))
        self._width = max(int(sizes.max()), self.count)
        self._starts = Table(1 + np.r_[0, sizes.cumsum()], xp.index)
        self._entries = Table(np.r_[self._blank, owner], xp.index)


def _landmarks(points: Points) -> np.ndarray:
    """``[stations, landmarks]``: each is the point furthest from those before it, or else −1."""
    found = np.full((len(points.stations), _NUM_LANDMARKS), -1)
    for station, own in enumerate(found):
        members = np.flatnonzero(points.station == station)
        places, gap = points.uav_loc[members], np.full(len(members), np.inf)
        for number in range(min(len(members), _NUM_LANDMARKS)):
            own[number] = members[furthest := gap.argmax()]
            gap = np.minimum(gap, np.linalg.norm(places - places[furthest], axis=1))
    return found
