"""Text logs: Airdata's, DJI's and plain tables, which differ only in their columns' names."""

import re
from collections.abc import Mapping
from datetime import datetime, timezone

import numpy as np
from scipy.spatial.transform import Rotation

from sionna_uav.files import geodesy
from sionna_uav.files.logs.columns import Source, header_names, locate
from sionna_uav.files.logs.record import Record
from sionna_uav.files.table import read_table

_METRES_PER_DEGREE = 111e3
_CLOCK = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T ]+)?(\d\d?):([0-5]\d):([0-6]\d(?:[.,]\d+)?)"
    r" ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def read_text(
    path: str, origin: np.ndarray | None, columns: Mapping[str, str], units: Mapping[str, str]
) -> Record:
    """The log's rows. Its angles are a compass heading, pitch nose up, and roll right side down."""
    notes: list[str] = []
    table = read_table(path, header_names(columns))
    sources = locate(table, columns, units, notes)
    rows = table.read([source.column for source in sources.values()])
    values = rows.values * [source.factor for source in sources.values()]
    if np.isnan(values[:, 0]).all():
        values[:, 0] = _clock_times(rows.cells[0])
    elif not sources["time"].unit_stated:
        _doubt_seconds(path, values[:, 0], notes)

    angles = np.zeros((len(values), 3))
    for i, (role, source) in enumerate(sources.items()):
        empty = np.isnan(values[:, i]).all()
        if empty and i < 4:
            raise ValueError(
                f"{path}: column {source.column.name!r} holds no numbers"
                f"{' or times like 2024-05-31 14:30:00.5' if i == 0 else ''}; "
                f"line {rows.lines[0]} has {rows.cells[i][0]!r}"
            )
        if empty and role != "heading":
            notes.append(f"column {source.column.name!r} holds no numbers, and is taken as 0")
        elif i >= 4:
            angles[:, ("heading", "pitch", "roll").index(role)] = values[:, i]
    times, positions = values[:, 0], values[:, 1:4]

    known = np.isfinite(angles.sum(axis=1))
    rotations = geodesy.from_aircraft(
        Rotation.from_euler("ZYX", np.nan_to_num(angles), degrees=True)
    )
    resolution = None
    if "latitude" in sources:
        places = positions[:, :2].copy()
        # A receiver without a fix reports (0, 0).
        latitude, longitude = np.abs(places).T
        fixed = (latitude <= 90) & (longitude <= 360) & (latitude + longitude > 1e-6)
        if not fixed.any():
            raise ValueError(
                f"{path} has no row with a fix in degrees; line {rows.lines[0]} has latitude "
                f"{rows.cells[1][0]!r} and longitude {rows.cells[2][0]!r}"
            )
        if origin is None:
            usable = np.isfinite(values[fixed, :4].sum(axis=1))
            origin = places[fixed][np.argmin(np.where(usable, times[fixed], np.inf))]
        resolution = _resolution(places[fixed])
        places[~fixed] = origin
        positions[:, :2] = np.where(fixed[:, None], geodesy.east_north(places, origin), np.nan)
        rotations = geodesy.convergence(places, origin) * rotations
    elif origin is not None:
        raise ValueError(f"origin needs latitudes and longitudes, but {path} has x, y, z")

    vertical = list(sources.values())[3].column.name
    if vertical.casefold().startswith("alt") and np.nanmin(positions[:, 2]) > 10:
        notes.append(
            f"{vertical!r} is never below {np.nanmin(positions[:, 2]):.0f} m (if it counts from "
            "sea level, ground_level must give the ground's)"
        )
    if "heading" not in sources:
        return Record(times, positions, times[:0], np.zeros((0, 4)), notes, rows.lines, resolution)
    _doubt_degrees(sources["heading"], angles[known, 0], notes)
    quaternions = np.where(known[:, None], rotations.as_quat(), np.nan)
    return Record(times, positions, times, quaternions, notes, rows.lines, resolution)


def _clock_times(cells: list[str]) -> np.ndarray:
    """Seconds from ISO 8601 dates or times of day; NaN for anything else."""
    whole, seconds = np.full((2, len(cells)), np.nan)
    for i, cell in enumerate(cells):
        if match := _CLOCK.fullmatch(cell):
            *date, hour, minute, second, sign, zone_hour, zone_minute = match.groups()
            year, month, day = (int(part or 1) for part in date)
            try:
                midnight = datetime(year, month, day, tzinfo=timezone.utc).timestamp()
            except ValueError:
                continue
            zone = (int(zone_hour or 0) * 60 + int(zone_minute or 0)) * (-1 if sign == "-" else 1)
            whole[i] = midnight + 60 * (60 * int(hour) + int(minute) - zone)
            seconds[i] = float(second.replace(",", "."))
    found = np.isfinite(whole)
    if found.any():
        whole -= whole[found][0]
        # A time of day without its date starts again at midnight.
        whole[found] += 86400 * np.cumsum(np.diff(whole[found], prepend=0) < -86000)
    return whole + seconds


def _doubt_seconds(path: str, times: np.ndarray, notes: list[str]) -> None:
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    if np.nanmedian(times) > 1e11:
        raise ValueError(
            f"{path}: times such as {np.nanmax(times):.0f} cannot be seconds. "
            "Pass units={'time': 'ms'}, 'us' or 'ns'"
        )
    if steps.size and np.median(steps) < 1e-3 and 2e4 < np.nanmedian(times) < 8e4:
        raise ValueError(
            f"{path}: times such as {np.nanmax(times)} look like a spreadsheet's dates, which "
            "count days. Pass units={'time': 'days'}, or 's'"
        )
    if steps.size and np.median(steps) >= 10:
        notes.append(
            f"times have no unit and are read as seconds, {np.median(steps):g} s apart "
            "(units={'time': 's'} or 'ms' settles it)"
        )


def _doubt_degrees(source: Source, headings: np.ndarray, notes: list[str]) -> None:
    if source.unit_stated or source.column.name.casefold().startswith("osd") or not headings.size:
        return
    if 0 < np.abs(headings).max() < 6.3:
        notes.append(
            "headings have no unit and are read as degrees, though all are below 2π "
            "(units={'heading': 'deg'} or 'rad' settles it, and likewise for pitch and roll)"
        )


def _resolution(places_deg: np.ndarray) -> float:
    """The step in metres of coordinates that are rounded to few decimals; else 0."""
    for decimals in range(5, 8):
        if np.abs(places_deg - places_deg.round(decimals)).max() < 1e-11:
            return _METRES_PER_DEGREE * 10.0**-decimals
    return 0.0
