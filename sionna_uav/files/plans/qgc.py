"""QGroundControl's ``.plan``: JSON, in which a pattern stands for several items."""

import json
import math
import re
from typing import Any

from sionna_uav.files.plans import mission
from sionna_uav.files.plans.mission import Item, Mission

_ARDUPILOT = 3
# By MAV_TYPE. A boat moves as a rover does.
_VEHICLES: dict[float, str] = {
    **dict.fromkeys((2, 3, 4, 13, 14, 15, 29, 35, 43), "multirotor"),
    **dict.fromkeys(range(19, 26), "vtol"),
    **{1: "fixed-wing", 10: "rover", 11: "rover"},
}


def recognises(text: str) -> bool:
    return text[:1000].lstrip().startswith("{")


def read(path: str, text: str) -> Mission:
    """The mission, with surveys and landing patterns spelled out."""
    try:
        plan = json.loads(re.sub(r"\bnan\b", "null", text.lower()), parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: damaged JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError(f"{path}: its JSON is nested too deeply for a plan") from None
    body = _part(path, plan, "mission", dict)
    items = []
    for count, entry in enumerate(_part(path, body, "items", list), 1):
        items += _items(path, f"item {count}", entry)

    home: tuple[float, ...] = (math.nan,) * 3
    if "plannedhomeposition" in body:
        home = _numbers(path, _part(path, body, "plannedHomePosition", list), 3)
    kind, hover, cruise = _numbers(
        path, [body.get(key) for key in ("vehicletype", "hoverspeed", "cruisespeed")], 3
    )
    ardupilot = body.get("firmwaretype") == _ARDUPILOT
    vehicle = _VEHICLES.get(kind, "unknown")
    return Mission(items, (home[0], home[1], home[2]), ardupilot, vehicle, hover, cruise)


def _items(path: str, where: str, entry: Any) -> list[Item]:
    at = f"{path}, {where}"
    if _part(at, entry, "type", str) != "complexitem":
        return [_simple(path, where, entry)]
    kind = _part(at, entry, "complexItemType", str)
    if "transectstylecomplexitem" in entry:  # a survey or a corridor scan
        inner = _part(at, _part(at, entry, "TransectStyleComplexItem", dict), "Items", list)
        if inner:
            return [_simple(path, f"{where}.{i}", item) for i, item in enumerate(inner, 1)]
    elif kind in ("fwlandingpattern", "vtollandingpattern"):
        return _landing(
            at, where, entry, mission.LAND if kind.startswith("fw") else mission.VTOL_LAND
        )
    name = "StructureScan" if kind == "structurescan" else kind
    raise ValueError(
        f"{at}: the pattern {name!r} does not list its waypoints. Upload the plan to a vehicle or "
        "simulator, download it, and save that"
    )


def _simple(path: str, where: str, entry: Any) -> Item:
    at = f"{path}, {where}"
    params = _part(at, entry, "params", list)
    if len(params) == 4:  # as early versions wrote it
        params = params + _part(at, entry, "coordinate", list)
    command, frame = (_part(at, entry, key, float) for key in ("command", "frame"))
    if command % 1 != 0 or frame % 1 != 0:
        raise ValueError(f"{at}: command and frame must be whole numbers; got {command}, {frame}")
    (number,) = _numbers(at, [entry.get("dojumpid")], 1)
    return Item(where, number, int(command), int(frame), _numbers(at, params, 7))


def _landing(at: str, where: str, entry: dict[str, Any], command: int) -> list[Item]:
    key = "loiterCoordinate" if "loitercoordinate" in entry else "landingApproachCoordinate"
    approach, end = (
        _numbers(at, _part(at, entry, name, list), 3) for name in (key, "landCoordinate")
    )
    relative = entry.get("altitudesarerelative", entry.get("loiteraltituderelative", True))
    frame = (mission.ABOVE_HOME if relative else mission.ABOVE_SEA)[0]
    first = Item(where, math.nan, mission.WAYPOINT, frame, (0, 0, 0, 0, *approach))
    if entry.get("useloitertoalt", True):
        radius = _part(at, entry, "loiterRadius", float) * (
            1 if entry.get("loiterclockwise") else -1
        )
        first = first._replace(
            command=mission.LOITER_TO_HEIGHT, params=(1, radius, 0, 1, *approach)
        )
    items = [first, Item(where, math.nan, command, frame, (0, 0, 0, 0, *end))]
    if entry.get("usedochangespeed"):
        speed = _part(at, entry, "finalApproachSpeed", float)
        items.insert(0, Item(where, math.nan, mission.CHANGE_SPEED, 2, (0, speed, -1, 0, 0, 0, 0)))
    return items


def _part(at: str, parent: Any, key: str, kind: type) -> Any:
    value = parent.get(key.lower()) if isinstance(parent, dict) else None
    if not isinstance(value, kind):
        raise ValueError(f"{at}: a QGroundControl plan needs {key!r} here; got {repr(value)[:40]}")
    return value


def _numbers(at: str, values: list[Any], count: int) -> tuple[float, ...]:
    if len(values) != count or not all(
        v is None or (isinstance(v, float) and abs(v) < 1e30) for v in values
    ):
        raise ValueError(f"{at}: expected {count} numbers; got {str(values)[:120]}")
    return tuple(math.nan if value is None else value for value in values)
