"""Random topologies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, execution, graph_step, xp
from sionna_uav.core import checks, random

Range = float | tuple[float, float]


@graph_step()
def random_topology(
    batch_size: Any,
    num_uavs: int = 1,
    num_stations: int = 1,
    *,
    distance: Range = (50.0, 1000.0),
    azimuth: Range = (-math.pi, math.pi),
    uav_height: Range = (30.0, 150.0),
    uav_speed: Range = (0.0, 30.0),
    uav_heading: Range = (-math.pi, math.pi),
    uav_climb: Range = 0.0,
    uav_downtilt: Range = (-0.2, 0.2),
    uav_slant: Range = (-0.2, 0.2),
    station_distance: Range = (50.0, 500.0),
    station_height: Range = 10.0,
    station_speed: Range = 0.0,
    station_heading: Range = 0.0,
    station_downtilt: Range = 0.0,
) -> dict[str, Tensor]:
    """Arguments for ``set_topology(**drop)``: float64, each ``[batch_size, num, 3]``.

    A range is one number or (low, high), and is drawn uniformly from Sionna's generator, inside
    a compiled function too. The first station stands over the origin. Every terminal faces its
    heading and moves along it. Units are metres, m/s and radians.

    Args:
        distance, azimuth: Where a UAV is, horizontally, as seen from the origin.
        uav_climb: The elevation of a UAV's velocity.
        station_distance: How far every further station is from the origin, in any direction.
    """
    if not execution.is_symbolic(batch_size):
        batch_size = checks.count("batch_size", batch_size)
    num_uavs = checks.count("num_uavs", num_uavs)
    num_stations = checks.count("num_stations", num_stations)
    length, turn, tilt = (0, math.inf), (-2 * math.pi, 2 * math.pi), (-math.pi / 2, math.pi / 2)
    uav = [
        _range("distance", distance, *length),
        _range("azimuth", azimuth, *turn),
        _range("uav_height", uav_height, *length),
        _range("uav_speed", uav_speed, *length),
        _range("uav_climb", uav_climb, *tilt),
        _range("uav_heading", uav_heading, *turn),
        _range("uav_downtilt", uav_downtilt, *tilt),
        _range("uav_slant", uav_slant, *turn),
    ]
    station = [
        _range("station_distance", station_distance, *length),
        (-math.pi, math.pi),
        _range("station_height", station_height, *length),
        _range("station_speed", station_speed, *length),
        (0.0, 0.0),
        _range("station_heading", station_heading, *turn),
        _range("station_downtilt", station_downtilt, *tilt),
        (0.0, 0.0),
    ]
    limits = np.array([uav] * num_uavs + [station] * num_stations)
    limits[num_uavs, 0] = 0
    low, high = limits[..., 0], limits[..., 1]
    keys = random.fold(random.fresh_key(), xp.arange(batch_size))
    values = random.uniform(keys[:, None, None], np.arange(low.size).reshape(low.shape))
    radius, around, height, speed, climb, heading, downtilt, slant = xp.unstack(
        values * xp.asarray(high - low) + xp.asarray(low), axis=-1
    )
    level = speed * xp.cos(climb)
    fields = {
        "loc": [radius * xp.cos(around), radius * xp.sin(around), height],
        "velocities": [level * xp.cos(heading), level * xp.sin(heading), speed * xp.sin(climb)],
        "orientations": [heading, downtilt, slant],
    }
    drop = {}
    for name, parts in fields.items():
        both = xp.split(xp.stack(parts, -1), [num_uavs, num_stations], 1)
        drop[f"uav_{name}"], drop[f"ground_{name}"] = both
    return drop


def with_uavs(
    topology: Sequence[Any],
    *,
    every: int = 1,
    height: Range = (30.0, 300.0),
    speed: Range = (0.0, 30.0),
) -> tuple[Any, ...]:
    """What one of Sionna's topology generators returned, with some or all users made UAVs.

    A UAV is outdoors, over the place where the user stood. It is level, and faces a random heading
    along which it moves. Sionna's own ``min_ut_height`` will not do: the hexagonal generator limits
    the distance in 3D, so high users crowd around their mast, or get NaN for a position.

    A range is one number or (low, high), and is drawn uniformly from Sionna's generator, inside a
    compiled function too.

    Args:
        every: Users 0, ``every``, 2·``every``, ... become UAVs. The others stay as they are.
        height: Metres.
        speed: m/s.

    Example:
        >>> from sionna.sys import gen_hexgrid_topology
        >>> drop = with_uavs(gen_hexgrid_topology(1, 1, 2, "uma"), every=2, height=100)
        >>> drop[0][0, :4, 2].numpy().tolist()
        [100.0, 1.5, 100.0, 1.5]
    """
    if isinstance(topology, tuple | list) and len(topology) == 2 and type(topology[0]) is tuple:
        # With return_site_positions=True.
        return with_uavs(topology[0], every=every, height=height, speed=speed), topology[1]
    if not isinstance(topology, tuple | list) or len(topology) < 6:
        raise TypeError(
            "topology must be all that one of Sionna's generators returned: ut_loc, bs_loc, "
            f"ut_orientations, bs_orientations, ut_velocities, in_state, ...; got {topology!r:.80}"
        )
    drop = list(topology)
    drop[0], drop[2], drop[4], drop[5] = _raised(
        drop[0], drop[2], drop[4], drop[5], every, height, speed
    )
    return tuple(drop)


@graph_step()
def _raised(
    loc: Any, orientations: Any, velocities: Any, indoors: Any, every: int, height: Any, speed: Any
) -> list[Tensor]:
    ranges = _range("height", height, 0, math.inf), _range("speed", speed, 0, math.inf)
    low, high = np.transpose([*ranges, (-math.pi, math.pi)])
    east, north, _ = xp.unstack(checks.positions("ut_loc", loc), -1)
    if east.ndim != 2:
        raise ValueError(f"ut_loc must have shape [batch, num, 3]; got {[*east.shape, 3]}")
    batch, count = xp.shape(east)
    keys = xp.reshape(random.fold(random.fresh_key(), xp.arange(batch * count)), [batch, count, 1])
    values = random.uniform(keys, np.arange(3)) * xp.asarray(high - low) + xp.asarray(low)
    up, pace, heading = xp.unstack(values, -1)
    flies, zeros = xp.equal(xp.arange(count) % checks.count("every", every), 0), xp.zeros_like(up)

    def replaced(theirs: Any, *ours: Tensor) -> Tensor:
        theirs = xp.asarray(theirs)
        dtype = theirs.dtype if xp.kind(theirs) == "f" else xp.float64
        return xp.where(flies[:, None], xp.astype(xp.stack(ours, -1), dtype), theirs)

    return [
        replaced(loc, east, north, up),
        replaced(orientations, heading, zeros, zeros),
        replaced(velocities, pace * xp.cos(heading), pace * xp.sin(heading), zeros),
        xp.asarray(indoors) & ~flies,
    ]


def _range(name: str, value: Any, least: float, most: float) -> tuple[float, float]:
    if np.shape(value) not in ((), (2,)):
        raise ValueError(f"{name} must be one number or (low, high); got {value!r}")
    low, high = (checks.number(name, end) for end in np.broadcast_to(value, 2))
    if not least <= low <= high <= most:
        hint = "" if math.isinf(most) else ". Angles are in radians"
        raise ValueError(
            f"{name} must be (low, high) with {least:g} ≤ low ≤ high ≤ {most:g}; "
            f"got {value!r}{hint}"
        )
    return low, high
