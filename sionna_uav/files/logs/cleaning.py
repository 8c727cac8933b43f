"""From a log's rows to samples fit to fly: in order, complete, smooth and above the ground."""

import bisect

import numpy as np

from sionna_uav.files.logs.record import Record
from sionna_uav.files.logs.smoothing import smooth
from sionna_uav.files.source import counted

_GAP = 1.0  # s
_MOST_OUT_OF_ORDER = 10  # rows in a row; more are a second flight, not a glitch
_FASTEST = 150.0  # m/s
_FARTHEST = 1e8  # m
_SHORTEST_STEP, _LONGEST_LOG = 1e-6, 1e8  # s


def clean(path: str, record: Record, smoothing: float | None) -> Record:
    """The record with rising times from 0 and no NaN. Its notes say all that was done."""
    notes = list(record.notes)

    def where(rows: np.ndarray) -> str:
        return f"sample {rows[0] + 1}" if record.lines is None else f"line {record.lines[rows[0]]}"

    def report(rows: np.ndarray, what: str) -> None:
        if rows.size:
            notes.append(f"{counted(rows.size, 'row')} {what} (first: {where(rows)})")

    complete = np.isfinite(record.times) & (np.abs(record.positions) < _FARTHEST).all(axis=1)
    report(np.flatnonzero(~complete), "without a fix, height or time left out")
    rows = np.flatnonzero(complete)
    if (np.diff(record.times[rows]) <= 0).all():
        rows = rows[::-1]  # sorted newest first
    ordered = _in_order(record.times[rows])
    strays = np.setdiff1d(np.arange(len(rows)), ordered)
    if np.diff(ordered, prepend=-1, append=len(rows)).max() - 1 > _MOST_OUT_OF_ORDER or (
        strays.size > max(_MOST_OUT_OF_ORDER, len(rows) / 4)
    ):
        back = rows[1:][np.diff(record.times[rows]) < 0]
        raise ValueError(
            f"{path}: the time goes back at {where(back)}, and {strays.size} rows are out of "
            "order. If it holds several flights, split it; otherwise sort it by time"
        )
    report(rows[strays], "with a backward time stamp left out")
    rows = rows[ordered]
    fresh = np.diff(record.times[rows], prepend=-np.inf) > _SHORTEST_STEP / 2
    report(rows[~fresh], "with a repeated time stamp left out")
    rows = rows[fresh]
    if len(rows) < 2:
        problem = f"{path} needs a position at two different times; it has {len(rows)}"
        raise ValueError("; ".join([problem, *notes]))

    zero = record.times[rows[0]]
    times, positions = record.times[rows] - zero, record.positions[rows] - [0, 0, record.ground]
    steps = np.diff(times)
    if times[-1] > _LONGEST_LOG:
        raise ValueError(
            f"{path}: the time leaps by {steps.max():.3g} s at "
            f"{where(rows[steps.argmax() + 1 :])}. Correct that stamp, or the unit"
        )
    gaps = steps[steps > max(_GAP + 1e-6, 4 * np.median(steps))]
    if gaps.size:
        notes.append(f"{counted(gaps.size, 'gap')} of up to {gaps.max():.1f} s bridged")
    lowest = positions[:, 2].min()
    report(rows[positions[:, 2] < 0], f"up to {-lowest:.2g} m below zero raised to the ground")
    positions[:, 2] = np.maximum(positions[:, 2], 0)
    positions = smooth(times, positions, smoothing, record.gps_resolution)
    positions[:, 2] = np.maximum(positions[:, 2], 0)
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / steps
    report(
        rows[1:][speeds > _FASTEST], f"at up to {speeds.max():.0f} m/s kept: check fixes and units"
    )

    # In a table, the attitude shares the rows that were kept.
    own = rows if record.attitude_times is record.times else slice(None)
    attitude_times, quaternions = _attitude(
        record.attitude_times[own] - zero, record.quaternions[own], times[-1], notes
    )
    return Record(times, positions, attitude_times, quaternions, notes)


def _attitude(
    times: np.ndarray, quaternions: np.ndarray, end: float, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Samples that cover the flight, or none."""
    if not times.size:
        return times, quaternions
    rows = np.flatnonzero(np.isfinite(quaternions).all(axis=1) & (np.abs(times) < _LONGEST_LOG))
    rows = rows[_in_order(times[rows])]
    rows = rows[np.diff(times[rows], prepend=-np.inf) > _SHORTEST_STEP / 2]
    if not rows.size:
        notes.append("no row has an attitude, so the nose follows the direction of travel")
        return times[:0], quaternions[:0]
    if rows.size < times.size:
        notes.append(f"{counted(times.size - rows.size, 'attitude')} missing or unusable, bridged")
    times, quaternions = times[rows], quaternions[rows]
    if (uncovered := max(times[0], end - times[-1])) > _GAP:
        notes.append(f"the attitude is held for {uncovered:.1f} s at one end, where it is missing")
    # Hold the first and last attitude, and keep one sample beyond each end of the flight.
    times = np.concatenate([[min(times[0], 0) - 1], times, [max(times[-1], end) + 1]])
    quaternions = np.pad(quaternions, ((1, 1), (0, 0)), mode="edge")
    kept = slice(np.searchsorted(times, 0, "right") - 1, np.searchsorted(times, end) + 1)
    return times[kept], quaternions[kept]


def _in_order(times: np.ndarray) -> np.ndarray:
    """Indices of the longest subsequence that never goes back.

    Keeping whatever is later than all before it would let one stamp far in the future
    discard the rest of the flight.
    """
    if (np.diff(times) >= 0).all():
        return np.arange(len(times))
    tails: list[float] = []
    lengths = []
    for time in times.tolist():
        length = bisect.bisect_right(tails, time)
        tails[length : length + 1] = [time]
        lengths.append(length)
    kept: list[int] = []
    for i in reversed(range(len(times))):
        if lengths[i] == len(tails) - 1 - len(kept):
            kept.append(i)
    return np.array(kept[::-1])
