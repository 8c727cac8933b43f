"""MAVLink's plain-text list, ``.waypoints``. Item 0 is home in version 110, but not in 120."""

import math
import re

from sionna_uav.files.cells import number
from sionna_uav.files.plans.mission import ABOVE_SEA, WAYPOINT, Item, Mission

_FIELDS = 12


def recognises(text: str) -> bool:
    return re.match(r"\s*QGC\s+WPL\b", text[:1000], re.IGNORECASE) is not None


def read(path: str, text: str) -> Mission:
    """The items. The format tells neither the vehicle nor its speed."""
    rows = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    if not (header := re.match(r"QGC\s+WPL\s+(1[12]0)\b", rows[0][1], re.IGNORECASE)):
        raise ValueError(
            f"{path} starts with {rows[0][1][:40]!r}; only QGC WPL 110 and 120 are read"
        )
    items = []
    for line, row in rows[1:]:
        if row.startswith("#"):
            continue
        cells = row.replace(";", " ").split()
        cells = cells if len(cells) == _FIELDS else row.replace(",", " ").split()
        if len(cells) != _FIELDS:
            raise ValueError(f"{path}, line {line} has {len(cells)} fields, and needs {_FIELDS}")
        values = [number(cell) for cell in cells]
        for i, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if not (value % 1 == 0 if i < 4 else abs(value) < 1e30 or cell.lower() == "nan"):
                kind = "whole number" if i < 4 else "number"
                raise ValueError(f"{path}, line {line}: {cell[:40]!r} is not a {kind}")
        index, _, frame, command, *params, _ = values
        items.append(Item(f"line {line}", index, int(command), int(frame), tuple(params)))

    mission = Mission(items, (math.nan, math.nan, math.nan), ardupilot=True)
    if not (items and items[0].number == 0 and items[0].command in (0, WAYPOINT)):
        return mission
    latitude, longitude, altitude = items[0].params[4:]
    above_sea, has_home = items[0].frame in ABOVE_SEA, header[1] == "110"
    if not (has_home or above_sea):
        return mission
    # Tools mix the versions up, so a first item that looks like the other's is told.
    doubtful = not has_home or (not above_sea and altitude > 0)
    return mission._replace(
        items=items[1:],
        home=(latitude, longitude, altitude if above_sea else math.nan),
        notes=(f"{items[0].where} is taken as home, and is not flown to",) * doubtful,
    )
