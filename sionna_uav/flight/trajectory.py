"""Where a terminal is, and how it is turned, over time."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.interpolate import PPoly
from scipy.spatial.transform import Rotation

from sionna_uav.backend import Tensor, entry, execution, xp
from sionna_uav.core import checks
from sionna_uav.core.runs import TURN_TIME
from sionna_uav.files.logs.reading import read_log
from sionna_uav.files.plans.mission import VEHICLES
from sionna_uav.files.plans.reading import read_plan
from sionna_uav.files.source import tell
from sionna_uav.flight import attitude, curves, pose_table, routes, wobble
from sionna_uav.flight.interpolation import interpolate

_SHORTEST_STEP = 1e-9  # s
NO_GRADIENTS = (
    "To optimise a route, pass its points to set_topology, of a frozen model for instance"
)

Method = TypeVar("Method", bound=Callable[..., Any])


def _without_gradients(method: Method) -> Method:
    """An ``entry`` that warns of arguments that need gradients: a trajectory is plain numbers."""
    signature = inspect.signature(method)

    @entry
    @functools.wraps(method)
    def checking(*args: Any, **kwargs: Any) -> Any:
        for name, value in (*zip(signature.parameters, args, strict=False), *kwargs.items()):
            checks.warn_of_lost_gradient(name, value, NO_GRADIENTS)
        return method(*args, **kwargs)

    return checking


class Trajectory:
    """A smooth path through samples. Position, velocity and attitude are continuous.

    A trajectory never changes, and its methods of time work eagerly, in graphs and under XLA.
    A known time outside its span is an error; a symbolic one gets the nearest pose, at rest.
    Pass times as float64: float32 resolves only 0.2 ms an hour into a flight. Gradients reach the
    time, but not the samples.

    The path is a cubic spline through every sample, whose slopes are limited at stops and corners
    so that it does not ring. A step of over 4 s that is also over four times its neighbour is
    crossed in a straight line. Orientations turn the shorter way round, so sample a turn more often
    than every 180°. It holds at most 1,000,000 pieces of 0.5 kB: one a sample, 16 or more a lap,
    and 8 to 16 a cycle of its wobble.

    Attributes:
        max_turn_rate: An upper bound of the angular speed, in rad/s.

    Args:
        times: ``[n]`` rising times in s, n ≥ 2.
        positions: ``[n, 3]`` in m: x east, y north, z up from the ground.
        orientations: ``[n, 3]`` or ``[3]``: bearing, downtilt and slant in rad. ``None``: level,
            with the nose (+x) along the horizontal velocity, and held below 0.3 m/s.
        terrain: Makes z a scene's own coordinate, which may be negative, for ``Multipath.trace``
            and ``TracedChannel``. ``hover``, ``line``, ``circle`` and ``waypoints`` take it too.

    Example:
        >>> route = Trajectory.line([-500, 0, 100], [500, 0, 100], speed=20)
        >>> print(route.duration, np.asarray(route.position(30.0)).round())
        50.0 [100.   0. 100.]
    """

    @_without_gradients
    def __init__(
        self, times: Any, positions: Any, orientations: Any = None, *, terrain: bool = False
    ) -> None:
        times = _array("times", times)
        if times.ndim != 1 or len(times) < 2:
            raise ValueError(f"times must have shape [n] with n at least 2; got {times.shape}")
        if (stalls := np.flatnonzero(np.diff(times) < _SHORTEST_STEP)).size:
            i = stalls[0]
            raise ValueError(
                f"times must rise by at least {_SHORTEST_STEP:g} s a sample; "
                f"times[{i + 1}] = {times[i + 1]} follows {times[i]}"
            )
        curves.check_pieces(len(times) - 1)
        points = _points("positions", positions, terrain, len(times))
        path = _over_ground(interpolate(times, points), terrain)
        if orientations is None:
            self._set(path, attitude.following(path), terrain)
            return
        angles = _array("orientations", orientations, (3,), (len(times), 3))
        # A bearing may wind up over many laps, so only its first value tells of its unit.
        unwound = np.reshape(angles, (-1, 3)).copy()
        unwound[1:, 0] = 0
        checks.warn_of_degrees("orientations", unwound)
        if angles.ndim == 1:
            self._set(path, attitude.constant(times[0], times[-1], angles), terrain)
        else:
            self._set(path, attitude.through(times, attitude.from_angles(angles)), terrain)

    @classmethod
    @_without_gradients
    def hover(
        cls, position: Any, duration: float, *, orientation: Any = None, terrain: bool = False
    ) -> Trajectory:
        """Stay at ``position`` (``[3]``, m) for ``duration`` s, facing +x unless turned."""
        duration = _duration(duration)
        path = routes.straight(_points("position", position, terrain), np.zeros(3), duration)
        return cls._of(
            path, _fixed(path, np.zeros(3) if orientation is None else orientation), terrain
        )

    @classmethod
    @_without_gradients
    def line(
        cls, start: Any, end: Any, speed: float, *, orientation: Any = None, terrain: bool = False
    ) -> Trajectory:
        """Fly from ``start`` to ``end`` (``[3]``, m) at a constant ``speed`` in m/s.

        ``orientation`` (``[3]``, rad) fixes the attitude; otherwise the nose points ahead.
        """
        start, end = _points("start", start, terrain), _points("end", end, terrain)
        duration = float(np.linalg.norm(end - start)) / checks.positive("speed", speed)
        if duration < _SHORTEST_STEP:
            raise ValueError(f"end must differ from start, {start}; to stay there, use hover")
        path = routes.straight(start, (end - start) / duration, duration)
        if orientation is None:
            east, north, _ = end - start
            orientation = [np.arctan2(north, east) if np.hypot(east, north) > 1e-9 else 0, 0, 0]
        return cls._of(path, _fixed(path, orientation), terrain)

    @classmethod
    @_without_gradients
    def circle(
        cls,
        center: Any,
        radius: float,
        speed: float,
        duration: float | None = None,
        *,
        start_angle: float = 0.0,
        clockwise: bool = False,
        orientation: Any = None,
        terrain: bool = False,
    ) -> Trajectory:
        """Fly a level circle of ``radius`` m around ``center`` (``[3]``, m) at ``speed`` m/s.

        Args:
            duration: In s. ``None``: one lap.
            start_angle: Where it starts, seen from the centre: rad from east toward north.
            clockwise: As seen from above.
            orientation: ``[3]`` in rad, to fix the attitude. ``None``: the nose points ahead.
        """
        radius = checks.positive("radius", radius)
        rate = checks.positive("speed", speed) / radius
        path, heading = routes.circle(
            _points("center", center, terrain),
            radius,
            -rate if checks.flag("clockwise", clockwise) else rate,
            checks.number("start_angle", start_angle),
            2 * np.pi / rate if duration is None else _duration(duration),
        )
        return cls._of(path, heading if orientation is None else _fixed(path, orientation), terrain)

    @classmethod
    @_without_gradients
    def waypoints(
        cls,
        points: Any,
        speed: float,
        *,
        turn_time: float = 2.0,
        orientation: Any = None,
        terrain: bool = False,
    ) -> Trajectory:
        """Fly straight legs through ``points`` (``[n, 3]``, m) at ``speed`` m/s.

        It starts and ends at full speed, passes exactly through each point, and swings slightly
        wide at a corner. Where it reverses, it stops.

        Args:
            turn_time: The seconds in which it slows, turns and speeds up again at each corner.
            orientation: ``[3]`` in rad, to fix the attitude. ``None``: the nose points ahead.
        """
        points = _array("points", points)
        if points.ndim != 2 or len(points) < 2:
            raise ValueError(f"points must have shape [n, 3] with n at least 2; got {points.shape}")
        points = _points("points", points, terrain, len(points))
        speed = checks.positive("speed", speed)
        if (same := np.flatnonzero(np.linalg.norm(np.diff(points, axis=0), axis=1) < 1e-6)).size:
            raise ValueError(
                f"points must each differ from the one before; points[{same[0] + 1}] repeats "
                f"{points[same[0]]}"
            )
        path, heading = routes.waypoints(points, speed, checks.number("turn_time", turn_time, 1e-3))
        path = _over_ground(path, terrain)
        return cls._of(path, heading if orientation is None else _fixed(path, orientation), terrain)

    @classmethod
    @entry
    def from_log(
        cls,
        path: str | os.PathLike[str],
        origin: Any = None,
        *,
        columns: Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
        smoothing: float | None = None,
        ground_level: float | None = None,
        height: float | None = None,
        vehicle: int | None = None,
    ) -> Trajectory:
        """Read a table, a log of PX4 or ArduPilot, telemetry, DJI subtitles, GPX, KML or KMZ.

        Time starts at 0 with the first fix. One warning lists whatever had to be repaired.

        Args:
            path: A text file of up to 256 MiB, or a binary log of up to 2 GiB.
            origin: (latitude, longitude) of x = y = 0, in WGS-84 degrees. ``None``: the first fix.
                x and y lie in the tangent plane there, which must be within 500 km. A table with
                its own x and y takes none.
            columns: Names, or numbers from 0, by quantity, such as ``{"time": "clock"}``. The
                quantities are time, date, x, y, z, down, latitude, longitude, height, heading,
                pitch and roll.
            units: Units by quantity, such as ``{"height": "ft"}``. Otherwise they are the
                header's, or s, m and degrees.
            smoothing: The time constant in s with which positions are smoothed; 0 for none.
                ``None``: 0.3 s, or more for coarsely rounded coordinates.
            ground_level: The ground's height in m, on the log's own vertical scale. ``None``:
                from what the log knows.
            height: A constant height above the ground in m, for a log that has none.
            vehicle: The MAVLink system to follow, in telemetry of several.
        """
        log = read_log(
            path,
            _origin(origin),
            columns,
            units,
            None if smoothing is None else checks.number("smoothing", smoothing, 0),
            None if ground_level is None else checks.number("ground_level", ground_level),
            None if height is None else checks.number("height", height, 0),
            None if vehicle is None else checks.index("vehicle", vehicle, 256),
        )
        tell(path, log.notes)
        curve = curves.above_ground(interpolate(log.times, log.positions))
        if not log.attitude_times.size:
            return cls._of(curve, attitude.following(curve))
        rotations = Rotation.from_quat(log.quaternions)
        return cls._of(curve, attitude.through(log.attitude_times, rotations))

    @classmethod
    @entry
    def from_plan(
        cls,
        path: str | os.PathLike[str],
        origin: Any = None,
        *,
        speed: float | None = None,
        vehicle: str | None = None,
        laps: int | None = None,
    ) -> Trajectory:
        """Fly a QGroundControl ``.plan`` or a Mission Planner ``.waypoints`` file, from its home.

        Corners are flown as in ``waypoints``. One warning lists whatever had to be assumed.

        Args:
            path: A file of up to 32 MiB.
            origin: (latitude, longitude) of x = y = 0, in WGS-84 degrees. ``None``: home.
            speed: In m/s, until a command changes it. ``None``: the plan's, for its vehicle.
            vehicle: "multirotor", "fixed-wing", "vtol", or "rover", which stays on the ground.
                ``None``: the plan's, or else a multirotor until a VTOL command says otherwise.
            laps: How many times a circuit that repeats forever is flown.
        """
        speed = None if speed is None else checks.positive("speed", speed)
        vehicle = None if vehicle is None else checks.choice("vehicle", vehicle, VEHICLES)
        laps = None if laps is None else checks.count("laps", laps, 1)
        route = read_plan(path, _origin(origin), speed, vehicle, laps)
        tell(path, route.notes)
        points, speeds, holds = map(np.array, (route.points, route.speeds, route.holds))
        curve, heading = routes.waypoints(points, speeds, TURN_TIME, holds)
        return cls._of(curves.above_ground(curve), heading)

    @_without_gradients
    def mounted(self, orientation: Any) -> Trajectory:
        """The trajectory of an array fixed to this body at ``orientation`` (``[3]``, rad).

        ``[0, np.pi / 2, 0]`` faces down.
        """
        mount = _orientation(orientation)
        return self._of(self._path, attitude.mounted(self._attitude, mount), self._terrain)

    @_without_gradients
    def with_wobble(
        self,
        *,
        position_std: float | Sequence[float] = 0.05,
        angle_std: float | Sequence[float] = 0.02,
        max_frequency: float = 1.0,
        seed: int = 0,
    ) -> Trajectory:
        """This trajectory with a small random motion added: 16 tones on each axis.

        The defaults are plausible, and not fitted to an airframe. The vertical part fades out
        near the ground.

        The displacement counts as travel, so ``NonStationary``'s clusters come and go even while
        the UAV hovers. ``position_std=0`` keeps them.

        Args:
            position_std: The RMS displacement in m: one number, or three for east, north and up.
            angle_std: The RMS rotation in rad, up to 0.5: one number, or three for the body's x, y
                and z, which are roll, pitch and yaw. With three, call ``mounted`` afterward, or
                else the axes are the array's.
            max_frequency: In Hz. The spectrum is flat from a tenth of it up to it.
            seed: The same seed gives the same wobble, so give each UAV its own.

        Example:
            >>> still = Trajectory.hover([0, 0, 50], 10)
            >>> windy = still.with_wobble(position_std=[0.2, 0.2, 0], angle_std=[0.03, 0.03, 0.01])
            >>> float(windy.position(5.0)[2])
            50.0
        """
        metres = wobble.deviations("position_std", position_std)
        radians = wobble.deviations("angle_std", angle_std, 0.5)
        frequency = checks.positive("max_frequency", max_frequency)
        moves, turns = np.random.default_rng(checks.count("seed", seed, 0)).spawn(2)
        path = wobble.displaced(self._path, metres, frequency, moves, self._terrain)
        turning = wobble.rocked(self._attitude, radians, frequency, turns)
        return self._of(_over_ground(path, self._terrain), turning, self._terrain)

    @property
    def start(self) -> float:
        """The first time, in s."""
        return float(self._path.x[0])

    @property
    def end(self) -> float:
        """The last time, in s."""
        return float(self._path.x[-1])

    @property
    def duration(self) -> float:
        """``end - start``, in s."""
        return self.end - self.start

    @cached_property
    def max_turn_rate(self) -> float:
        """An upper bound of the angular speed over the whole trajectory, in rad/s."""
        return attitude.max_turn_rate(self._attitude)

    @entry
    def position(self, t: Any) -> Tensor:
        """``[..., 3]`` float64 in m, at times ``t`` (``[...]``, s)."""
        times, (position, _, _) = self._look_up(t)
        return xp.unflatten(position, times, [3])

    @entry
    def velocity(self, t: Any) -> Tensor:
        """``[..., 3]`` float64 in m/s: the derivative of ``position``."""
        times, (_, velocity, _) = self._look_up(t)
        return xp.unflatten(velocity, times, [3])

    @entry
    def orientation(self, t: Any) -> Tensor:
        """``[..., 3]`` float64 in rad: bearing and slant within ±π, downtilt within ±π/2."""
        times, (_, _, quaternion) = self._look_up(t)
        return xp.unflatten(pose_table.angles(quaternion), times, [3])

    @entry
    def pose(self, t: Any) -> tuple[Tensor, Tensor, Tensor]:
        """Position ``[..., 3]``, velocity ``[..., 3]`` and rotation ``[..., 3, 3]`` at once.

        The rotation takes the array's frame to the world's: TR 38.901 (7.1-4) of ``orientation``.
        """
        times, (position, velocity, quaternion) = self._look_up(t)
        return (
            xp.unflatten(position, times, [3]),
            xp.unflatten(velocity, times, [3]),
            xp.unflatten(pose_table.matrices(quaternion), times, [3, 3]),
        )

    def __repr__(self) -> str:
        return f"<Trajectory from {self.start:.12g} s to {self.end:.12g} s>"

    @classmethod
    def _of(cls, path: PPoly, turning: PPoly, terrain: bool = False) -> Trajectory:
        trajectory = cls.__new__(cls)
        trajectory._set(path, turning, terrain)
        return trajectory

    def _set(self, path: PPoly, turning: PPoly, terrain: bool) -> None:
        self._path, self._attitude, self._terrain = path, turning, terrain
        self._table = pose_table.PoseTable(path, turning, terrain)

    def _look_up(self, t: Any) -> tuple[Tensor, tuple[Tensor, Tensor, Tensor]]:
        times = checks.finite("t", t)
        values = execution.known(times)
        if values is not None:
            outside = np.abs(values - np.clip(values, self.start, self.end)) > pose_table.ROUNDING
            if outside.any():
                raise ValueError(
                    f"t = {values[outside][0]:.15g} s is outside the trajectory, which spans "
                    f"{self.start:.15g} s to {self.end:.15g} s"
                )
        return times, self._table(xp.reshape(times, [-1]))


def path_of(trajectory: Trajectory) -> PPoly:
    """Its position over time, for work in NumPy."""
    return trajectory._path


def lowest_height(trajectory: Trajectory) -> float:
    """A lower bound of its z, in m."""
    return curves.control_points(trajectory._path)[..., 2].min() if trajectory._terrain else 0.0


def _over_ground(path: PPoly, terrain: bool) -> PPoly:
    return path if terrain else curves.above_ground(path)


def _array(name: str, value: Any, *shapes: tuple[int, ...]) -> np.ndarray:
    """Finite float64 values, of one of the shapes if any are given."""
    array = execution.known(checks.finite(name, value))
    if array is None:
        raise TypeError(f"{name} must be known, not symbolic: build trajectories outside graphs")
    if shapes and array.shape not in shapes:
        allowed = " or ".join(str(list(shape)) for shape in shapes)
        raise ValueError(f"{name} must have shape {allowed}; got {list(array.shape)}")
    return array.copy()


def _points(name: str, value: Any, terrain: bool, count: int | None = None) -> np.ndarray:
    array = _array(name, value, (3,) if count is None else (count, 3))
    if not checks.flag("terrain", terrain):
        checks.positions(name, array, ". In a traced scene's terrain, pass terrain=True")
    return array


def _orientation(value: Any) -> np.ndarray:
    angles = _array("orientation", value, (3,))
    checks.warn_of_degrees("orientation", angles)
    return angles


def _origin(value: Any) -> np.ndarray | None:
    if value is None:
        return None
    origin = _array("origin", value, (2,))
    checks.number("origin's latitude", origin[0], -90, 90)
    checks.number("origin's longitude", origin[1], -180, 360)
    return origin


def _duration(value: Any) -> float:
    return checks.number("duration", value, _SHORTEST_STEP)


def _fixed(path: PPoly, orientation: Any) -> PPoly:
    return attitude.constant(path.x[0], path.x[-1], _orientation(orientation))
