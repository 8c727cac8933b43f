"""PX4's ULog: the estimator's local position and attitude."""

import contextlib
import io

import numpy as np
from scipy.spatial.transform import Rotation

from sionna_uav.files import geodesy
from sionna_uav.files.logs.record import Record, counted

MAGIC = b"ULog\x01\x12\x35"
MAX_BYTES = 2 * 2**30
_POSITION, _ATTITUDE = "vehicle_local_position", "vehicle_attitude"

Topic = dict[str, np.ndarray]


def read_ulog(path: str, origin: np.ndarray | None) -> Record:
    """The log's samples, in PX4's own metres."""
    notes: list[str] = []
    topics = _topics(path, notes)
    local = topics.get(_POSITION, {})
    if not {"timestamp", "x", "y", "z"} <= set(local):
        raise ValueError(f"{path} has no positions: the topic {_POSITION} was not logged")
    positions = np.stack([local["y"], local["x"], -local["z"]], axis=1).astype(np.float64)
    valid = np.isfinite(positions).all(axis=1)
    for flag in ("xy_valid", "z_valid"):
        valid &= local.get(flag, np.ones(1)) != 0
    if not valid.any():
        raise ValueError(f"{path} has no position that PX4 marks as valid")
    positions[~valid] = np.nan
    positions[valid] = _without_resets(
        {k: v[valid] for k, v in local.items()}, positions[valid], notes
    )

    turn = Rotation.identity()
    if origin is None:
        positions[:, :2] -= positions[valid][0, :2]
    else:
        reference = _reference(path, local)
        turn = geodesy.convergence(reference, origin)[0]
        positions = turn.apply(positions)
        positions[:, :2] += geodesy.east_north(reference, origin)

    times = local["timestamp"].astype(np.int64)
    attitude = topics.get(_ATTITUDE, {})
    if "q[0]" not in attitude:
        notes.append(f"there is no {_ATTITUDE}, so the nose follows the direction of travel")
        return Record((times - times[0]) / 1e6, positions, np.zeros(0), np.zeros((0, 4)), notes)
    # PX4 puts the scalar first.
    quaternions = np.stack([attitude[f"q[{i}]"] for i in (1, 2, 3, 0)], axis=1).astype(np.float64)
    known = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
    quaternions[~known] = [0, 0, 0, 1]
    quaternions = (turn * geodesy.from_aircraft(Rotation.from_quat(quaternions))).as_quat()
    quaternions[~known] = np.nan
    attitude_times = (attitude["timestamp"].astype(np.int64) - times[0]) / 1e6
    return Record((times - times[0]) / 1e6, positions, attitude_times, quaternions, notes)


def _topics(path: str, notes: list[str]) -> dict[str, Topic]:
    try:
        from pyulog import ULog
    except ImportError:
        raise ImportError(
            f"Reading the ULog file {path} needs pyulog: pip install 'sionna-uav[ulog]'"
        ) from None
    try:
        # pyulog prints what it finds wrong; that belongs in the one warning.
        with open(path, "rb") as file, contextlib.redirect_stdout(io.StringIO()):
            log = ULog(file, [_POSITION, _ATTITUDE])
    except (OSError, MemoryError):
        raise
    except Exception as error:  # what pyulog raises depends on its version and on the damage
        raise ValueError(f"{path} is a damaged ULog file: {error}") from error
    if log.file_corruption:
        notes.append("the file is damaged, and parts of it were skipped")
    return {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}


def _without_resets(local: Topic, positions: np.ndarray, notes: list[str]) -> np.ndarray:
    """The positions without the steps by which the estimator corrected itself."""
    steps = np.zeros_like(positions)
    for axis, counter, delta, sign in (
        (0, "xy_reset_counter", "delta_xy[1]", 1),
        (1, "xy_reset_counter", "delta_xy[0]", 1),
        (2, "z_reset_counter", "delta_z", -1),
    ):
        if counter in local and delta in local:
            resets = np.flatnonzero(np.diff(local[counter])) + 1
            steps[resets, axis] = sign * np.nan_to_num(local[delta][resets])
    if steps.any():
        notes.append(
            f"{counted(steps.any(axis=1).sum(), 'reset')} of the estimator, of up to "
            f"{np.linalg.norm(steps, axis=1).max():.2g} m, taken out"
        )
    # The last estimate fits the last reference point, but the ground is where the flight began.
    return positions - np.cumsum(steps, axis=0) + steps.sum(axis=0) * [1, 1, 0]


def _reference(path: str, local: Topic) -> np.ndarray:
    """``[1, 2]``: the latitude and longitude of the local frame's zero."""
    if "ref_lat" in local and "ref_lon" in local:
        places = np.stack([local["ref_lat"], local["ref_lon"]], axis=1)
        places = places[np.isfinite(places).all(axis=1) & places.any(axis=1)]
        if len(places):
            return places[-1:]
    raise ValueError(f"origin needs a latitude and longitude, but {path} has no global reference")
