"""Heights at the cells' centres: from ITU-R P.1410, or from a Sionna RT scene."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import ndimage

from sionna_uav.backend import tracer
from sionna_uav.core import checks
from sionna_uav.large_scale.city.height_map import cell_centres
from sionna_uav.large_scale.excess_loss import CITIES

#: In a scene, ground this far from z = 0, in m, is a hill.
HILL = 2.0
# Whatever is lower than a kerb, in m, is ground. So is paving up to `HILL`, which differs from a
# wall or a car by its width in m and its area in m².
_KERB, _PAVING_WIDTH, _PAVING_AREA = 1.0, 3.0, 100.0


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
    scene = tracer.as_scene(scene, needs_materials=False)
    low, high = tracer.bounds(scene)[:, :2]
    x, y = cell_centres(low, high, cell_size)
    surface = tracer.heights(scene, x, y[:, None])
    check_flat(surface, cell_size)
    built = (surface > 0) & ~level_ground(surface, cell_size)
    return np.where(built, surface.round(2), 0.0), low


def level_ground(surface: np.ndarray, cell_size: float) -> np.ndarray:
    """The cells of open ground near z = 0, with the roads, pavements and slabs that lie on it."""
    # RT's heights are in single precision.
    low, raised = (np.abs(surface) <= limit + 1e-3 for limit in (_KERB, HILL))
    raised &= ~low
    patches, _ = ndimage.label(raised)
    core = ndimage.minimum_filter(raised, math.ceil(_PAVING_WIDTH / cell_size))
    areas = np.bincount(patches.ravel()) * cell_size**2
    wide = np.unique(patches[core])
    return low | np.isin(patches, wide[areas[wide] >= _PAVING_AREA])


def check_flat(surface: np.ndarray, cell_size: float) -> None:
    """Refuses a surface that has no ground at z = 0, and warns of one that has hills too."""
    z = np.nan_to_num(surface)
    level = level_ground(z, cell_size)
    if level.mean() < 0.05 or np.mean(z < -HILL) > 0.05:
        raise ValueError(
            "a City needs flat ground at z = 0, but this scene has hills, or its ground is at "
            f"another height: its surface runs from {np.nanmin(surface):.0f} to "
            f"{np.nanmax(surface):.0f} m, and {level.mean():.0%} of it is at 0"
        )
    # A roof is cut off from the ground by its walls. A hill is reached without a step.
    steps = ndimage.maximum_filter(z, 2) - ndimage.minimum_filter(z, 2)
    regions = ndimage.label(steps < min(1.5 * cell_size, HILL))[0]
    hills = np.isin(regions, np.unique(regions[level & (regions > 0)])) & (np.abs(z) > HILL)
    if hills.mean() > 0.01:
        warnings.warn(
            f"hills cover {hills.mean():.0%} of this scene or more. A City's ground is flat: it "
            "takes a hill for a building, and its law counts heights from z = 0",
            stacklevel=checks.callers_level(),
        )
