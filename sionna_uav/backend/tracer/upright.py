"""Tells a scene with y up, as most 3D programs export it, from one with z up."""

from importlib import import_module
from typing import Any

import numpy as np

from sionna_uav.backend.tracer import probes

_Y, _Z = 1, 2


def check(scene: Any) -> None:
    """Refuses a scene in which y looks clearly more like the vertical than z does."""
    low, high = probes.bounds(scene)
    vertices = _vertices(scene)
    bases = {axis: _base_share(vertices[:, axis]) for axis in (_Y, _Z)}
    covers = {axis: _cover(scene, low, high, axis) for axis in (_Y, _Z)}
    size = high - low

    def evidence(up: int, other: int) -> int:
        """No one sign holds for towers, for hills and for scenes without a ground alike."""
        width = min(size[0], size[other])
        is_thin = int(width > 2 * size[up]) + int(width > 4 * size[up])
        has_base = bases[up] > max(0.2, 1.4 * bases[other])
        has_ground = covers[up] > max(0.9, covers[other] + 0.1) and size[up] < 2 * size[other]
        return is_thin + 2 * int(has_base) + int(has_ground)

    if evidence(_Y, _Z) - evidence(_Z, _Y) >= 2:
        raise ValueError(
            f"In this scene y is up: it spans {size[0]:.0f} m in x, {size[1]:.0f} m in y and "
            f"{size[2]:.0f} m in z, and stands on the x-z plane. Export it with z up (in Blender, "
            'Forward: Y and Up: Z), or add <transform name="to_world"><rotate x="1" angle="90"/>'
            "</transform> to each shape of its XML file. If z is up already, add a wide ground"
        )


def _vertices(scene: Any) -> np.ndarray:
    mi = import_module("mitsuba")
    meshes = [shape for shape in scene.mi_scene.shapes() if isinstance(shape, mi.Mesh)]
    return np.concatenate([x.vertex_positions_buffer().numpy() for x in meshes]).reshape(-1, 3)


def _base_share(coordinates: np.ndarray) -> float:
    """The largest share of the vertices at one low level, as the buildings' feet are."""
    counts, _ = np.histogram(coordinates, 100)
    return counts[:25].max() / len(coordinates)


def _cover(scene: Any, low: np.ndarray, high: np.ndarray, axis: int) -> float:
    """The share of the scene's box that is filled when seen along an axis. A ground fills all."""
    origins = np.random.default_rng(0).uniform(low, high, (1000, 3))
    origins[:, axis] = high[axis] + 1
    return float(probes.meets(scene, origins, -np.eye(3)[axis]).mean())
