"""Buildings' footprints and heights from GeoJSON, as OpenStreetMap and Overture export them."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.core import checks
from sionna_uav.files import geodesy, source

# Both are ours, in m.
_DEFAULT_HEIGHT, _STOREY = 10.0, 3.0
# No building is higher, in m.
_HIGHEST = 1000.0
# An origin that is farther outside the box around the buildings, in m, is probably a mistake.
_MARGIN = 200.0

_HEIGHT_KEYS = ("height", "building:height", "est_height")
_LEVEL_KEYS = ("building:levels", "building_levels", "num_floors", "levels")
# OpenStreetMap's keys for areas that are no buildings, unless they are tagged as such too.
_AREA_KEYS = frozenset(
    ("amenity", "boundary", "highway", "landuse", "leisure", "natural", "place", "waterway")
)
# A comma before three digits may divide thousands, and is not read.
_NUMBER = r"(\d+(?:\.\d*|,\d\d?)?|\.\d+)"
# Each way to write a quantity, and the worth of each of its numbers.
_LENGTHS = {
    rf"{_NUMBER}\s*(?:m\.?|met(?:er|re)s?)?": (1.0,),
    rf"{_NUMBER}\s*(?:ft\.?|feet|foot|['′’])(?:\s*{_NUMBER}\s*(?:in|[\"″”]|''))?": (0.3048, 0.0254),
}
_LEVELS = {_NUMBER: (_STOREY,)}
_GAP = re.compile(r"[\s\x1e]*")

#: An outline and then its holes, each ``[corners, 2]``.
Polygon = list[np.ndarray]


class Footprint(NamedTuple):
    """One building: its polygons, east and north of the origin, and its height. All in m."""

    polygons: list[Polygon]
    height: float


def read_footprints(
    path: str | os.PathLike[str], origin: Any, size: float, default_height: float | None
) -> tuple[list[Footprint], list[str]]:
    """The buildings that reach into the square about the origin, and what had to be assumed."""
    centre = checks.array("origin", origin)
    if centre.shape != (2,) or abs(centre[0]) > 90 or abs(centre[1]) > 360:
        raise ValueError(f"origin must be (latitude, longitude) in degrees; got {origin!r}")
    default = _DEFAULT_HEIGHT
    if default_height is not None:
        default = checks.number("default_height", default_height, 0, _HIGHEST)
    name = source.check_size(path)
    buildings, areas = _buildings(name)
    footprints, boxes, missing, unread = [], [], 0, Counter[str]()
    for polygons, tags in buildings:
        if not geodesy.is_near(polygons[0][0][0], centre):
            continue
        polygons = [[geodesy.east_north(ring, centre) for ring in rings] for rings in polygons]
        corners = np.concatenate([rings[0] for rings in polygons])
        boxes.append((corners.min(0), corners.max(0)))
        if (boxes[-1][0] < size / 2).all() and (boxes[-1][1] > -size / 2).all():
            height = _height(tags, unread)
            missing += height is None
            footprints.append(Footprint(polygons, default if height is None else height))
    if not footprints:
        raise ValueError(
            f"{name} has no building in the square of {size:g} m about the origin. "
            + _whereabouts(buildings, centre)
        )
    notes = []
    if np.max([np.min(boxes, (0, 1)), -np.max(boxes, (0, 1))]) > _MARGIN:
        notes.append(f"the origin is outside the file. {_whereabouts(buildings, centre)}")
    if missing and default_height is None:
        notes.append(
            f"no height is given for {missing} of the {source.counted(len(footprints), 'building')}"
            f" on the map, and {default:g} m is assumed: set default_height"
        )
    if unread:
        notes.append(
            f"{source.counted(unread.total(), 'height')} could not be read, such as "
            f"{next(iter(unread))}"
        )
    if areas:
        notes.append(f"passed over {source.counted(areas, 'polygon')} tagged as no building")
    return footprints, notes


def _buildings(name: str) -> tuple[list[tuple[list[Polygon], dict[str, Any]]], int]:
    """Each building's polygons in (latitude, longitude) and its tags, and how many are none."""
    buildings, areas = [], 0
    for number, feature in enumerate(_features(name), 1):
        try:
            polygons = list(_polygons(feature.get("geometry", feature)))
            tags = _tags(feature.get("properties") or {})
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{name}: feature {number} is not valid GeoJSON ({error})") from None
        for ring in (ring for rings in polygons for ring in rings):
            if (np.abs(ring) > [90, 360]).any():
                raise ValueError(
                    f"{name}: feature {number} lies at {tuple(ring[0, ::-1].tolist())}, which is "
                    "not (longitude, latitude). If the coordinates are projected, convert them: "
                    "ogr2ogr -t_srs EPSG:4326"
                )
        if polygons and _is_building(tags):
            buildings.append((polygons, tags))
        elif polygons:
            areas += 1
    if not buildings:
        raise ValueError(f"{name} has no building: no GeoJSON Polygon or MultiPolygon of one")
    return buildings, areas


def _features(name: str) -> Iterator[Any]:
    """Of a collection, a list, a single feature, or a sequence with one of these on each line."""
    text, decoder, at = source.read_text(name), json.JSONDecoder(), 0
    while (at := _GAP.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{name} is not GeoJSON, or is cut off: {error}") from None
        found = value.get("features", value) if isinstance(value, dict) else value
        yield from found if isinstance(found, list) else [found]


def _polygons(geometry: Any) -> Iterator[Polygon]:
    kind = geometry.get("type") if geometry else None
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for rings in filter(None, [coordinates] if kind == "Polygon" else coordinates):
            yield [_ring(ring) for ring in rings]


def _ring(positions: Any) -> np.ndarray:
    ring = np.array([(latitude, longitude) for longitude, latitude, *_ in positions], float)
    if ring.ndim != 2 or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("a ring needs three or more corners, each of two numbers")
    return ring


def _tags(properties: dict[str, Any]) -> dict[str, Any]:
    """Some exports nest the tags, and some give every feature every key."""
    nested = properties.get("tags")
    tags = properties | nested if isinstance(nested, dict) else properties
    return {key.strip().lower(): x for key, x in tags.items() if x not in (None, "") and x == x}


def _is_building(tags: dict[str, Any]) -> bool:
    if tags.get("is_underground") is True or tags.get("location") == "underground":
        return False
    said = [tags[key] for key in ("building", "building:part") if key in tags]
    return any(x != "no" for x in said) if said else _AREA_KEYS.isdisjoint(tags)


def _height(tags: dict[str, Any], unread: Counter[str]) -> float | None:
    """From the first key that gives one. Values that make no sense are counted in ``unread``."""
    for keys, forms in ((_HEIGHT_KEYS, _LENGTHS), (_LEVEL_KEYS, _LEVELS)):
        for key in filter(tags.__contains__, keys):
            # OpenStreetMap lists the parts of a building with semicolons.
            parts = [_metres(part.strip(), forms) for part in str(tags[key]).lower().split(";")]
            if all(0 < part <= _HIGHEST for part in parts):
                return max(parts)
            unread[f"{key}={tags[key]!r:.40}"] += 1
    return None


def _metres(text: str, forms: dict[str, Any]) -> float:
    for pattern, worths in forms.items():
        if match := re.fullmatch(pattern, text):
            numbers = (float(x.replace(",", ".")) for x in match.groups("0"))
            return sum(x * worth for x, worth in zip(numbers, worths, strict=True))
    return np.nan


def _whereabouts(buildings: list[Any], centre: np.ndarray) -> str:
    corners = np.concatenate([polygons[0][0] for polygons, _ in buildings])
    (south, west), (north, east) = corners.min(0), corners.max(0)
    return (
        f"The origin is (latitude, longitude) = ({centre[0]:.4f}, {centre[1]:.4f}), and the "
        f"buildings lie from ({south:.4f}, {west:.4f}) to ({north:.4f}, {east:.4f})"
    )
