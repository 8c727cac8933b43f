"""Which column of a table holds what, and in which unit."""

import math
import numbers
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from sionna_uav.files.cells import fold
from sionna_uav.files.table import Column, Table, parse_table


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
_ANGLE = _units(("deg deg. degree degrees ° 360", 1), ("rad radian radians", 180 / math.pi))

# DJI's names, then Airdata's, then plain ones. DJI also has an "OSD.flyTime" that holds text.
_ROLES = {
    "time": (_TIME, "OSD.flyTime [s], OSD.flyTime, time, t, timestamp, elapsed, datetime, utc"),
    "date": ({}, "date"),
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
    "down": (_LENGTH, "down"),
    "heading": (_ANGLE, "OSD.yaw, compass_heading, heading, yaw"),
    "pitch": (_ANGLE, "OSD.pitch, pitch"),
    "roll": (_ANGLE, "OSD.roll, roll"),
    "path_loss": (_units(("db", 1)), "pathloss, loss, pl"),
    "power": (
        _units(("dbm db dbw", 1)),
        "power, rsrp, rssi, ssrsrp, rxpower, receivedpower, dbm, signalstrength, rxlev, rxlevel, "
        "level, signal",
    ),
    "azimuth": (_ANGLE, "azimuth, az, azim, phi, φ, phiangle"),
    "elevation": (_ANGLE, "elevation, el, elev"),
    "theta": (_ANGLE, "theta, θ, zenith, thetaangle"),
    "gain": (_units(("dbi db dbd dbic linear", 1)), "gain"),
}


class Choices(NamedTuple):
    """The user's ``columns`` and ``units``."""

    columns: Mapping[str, str | int]
    units: Mapping[str, str]


class Source(NamedTuple):
    """A column, its unit ("" if none is stated), and the factor to seconds, metres or degrees."""

    column: Column
    unit: str
    factor: float


def check_choices(columns: object, units: object, roles: Collection[str]) -> Choices:
    """The arguments, if they are dicts with some of these keys."""

    def check(argument: str, value: object, kinds: tuple[type, ...], what: str) -> dict:
        if value is None:
            return {}
        if not isinstance(value, Mapping) or not all(
            isinstance(item, kinds) and not isinstance(item, bool) for item in value.values()
        ):
            raise TypeError(f"{argument} must be a dict of {what}, by quantity; got {value!r}")
        for role, item in value.items():
            if role not in roles:
                raise ValueError(f"{argument} has the key {role!r}; allowed are {', '.join(roles)}")
            if not isinstance(item, str) and item < 0:
                raise ValueError(f"{argument} counts from 0; got {item} for {role}")
        return dict(value)

    return Choices(
        check("columns", columns, (str, numbers.Integral), "names or numbers"),
        check("units", units, (str,), "strings"),
    )


def open_table(path: str, text: str, roles: Collection[str], choices: Choices) -> Table:
    """The table whose header names these quantities, or the user's columns."""
    given = choices.columns.values()
    names = [name for name in given if isinstance(name, str)]
    names += [*roles, *(name for role in roles for name in _names(role))]
    return parse_table(path, text, names, [place for place in given if not isinstance(place, str)])


def find(table: Table, role: str, choices: Choices) -> Column | None:
    """The column that the user chose for a quantity, or else one with a usual name."""
    chosen = choices.columns.get(role)
    if chosen is None:
        return table.find(*_names(role))
    if isinstance(chosen, str):
        column = table.find(chosen)
    else:
        column = table.columns[chosen] if chosen < len(table.columns) else None
    if column is None:
        raise ValueError(
            f"columns names {chosen!r} for {role}, but {table.path} has only {table.describe()}"
        )
    return column


def require(table: Table, role: str, choices: Choices, advice: str = "") -> Column:
    """The column of a quantity that is needed."""
    column = find(table, role, choices)
    if column is None:
        raise ValueError(
            f"{table.path} has no column for {role} among {table.describe()}. Pass columns="
            f"{{{role!r}: name or number}}{advice}"
        )
    return column


def sources(table: Table, found: Mapping[str, Column], choices: Choices) -> dict[str, Source]:
    """The unit of each column that is to be read."""
    for role in choices.units:
        if role not in found:
            raise ValueError(f"units has the key {role!r}, but only {', '.join(found)} are read")
    if len({column.place for column in found.values()}) < len(found):
        raise ValueError(
            f"columns must name a column of its own for each; got {choices.columns!r} for "
            f"{table.path}"
        )
    return {
        role: _source(table, role, column, choices.units.get(role))
        for role, column in found.items()
    }


def _names(role: str) -> list[str]:
    units, text = _ROLES[role]
    names = text.split(", ")
    return names + [f"{name}_{unit}" for name in names if name.isalpha() for unit in units]


def _source(table: Table, role: str, column: Column, stated: str | None) -> Source:
    factors, name = _ROLES[role][0], column.name.casefold()
    unit = column.unit if stated is None else stated.casefold()
    if role in ("time", "date") and re.search(r"[:/]|yy|hh|^(?:dmy|mdy|ymd)$", unit):
        return Source(column, unit, 1.0)  # the layout of a date
    if stated is None and re.match(r"utc|gmt|local|serving|pcell|dl$", unit):
        unit = ""  # a remark in brackets
    column = column._replace(suffix=_unit_in_cells(table, column, factors))
    if stated is None and column.suffix:
        if unit in factors and factors[unit] != factors[column.suffix]:
            raise ValueError(
                f"{table.path}: column {column.name!r} is in {unit}, and its cells in "
                f"{column.suffix}. Pass units={{{role!r}: unit}}"
            )
        unit = column.suffix
    if not unit:
        # The unit may end the name: "time_ms", "height ft", "TimeUS".
        squeezed = re.sub(r"[\W_]", "", name)
        stems = _ROLES[role][1].split(", ")
        endings = [re.split(r"[\W_]+", name)[-1]]
        endings += [squeezed.removeprefix(stem) for stem in stems if squeezed.startswith(stem)]
        unit = next((ending for ending in endings if ending in factors and not name.isdigit()), "")
    if unit and factors and unit not in factors:
        raise ValueError(
            f"{table.path}: the unit {unit!r} of column {column.name!r} is not one of "
            f"{', '.join(factors)}. Pass units={{{role!r}: unit}}"
        )
    return Source(column, unit, factors.get(unit, 1.0))


def _unit_in_cells(table: Table, column: Column, known: Collection[str]) -> str:
    """The unit of cells such as "12 m", or ""."""
    ends = (re.fullmatch(r"[-+−\d.,e ]*\d ?(\D+)", fold(c[:80])) for c in table.first_cells(column))
    units = sorted({end[1] for end in ends if end and end[1] in known})
    if len(units) > 1:
        raise ValueError(
            f"{table.path}: column {column.name!r} has cells in {' and in '.join(units)}. "
            "Write them all in one unit"
        )
    return "".join(units)
