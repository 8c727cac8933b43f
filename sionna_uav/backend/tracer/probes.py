"""Questions about a scene's shape, each answered by casting straight rays."""

from importlib import import_module
from typing import Any

import numpy as np

from sionna_uav.backend.tracer.paths import toward

_PROBES_AT_ONCE = 2**22
_UP, _DOWN = np.array([0, 0, 1.0]), np.array([0, 0, -1.0])
# A point this near a wall or a floor, in m, counts as within it.
_SKIN = 0.005 * np.array([[1, 1, -1], [1, -1, -1], [-1, 1, -1], [-1, -1, -1]])
# Directions in which a point under a bridge or a canopy may see the sky.
_SKY = toward(*np.radians(np.meshgrid(np.arange(7, 360, 30), [5, 15, 40]))).reshape(-1, 3)


def bounds(scene: Any) -> np.ndarray:
    """The lowest and the highest corner of the box around the scene, ``[2, 3]``, m."""
    box = scene.mi_scene.bbox()
    if not box.valid():
        raise ValueError("scene is empty: it has no ground and no buildings")
    return np.array([list(box.min), list(box.max)], float)


def heights(scene: Any, x: Any, y: Any, *, from_below: bool = False) -> np.ndarray:
    """The z of what is seen from above at x and y, which broadcast. NaN where there is nothing."""
    lowest, highest = bounds(scene)[:, 2]
    start, direction = (lowest - 1, _UP) if from_below else (highest + 1, _DOWN)
    origins = np.stack(np.broadcast_arrays(x, y, start), -1, dtype=np.float32)
    return _first_hits(scene, origins, direction)[1]


def meets(scene: Any, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Whether rays meet anything. The origins and unit directions, ``[..., 3]``, broadcast."""
    return np.isfinite(_first_hits(scene, origins, directions)[0])


def visible(scene: Any, source: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Whether each of the targets, ``[..., 3]``, has a line of sight to the source."""
    offsets = targets - source
    lengths = np.linalg.norm(offsets, axis=-1)
    directions = offsets / np.maximum(lengths, 1e-9)[..., None]
    return _first_hits(scene, source, directions)[0] >= lengths


def buried(scene: Any, points: np.ndarray) -> np.ndarray:
    """Whether each of the points, ``[..., 3]``, is inside a building or under the ground."""
    found = np.zeros(points.shape[:-1], bool)
    for shift in _SKIN:
        covered = ~found & meets(scene, points + shift, _UP)
        doubtful = points[covered] + shift
        enclosed = meets(scene, doubtful[:, None], _SKY).all(1)
        found[covered] = enclosed | ~meets(scene, doubtful, _DOWN)
    return found


def _first_hits(scene: Any, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Each ray's distance to its first hit and that hit's z, ``[2, ...]``; else inf and NaN."""
    mi = import_module("mitsuba")
    both = np.broadcast_arrays(np.asarray(origins, np.float32), np.asarray(directions, np.float32))
    origins, directions = (x.reshape(-1, 3) for x in both)
    found = np.empty((2, len(origins)))
    for start in range(0, len(origins), _PROBES_AT_ONCE):
        part = slice(start, start + _PROBES_AT_ONCE)
        ray = mi.Ray3f(mi.Point3f(origins[part].T.copy()), mi.Vector3f(directions[part].T.copy()))
        hit = scene.mi_scene.ray_intersect(ray)
        distance, z = mi.Vector2f(hit.t, hit.p.z).numpy().reshape(2, -1)
        found[:, part] = distance, np.where(np.isfinite(distance), z, np.nan)
    return found.reshape(2, *both[0].shape[:-1])
