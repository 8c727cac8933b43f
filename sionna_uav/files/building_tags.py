"""What a feature's tags say: whether it is a building or a part of one, and how high it is."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from sionna_uav.core import checks

Tags = dict[str, Any]

#: No building is higher, in m.
HIGHEST = 1000.0
# Metres to the unit. That of a floor is our choice.
_UNITS = {"m": 1.0, "ft": 0.3048, "floors": 3.0}

# Keys are in lower case, with "_" for ":", as GDAL and Overture write them. Each has its unit.
_TOP = dict.fromkeys(("height", "building_height", "est_height"), "m")
_FLOORS = dict.fromkeys(("building_levels", "num_floors", "levels"), "floors")
_ROOF = {"roof_height": "m", "roof_levels": "floors"}
_BASE = dict.fromkeys(("min_height", "building_min_height"), "m") | dict.fromkeys(
    ("building_min_level", "min_floor"), "floors"
)
_KNOWN = _TOP | _FLOORS | _ROOF | _BASE
_LIKE_A_HEIGHT = re.compile(
    r"height|hgt|h(?:ö|oe?)he|haut|altura|altezza|hoogte|floor|stor(?:e?y|ies|eys)|level|^h$"
)

# OpenStreetMap's keys for areas that are no buildings, unless they are tagged as such too.
_AREA_KEYS = {"aeroway", "amenity", "boundary", "highway", "landuse", "leisure", "natural"}
_AREA_KEYS |= {"place", "waterway"}
# A city's own data may use these for a building's purpose.
_OTHER_KEYS = {"barrier", "military", "power", "railway", "tourism"}

# A comma before three digits may divide thousands, and is not read.
_NUMBER = r"(\d+(?:\.\d*|,\d\d?)?|\.\d+)"
# Each way to write a length with its unit, and the worth of each of its numbers.
_LENGTHS = {
    rf"{_NUMBER}\s*(?:m\.?|met(?:er|re)s?)": (1.0,),
    rf"{_NUMBER}\s*(?:ft\.?|feet|foot|['′’])(?:\s*{_NUMBER}\s*(?:in|[\"″”]|''))?": (0.3048, 0.0254),
}
# One pair of an hstore, "key"=>"value", in which a backslash escapes the next character.
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_PAIR = re.compile(rf"(?:^|,)\s*{_QUOTED}\s*=>\s*{_QUOTED}", re.DOTALL)


def flattened(properties: Tags) -> Tags:
    """Some exports nest the tags, and some give every feature every key."""
    tags: Tags = {}
    for key, value in properties.items():
        if _folded(key) in ("tags", "other_tags", "all_tags"):
            tags |= _nested(value)
        elif value not in (None, ""):
            tags.setdefault(key, value)
    return {_folded(key): x for key, x in tags.items() if x not in (None, "") and x == x}


def _folded(key: str) -> str:
    return key.strip().lower().replace(":", "_")


def _nested(value: Any) -> Tags:
    if not isinstance(value, str):
        return value if isinstance(value, dict) else {}
    if value.lstrip().startswith('{"'):
        return json.loads(value)
    return {key: re.sub(r"\\(.)", r"\1", text) for key, text in _PAIR.findall(value)}


def is_tagged(tags: Tags) -> bool:
    """Whether OpenStreetMap's keys say that it is a building, or a part of one."""
    return any(_says(tags, key) for key in ("building", "building_part"))


def is_part(tags: Tags) -> bool:
    """Overture's parts name their building."""
    is_overtures = "building_id" in tags or tags.get("type") == "building_part"
    return _says(tags, "building_part") or is_overtures


def _says(tags: Tags, key: str) -> bool:
    return str(tags.get(key, "no")).lower() not in ("no", "false")


class HeightReader:
    """Reads heights in m, under the usual keys and the user's own.

    Attributes:
        unread: The values that made no sense, and how often each was met.
    """

    def __init__(self, key: str | None, unit: str) -> None:
        checks.choice("height_unit", unit, _UNITS)
        if not isinstance(key, str | None):
            raise TypeError(f"height_key must be the name of a property; got {key!r}")
        self.key = None if key is None else _folded(key)
        if self.key is None:
            self._keys = dict.fromkeys(_TOP, unit)
        else:
            self._keys = {self.key: unit} | {k: x for k, x in _TOP.items() if k != self.key}
        self.unread = Counter[str]()

    def is_building(self, tags: Tags, file_is_tagged: bool) -> bool:
        """In a file that tags its buildings, another area is one only if it has a height."""
        has_height = not tags.keys().isdisjoint(self._keys | _FLOORS)
        if _is_underground(tags, has_height):
            return False
        if "building" in tags or "building_part" in tags:
            return is_tagged(tags)
        if file_is_tagged and tags:
            return has_height and tags.keys().isdisjoint(_AREA_KEYS | _OTHER_KEYS)
        return _AREA_KEYS.isdisjoint(tags)

    def top(self, tags: Tags) -> float | None:
        """Above the ground. A height includes the roof, and a count of floors does not."""
        if (height := self._first(tags, self._keys)) is not None:
            return height
        walls = self._first(tags, _FLOORS)
        return None if walls is None else walls + (self._first(tags, _ROOF, 0) or 0)

    def base(self, tags: Tags) -> float:
        """The height at which it starts."""
        return self._first(tags, _BASE, 0) or 0.0

    def _first(self, tags: Tags, keys: dict[str, str], lowest: float = 1e-9) -> float | None:
        for key in filter(tags.__contains__, keys):
            # OpenStreetMap lists the parts of a building with semicolons.
            parts = [_metres(part, keys[key]) for part in str(tags[key]).split(";")]
            if all(lowest <= part <= HIGHEST for part in parts):
                return max(parts)
            self.unread[f"{key}={tags[key]!r:.40}"] += 1
        return None


def _is_underground(tags: Tags, has_height: bool) -> bool:
    """A negative layer alone is no proof: it only says what lies over what."""
    if _says(tags, "is_underground") or tags.get("location") == "underground":
        return True
    if str(tags.get("building_levels")) == "0" and "building_levels_underground" in tags:
        return True
    # A block of flats may carry the tag of the car park under it.
    only_parking = tags.get("building", "yes") in ("yes", "parking", "garage", "garages")
    sunken = str(tags.get("layer")).startswith("-") or not has_height
    return tags.get("parking") == "underground" and only_parking and sunken


def _metres(text: str, unit: str) -> float:
    """A bare number is in ``unit``. NaN if the text is no length."""
    forms = {_NUMBER: (_UNITS[unit],)} | ({} if unit == "floors" else _LENGTHS)
    for pattern, worths in forms.items():
        if match := re.fullmatch(pattern, text.strip().lower()):
            numbers = (float(x.replace(",", ".")) for x in match.groups("0"))
            return sum(x * worth for x, worth in zip(numbers, worths, strict=True))
    return np.nan


def likely_keys(features: list[Tags]) -> list[str]:
    """Unknown keys that may hold heights: those named like one, or else any with such numbers."""
    counts = Counter(
        key
        for tags in features
        for key, value in tags.items()
        if key not in _KNOWN and 0 < _metres(str(value), "m") <= HIGHEST / _UNITS["ft"]
    )
    keys = [key for key, _ in counts.most_common() if "underground" not in key]
    common = [key for key in keys if 2 * counts[key] > len(features) and not key.endswith("id")]
    return (list(filter(_LIKE_A_HEIGHT.search, keys)) or common)[:6]
