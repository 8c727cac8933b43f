"""Which column of a text log holds what, and in which unit."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from sionna_uav.files.table import Column, Table


def _units(*groups: tuple[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in groups for name in names.split()}


# The first unit of each kind is assumed where a column states none.
_TIME = _units(
    ("s sec secs second seconds", 1),
    ("ms msec millisecond milliseconds", 1e-3),
    ("us μs usec microsecond microseconds", 1e-6),
    ("ns nanosecond nanoseconds", 1e-9),
    ("min minute minutes", 60),
    ("day days", 86400),
)
_LENGTH = _units(
    ("m meter meters metre metres", 1),
    ("ft foot feet", 0.3048),
    ("km", 1e3),
    ("cm", 1e-2),
    ("mm", 1e-3),
)
_ANGLE = _units(("deg degree degrees ° 360", 1), ("rad radian radians", 180 / math.pi))

# DJI's names, then Airdata's, then plain ones. DJI also has an "OSD.flyTime" that holds text.
_ROLES = {
    "time": (_TIME, "OSD.flyTime [s], OSD.flyTime, time, t, timestamp, elapsed, datetime"),
    "latitude": (_ANGLE, "OSD.latitude, latitude, lat"),
    "longitude": (_ANGLE, "OSD.longitude, longitude, lon, lng, long"),
    "height": (
        _LENGTH,
        "OSD.height [m], OSD.height, height_above_takeoff(meters), height_above_takeoff, "
        "height, ascent, altitude, alt, z, up",
    ),
    "x": (_LENGTH, "x, east"),
    "y": (_LENGTH, "y, north"),
    "z": (_LENGTH, "z, up, height, altitude, alt"),
    "heading": (_ANGLE, "OSD.yaw, compass_heading, heading, yaw"),
    "pitch": (_ANGLE, "OSD.pitch, pitch"),
    "roll": (_ANGLE, "OSD.roll, roll"),
}
_GEODETIC = ("latitude", "longitude", "height")
_LOCAL = ("x", "y", "z")


class Source(NamedTuple):
    """A column, and what turns its values into seconds, metres or degrees."""

    column: Column
    factor: float
    unit_stated: bool


def header_names(columns: Mapping[str, str]) -> list[str]:
    """The names by which to recognise the header."""
    first = ["time", *_GEODETIC, *_LOCAL]
    return [*columns.values(), *first, *(name for role in _ROLES for name in _names(role))]


def check_roles(argument: str, value: object) -> Mapping[str, str]:
    """The user's ``columns`` or ``units``."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(v, str) for v in value.values()):
        raise TypeError(f"{argument} must be a dict of strings, by quantity; got {value!r}")
    for role in value:
        if role not in _ROLES:
            raise ValueError(f"{argument} has the key {role!r}; allowed are {', '.join(_ROLES)}")
    return value


def locate(
    table: Table, columns: Mapping[str, str], units: Mapping[str, str], notes: list[str]
) -> dict[str, Source]:
    """The time, three coordinates and any angles, in that order."""

    def find(role: str) -> Column | None:
        if role not in columns:
            return table.find(*_names(role))
        column = table.find(columns[role])
        if column is None:
            raise ValueError(
                f"columns names {columns[role]!r} for {role}, but {table.path} has only "
                f"{table.describe()}"
            )
        return column

    local = bool({"x", "y"} & set(columns))
    if local and {"latitude", "longitude"} & set(columns):
        raise ValueError(f"columns must name x and y, or latitude and longitude; got {columns!r}")
    local = local or not (find("latitude") or find("longitude"))
    # Either word will do for the vertical coordinate.
    given, meant = ("height", "z") if local else ("z", "height")
    columns, units = (
        {meant if role == given else role: text for role, text in mapping.items()}
        for mapping in (columns, units)
    )

    found = {}
    for role in ("time", *(_LOCAL if local else _GEODETIC)):
        column = find(role)
        if column is None:
            raise ValueError(
                f"{table.path} has no column for {role} among {table.describe()}. A log needs "
                f"time with x, y, z or with latitude, longitude, height: pass columns="
                f"{{{role!r}: name}}"
            )
        found[role] = column
    angles = {role: column for role in ("heading", "pitch", "roll") if (column := find(role))}
    # Beside x, y, z, a yaw may as well count from east and anticlockwise.
    if local and "heading" not in columns and "yaw" in _name(angles.get("heading")):
        del angles["heading"]
        notes.append(
            "the yaw is not used, since its zero and sense are unknown (if it is a compass "
            "heading, pass columns={'heading': name})"
        )
    elif "heading" in angles:
        found |= angles
    elif angles:
        notes.append("pitch and roll are not used, since there is no heading")

    for role in units:
        if role not in found:
            raise ValueError(f"units has the key {role!r}, but only {', '.join(found)} are read")
    if len(set(found.values())) < len(found):
        raise ValueError(f"columns must name a column of its own for each; got {columns!r}")
    return {role: _source(table, role, column, units.get(role)) for role, column in found.items()}


def _name(column: Column | None) -> str:
    return column.name.casefold() if column else ""


def _names(role: str) -> list[str]:
    units, text = _ROLES[role]
    names = text.split(", ")
    return names + [f"{name}_{unit}" for name in names if name.isalpha() for unit in units]


def _source(table: Table, role: str, column: Column, unit: str | None) -> Source:
    factors = _ROLES[role][0]
    if unit is None:
        unit = column.unit
    if not unit or (role == "time" and unit == "utc"):
        # The unit may end the name: "time_ms", "height ft", "TimeUS".
        squeezed = re.sub(r"[\W_]", "", _name(column))
        word = re.split(r"[\W_]+", _name(column))[-1]
        stems = _ROLES[role][1].split(", ")
        endings = [word, *(squeezed.removeprefix(s) for s in stems if squeezed.startswith(s))]
        unit = next((ending for ending in endings if ending in factors), "")
    unit = unit.casefold()
    if unit and unit not in factors:
        raise ValueError(
            f"{table.path}: the unit {unit!r} of column {column.name!r} is not one of "
            f"{', '.join(factors)}. Pass units={{{role!r}: unit}}"
        )
    return Source(column, factors[unit] if unit else 1.0, bool(unit))
