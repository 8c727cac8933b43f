"""The terminals of a flight: where they are, and how far they have come."""

import hashlib
import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PPoly

from sionna_uav.backend import Table, Tensor, constant, execution, xp
from sionna_uav.core import checks
from sionna_uav.flight.pose_table import ROUNDING
from sionna_uav.flight.trajectory import NO_GRADIENTS, Trajectory, lowest_height, path_of
from sionna_uav.geometry import swarm
from sionna_uav.geometry.swarm import SwarmRules
from sionna_uav.geometry.vectors import Pose, Poses
from sionna_uav.randomness.cells import POINT

_ODOMETER_STEP = 0.02
_MOST_READINGS = 2_000_000
_LATEST_START = 1e7
_ROUTE_SAMPLES = 257

Terminal = Trajectory | np.ndarray
#: Where a terminal is, whichever way it faces: a curve over time, or one point.
Route: TypeAlias = PPoly | np.ndarray


class Course:
    """Pairs run over (station, UAV). A pair's distance is the sum of what its two ends travel.

    Pairs whose ends take the same two routes, as a mast's sectors do, share one *track*. Making a
    course is quick: its tables are built on first use, so that their size can be checked first.

    Attributes:
        start, end: The seconds that all the trajectories cover.
        is_swarm: Whether the same terminals are at both ends.
        track_of_pair: ``[pairs]``.
        moving: The ends that move at all: 0 is the UAVs', and 1 the stations'.
    """

    def __init__(self, uav: Any, ground: Any, rules: SwarmRules, on_terrain: bool = False) -> None:
        uavs = _terminals("uav", uav, on_terrain)
        stations = _terminals("ground", ground, on_terrain)
        self._lowest = -np.inf if on_terrain else 0.0
        self.num_uavs, self.num_stations = len(uavs), len(stations)
        self.num_pairs = len(uavs) * len(stations)
        self._terminals = uavs + stations
        self.start, self.end = _span(self._terminals)
        station, drone = np.indices((len(stations), len(uavs)), np.int32).reshape(2, -1)
        self.is_swarm = len(uavs) == len(stations) > 1 and all(map(_same, uavs, stations))
        if self.is_swarm:
            rules.check_swarm()
            station = swarm.partners(len(uavs)).astype(np.int32).ravel()
        self._ends = np.stack([drone, station + len(uavs)], 1)

        self._routes, route_of = _distinct_routes(self._terminals)
        self._tracks, track_of = np.unique(route_of[self._ends], return_inverse=True, axis=0)
        self.track_of_pair, self.num_tracks = track_of.ravel(), len(self._tracks)
        self._moves = np.array([isinstance(route, PPoly) for route in self._routes])
        self.moving = tuple(x for x in (0, 1) if self._moves[self._tracks[:, x]].any()) or (0,)
        # Row 0 of the odometer is for all routes that are one point.
        self._odometer_rows = (np.cumsum(self._moves) * self._moves)[self._tracks]
        duration = self.end - self.start if self._moves.any() else _ODOMETER_STEP
        self._readings = min(math.ceil(duration / _ODOMETER_STEP), _MOST_READINGS) + 1
        self._step = duration / (self._readings - 1)

    def least_length(self) -> float:
        """Metres that the longest track has at least, from its curves' knots alone."""
        lengths = np.zeros(len(self._routes))
        for number in np.flatnonzero(self._moves):
            route: Any = self._routes[number]
            lengths[number] = _distances(route, np.clip(route.x, self.start, self.end))[-1]
        return lengths[self._tracks].sum(1).max()

    @property
    def odometer_bytes(self) -> int:
        return 8 * self._readings * (1 + int(self._moves.sum()))

    @cached_property
    def num_milestones(self) -> int:
        return math.floor(self._odometer.numpy()[self._odometer_rows, -1].sum(1).max()) + 2

    @cached_property
    def milestones(self) -> Table:
        """Each track's positions at every whole metre of distance, ``[tracks, metres, 6]``."""
        metres, odometer, times = (
            np.arange(self.num_milestones),
            self._odometer.numpy(),
            self._times,
        )
        places = np.empty((self.num_tracks, len(metres), 6))
        for own, routes, rows in zip(places, self._tracks, self._odometer_rows, strict=True):
            when = np.interp(metres, odometer[rows[0]] + odometer[rows[1]], times)
            own[:] = np.hstack([_positions(self._routes[x], when) for x in routes])
            # A curve is above a flat ground, but its rounding need not be.
            own[:, 2::3] = np.maximum(own[:, 2::3], self._lowest)
            if np.abs(own[:, :3] - own[:, 3:]).max() < 1e-6:
                raise ValueError(
                    f"uav and ground stay at one point, {own[0, :3]}. For a swarm, give TwoRay the "
                    "very same list at both ends"
                )
        return Table(places)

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
                    f"{self.end:.9g} s, which is the time that all of its trajectories cover"
                )

    def terminal_poses(self, times: Tensor) -> Tensor:
        """Position, velocity and axes, ``[terminals, ..., 15]``, with the UAVs first."""
        return xp.stack([_pose(terminal, times) for terminal in self._terminals])

    def poses(self, times: Tensor, which: Tensor, pairs: Tensor) -> Poses:
        """Row r is of ``pairs[r]`` at ``times[which[r]]``."""
        every = xp.reshape(self.terminal_poses(times), [-1, times.shape[1], 15])
        ends = xp.take(constant(self._ends), pairs) * xp.shape(times)[0] + which[:, None]
        return Poses(*(Pose.of_columns(xp.take(every, rows)) for rows in xp.unstack(ends, 1)))

    def travelled(self, times: Tensor, tracks: Tensor) -> Tensor:
        """Metres, for ``tracks``, ``[rows]``, at ``times``, ``[rows, n]``."""
        rows, reading = (
            xp.take(constant(self._odometer_rows), tracks),
            (times - self.start) / self._step,
        )
        low, high, share = neighbours(self._odometer, rows[..., None], reading[:, None])
        return xp.sum(low + (high - low) * share, 1)

    def at_milestones(self, tracks: Tensor, metres: Any) -> Tensor:
        """Both terminals, ``[rows, n, 6]``, after whole ``metres``, ``[rows, n]``."""
        rows = tracks[:, None] * self.num_milestones + metres
        return xp.take(xp.reshape(self.milestones.get(), [-1, 6]), rows)

    def positions_after(self, tracks: Tensor, distance: Tensor) -> Tensor:
        """The same after any ``distance``, ``[rows, n]``."""
        low, high, share = neighbours(self.milestones, tracks[:, None], distance)
        return low + (high - low) * share[..., None]

    @property
    def _times(self) -> np.ndarray:
        return self.start + self._step * np.arange(self._readings)

    @cached_property
    def _odometer(self) -> Table:
        """The metres that each moving route has travelled at evenly spaced times."""
        table, times = np.zeros((1 + self._moves.sum(), self._readings)), self._times
        for row, number in enumerate(np.flatnonzero(self._moves), 1):
            table[row] = _distances(self._routes[number], times)
        return Table(table)


def neighbours(table: Table, rows: Tensor, position: Tensor) -> tuple[Tensor, ...]:
    """A table's entries on both sides of a fractional column, and how far between them it is."""
    width = table.shape[1]
    position = xp.minimum(xp.maximum(position, 0), width - 1)
    column = xp.minimum(xp.floor(position), width - 2)
    flat = xp.reshape(table.get(), [-1, *table.shape[2:]])
    index = rows * width + xp.astype(column, xp.index)
    return xp.take(flat, index), xp.take(flat, index + 1), position - column


def _span(terminals: list[Terminal]) -> tuple[float, float]:
    timed = [x for x in terminals if isinstance(x, Trajectory)]
    start = max((x.start for x in timed), default=0.0)
    end = min((x.end for x in timed), default=math.inf)
    if end <= start:
        spans = ", ".join(f"{x.start:g} to {x.end:g} s" for x in timed)
        raise ValueError(f"the trajectories of uav and ground share no time: they span {spans}")
    if abs(start) > _LATEST_START:
        raise ValueError(
            f"the trajectories start at {start:g} s, and float64 holds phases only up to "
            f"{_LATEST_START:g} s: count their times from the first"
        )
    return start, end


def _distinct_routes(terminals: list[Terminal]) -> tuple[list[Route], np.ndarray]:
    """The routes without repeats, and the number of each terminal's."""
    routes: list[Route] = []
    numbers: dict[bytes, int] = {}
    found = []
    for terminal in terminals:
        route: Any = path_of(terminal) if isinstance(terminal, Trajectory) else terminal
        if isinstance(route, PPoly) and not (route.c[:-1].any() or np.ptp(route.c[-1], 0).any()):
            route = route.c[-1, 0]  # A hover.
        parts = (route.x, route.c) if isinstance(route, PPoly) else (route,)
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
        found.append(numbers.setdefault(digest, len(routes)))
        if found[-1] == len(routes):
            routes.append(route)
    return routes, np.array(found)


def _positions(route: Route, times: np.ndarray) -> np.ndarray:
    if not isinstance(route, PPoly):
        return np.tile(route, (len(times), 1))
    return route(times)


def _distances(route: Route, times: np.ndarray) -> np.ndarray:
    """The metres along straight lines from the first of these times to each."""
    places = _positions(route, times)
    return np.cumsum(np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=-1))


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


def _terminals(name: str, value: Any, on_terrain: bool) -> list[Terminal]:
    if isinstance(value, Trajectory):
        if not on_terrain and (lowest := lowest_height(value)) < 0:
            raise ValueError(
                f"{name} has a negative height, down to z = {lowest:.3g} m, and this model has a "
                "flat ground at z = 0. Only TracedChannel flies over terrain"
            )
        return [value]
    if isinstance(value, list | tuple) and any(isinstance(x, Trajectory) for x in value):
        return [terminal for item in value for terminal in _terminals(name, item, on_terrain)]
    checks.warn_of_lost_gradient(name, value, NO_GRADIENTS)
    points = np.array(
        xp.to_numpy((checks.vectors if on_terrain else checks.positions)(name, value))
    )
    if points.ndim > 2 or not points.size:
        raise ValueError(
            f"{name} must be a Trajectory, a point [3], or a list of these; got shape "
            f"{list(points.shape)}"
        )
    return list(points.reshape(-1, 3))
