"""The terminals of a flight: where they are, and how far they have come."""

import hashlib
import math
from typing import Any

import numpy as np

from sionna_uav.backend import Table, Tensor, constant, execution, xp
from sionna_uav.core import checks
from sionna_uav.flight.pose_table import ROUNDING
from sionna_uav.flight.trajectory import Trajectory
from sionna_uav.geometry import swarm
from sionna_uav.geometry.sharing import POINT
from sionna_uav.geometry.vectors import Pose, Poses

_ODOMETER_STEP = 0.02
_MOST_READINGS = 2_000_000
_LATEST_START = 1e7
_ROUTE_SAMPLES = 257

Terminal = Trajectory | np.ndarray


class Course:
    """Pairs run over (station, UAV). A pair's distance is the sum of what its two ends travel.

    Attributes:
        start, end: The seconds that all the trajectories cover.
        is_swarm: Whether the same terminals are at both ends.
        milestones: Each pair's positions at every whole metre of distance, ``[pairs, metres, 6]``.
    """

    def __init__(self, uav: Any, ground: Any, swarm_refusal: str) -> None:
        uavs, stations = _terminals("uav", uav), _terminals("ground", ground)
        self.num_uavs, self.num_stations = len(uavs), len(stations)
        self.num_pairs = len(uavs) * len(stations)
        self._terminals = uavs + stations
        moving = [x for x in self._terminals if isinstance(x, Trajectory)]
        self.start = max((x.start for x in moving), default=0.0)
        self.end = min((x.end for x in moving), default=math.inf)
        if self.end <= self.start:
            spans = ", ".join(f"{x.start:g} to {x.end:g} s" for x in moving)
            raise ValueError(f"the trajectories of uav and ground share no time: they span {spans}")
        if abs(self.start) > _LATEST_START:
            raise ValueError(
                f"the trajectories start at {self.start:g} s, and float64 holds phases only up to "
                f"{_LATEST_START:g} s: count their times from the first"
            )
        station, drone = np.indices((len(stations), len(uavs)), np.int32).reshape(2, -1)
        self.is_swarm = len(uavs) == len(stations) > 1 and all(map(_same, uavs, stations))
        if self.is_swarm:
            if swarm_refusal:
                raise ValueError(swarm_refusal)
            station = swarm.partners(len(uavs)).astype(np.int32).ravel()
        self._ends = np.stack([drone, station + len(uavs)], 1)

        duration = self.end - self.start if moving else _ODOMETER_STEP
        count = min(math.ceil(duration / _ODOMETER_STEP), _MOST_READINGS)
        times, self._step = np.linspace(self.start, self.start + duration, count + 1, retstep=True)
        places = self._positions(times)
        for uav_index, station_index in self._ends:
            if np.abs(places[uav_index] - places[station_index]).max() < 1e-6:
                raise ValueError(
                    f"uav and ground stay at one point, {places[uav_index][0]}. For a swarm, give "
                    "TwoRay the very same list at both ends"
                )
        steps = np.linalg.norm(np.diff(places, axis=1, prepend=places[:, :1]), axis=-1)
        odometer = np.cumsum(steps, 1)[self._ends].sum(1)
        self._odometer = Table(odometer)
        metres = np.arange(math.floor(odometer.max()) + 2)
        self.milestones = Table(
            [
                np.concatenate(self._positions(np.interp(metres, readings, times), ends), -1)
                for ends, readings in zip(self._ends, odometer, strict=True)
            ]
        )

    @property
    def num_milestones(self) -> int:
        return self.milestones.shape[1]

    def route_numbers(self) -> np.ndarray:
        """``[pairs, 2]``: for the UAV and the station, 64 bits that only the same route shares."""
        return np.array([_route_number(x) for x in self._terminals], np.uint64)[self._ends]

    def check_times(self, name: str, times: Any) -> None:
        values = execution.known(times)
        if values is None or not values.size:
            return
        for value in (values.min(), values.max()):
            if not self.start - ROUNDING <= value <= self.end + ROUNDING:
                raise ValueError(
                    f"{name} reaches {value:.9g} s, but the flight spans {self.start:.9g} to "
                    f"{self.end:.9g} s"
                )

    def terminal_poses(self, times: Tensor) -> Tensor:
        """Position, velocity and axes, ``[terminals, ..., 15]``, with the UAVs first."""
        return xp.stack([_pose(terminal, times) for terminal in self._terminals])

    def poses(self, times: Tensor, which: Tensor, pairs: Tensor) -> Poses:
        """Row r is of ``pairs[r]`` at ``times[which[r]]``."""
        every = xp.reshape(self.terminal_poses(times), [-1, times.shape[1], 15])
        ends = xp.take(constant(self._ends), pairs) * xp.shape(times)[0] + which[:, None]
        return Poses(*(Pose.of_columns(xp.take(every, rows)) for rows in xp.unstack(ends, 1)))

    def travelled(self, times: Tensor, pairs: Tensor) -> Tensor:
        """Metres, for ``pairs``, ``[rows]``, at ``times``, ``[rows, n]``."""
        low, high, share = neighbours(self._odometer, pairs, (times - self.start) / self._step)
        return low + (high - low) * share

    def positions_after(self, distance: Tensor, pairs: Tensor) -> Tensor:
        """Where ``pairs`` are, ``[rows, n, 6]``, once they have travelled ``[rows, n]`` metres."""
        low, high, share = neighbours(self.milestones, pairs, distance)
        return low + (high - low) * share[..., None]

    def _positions(self, times: np.ndarray, indices: Any = None) -> np.ndarray:
        chosen = self._terminals if indices is None else [self._terminals[i] for i in indices]
        return np.stack(
            [
                xp.to_numpy(x.position(times))
                if isinstance(x, Trajectory)
                else np.tile(np.asarray(x), (len(times), 1))
                for x in chosen
            ]
        )


def neighbours(table: Table, rows: Tensor, position: Tensor) -> tuple[Tensor, ...]:
    """A table's entries on both sides of a fractional column, and how far between them it is."""
    width = table.shape[1]
    position = xp.minimum(xp.maximum(position, 0), width - 1)
    column = xp.minimum(xp.floor(position), width - 2)
    flat = xp.reshape(table.get(), [-1, *table.shape[2:]])
    index = rows[:, None] * width + xp.astype(column, xp.index)
    return xp.take(flat, index), xp.take(flat, index + 1), position - column


def _pose(terminal: Terminal, times: Tensor) -> Tensor:
    if not isinstance(terminal, Trajectory):
        still = np.concatenate([terminal, np.zeros(3), np.eye(3).ravel()])
        return xp.zeros_like(times)[..., None] + constant(still)
    position, velocity, rotation = terminal.pose(times)
    return xp.concat([position, velocity, *xp.unstack(rotation, -1)], -1)


def _same(first: Terminal, second: Terminal) -> bool:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return np.array_equal(first, second)
    return first is second


def _route_number(terminal: Terminal) -> int:
    """Attitude plays no part, and neither does time for a terminal that stays at one point."""
    places: Any = terminal
    if isinstance(terminal, Trajectory):
        times = np.linspace(terminal.start, terminal.end, _ROUTE_SAMPLES)
        places = xp.to_numpy(terminal.position(times))
        places = places[0] if np.ptp(places, 0).max() < POINT else np.c_[places, times]
    digest = hashlib.sha256(np.round(places / POINT).astype("<i8").tobytes()).digest()
    return int.from_bytes(digest[:8], "little")


def _terminals(name: str, value: Any) -> list[Terminal]:
    if isinstance(value, Trajectory):
        return [value]
    if isinstance(value, list | tuple) and any(isinstance(x, Trajectory) for x in value):
        return [terminal for item in value for terminal in _terminals(name, item)]
    points = xp.to_numpy(checks.positions(name, value))
    if points.ndim > 2 or not points.size:
        raise ValueError(
            f"{name} must be a Trajectory, a point [3], or a list of these; got shape "
            f"{list(points.shape)}"
        )
    return list(points.reshape(-1, 3))
