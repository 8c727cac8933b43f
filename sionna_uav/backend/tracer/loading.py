"""Loads a scene, and names what is wrong with one that cannot be used."""

import os
from importlib import import_module
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sionna_uav.backend.tracer import materials, upright
from sionna_uav.backend.tracer.installed import require

_CONCRETE = (
    '<bsdf type="itu-radio-material" id="{}"><string name="type" value="concrete"/>'
    '<float name="thickness" value="0.1"/></bsdf>'
)
# Sionna RT loads every scene at this frequency, in GHz.
_FIRST_FREQUENCY = 3.5


def as_scene(scene: Any, *, needs_materials: bool = True) -> Any:
    """A scene with z up, from itself, from its XML file, or from the name of one of Sionna's."""
    if not isinstance(scene, require().Scene):
        scene = _load(_path(scene), needs_materials)
    upright.check(scene)
    return scene


def _path(scene: Any) -> str:
    if not isinstance(scene, str | os.PathLike):
        raise TypeError(
            "scene must be a Sionna RT scene, its XML file, or a name such as 'munich'; got "
            f"{scene!r}"
        )
    shipped = vars(require().scene).items()
    named = {k: x for k, x in shipped if isinstance(x, str) and x.endswith(".xml")}
    path = named.get(name := os.fspath(scene), name)
    if not os.path.isfile(path):
        raise FileNotFoundError(
            f"scene {name!r} is neither a file nor one of Sionna's: {', '.join(sorted(named))}"
        )
    return path


def _load(path: str, needs_materials: bool) -> Any:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(f"{path} is not a scene's XML file, or is damaged: {error}") from None
    if not needs_materials:
        _make_all_concrete(root)
    _drop_unused_materials(root)
    # The meshes' file names count from the scene's folder.
    mi = import_module("mitsuba")
    usual = mi.file_resolver()
    resolver = mi.FileResolver(usual)
    resolver.append(os.path.dirname(os.path.abspath(path)))
    mi.set_file_resolver(resolver)
    try:
        return require().load_scene_from_string(ElementTree.tostring(root, encoding="unicode"))
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"Sionna RT cannot load {path}: {_diagnosis(root) or error}") from error
    finally:
        mi.set_file_resolver(usual)


def _make_all_concrete(root: Element) -> None:
    root.insert(0, ElementTree.fromstring(_CONCRETE.format("sionna-uav-any")))
    for shape in root.findall("shape"):
        for child in shape.findall("bsdf") + shape.findall("ref"):
            shape.remove(child)
        shape.append(Element("ref", id="sionna-uav-any", name="bsdf"))


def _drop_unused_materials(root: Element) -> None:
    if root.find("include") is None:  # Another file may use them.
        used = {ref.get("id") for ref in root.iter("ref")}
        for material in root.findall("bsdf"):
            if material.get("id") not in used:
                root.remove(material)


def _diagnosis(root: Element) -> str:
    """Names the materials that Sionna RT cannot load, and the remedy. Empty if there are none."""
    usable = [
        kind
        for kind, bands in materials.bands().items()
        if any(low <= _FIRST_FREQUENCY <= high for low, high in bands)
    ]
    wrong = [
        material.get("id", "")
        for material in root.findall("bsdf") + root.findall("shape/bsdf")
        if material.get("type") != "radio-material" and _itu_kind(material) not in usable
    ]
    if not wrong:
        return ""
    return (
        f"it has no radio material for {', '.join(map(repr, wrong))}. In the XML file, replace "
        f"the <bsdf> element of each by one like {_CONCRETE.format(wrong[0])} with its own id. "
        f"The type may be {', '.join(usable)}"
    )


def _itu_kind(material: Element) -> str | None:
    """As Sionna RT reads it: from the element's type, or else from a name like mat-itu_brick."""
    name = material.get("id", "").removeprefix("mat-")
    named = name.startswith(("itu_", "itu-"))
    stated = material.find("string[@name='type']")
    if stated is not None and (named or material.get("type") == "itu-radio-material"):
        return stated.get("value")
    return name[4:] if named else None
