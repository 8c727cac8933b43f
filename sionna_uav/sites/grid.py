"""A grid over elevation and distance, on which a site's links are looked up."""

from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Table, Tensor, constant, xp

_STEP = 0.1
# Below this slope, elevations count evenly, so that the horizon and links below it have a place.
_LEVEL = 0.05
_DISTANCE_WEIGHT = 0.5


def coordinates(offset: Tensor) -> Tensor:
    """From the UAV's offset ``[..., 3]``: about log tan(elevation), and half of log distance."""
    east, north, up = xp.unstack(offset, -1)
    square = east * east + north * north + 1e-18
    elevation = xp.asinh(up * xp.rsqrt(square) / _LEVEL)
    return xp.stack([elevation, xp.log(square + up * up) * (_DISTANCE_WEIGHT / 2)], -1)


class Grid(NamedTuple):
    """Nodes are numbered by elevation and then by distance. Outside, the nearest edge holds."""

    first: tuple[float, float]
    shape: tuple[int, int]

    @classmethod
    def around(cls, points: np.ndarray) -> "Grid":
        low, counts = points.min(0), np.ptp(points, axis=0) // _STEP + 2
        return cls((float(low[0]), float(low[1])), (int(counts[0]), int(counts[1])))

    def nodes(self) -> np.ndarray:
        """Their coordinates, ``[nodes, 2]``."""
        return np.indices(self.shape).reshape(2, -1).T * _STEP + self.first

    def nearest(self, offset: Tensor) -> Tensor:
        """The number of the nearest node, ``[...]``."""
        row, column = xp.unstack(xp.astype(xp.round(self._place(offset)), xp.index), -1)
        return row * self.shape[1] + column

    def interpolated(self, table: Table, offset: Tensor) -> Tensor:
        """A table ``[nodes, n]`` between the four nodes around each offset: ``[..., n]``."""
        place = self._place(offset)
        corner = xp.minimum(xp.floor(xp.stop_gradient(place)), np.subtract(self.shape, 2.0))
        row, column = xp.unstack(xp.astype(corner, xp.index), -1)
        steps = constant([[0, 1], [self.shape[1], self.shape[1] + 1]])
        values = xp.take(table.get(), (row * self.shape[1] + column)[..., None, None] + steps)
        down, across = xp.split(place - corner, 2, -1)
        low, high = xp.unstack(values, -3)
        left, right = xp.unstack(low + (high - low) * down[..., None], -2)
        return left + (right - left) * across

    def _place(self, offset: Tensor) -> Tensor:
        steps = (coordinates(offset) - constant(self.first)) / _STEP
        return xp.clip(steps, 0.0, np.subtract(self.shape, 1.0))
