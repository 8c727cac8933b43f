"""Mission Planner's ``.waypoints``: MAVLink's plain-text list, whose item 0 is home."""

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
    if not re.fullmatch(r"QGC\s+WPL\s+1[12]0[\s,;]*", rows[0][1], re.IGNORECASE):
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

    home = math.nan, math.nan, math.nan
    if items and items[0].number == 0 and items[0].command in (0, WAYPOINT):
        first = items.pop(0)
        home = (
            first.params[4],
            first.params[5],
            first.params[6] if first.frame in ABOVE_SEA else math.nan,
        )
    return Mission(items, home, ardupilot=True)
