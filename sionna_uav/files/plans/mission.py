"""What a plan's reader hands over: MAVLink's mission items, and the vehicle they are for."""

import math
from typing import NamedTuple

WAYPOINT, LOITER_FOREVER, LOITER_TURNS, LOITER_TIME, RETURN, LAND, TAKE_OFF = range(16, 23)
LOITER_TO_HEIGHT, SPLINE, VTOL_TAKE_OFF, VTOL_LAND, DELAY = 31, 82, 84, 85, 93
JUMP, CHANGE_SPEED, TAG, JUMP_TO_TAG, TRANSITION = 177, 178, 600, 601, 3000
LAND_START = 189

VEHICLES = ("multirotor", "fixed-wing", "vtol", "rover")

# MAV_FRAME, each with its form for whole numbers.
ABOVE_SEA, ABOVE_HOME, ABOVE_TERRAIN = (0, 5), (3, 6), (10, 11)


class Item(NamedTuple):
    """One command."""

    where: str  # "line 3" or "item 2"
    number: float  # by which a jump finds it
    command: int
    frame: int
    params: tuple[float, ...]  # four, then latitude, longitude and altitude; NaN if not given


class Mission(NamedTuple):
    """A plan as it is written."""

    items: list[Item]
    home: tuple[float, float, float]  # latitude, longitude, m above sea level; NaN if not given
    ardupilot: bool
    vehicle: str = "unknown"  # or one of VEHICLES
    hover_speed: float = math.nan  # m/s
    cruise_speed: float = math.nan
    notes: tuple[str, ...] = ()
