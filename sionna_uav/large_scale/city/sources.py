"""Heights at the cells' centres: from footprints, from ITU-R P.1410, or from a Sionna RT scene."""

import math
import warnings
from typing import Any

import numpy as np
from matplotlib.path import Path
from scipy import ndimage

from sionna_uav.backend import tracer
from sionna_uav.core import checks
from sionna_uav.files.geojson import Footprint
from sionna_uav.large_scale.city.height_map import cell_centres
from sionna_uav.large_scale.excess_loss import CITIES

# In a scene, in m: what is this near z = 0 is ground, and ground this far from it is a hill.
_LEVEL, _HILL = 0.5, 2.0


def of_footprints(
    footprints: list[Footprint], x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, int]:
    """The heights ``[y, x]``, and how many footprints within the map cover no cell's centre."""
    heights, lost = np.zeros((len(y), len(x))), 0
    for footprint in footprints:
        seen = False
        for outline, *holes in footprint.polygons:
            (west, south), (east, north) = outline.min(0), outline.max(0)
            columns = slice(*np.searchsorted(x, [west, east]))
            rows = slice(*np.searchsorted(y, [south, north]))
            points = np.stack(np.meshgrid(x[columns], y[rows]), -1).reshape(-1, 2)
            inside = Path(outline).contains_points(points)
            for hole in holes:
                inside &= ~Path(hole).contains_points(points)
            window = heights[rows, columns]
            np.maximum(window, inside.reshape(window.shape) * footprint.height, out=window)
            beyond = west < x[0] or east > x[-1] or south < y[0] or north > y[-1]
            seen |= bool(inside.any() or beyond)
        lost += not seen
    return heights, lost


def of_p1410(
    environment: str, x: np.ndarray, y: np.ndarray, cell_size: float, seed: int
) -> np.ndarray:
    """Square buildings on a square grid, with Rayleigh heights. Two streets cross at the origin.

    β buildings to the km² stand 1000/√β m apart. They cover the share α, so they are √α as wide.
    """
    share, density, scale = CITIES[environment]
    pitch = 1000 / math.sqrt(density)
    narrowest = pitch * min(math.sqrt(share), 1 - math.sqrt(share))
    if cell_size > narrowest:
        raise ValueError(
            f"a cell_size of {cell_size:g} m is too coarse for streets or buildings that are "
            f"{narrowest:.1f} m wide"
        )
    (columns, across), (rows, along) = (np.divmod(axis / pitch, 1) for axis in (x, y))
    built = np.outer(*(np.abs(part - 0.5) < math.sqrt(share) / 2 for part in (along, across)))
    # Plots are numbered in square rings about the origin, so that a larger map, or a finer one,
    # has the same buildings.
    i, j = (np.where(n < 0, -2 * n - 1, 2 * n).astype(int) for n in (rows[:, None], columns))
    plot = np.maximum(i, j) * (np.maximum(i, j) + 1) + i - j
    return built * np.random.default_rng(seed).rayleigh(scale, plot.max() + 1)[plot]


def of_scene(scene: Any, cell_size: float) -> tuple[np.ndarray, np.ndarray]:
    """The heights, to the centimetre, and the south-west corner."""
    scene = tracer.as_scene(scene)
    low, high = tracer.bounds(scene)[:, :2]
    x, y = cell_centres(low, high, cell_size)
    surface = tracer.heights(scene, x, y[:, None])
    check_flat(surface, cell_size)
    return np.where(surface > _LEVEL, surface.round(2), 0.0), low


def check_flat(surface: np.ndarray, cell_size: float) -> None:
    """Refuses a surface that has no ground at z = 0, and warns of one that has hills too."""
    z = np.nan_to_num(surface)
    level = np.abs(z) <= _LEVEL
    if level.mean() < 0.05 or np.mean(z < -_HILL) > 0.05:
        raise ValueError(
            "a City needs flat ground at z = 0, but this scene has hills, or its ground is at "
            f"another height: its surface runs from {np.nanmin(surface):.0f} to "
            f"{np.nanmax(surface):.0f} m, and {level.mean():.0%} of it is at 0"
        )
    # A roof is cut off from the ground by its walls. A hill is reached without a step.
    steps = ndimage.maximum_filter(z, 2) - ndimage.minimum_filter(z, 2)
    regions = ndimage.label(steps < min(1.5 * cell_size, _HILL))[0]
    hills = np.isin(regions, np.unique(regions[level & (regions > 0)])) & (np.abs(z) > _HILL)
    if hills.mean() > 0.01:
        warnings.warn(
            f"hills cover {hills.mean():.0%} of this scene or more. A City's ground is flat: it "
            "takes a hill for a building, and its law counts heights from z = 0",
            stacklevel=checks.callers_level(),
        )
