"""Sionna RT, of either Sionna: scenes in, NumPy out. It is imported only when first used."""

from sionna_uav.backend.tracer.installed import require
from sionna_uav.backend.tracer.loading import as_scene
from sionna_uav.backend.tracer.materials import metal_objects
from sionna_uav.backend.tracer.paths import TracedRays, read_paths
from sionna_uav.backend.tracer.probes import bounds, buried, heights, meets, visible
from sionna_uav.backend.tracer.solving import SETTINGS, solver

__all__ = [
    "SETTINGS",
    "TracedRays",
    "as_scene",
    "bounds",
    "buried",
    "heights",
    "meets",
    "metal_objects",
    "read_paths",
    "require",
    "solver",
    "visible",
]
