"""Buildings' footprints and heights from GeoJSON, as OpenStreetMap and Overture export them."""

import json
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.core import checks
from sionna_uav.files import building_tags, geodesy, source
from sionna_uav.files.building_tags import HeightReader, Tags

# An origin that is farther outside the box around the buildings, in m, is probably a mistake.
_MARGIN = 200.0

_GAP = re.compile(r"[\s\x1e]*")

#: An outline and then its holes, each ``[corners, 2]``.
Polygon = list[np.ndarray]


class Footprint(NamedTuple):
    """A building's outline, or one of its parts. All lengths are in m.

    Attributes:
        polygons: East and north of the origin.
        height: Of its top. None if the file does not give it.
        base: The height at which it starts, which is above 0 for a bridge or an upper part.
    """

    polygons: list[Polygon]
    height: float | None
    base: float
    is_part: bool


def read_footprints(
    path: str | os.PathLike[str], origin: Any, size: float, reader: HeightReader
) -> tuple[list[Footprint], list[str]]:
    """The buildings that reach into the square about the origin, and what is in doubt."""
    centre = checks.array("origin", origin)
    if centre.shape != (2,) or abs(centre[0]) > 90 or abs(centre[1]) > 360:
        raise ValueError(f"origin must be (latitude, longitude) in degrees; got {origin!r}")
    name = source.check_size(path)
    buildings, areas = _buildings(name, reader)
    footprints, boxes, without_height = [], [], []
    for polygons, tags in buildings:
        if not geodesy.is_near(polygons[0][0][0], centre):
            continue
        polygons = [[geodesy.east_north(ring, centre) for ring in rings] for rings in polygons]
        corners = np.concatenate([rings[0] for rings in polygons])
        boxes.append((corners.min(0), corners.max(0)))
        if (boxes[-1][0] < size / 2).all() and (boxes[-1][1] > -size / 2).all():
            top, base = reader.top(tags), reader.base(tags)
            if top is None:
                without_height.append(tags)
            elif top <= base:  # It was counted from the base.
                top += base
            footprints.append(Footprint(polygons, top, base, building_tags.is_part(tags)))
    if not footprints:
        raise ValueError(
            f"{name} has no building in the square of {size:g} m about the origin. "
            + _whereabouts(buildings, centre)
        )
    notes = []
    if np.max([np.min(boxes, (0, 1)), -np.max(boxes, (0, 1))]) > _MARGIN:
        notes.append(f"the origin is outside the file. {_whereabouts(buildings, centre)}")
    needs_key = reader.key is None and 2 * len(without_height) > len(footprints)
    if needs_key and (keys := building_tags.likely_keys(without_height)):
        notes.append(
            f"the heights may be under {' or '.join(map(repr, keys))}: if so, pass height_key, "
            "and height_unit as 'm', 'ft' or 'floors'"
        )
    if unread := reader.unread:
        notes.append(
            f"{source.counted(unread.total(), 'height')} could not be read, such as "
            f"{next(iter(unread))}"
        )
    if areas:
        notes.append(f"passed over {source.counted(areas, 'polygon')} tagged as no building")
    return footprints, notes


def _buildings(name: str, reader: HeightReader) -> tuple[list[tuple[list[Polygon], Tags]], int]:
    """Each building's polygons in (latitude, longitude) and its tags, and how many are none."""
    areas = []
    for number, feature in enumerate(_features(name), 1):
        try:
            polygons = list(_polygons(feature.get("geometry", feature)))
            tags = building_tags.flattened(feature.get("properties") or {})
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{name}: feature {number} is not valid GeoJSON ({error})") from None
        for ring in (ring for rings in polygons for ring in rings):
            if (np.abs(ring) > [90, 360]).any():
                raise ValueError(
                    f"{name}: feature {number} lies at {tuple(ring[0, ::-1].tolist())}, which is "
                    "not (longitude, latitude). If the coordinates are projected, convert them: "
                    "ogr2ogr -t_srs EPSG:4326"
                )
        if polygons:
            areas.append((polygons, tags))
    is_tagged = any(building_tags.is_tagged(tags) for _, tags in areas)
    buildings = [area for area in areas if reader.is_building(area[1], is_tagged)]
    if not buildings:
        raise ValueError(f"{name} has no building: no GeoJSON Polygon or MultiPolygon of one")
    if reader.key is not None and not any(reader.key in tags for _, tags in buildings):
        keys = building_tags.likely_keys([tags for _, tags in buildings])
        raise ValueError(
            f"height_key is {reader.key!r}, but no building in {name} has that property"
            + f". Likely keys are {', '.join(map(repr, keys))}" * bool(keys)
        )
    return buildings, len(areas) - len(buildings)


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


def _whereabouts(buildings: list[Any], centre: np.ndarray) -> str:
    corners = np.concatenate([polygons[0][0] for polygons, _ in buildings])
    (south, west), (north, east) = corners.min(0), corners.max(0)
    return (
        f"The origin is (latitude, longitude) = ({centre[0]:.4f}, {centre[1]:.4f}), and the "
        f"buildings lie from ({south:.4f}, {west:.4f}) to ({north:.4f}, {east:.4f})"
    )
