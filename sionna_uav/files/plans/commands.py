"""What each MAVLink command makes a vehicle do."""

import math
from collections.abc import Iterator

import numpy as np

from sionna_uav.files import geodesy
from sionna_uav.files.plans import mission as mav
from sionna_uav.files.plans.mission import Item, Mission
from sionna_uav.files.plans.route import MAX_POINTS, Route

# Cameras, gimbals, servos, payloads, markers, fences and rally points: none moves the vehicle.
_PASSED_OVER = {
    *(114, 181, 182, 183, 184, 187, 188, 191, 197, 198, 200, 202, 203, 204, 205, 206, 207, 211),
    *(212, 214, 215, 216, 217, 220, 222, 223, 260, 300, 400, 405, 406, 4501, 5100, 42600, 50001),
    *range(510, 535),
    *(mav.LAND_START, mav.TAG, 1000, 1001, 2800),
    *range(2000, 2011),
    *range(2500, 2512),
    *range(5000, 5005),
}
_NOSE = "is not followed: the nose points along each leg"
_NOT_FOLLOWED = {
    112: "CONDITION_DELAY delays no vehicle, and the commands after it take effect at once",
    115: f"CONDITION_YAW {_NOSE}",
    50000: f"Parrot's view mode {_NOSE}",
}
_NEXT_WAYPOINT_ROI = 196
_ROIS = (80, 195, _NEXT_WAYPOINT_ROI, 201)
_NAMES = {
    23: "NAV_LAND_LOCAL",
    24: "NAV_TAKEOFF_LOCAL",
    25: "NAV_FOLLOW",
    30: "NAV_CONTINUE_AND_CHANGE_ALT",
    34: "DO_ORBIT",
    35: "DO_FIGURE_EIGHT",
    36: "NAV_ARC_WAYPOINT",
    83: "NAV_ALTITUDE_WAIT",
    92: "NAV_GUIDED_ENABLE",
    94: "NAV_PAYLOAD_PLACE",
    113: "CONDITION_CHANGE_ALT",
    176: "DO_SET_MODE",
    179: "DO_SET_HOME",
    186: "DO_CHANGE_ALTITUDE",
    192: "DO_REPOSITION",
    208: "DO_PARACHUTE",
}
_LOITERS = (mav.LOITER_FOREVER, mav.LOITER_TURNS, mav.LOITER_TIME, mav.LOITER_TO_HEIGHT)
_TAKE_OFFS, _LANDINGS = (mav.TAKE_OFF, mav.VTOL_TAKE_OFF), (mav.LAND, mav.VTOL_LAND)
_PLACED = (mav.WAYPOINT, mav.SPLINE, *_LOITERS, *_TAKE_OFFS, *_LANDINGS)
_JUMPS = (mav.JUMP, mav.JUMP_TO_TAG)
# Ours, for what an autopilot takes from its own parameters.
_RADIUS, _SPIRAL_SLOPE = 80.0, 0.1
_SPEEDS, _HIGHEST, _LONGEST_HOLD = (0.01, 1e3), 1e5, 1e6  # m/s, m, s


def fly(
    path: str, mission: Mission, origin: np.ndarray | None, speed: float | None, laps: int | None
) -> Route:
    """The route from home, on the ground, to the mission's end."""
    where, items = path, mission.items
    if mission.vehicle == "rover":  # whose autopilot passes over these
        idle = (*_TAKE_OFFS, *_LANDINGS)
        items = [it._replace(command=mav.LAND_START) if it.command in idle else it for it in items]
    try:
        pilot = _Pilot(mission, origin, speed)
        for item in _in_order(items, laps, pilot.route):
            where = f"{path}, {item.where}"
            pilot.obey(item)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    if not pilot.route.speeds:
        raise ValueError(f"{path} has no command that moves the vehicle")
    if laps and not any(map(_is_endless, items)):
        pilot.route.note("laps changes nothing, since no jump repeats forever")
    return pilot.route


def _is_endless(item: Item) -> bool:
    return item.command in _JUMPS and not item.params[1] >= 0


def _in_order(items: list[Item], laps: int | None, route: Route) -> Iterator[Item]:
    """The items as they are run. A jump's count is for the whole mission, as in the autopilots."""
    targets: dict[tuple[int, float], int] = {}
    for i, item in enumerate(items):
        targets.setdefault((mav.JUMP, item.number), i)
        if item.command == mav.TAG:
            targets.setdefault((mav.JUMP_TO_TAG, item.params[0]), i)

    def takes_off(start: int, may_jump: bool = True) -> bool:
        """Whether the next motion from here on is a take-off."""
        for i in range(start, len(items)):
            item = items[i]
            if item.command in (*_PLACED, mav.RETURN):
                return item.command in _TAKE_OFFS
            if may_jump and item.command in _JUMPS and taken[i] < repeats(item):
                return takes_off(targets.get((item.command, item.params[0]), i), may_jump=False)
        return False

    def repeats(jump: Item) -> float:
        return (laps or math.inf) - 1 if _is_endless(jump) else jump.params[1]

    taken = [0] * len(items)
    at = 0
    for _ in range(MAX_POINTS):
        if at == len(items):
            return
        item = items[at]
        yield item
        if (
            item.command in (mav.RETURN, mav.LOITER_FOREVER)
            or (item.command in _LANDINGS and not takes_off(at + 1))
            or (_is_endless(item) and taken[at] == repeats(item))
        ):
            if any(later.command in _PLACED for later in items[at + 1 :]):
                route.note(
                    f"the mission ends at {item.where}, and the items after it are not flown"
                )
            return
        if item.command in _JUMPS:
            target = item.params[0]
            if repeats(item) == math.inf:
                raise ValueError("DO_JUMP repeats forever. Pass laps=, or give it a count")
            if (item.command, target) not in targets:
                raise ValueError(f"DO_JUMP leads to {target:g}, and there is no such item or tag")
            if taken[at] < repeats(item):
                taken[at] += 1
                at = targets[item.command, target]
                continue
        at += 1
    raise ValueError(f"the mission runs over {MAX_POINTS:,} commands, which is the limit")


class _Pilot:
    """A vehicle's state while it works through a mission."""

    def __init__(self, mission: Mission, origin: np.ndarray | None, speed: float | None) -> None:
        self.mission = mission
        placed = [item.params[4:6] for item in mission.items if item.command in _PLACED]
        places = np.array([mission.home[:2], *placed])
        fixed = geodesy.is_fix(places)
        if not fixed.any():
            raise ValueError("no item has a latitude and longitude")
        self.origin = places[fixed][0] if origin is None else origin
        self.route = Route(np.append(geodesy.east_north(places[fixed][:1], self.origin), 0))
        if not fixed[0]:
            self.route.note("there is no home, so the flight starts below the first waypoint")
        self.route.notes += mission.notes
        self.winged = mission.vehicle == "fixed-wing"
        vtol = (mav.VTOL_TAKE_OFF, mav.VTOL_LAND, mav.TRANSITION)
        self.guessed = mission.vehicle == "unknown" and not any(
            item.command in vtol for item in mission.items
        )
        self.given = speed
        self.commanded: float | None = None
        self.vertical = {2: math.inf, 3: math.inf}  # by SPEED_TYPE: climb and descent

    def obey(self, item: Item) -> None:
        command, first = item.command, np.nan_to_num(item.params[0])
        self._doubt(item)
        if command in (mav.WAYPOINT, mav.SPLINE):
            if command == mav.SPLINE:
                self.route.note("spline waypoints are joined by straight legs")
            self._travel(self._target(item))
            if not self.winged:
                self._hold(first)
        elif command in _TAKE_OFFS:
            self._take_off(item)
        elif command in _LANDINGS:
            self._land(self._place(item), command == mav.VTOL_LAND)
        elif command == mav.RETURN:
            self._land(self.route.points[0][:2], vertically=True)
        elif command in _LOITERS:
            self._loiter(item)
        elif command == mav.DELAY:
            if first < 0 or (self.winged and self.route.here[2] > 0):
                raise ValueError(
                    "NAV_DELAY needs a number of seconds, and a vehicle that can hover"
                )
            self._hold(first)
        elif command == mav.CHANGE_SPEED:
            self._change_speed(first, item.params[1])
        elif command == mav.TRANSITION:
            self._transition(first == 4)  # MAV_VTOL_STATE_FW
        elif command in _NOT_FOLLOWED:
            self.route.note(_NOT_FOLLOWED[command])
        elif command not in _PASSED_OVER and command not in (*_JUMPS, *_ROIS):
            name = f" (MAV_CMD_{_NAMES[command]})" if command in _NAMES else ""
            raise ValueError(f"command {command}{name} may move the vehicle, and is not understood")

    def _doubt(self, item: Item) -> None:
        """Tells where the real vehicle may do otherwise."""
        command, (pitch, _, _, yaw, *place, _) = item.command, np.nan_to_num(item.params)
        if self.guessed and (command == mav.LAND_START or (command == mav.TAKE_OFF and pitch > 0)):
            self.route.note(
                "it looks like an aeroplane's mission, but is flown as a multirotor's "
                "(vehicle='fixed-wing' or 'multirotor' settles it)"
            )
        if self.winged or self.mission.vehicle == "rover":
            return
        # Most tools write 0 for no heading, and ArduPilot has other uses for it in other commands.
        others = () if self.mission.ardupilot else (*_TAKE_OFFS, *_LANDINGS, mav.LOITER_FOREVER)
        if yaw and command in (mav.WAYPOINT, *others):
            self.route.note(f"a waypoint's heading {_NOSE}")
        if command in _ROIS and (any(place) or command == _NEXT_WAYPOINT_ROI):
            self.route.note(f"a region of interest {_NOSE}")

    def _take_off(self, item: Item) -> None:
        target, here = self._target(item), self.route.here
        if self.winged and item.command == mav.TAKE_OFF:
            if math.dist(target[:2], here[:2]) > 1:
                self._go(target)
            else:
                self.route.note("the take-off has no direction, so it climbs to the next waypoint")
            return
        self._go(np.append(here[:2], target[2]))
        if item.command == mav.VTOL_TAKE_OFF:
            self._transition(True)
        if not self.mission.ardupilot:  # which climbs where it stands, whatever the item's place
            self._go(target)

    def _land(self, place: np.ndarray, vertically: bool) -> None:
        if vertically or not self.winged or self.mission.vehicle == "vtol":
            self._go(np.append(place, self.route.here[2]))
            if self.mission.vehicle == "fixed-wing":
                self.route.note(
                    "an aeroplane does not land on its return, so the flight ends above home"
                )
                return
            self._transition(False)
        self._go(np.append(place, 0))

    def _loiter(self, item: Item) -> None:
        command, amount, target = item.command, np.nan_to_num(item.params[0]), self._target(item)
        radius = np.nan_to_num(item.params[1 if command == mav.LOITER_TO_HEIGHT else 2])
        if amount < 0 or abs(radius) > _HIGHEST:
            raise ValueError(f"a loiter cannot last {amount:g} at a radius of {radius:g} m")
        if command == mav.LOITER_FOREVER:
            self.route.note(
                f"the flight ends where it reaches the unlimited loiter of {item.where}"
            )
        # ArduPilot writes ±1 for a direction alone.
        sized = abs(radius) > 1
        if not (
            self.winged
            or command == mav.LOITER_TURNS
            or (sized and self.mission.vehicle == "unknown")
        ):
            if command == mav.LOITER_TO_HEIGHT and self.route.here[2] > 0:
                self._go(np.append(target[:2], self.route.here[2]))
            self._travel(target)
            self._hold(amount if command == mav.LOITER_TIME else 0)
            return
        if not sized:
            if not self.winged:
                raise ValueError("NAV_LOITER_TURNS needs a radius")
            radius = math.copysign(_RADIUS, radius)
            self.route.note(f"a loiter without a radius is flown at {_RADIUS:g} m")
        elif not self.winged and command != mav.LOITER_TURNS:
            self.route.note(
                "a loiter with a radius is flown as a circle, where a multirotor would hover"
            )

        center, lap, turns = target.copy(), 2 * math.pi * abs(radius), 0.0
        if command == mav.LOITER_TURNS:
            turns = amount
        elif command == mav.LOITER_TIME:
            turns = amount * self._speed() / lap
        elif command == mav.LOITER_TO_HEIGHT:
            center[2] = self.route.here[2]
            turns = abs(target[2] - center[2]) / _SPIRAL_SLOPE / lap
        for point in self.route.circle(center, radius, turns, target[2]):
            self._travel(point)

    def _change_speed(self, kind: float, speed: float) -> None:
        if kind in self.vertical and speed > 0:
            self.vertical[int(kind)] = _checked_speed(speed)
        elif kind in self.vertical and speed == -2:
            self.vertical[int(kind)] = math.inf
        elif speed > 0 or speed == -2:  # -2 is the default again; -1 and 0 change nothing
            self.commanded = speed if speed > 0 else None

    def _transition(self, winged: bool) -> None:
        if self.mission.vehicle in ("vtol", "unknown") and winged != self.winged:
            self.winged = winged
            if self.mission.vehicle == "vtol":
                self.commanded = None

    def _speed(self) -> float:
        vehicle, hover, cruise = (
            self.mission.vehicle,
            self.mission.hover_speed,
            self.mission.cruise_speed,
        )
        planned = cruise if self.winged or vehicle == "rover" else hover
        if vehicle == "unknown" and not self.winged and hover != cruise:
            planned = math.nan
        speed = self.commanded or self.given or planned
        if not speed > 0:
            changes = (i.params for i in self.mission.items if i.command == mav.CHANGE_SPEED)
            speed = next((p[1] for p in changes if p[0] not in self.vertical and p[1] > 0), 0)
            if not speed:
                raise ValueError("the plan gives no speed for its vehicle. Pass speed= in m/s")
            self.given = speed
            self.route.note(
                f"the first speed set, {speed:g} m/s, is used before it too (speed= settles it)"
            )
        return _checked_speed(speed)

    def _travel(self, target: np.ndarray) -> None:
        if self.route.here[2] == 0 and not self.winged:  # a rotor leaves the ground upward
            self._go(np.append(self.route.here[:2], target[2]))
        self._go(target)

    def _go(self, target: np.ndarray) -> None:
        if not (length := math.dist(target, self.route.here)):
            return
        speed, rise = self._speed(), target[2] - self.route.here[2]
        if rise and (limit := self.vertical[2 if rise > 0 else 3]) < math.inf:
            speed = limit if abs(rise) == length else min(speed, limit * length / abs(rise))
        self.route.go(target, speed)

    def _hold(self, seconds: float) -> None:
        if not 0 <= seconds <= _LONGEST_HOLD:
            raise ValueError(f"a hold must be from 0 to {_LONGEST_HOLD:g} s; got {seconds:g}")
        self.route.holds[-1] += round(seconds, 3)

    def _place(self, item: Item) -> np.ndarray:
        """East and north. Without a latitude and longitude, an item is where the vehicle is."""
        place = np.array([item.params[4:6]])
        if not np.nan_to_num(place).any():
            return self.route.here[:2]
        self._check_frame(item)
        if not geodesy.is_fix(place)[0]:
            raise ValueError(f"{item.params[4:6]} is not a latitude and longitude in degrees")
        return geodesy.east_north(place, self.origin)[0]

    def _target(self, item: Item) -> np.ndarray:
        height = math.nan if self.mission.vehicle == "rover" else item.params[6]
        if math.isnan(height) or (height == 0 and self.mission.ardupilot):  # "as it is"
            return np.append(self._place(item), self.route.here[2])
        self._check_frame(item)
        if item.frame in mav.ABOVE_SEA:
            if math.isnan(self.mission.home[2]):
                raise ValueError(
                    "its altitude is above sea level, and the plan does not give home's"
                )
            if self.mission.home[2] == 0:
                self.route.note(
                    "altitudes are above sea level, and home's is 0 m: check that it is set"
                )
            height -= self.mission.home[2]
        elif item.frame in mav.ABOVE_TERRAIN:
            self.route.note("heights above the terrain are flown over flat ground")
        if not -1 <= height <= _HIGHEST:
            raise ValueError(
                f"its height is {height:g} m above home, where the ground is flat at home's "
                "level. Check the altitude and its frame"
            )
        return np.append(self._place(item), max(height, 0))

    def _check_frame(self, item: Item) -> None:
        if item.frame not in (*mav.ABOVE_SEA, *mav.ABOVE_HOME, *mav.ABOVE_TERRAIN):
            raise ValueError(
                f"frame {item.frame} is not understood: only those above sea level (0), home (3) "
                "and the terrain (10) are"
            )


def _checked_speed(speed: float) -> float:
    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise ValueError(
            f"a speed must be from {_SPEEDS[0]:g} to {_SPEEDS[1]:g} m/s; got {speed:g}"
        )
    return speed
