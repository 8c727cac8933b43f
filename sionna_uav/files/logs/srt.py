"""The subtitles that DJI's drones write beside a video. Every generation has its own dialect.

[latitude: 41.424724] [longitude: 2.234156] [rel_alt: 17.0 abs_alt: 117.0]
GPS(36.6146,-6.1120,0.0M) BAROMETER:0.3M
GPS (-58.851745, -34.237922, 15), HOME (...), D 698.70m, H 85.80m, F.PRY (2.7°, -7.0°, 110.1°)
"""

import re
from collections.abc import Iterator

import numpy as np

from sionna_uav.files import geodesy, positions
from sionna_uav.files.cells import number
from sionna_uav.files.logs.record import (
    NO_ATTITUDE,
    Record,
    Request,
    above_sea,
    from_degrees,
    step_of,
)
from sionna_uav.files.source import CUT_OFF

_CUE = re.compile(r"^ *(\d{1,4}):(\d\d):(\d\d[,.]\d{1,6}) *-->.*", re.MULTILINE)
# Heights above the take-off point, the best first. With a point, H.S is a speed.
_HEIGHTS = ("rel_alt", "h", "barometer", "hb")
_NAMES = (*_HEIGHTS, "altitude", "abs_alt", "latitude", "longitude", "longtitude", "d")
_ANGLES = ("drone_yaw", "drone_pitch", "drone_roll")
_VALUE = re.compile(
    rf"(?<![\w.])({'|'.join(_NAMES + _ANGLES)}) ?[:= ] {{0,3}}([-+]?\d+(?:\.\d+)?) ?(ft\b)?"
)
_GROUP = re.compile(r"\b(gps|rtk|home|f\.pry) ?:? ?\(([^()]{0,99})\)")
_UNITS = {"m": 1.0, "ft": 0.3048, "°": 1.0, "": 1.0}
_COARSE = 4  # decimals


def recognises(head: str) -> bool:
    return _CUE.search(head[:1000]) is not None


def read(request: Request, text: str) -> Record:
    """One fix for each subtitle, at the time when that appears."""
    path, chosen = request.path, request.choices.columns
    if set(chosen) - {"latitude", "longitude", "height"} or set(chosen.values()) - {0, 1, 2}:
        raise ValueError(
            f"columns for the subtitles {path} gives the places, 0 to 2, of latitude, longitude "
            f"and height within GPS(...); got {chosen!r}"
        )
    notes: list[str] = []
    text = text.lower()
    cues = list(_cues(path, text))
    if len(cues) > 1 and _is_cut(text):
        cues.pop()  # it may end in half a number
        notes.append(CUT_OFF)
    names = set().union(*cues)

    def column(*keys: str) -> np.ndarray:
        key = next((key for key in keys if key in names), "")
        return np.array([cue.get(key, np.nan) for cue in cues])

    if "latitude" in names:
        places = np.stack([column("latitude"), column("longitude", "longtitude")], axis=1)
    elif "gps0" in names:
        places = np.stack([column("gps0"), column("gps1")], axis=1)
        homes = np.stack([column("home0"), column("home1")], axis=1)
        if not _latitude_first(request, places, homes, column("d"), "gps2m" in names, notes):
            places = places[:, ::-1]
    else:
        raise ValueError(f"{path} has subtitles, but none with DJI's GPS(...) or latitude")

    heights, doubt = column(*_HEIGHTS, "altitude", "abs_alt"), None
    if "height" in chosen:
        heights = column(f"gps{chosen['height']}")
    elif np.isnan(heights).all() and "gps2" in names and request.height is None:
        raise ValueError(
            f"{path}: the third number in GPS(...) may be a height, or the count of satellites, "
            "and there is no other height. Pass columns={'height': 2} if it is one, or height="
        )
    if "height" in chosen or not names.intersection(_HEIGHTS):
        doubt = positions.doubt_altitude("altitude", heights)

    times, attitude = column("time"), NO_ATTITUDE
    angles = np.stack(
        [column(name, f"f.pry{i}") for name, i in zip(_ANGLES, (2, 0, 1), strict=True)], axis=1
    )
    if np.isfinite(angles).any():
        attitude = times, geodesy.from_compass(angles)
    resolution = None
    if not re.search(rf"(?:gps|rtk|latitude)[ :(]{{1,4}}[-+]?\d+\.\d{{{_COARSE + 1}}}", text):
        resolution = step_of(_COARSE)
        notes.append(f"positions are rounded to {resolution:.0f} m, so velocities are rough")
    points, lines = np.column_stack([places, heights]), column("line").astype(int)
    record = from_degrees(
        request, Record(times, points, *attitude, notes, lines, resolution, 0.0, doubt)
    )
    only_absolute = "abs_alt" in names and not names.intersection([*_HEIGHTS, "altitude"])
    return above_sea(record) if only_absolute else record


def _is_cut(text: str) -> bool:
    """Whether the last subtitle has the form of only the start of the one before."""
    forms = []
    for body in text.rsplit("-->", 2)[1:]:
        body = re.sub(r"(?<![.\d])[-+]?\d+", "0", body)
        forms.append(re.sub(r"\d", "0", " ".join(body.split())))
    before, last = forms
    whole = before.removesuffix(" 0 0:0:0,0").removesuffix(" 0 0:0:0.000")  # less the next's start
    return not text.endswith("\n") and last != whole and before.startswith(last)


def _cues(path: str, text: str) -> Iterator[dict[str, float]]:
    """The numbers of each subtitle. Those of a group are "gps0", "gps1" and so on."""
    matches = list(_CUE.finditer(text))
    line, at = 1, 0
    for match, end in zip(matches, [*(m.start() for m in matches[1:]), len(text)], strict=True):
        line, at = line + text.count("\n", at, match.start()), match.start()
        body = text[match.end() : end]
        if "-->" in body:
            line += text.count("\n", at, match.end() + body.index("-->"))
            raise ValueError(f"{path}, line {line}: the subtitle's time is damaged")
        cue = {"line": line, "time": 3600 * int(match[1]) + 60 * int(match[2]) + number(match[3])}
        for name, value, unit in _VALUE.findall(body):
            cue.setdefault(name, number(value) * _UNITS[unit])
        for name, group in _GROUP.findall(body):
            for i, cell in enumerate(group.split(",")):
                if found := re.match(r" *([-+]?[\d.]+) ?(m|ft)?", cell):
                    value, unit = found[1], found[2] or ""
                    key = f"{name.replace('rtk', 'gps')}{i}"
                    cue.setdefault(key, number(value) * _UNITS[unit])
                    if unit:
                        cue[key + "m"] = 1  # it has a unit of length
        yield cue


def _latitude_first(
    request: Request,
    pairs: np.ndarray,
    homes: np.ndarray,
    distances: np.ndarray,
    third_has_unit: bool,
    notes: list[str],
) -> bool:
    """The order within GPS(...): by the user's word, the numbers, or else the dialect's habit."""
    chosen = request.choices.columns
    orders = {place == (role == "longitude") for role, place in chosen.items() if role != "height"}
    if len(orders) > 1 or 2 in (chosen.get("latitude"), chosen.get("longitude")):
        raise ValueError(f"columns must put latitude and longitude at 0 and 1; got {chosen!r}")
    if orders:
        return orders.pop()

    def fits(step: int) -> list[bool]:
        """Whether this order passes each test, the surest first."""
        places, starts = pairs[:, ::step], homes[:, ::step]
        fixed = geodesy.is_fix(places)
        if fixed.sum() <= np.sum(geodesy.is_fix(places[:, ::-1])) / 2:
            return [False] * 3
        first = places[fixed][0]
        near = request.origin is not None and geodesy.is_near(first, request.origin)
        # D is the distance from home, which the wrong order gets wrong.
        rows = fixed & geodesy.is_fix(starts) & np.isfinite(distances)
        north, east = step_of(0) * (places - starts)[rows].T
        errors = np.hypot(north, east * np.cos(np.radians(first[0]))) - distances[rows]
        return [
            True,
            near,
            bool(rows.any() and np.median(np.abs(errors) - 0.01 * distances[rows]) < 3),
        ]

    if (as_written := fits(1)) != (swapped := fits(-1)):
        return as_written > swapped
    notes.append(
        "latitude and longitude in GPS(...) could be either way round, and "
        f"{'latitude' if third_has_unit else 'longitude'} is taken to be first, as usual in this "
        "dialect (origin settles it, or columns={'latitude': 0} or 1)"
    )
    return third_has_unit
