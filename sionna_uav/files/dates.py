"""Dates and times of day as people write them, as seconds since the first."""

import datetime
import functools
import math
import re
from collections.abc import Sequence

import numpy as np

ORDERS = ("dmy", "mdy", "ymd")

_DAY = 86400
_LONGEST = 80  # characters
_MONTHS = "january february march april may june july august september october november december"
_ZONE = (
    r" ?(?P<half>[ap]\.? ?m\b\.?)? ?(?P<zone>[a-z]{1,5})? ?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
_STAMPS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        r"(?:(?P<date>.{6,}?)[t _,-]+)??(?P<hour>\d\d?)(?P<mark>[:.])(?P<minute>[0-5]\d)"
        r"(?:(?P=mark)(?P<second>[0-6]\d(?:[.,]\d+|:\d{3})?))?",
        r"(?P<date>\d{8})[t _-](?P<hour>\d\d)(?P<minute>[0-5]\d)(?P<second>[0-6]\d(?:[.,]\d+)?)",
    )
]


def elapsed(
    path: str, cells: Sequence[str], lines: Sequence[int] | np.ndarray, order: str | None = None
) -> np.ndarray:
    """Seconds from the first stamp; NaN for a cell that is none. ``order`` is one of ``ORDERS``."""
    dates, zones, whole, fraction = zip(*map(_stamp, cells), strict=True)
    if len(named := set(zones) - {""}) > 1:
        raise ValueError(
            f"{path} has times in the zones {' and '.join(sorted(named))}. Write them as offsets, "
            "such as +02:00"
        )
    seconds = np.array(whole)
    if any(dates):
        seconds += _DAY * _days(path, dates, lines, order)
    found = np.isfinite(seconds)
    if not any(dates):
        seconds[found] = np.unwrap(seconds[found], period=_DAY)  # past midnight
    return seconds - seconds[found.argmax()] + fraction


def is_stamp(cell: str) -> bool:
    """Whether a cell is a time of day, with or without a date."""
    return math.isfinite(_stamp(cell)[2])


def _stamp(cell: str) -> tuple[str, str, float, float]:
    """The date's text, the zone's name, whole minutes of the day in UTC as seconds, and seconds."""
    cell = " ".join(cell[:_LONGEST].casefold().split())
    match = _STAMPS[0].fullmatch(cell) or _STAMPS[1].fullmatch(cell)
    # Alone, 12:30 could be minutes and seconds, and 12.05.24 a date.
    if not match or not (match["date"] or match["half"] or (match["second"] and ":" in cell)):
        return "", "", math.nan, 0.0
    hour = int(match["hour"])
    if hour > (12 if match["half"] else 24) and (match["date"] or match["half"]):
        return "", "", math.nan, 0.0
    if match["half"]:
        hour = hour % 12 + 12 * match["half"].startswith("p")
    offset = 60 * int(match["zone_hour"] or 0) + int(match["zone_minute"] or 0)
    minutes = 60 * hour + int(match["minute"]) + (offset if match["sign"] == "-" else -offset)
    zone = "" if match["sign"] else {"z": "utc", "gmt": "utc"}.get(match["zone"], match["zone"])
    second = float((match["second"] or "0").replace(",", ".").replace(":", "."))
    return match["date"] or "", zone or "", 60.0 * minutes, second


def _days(
    path: str, dates: Sequence[str], lines: Sequence[int] | np.ndarray, order: str | None
) -> np.ndarray:
    readings = {name: np.array([_day(date, name) for date in dates]) for name in ORDERS}
    if order:
        return readings[order]
    most = max(np.isfinite(days).sum() for days in readings.values())
    if not most:
        return readings["ymd"]
    readings = {
        name: days - np.nanmin(days)
        for name, days in readings.items()
        if np.isfinite(days).sum() == most
    }
    # A two-digit year seldom comes first: only where no other order keeps the log within a year.
    if (year_first := readings.pop("ymd", None)) is not None and (
        min((np.nanmax(days) for days in readings.values()), default=math.inf)
        >= 365
        > np.nanmax(year_first)
        or not readings
    ):
        return year_first
    first, *others = readings.values()
    if others and not np.array_equal(first, others[0], equal_nan=True):
        start = next(date for date in dates if date)
        row = next(i for i, date in enumerate(dates) if date and date != start)
        raise ValueError(
            f"{path}, line {lines[row]}: the date goes from {start!r} to {dates[row]!r}, and the "
            "time between them is ambiguous: the day or the month could come first. Pass "
            "units={'time': 'dmy'} or 'mdy'"
        )
    return first


@functools.lru_cache(maxsize=1024)
def _day(date: str, order: str) -> float:
    """The day's number if an unclear date is in this order; NaN if it is then no date."""
    digits = re.findall(r"\d+", date)
    months = [
        number
        for word in re.findall(r"[a-z]{3,}", date)
        for number, name in enumerate(_MONTHS.split(), 1)
        if name.startswith(word)
    ]
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    if len(digits) + len(months) != 3 or len(months) > 1:
        return math.nan
    if len(digits[0]) == 4:
        order = "ymd"
    elif len(digits[-1]) == 4 and order == "ymd":
        return math.nan
    elif "." in date and order == "mdy":
        order = "dmy"  # those who write dates with points put the day first
    parts = dict(zip(order.replace("m", "") if months else order, map(int, digits), strict=True))
    try:
        year = parts["y"] + 2000 * (parts["y"] < 100)
        return datetime.date(year, months[0] if months else parts["m"], parts["d"]).toordinal()
    except (ValueError, OverflowError):
        return math.nan
