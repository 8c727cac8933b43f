"""The papers' default scenarios, as arguments of ``set_topology``."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any


def facing(
    distance: float = 1000.0,
    elevation: float = math.pi / 24,
    station_height: float = 10.0,
    station_speed: float = 10.0,
    uav_speed: float = 30.0,
    heading: float = math.pi / 4,
    climb: float = math.pi / 24,
) -> Mapping[str, Any]:
    """A UAV east of the station, each facing the other, on one heading. The defaults are TESR's."""
    east, north = math.cos(heading), math.sin(heading)
    level = uav_speed * math.cos(climb)
    height = station_height + distance * math.sin(elevation)
    return MappingProxyType(
        {
            "uav_loc": (distance * math.cos(elevation), 0.0, height),
            "ground_loc": (0.0, 0.0, station_height),
            "uav_orientations": (math.pi, 0.0, 0.0),
            "uav_velocities": (level * east, level * north, uav_speed * math.sin(climb)),
            "ground_velocities": (station_speed * east, station_speed * north, 0.0),
        }
    )
