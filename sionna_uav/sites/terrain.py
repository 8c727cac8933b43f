"""The ground of a scene, told from its roofs, and whether terminals stand above it."""

import warnings
from typing import Any

import numpy as np
from scipy import ndimage

from sionna_uav.backend import tracer
from sionna_uav.core import checks
from sionna_uav.large_scale.city.height_map import cell_centres
from sionna_uav.large_scale.city.sources import HILL, level_ground

# The survey's cells along the scene's longer side. They are 1 m wide or more.
_MOST_CELLS = 1000
# In a flat scene, ground this near z = 0, in m, counts as 0.
_LEVEL = 0.5
# The steepest ground on which a station stands, in m per m.
_STEEPEST = 0.35


class Terrain:
    """The ground's z everywhere. Under a building, it is that of the nearest open ground.

    Attributes:
        found: Whether the scene has a ground. Without one, its z is 0.
    """

    def __init__(self, scene: Any) -> None:
        self._scene = scene
        self._corner, far_corner = tracer.bounds(scene)[:, :2]
        self._cell = max(1.0, (far_corner - self._corner).max() / _MOST_CELLS)
        x, y = cell_centres(self._corner, far_corner, self._cell)
        top, bottom = (tracer.heights(scene, x, y[:, None], from_below=b) for b in (False, True))
        ground, level = _continuous_ground(top, bottom, self._cell), level_ground(top, self._cell)
        self._is_flat = np.sum(np.abs(top[ground]) > HILL) <= 0.01 * ground.sum()
        if self._is_flat:
            ground = level
        self.found = bool(ground.any())
        self._z = np.zeros(top.shape)
        if self.found:
            nearest = ndimage.distance_transform_edt(
                ~ground, return_distances=False, return_indices=True
            )
            self._z = top[tuple(nearest)]

    def z(self, places: np.ndarray) -> np.ndarray:
        """The ground's z at ``[places, 2]``, m."""
        cells = np.floor((places - self._corner) / self._cell).astype(int)
        column, row = np.clip(cells, 0, np.array(self._z.shape[::-1]) - 1).T
        surveyed, seen = self._z[row, column], tracer.heights(self._scene, *places.T)
        # In the open, the place's own height is more exact than that of its cell's centre.
        z = np.where(np.abs(seen - surveyed) < self.unevenness(self._cell), seen, surveyed)
        return np.where(self._is_flat & (np.abs(z) < _LEVEL), 0.0, z)

    def unevenness(self, distance: float) -> float:
        """The most that open ground rises or falls over that distance, m."""
        return _LEVEL if self._is_flat else _LEVEL + _STEEPEST * distance


def _continuous_ground(top: np.ndarray, bottom: np.ndarray, cell: float) -> np.ndarray:
    """The cells of the wide stretches of surface that no wall cuts, at any height."""
    # A roof has the ground under it. If nearly everything has a second surface, that is a slab's.
    bare = top - bottom < HILL
    if bare.mean() < 0.05:
        bare = np.isfinite(top)
    z = np.nan_to_num(top, nan=-1e9)
    steps = ndimage.maximum_filter(z, 2) - ndimage.minimum_filter(z, 2)
    regions = ndimage.label(bare & (steps < max(1.5, 0.75 * cell)))[0]
    # Streets reach across the scene both ways, though a river may halve them. A roof does not.
    boxes = ndimage.find_objects(regions)
    reach = np.reshape([[x.stop - x.start for x in box] for box in boxes], (-1, 2)) / top.shape
    is_wide = (reach.max(1) > 1 / 2) & (reach.min(1) > 1 / 4)
    return np.r_[False, is_wide][regions]


def ground_levels(scene: Any, ground_loc: np.ndarray) -> np.ndarray:
    """The ground's z under each station. A flat scene needs no survey for this."""
    lowest = tracer.heights(scene, *ground_loc[:, :2].T, from_below=True)
    if not (np.abs(lowest) > _LEVEL).any():
        return np.zeros(len(ground_loc))
    return Terrain(scene).z(ground_loc[:, :2])


def check_ends(scene: Any, uav_loc: np.ndarray, ground_loc: np.ndarray) -> None:
    """Refuses north-east-down positions, and warns of ends that are buried or have no ground."""
    lowest = min(0.0, tracer.bounds(scene)[0, 2])
    uavs, stations = np.unique(uav_loc, axis=0), np.unique(ground_loc, axis=0)
    for name, points in (("uav", uavs), ("ground", stations)):
        if points[:, 2].min() < lowest:
            raise ValueError(
                f"{name} has a negative height, z = {points[:, 2].min():g} m, which is below the "
                "whole scene. The axes are x east, y north, z up: from north-east-down "
                "coordinates, pass (east, north, -down)"
            )
    for name, points in (("UAV", uavs), ("station", stations)):
        if (buried := tracer.buried(scene, points)).any():
            surface = tracer.heights(scene, *points[buried][0, :2])
            there = f", and the surface there is at {surface:.1f} m" if np.isfinite(surface) else ""
            _warn(
                f"The {name} at {_listed(points, buried)} is under the ground or in a building, "
                f"so no ray reaches it. Heights are the scene's own z{there}"
            )
    if (floating := np.isnan(tracer.heights(scene, *stations[:, :2].T))).any():
        _warn(
            f"Nothing lies under the station at {_listed(stations, floating)}: the scene has no "
            "ground there. Its links lack the ground reflection, so their K-factor is too high"
        )


def _listed(points: np.ndarray, which: np.ndarray) -> str:
    x, y, z = points[which][0]
    more = f", like {which.sum() - 1} more," if which.sum() > 1 else ""
    return f"({x:g}, {y:g}, {z:g}){more}"


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=checks.callers_level())
