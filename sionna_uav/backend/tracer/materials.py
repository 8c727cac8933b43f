"""A scene's materials at a carrier: metal as concrete, and the bands of ITU-R P.2040."""

from importlib import import_module
from typing import Any

import numpy as np

from sionna_uav.backend.tracer.installed import require

# A material's values at its band's edge are used up to this share of the frequency beyond it.
_MARGIN = 0.2
_STAND_IN = "sionna-uav-concrete"


def bands() -> dict[str, list[tuple[float, float]]]:
    """The kinds of material that Sionna RT knows, and the bands in which it does, in GHz."""
    table = import_module("sionna.rt.radio_materials.itu").ITU_MATERIALS_PROPERTIES
    return {kind: sorted(ranges) for kind, ranges in table.items()}


def metal_objects(scene: Any) -> list[Any]:
    """The objects of ITU-R P.2040's metal, unless the user has fixed its constants."""
    return [
        item
        for item in scene.objects.values()
        if getattr(item.radio_material, "itu_type", None) == "metal"
        and item.radio_material.frequency_update_callback is not None
    ]


def prepare(scene: Any, carrier: float, keep_metal: bool) -> list[str]:
    """Changes the scene for a trace at that carrier. Returns what the user should be told."""
    metal = [] if keep_metal else metal_objects(scene)
    metal_names = sorted({item.radio_material.name for item in metal})
    if metal:
        # As thick as the walls of Sionna's cities.
        concrete = require().ITURadioMaterial(_STAND_IN, "concrete", thickness=0.1)
        for item in metal:
            item.radio_material = concrete
    used = {item.radio_material.name for item in scene.objects.values()}
    notes, refused = [], []
    for name, material in scene.radio_materials.items():
        if not _is_undefined(material, carrier):
            continue
        values_at = material.frequency_update_callback
        material.frequency_update_callback = None
        if name not in used:
            continue
        known = bands()[material.itu_type]
        edge = min(np.ravel(known) * 1e9, key=lambda edge: abs(carrier / edge - 1))
        names = ", ".join(map(repr, metal_names if name == _STAND_IN else [name]))
        spans = " and ".join(f"{low:g} to {high:g}" for low, high in known)
        described = f"{names} ({material.itu_type}, known from {spans} GHz)"
        if abs(carrier / edge - 1) > _MARGIN + 1e-9:
            refused.append(described)
            continue
        # Just inside the band, since RT compares in single precision.
        inside = import_module("mitsuba").Float(edge * (1 + 1e-6 * np.sign(edge - carrier)))
        material.relative_permittivity, material.conductivity = values_at(inside)
        notes.append(f"{described} is traced with its values at {edge / 1e9:g} GHz")
    if refused:
        raise ValueError(
            f"Materials are not defined for this frequency, {carrier / 1e9:g} GHz: "
            f"{'; '.join(refused)}. Load the scene with sionna.rt.load_scene, give each of them "
            "constants of your own, and trace that scene: material = scene.get(name); "
            "material.frequency_update_callback = None; material.relative_permittivity = ...; "
            "material.conductivity = ... (in S/m)"
        )
    # Setting it also resets the materials that the user has adjusted at this carrier.
    if scene.frequency[0] != np.float32(carrier):
        scene.frequency = carrier
    return notes


def _is_undefined(material: Any, carrier: float) -> bool:
    if not hasattr(material, "itu_type") or material.frequency_update_callback is None:
        return False
    try:
        material.frequency_update_callback(import_module("mitsuba").Float(carrier))
    except ValueError:
        return True
    return False
