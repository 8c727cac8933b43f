"""Tables: Airdata's, DJI's, drive tests and plain ones, which differ only in their columns."""

import re

import numpy as np

from sionna_uav.files import columns, dates, geodesy, positions
from sionna_uav.files.columns import Choices, Source
from sionna_uav.files.logs.record import NO_ATTITUDE, Record, Request, from_degrees
from sionna_uav.files.table import Column, Rows, Table

_ANGLES = ("heading", "pitch", "roll")
ROLES = ("time", "date", *positions.ROLES, *_ANGLES)


def read(request: Request, table: Table) -> Record:
    """The log's rows. Its angles are a compass heading, pitch nose up, and roll right side down."""
    notes: list[str] = []
    place, choices = positions.locate(table, request.choices, request.height, notes)
    found = place | _clock(table, choices, notes) | _angles(table, choices, "x" in place, notes)
    sources = columns.sources(table, found, choices)
    values, rows = positions.read(table, sources, len(place), notes)
    cells = dict(zip(sources, rows.cells, strict=True))
    times = _times(table.path, sources, values["time"], cells, rows, notes)

    angles = np.zeros((len(times), 3))
    for i, role in enumerate(_ANGLES):
        if role in values and role != "heading" and np.isnan(values[role]).all():
            notes.append(f"column {found[role].name!r} holds no numbers, and is taken as 0")
        elif role in values:
            angles[:, i] = values[role]
    both = np.hstack([positions.coordinates(values, request.height), angles])
    points, angles = np.hsplit(positions.share_within_instants(cells["time"], both), 2)

    attitude = NO_ATTITUDE
    if "heading" in sources:
        _doubt_degrees(sources, angles, notes)
        attitude = times, geodesy.from_compass(angles)
    doubt = positions.doubt_altitude(list(place.values())[-1].name, points[:, 2])
    record = Record(times, points, *attitude, notes, rows.lines, ground_doubt=doubt)
    if "latitude" in sources:
        return from_degrees(request, record)
    if request.origin is not None:
        raise ValueError(f"origin needs latitudes and longitudes, but {table.path} has x, y, z")
    return record


def _clock(table: Table, choices: Choices, notes: list[str]) -> dict[str, Column]:
    time, date = columns.find(table, "time", choices), columns.find(table, "date", choices)
    if time and date and time != date:
        return {"time": time, "date": date}
    if not (time or date):
        # Its cells tell a clock whose name does not, such as the nameless index of a data frame.
        clocks = [
            column
            for column in table.columns
            if 2 * sum(map(dates.is_stamp, cells := table.first_cells(column))) > len(cells)
        ]
        if len(clocks) == 1:
            (time,) = clocks
            if time.name:
                notes.append(f"the time is read from {time.name!r} (columns settles it)")
    return {"time": time or date or columns.require(table, "time", choices)}


def _angles(table: Table, choices: Choices, local: bool, notes: list[str]) -> dict[str, Column]:
    angles = {role: column for role in _ANGLES if (column := columns.find(table, role, choices))}
    if "heading" not in angles:
        if angles:
            notes.append("pitch and roll are not used, since there is no heading")
        return {}
    # Beside x, y, z, a yaw may as well count from east and anticlockwise.
    if local and "heading" not in choices.columns and "yaw" in angles["heading"].name.casefold():
        notes.append(
            "the yaw is not used, since its zero and sense are unknown (if it is a compass "
            "heading, pass columns={'heading': name})"
        )
        return {}
    return angles


def _times(
    path: str,
    sources: dict[str, Source],
    numbers: np.ndarray,
    cells: dict[str, list[str]],
    rows: Rows,
    notes: list[str],
) -> np.ndarray:
    stamps = cells["time"]
    if np.isfinite(numbers).sum() > sum(map(bool, stamps)) / 2:
        if not sources["time"].unit:
            _doubt_seconds(path, numbers, notes)
        return numbers

    # "dmy", or a header's "dd/mm/yyyy".
    layouts = [
        re.sub(r"(.)\1+|\W", r"\1", sources[r].unit)[:3] for r in ("time", "date") if r in sources
    ]
    order = next((layout for layout in layouts if layout in dates.ORDERS), None)
    times = np.full(len(stamps), np.nan)
    if "date" in cells:
        # A spreadsheet may add a time of 0:00 to a date.
        days = [re.sub(r"[T ]0?0:00(:00)?$", "", day) for day in cells["date"]]
        joined = [f"{day} {stamp}" for day, stamp in zip(days, stamps, strict=True)]
        times = dates.elapsed(path, joined, rows.lines, order)
    if np.isnan(times).any():
        alone = dates.elapsed(path, stamps, rows.lines, order)
        times = alone if np.isfinite(alone).sum() > 2 * np.isfinite(times).sum() else times
    if np.isnan(times).all():
        raise ValueError(
            f"{path}: column {sources['time'].column.name!r} holds no numbers or times like "
            f"2024-05-31 14:30:00.5; line {rows.lines[0]} has {stamps[0][:80]!r}"
        )
    return times


def _doubt_seconds(path: str, times: np.ndarray, notes: list[str]) -> None:
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    step = np.median(steps) if steps.size else 1.0
    if np.nanmedian(times) > 1e11 or step >= 4000:
        raise ValueError(
            f"{path}: times such as {np.nanmax(times):.0f}, {step:g} apart, cannot be seconds. "
            "Pass units={'time': 'ms'}, 'us' or 'ns'"
        )
    if step < 1e-3 and 2e4 < np.nanmedian(times) < 8e4:
        raise ValueError(
            f"{path}: times such as {np.nanmax(times)} look like a spreadsheet's dates, which "
            "count days. Pass units={'time': 'days'}, or 's'"
        )
    if step >= 10:
        notes.append(
            f"times have no unit and are read as seconds, {step:g} s apart "
            "(units={'time': 's'} or 'ms' settles it)"
        )


def _doubt_degrees(sources: dict[str, Source], angles: np.ndarray, notes: list[str]) -> None:
    """Notes the angles that have no unit and stay within the range of radians."""
    largest = {
        role: np.abs(np.nan_to_num(values)).max(initial=0)
        for role, values in zip(_ANGLES, angles.T, strict=True)
        if role in sources
        and not (sources[role].unit or sources[role].column.name.casefold().startswith("osd"))
    }
    if 0 < largest.get("heading", 0) < 6.3:
        notes.append(
            "headings have no unit and are read as degrees, though all are below 2π "
            "(units={'heading': 'deg'} or 'rad' settles it, and likewise for pitch and roll)"
        )
    # Pitch and roll share a unit, so either one can show that it is degrees.
    tilts = [role for role in ("pitch", "roll") if largest.get(role)]
    if tilts and largest.get("pitch", 0) < 1.6 and largest.get("roll", 0) < 3.2:
        settled = dict.fromkeys(tilts, "rad")
        notes.append(
            f"no unit is given for {' and '.join(tilts)}, so degrees are assumed, though the "
            f"values are as small as radians (units={settled} or 'deg' settles it)"
        )
