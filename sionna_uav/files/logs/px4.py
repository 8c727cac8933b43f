"""PX4's topics, from a ULog file or its export: the estimator's position, attitude and ground."""

import numpy as np
from scipy.spatial.transform import Rotation

from sionna_uav.files import geodesy
from sionna_uav.files.logs.record import NO_ATTITUDE, Record, Request
from sionna_uav.files.source import counted

POSITION, _ATTITUDE = "vehicle_local_position", "vehicle_attitude"
_LANDED, _HOME = "vehicle_land_detected", "home_position"
# The fields that are read, beside each topic's timestamp.
FIELDS = {
    POSITION: "x y z xy_valid z_valid xy_reset_counter z_reset_counter delta_xy[0] delta_xy[1] "
    "delta_z ref_lat ref_lon heading yaw dist_bottom dist_bottom_valid",
    _ATTITUDE: "q[0] q[1] q[2] q[3]",
    _LANDED: "landed",
    _HOME: "z valid_alt valid_lpos manual_home",
}
_REST = 5.0  # s on the ground that give its level; the estimate drifts over longer times
_AT_ZERO = 0.3  # m

Topic = dict[str, np.ndarray]  # float64 fields


def record(request: Request, topics: dict[str, Topic], notes: list[str]) -> Record:
    """The log's samples, in PX4's own metres."""
    path, local = request.path, topics.get(POSITION, {})
    if not {"timestamp", "x", "y", "z"} <= set(local):
        raise ValueError(f"{path} has no positions: the topic {POSITION} was not logged")
    positions = np.stack([local["y"], local["x"], -local["z"]], axis=1)
    positions[~np.isfinite(positions)] = np.nan
    positions[~_flag(local, "xy_valid"), :2] = np.nan
    positions[~_flag(local, "z_valid"), 2] = np.nan
    valid = np.flatnonzero(np.isfinite(positions).all(axis=1))
    if not valid.size:
        lacks = "horizontal position" if np.isnan(positions[:, :2]).any(axis=1).all() else "height"
        raise ValueError(f"{path} has no {lacks} that PX4 marks as valid")
    resets = _resets(local, valid, notes)
    positions -= resets
    ground, doubt = _ground(topics, positions[:, 2], resets[:, 2])

    turn = Rotation.identity()
    if request.origin is None:
        positions[:, :2] -= positions[valid[0], :2]
    else:
        reference = _reference(path, local)
        turn = geodesy.convergence(reference, request.origin)[0]
        positions = turn.apply(positions)
        positions[:, :2] += geodesy.east_north(reference, request.origin)

    zero = np.fmin.reduce(local["timestamp"])
    stamps, quaternions = _attitude(topics, notes)
    return Record(
        (local["timestamp"] - zero) / 1e6,
        positions,
        (stamps - zero) / 1e6,
        geodesy.turned(turn, quaternions),
        notes,
        ground=ground,
        ground_doubt=doubt,
    )


def _flag(topic: Topic, name: str, absent: bool = True) -> np.ndarray:
    return topic[name] > 0 if name in topic else np.full(len(topic["timestamp"]), absent)


def _resets(local: Topic, valid: np.ndarray, notes: list[str]) -> np.ndarray:
    """``[n, 3]``: the sum of the steps by which the estimator has corrected itself."""
    steps = np.zeros((len(local["x"]), 3))
    for axis, counter, delta, sign in (
        (0, "xy_reset_counter", "delta_xy[1]", 1),
        (1, "xy_reset_counter", "delta_xy[0]", 1),
        (2, "z_reset_counter", "delta_z", -1),
    ):
        if counter in local and delta in local:
            rows = np.flatnonzero(np.abs(np.diff(local[counter])) > 0) + 1
            steps[rows, axis] = sign * np.nan_to_num(local[delta][rows], posinf=0, neginf=0)
    if (flown := steps[valid[0] + 1 : valid[-1] + 1]).any():
        notes.append(
            f"{counted(flown.any(axis=1).sum(), 'reset')} of the estimator, of up to "
            f"{np.linalg.norm(flown, axis=1).max():.2g} m, taken out"
        )
    # The last estimate fits the last reference point, but heights keep the scale of the first.
    total = np.cumsum(steps, axis=0)
    return total - [*total[valid[-1], :2], total[valid[0], 2]]


def _ground(
    topics: dict[str, Topic], heights: np.ndarray, resets: np.ndarray
) -> tuple[float, str | None]:
    """The ground's level, and a doubt. The estimator's zero is only where it was started."""
    local, known = topics[POSITION], np.isfinite(heights)
    stamps = local["timestamp"]

    if {"timestamp", "landed"} <= set(detector := topics.get(_LANDED, {})):
        latest = np.searchsorted(detector["timestamp"], stamps, "right")
        landed = np.append(False, _flag(detector, "landed"))[latest]
        rest = np.flatnonzero(landed & known)
        if rest.size:
            rest = rest[np.cumsum(~landed)[rest] == np.sum(~landed[: rest[0]])]  # the first stay
            # Nearest to the flight: just before taking off, or else just after landing.
            edge = stamps[rest[-1] if rest[-1] < np.flatnonzero(known)[-1] else rest[0]]
            return float(
                np.median(heights[rest[~(np.abs(stamps[rest] - edge) > 1e6 * _REST)]])
            ), None

    if {"timestamp", "z"} <= set(home := topics.get(_HOME, {})):
        usable = _flag(home, "valid_lpos" if "valid_lpos" in home else "valid_alt")
        usable &= ~_flag(home, "manual_home", absent=False) & np.isfinite(home["z"])
        if usable.any():
            first = usable.argmax()
            row = max(int(np.searchsorted(stamps, home["timestamp"][first], "right")) - 1, 0)
            return float(-home["z"][first] - resets[row]), None

    below = heights - local.get("dist_bottom", np.nan)
    ranged = _flag(local, "dist_bottom_valid", absent=False) & np.isfinite(below)
    if ranged.any():
        level = float(np.median(below[ranged]))
        return level, (
            "the log shows no landing or home, so the ground is taken from the distance to the "
            f"surface below, at {level:.1f} m (ground_level settles it)"
        )
    if abs(heights[known][0]) < _AT_ZERO:
        return 0.0, None
    return 0.0, (
        "the ground's level is unknown, as the log shows no landing or home: heights count from "
        f"the estimator's zero, and start at {heights[known][0]:.1f} m (ground_level settles it)"
    )


def _attitude(topics: dict[str, Topic], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    attitude, local = topics.get(_ATTITUDE, {}), topics[POSITION]
    if {"timestamp", *FIELDS[_ATTITUDE].split()} <= set(attitude):
        quaternions = np.stack([attitude[f"q[{i}]"] for i in (1, 2, 3, 0)], axis=1)  # scalar first
        known = np.abs(np.linalg.norm(quaternions, axis=1, keepdims=True) - 1) < 0.1
        ours = geodesy.from_aircraft(Rotation.from_quat(np.where(known, quaternions, [0, 0, 0, 1])))
        return attitude["timestamp"], np.where(known, ours.as_quat(), np.nan)
    heading = local.get("heading", local.get("yaw"))
    if heading is None:
        notes.append(f"there is no {_ATTITUDE}, so the nose follows the direction of travel")
        return NO_ATTITUDE
    notes.append(f"there is no {_ATTITUDE}, so the body is level, at the logged heading")
    return local["timestamp"], geodesy.from_compass(np.outer(np.degrees(heading), [1, 0, 0]))


def _reference(path: str, local: Topic) -> np.ndarray:
    """``[1, 2]``: the latitude and longitude of the local frame's zero."""
    if "ref_lat" in local and "ref_lon" in local:
        places = np.stack([local["ref_lat"], local["ref_lon"]], axis=1)
        places = places[geodesy.is_fix(places)]
        if len(places):
            return places[-1:]
    raise ValueError(f"origin needs a latitude and longitude, but {path} has no global reference")
