"""Antenna patterns: a table of directions and gains, as chambers and solvers export it, or MSI."""

import os
import re
from collections.abc import Mapping

import numpy as np

from sionna_uav.files import columns as roles
from sionna_uav.files import matrix, msi, source
from sionna_uav.files.cells import fold, number
from sionna_uav.files.columns import Choices, Source
from sionna_uav.files.table import Column, Table

MAX_BYTES = 64 * 2**20
NULL_DB = -300.0
_ROLES = ("azimuth", "elevation", "theta", "gain")
_DECIMALS = 2  # of a degree, to which angles are one; radians are seldom written more finely
_ALIKE = 0.03  # of the peak's amplitude; two measurements of one direction differ by less
# Formats that are not read: how each looks, and what it is.
_FOREIGN = {
    r"- ?RADIATION PATTERNS ?-": "NEC's output",
    r"\A(?:\s*[-+]?[\d.,]+[ \t]*(?:\n|\Z)){720}\s*\Z": "a Radio Mobile .ant file",
    r"(?m)^REVNUM:": "an NSMA .adf file",
    r"CST Farfield Source File": "a CST farfield source",
}


def read_pattern(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    clockwise: bool | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rising azimuths and elevations in rad, and gains ``[elevations, azimuths]`` in dBi."""
    choices = roles.check_choices(columns, units, _ROLES)
    text = source.read_text(path, MAX_BYTES)
    path = os.fspath(path)
    notes: list[str] = []
    if msi.recognises(text):
        unit = choices.units.get("gain", "").lower()
        if choices.columns or set(choices.units) - {"gain"} or unit not in ("", "dbi", "dbd"):
            raise ValueError(
                f"{path} is an MSI file: it takes no columns, and only dBi or dBd as units"
            )
        azimuth, elevation, gain = msi.read(path, text, unit, clockwise, notes)
    else:
        try:
            table = matrix.find(path, text) or roles.open_table(path, text, _ROLES, choices)
            azimuth, elevation, gain = _from_table(table, choices, bool(clockwise), notes)
        except ValueError:
            for looks, name in _FOREIGN.items():
                if re.search(looks, text):
                    raise ValueError(
                        f"{path} is {name}, which is not read. Export a table of theta, phi and "
                        "total gain as CSV, or an MSI Planet file"
                    ) from None
            raise
    source.tell(path, notes)
    return np.radians(azimuth), np.radians(elevation), gain


def _from_table(
    table: Table, choices: Choices, clockwise: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    path = table.path
    by_theta = "theta" in choices.columns or (
        not roles.find(table, "elevation", choices) and roles.find(table, "theta", choices)
    )
    polar = "theta" if by_theta else "elevation"
    found = {role: roles.require(table, role, choices) for role in ("azimuth", polar)}
    found["gain"] = _gain_column(table, choices, found, notes)
    sources = roles.sources(table, found, choices)
    rows = table.read([each.column for each in sources.values()])
    if source.CUT_OFF in rows.notes:
        raise ValueError(f"{path} is cut off in line {rows.lines[-1]}")
    notes += rows.notes

    values = rows.values
    nulls = np.array([fold(cell) in ("-inf", "-infinity") for cell in rows.cells[2]])
    values[nulls, 2] = NULL_DB
    ruled = np.array(
        [
            re.fullmatch("[-=]{3,}", "".join(row)) is not None
            for row in zip(*rows.cells, strict=True)
        ]
    )
    if (bad := ~ruled & ~(np.abs(values) < 1e9).all(axis=1)).any() or ruled.all():
        row = bad.argmax()
        raise ValueError(
            f"{path}, line {rows.lines[row]}: a row needs two angles and a gain, in their columns; "
            f"got {[cells[row][:40] for cells in rows.cells]}"
        )
    values, lines = values[~ruled], rows.lines[~ruled]
    angles = values[:, :2] * [sources["azimuth"].factor, sources[polar].factor]
    if not (sources["azimuth"].unit or sources[polar].unit) and np.abs(angles).max() < 6.3:
        notes.append("the angles have no unit and are all within 2π, so they are read as radians")
        angles = np.degrees(angles)
    gain = _decibels(path, sources["gain"], values[:, 2], notes)

    _, first, same = np.unique(angles, axis=0, return_index=True, return_inverse=True)
    if (clash := np.abs(gain - gain[first][same.ravel()]) > 1e-6).any():
        row = clash.argmax()
        raise ValueError(
            f"{path}: lines {lines[first[same.ravel()[row]]]} and {lines[row]} give one direction "
            "two gains. Keep one frequency and one polarisation"
        )
    azimuth, second = angles.T
    if polar not in choices.columns:
        _check_polar(path, polar, azimuth, second, gain, notes)
    return _grid(
        path, -azimuth if clockwise else azimuth, second if by_theta else 90 - second, gain, notes
    )


def _gain_column(
    table: Table, choices: Choices, angles: dict[str, Column], notes: list[str]
) -> Column:
    """Solvers name it in many ways: "dB(GainTotal) []", "Abs(Dir.)[dBi]", "Gain(Total)"."""
    totals = [
        c
        for c in table.columns
        if c not in angles.values()
        and re.search("gain|grlz|dir|dbi|total|response", name := fold(c.name))
        and not re.search("theta|phi|phase|hcp|cross", name)
    ]
    sole = len(totals) == 1 and "gain" not in choices.columns
    column = totals[0] if sole else roles.require(table, "gain", choices)
    name = fold(column.name)
    if re.search("normaliz|retotal|response", name) and "gain" not in choices.units:
        notes.append(f"{column.name!r} may be a gain only up to a constant (units settles it)")
    if name.startswith("db"):
        return column._replace(unit="dbd" if name.startswith("dbd") else "db")
    # In these names, the bracket holds the quantity. FEKO writes dBi, and CST and HFSS a ratio.
    if re.fullmatch(r"(?:reali[sz]ed ?)?(?:gain|directivity)\((?:total|theta|phi)\)", name):
        return column._replace(unit="dbi")
    if re.fullmatch(r"(?:abs|mag)\([^()]*\)", name):
        column = column._replace(unit="")
    if not column.unit and re.search(r"^(?:abs|mag)\(|\[ *\]", name):
        negative = any(number(cell) < 0 for cell in table.first_cells(column))
        return column._replace(unit="" if negative else "linear")
    return column


def _decibels(path: str, gain: Source, values: np.ndarray, notes: list[str]) -> np.ndarray:
    if gain.unit == "linear":
        if values.min() < 0:
            raise ValueError(f"{path}: a linear gain cannot be {values.min():g}")
        return 10 * np.log10(np.maximum(values, 10 ** (NULL_DB / 10)))
    if not gain.unit and values.min() >= 0 and values.max() > 0:
        notes.append(
            f"{gain.column.name!r} has no unit and is never negative, so it may be a ratio: it is "
            "read as dBi (units={'gain': 'dBi'} or 'linear' settles it)"
        )
    return np.maximum(values + (msi.DIPOLE_DBI if gain.unit == "dbd" else 0), NULL_DB)


def _check_polar(
    path: str, role: str, azimuth: np.ndarray, angle: np.ndarray, gain: np.ndarray, notes: list[str]
) -> None:
    """Refuses a column whose range is that of the other convention, unless the gains tell."""
    low, high = angle.min(), angle.max()
    if role == "elevation":
        doubtful = high > 90.1 and low > -0.1
    else:
        doubtful = -90.1 < low < -0.1 and high < 90.1
        # A theta that passes over the zenith meets directions twice, and must repeat their gains.
        if doubtful and abs(low + high) < 0.1 and _repeats(azimuth, angle, gain):
            doubtful = False
            # So does a symmetric ring by elevation, but no antenna's mean gain is above 1.
            mean = np.average(10 ** (gain.clip(max=100) / 10), weights=np.cos(np.radians(angle)))
            if np.ptp(azimuth) > 180.1 and mean < 1.5 and _repeats(azimuth, 90 - angle, gain):
                notes.append(
                    f"theta runs from {low:g} to {high:g} degrees, and is read from the zenith, "
                    "though its gains also suit an elevation (name it in columns to settle it)"
                )
    if doubtful:
        raise ValueError(
            f"{path} is ambiguous: its {role} runs from {low:g} to {high:g} degrees, and could "
            "count from the zenith or from the horizon. Name that column in columns, as 'theta' "
            "or as 'elevation'"
        )
    if role == "theta" and high > 270 and np.ptp(azimuth) < 180.1:
        raise ValueError(
            f"{path} is ambiguous: theta goes all the way round and phi half of it, so either "
            "could count from the zenith. Name them in columns, as 'theta' and 'azimuth'"
        )


def _repeats(azimuth: np.ndarray, theta: np.ndarray, gain: np.ndarray) -> bool:
    """Whether rows of the same direction have the same gain, if theta counts from the zenith."""
    across = np.sin(np.radians(theta)) * np.exp(1j * np.radians(azimuth))
    directions = np.stack([across.real, across.imag, np.cos(np.radians(theta))], 1).round(6) + 0.0
    _, first, same = np.unique(directions, axis=0, return_index=True, return_inverse=True)
    amplitude = 10 ** ((gain - gain.max()) / 20)
    return bool(np.abs(amplitude - amplitude[first][same.ravel()]).max() < _ALIKE)


def _grid(
    path: str, azimuth: np.ndarray, theta: np.ndarray, gain: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows in any order as a grid. A direction given twice, as 0° and 360°, gets its mean power."""
    if gain.max() > -NULL_DB:
        raise ValueError(f"{path}: a gain of {gain.max():g} dB is not an antenna's")
    theta = (theta + 180) % 360 - 180
    # A cut that passes over a pole goes on at the opposite azimuth.
    azimuth = ((azimuth + 180 * (theta < 0)).round(_DECIMALS) + 180) % 360 - 180
    elevation = (90 - np.abs(theta)).round(_DECIMALS)
    polar = np.abs(elevation) == 90
    azimuths = np.unique(azimuth[~polar].round(_DECIMALS))
    elevations, row = np.unique(elevation, return_inverse=True)
    if len(elevations) < 2 or not azimuths.size:
        raise ValueError(f"{path} has a single cut, and a pattern needs several elevations")
    if len(azimuths) * len(elevations) > 20 * len(gain):
        raise ValueError(f"{path}: its directions do not lie on a grid of azimuths and elevations")
    if len(azimuths) == 2:
        raise ValueError(
            f"{path}: azimuth must go all the way round; it leaves out "
            f"{max(np.ptp(azimuths), 360 - np.ptp(azimuths)):.0f}°. The file has only the cut at "
            f"{azimuths[0]:g}° and {azimuths[1]:g}°: export the whole 3D pattern"
        )
    if len(azimuths) == 1:
        notes.append("there is one azimuth, so the pattern is taken to be the same all round")

    column = np.where(polar, 0, np.searchsorted(azimuths, azimuth.round(_DECIMALS)))
    power, count = np.zeros((2, len(elevations), len(azimuths)))
    np.add.at(power, (row, column), 10 ** (gain / 10))
    np.add.at(count, (row, column), 1)
    poles = np.abs(elevations) == 90
    power[poles], count[poles] = power[poles, :1], count[poles, :1]
    if not count.all():
        i, j = np.argwhere(count == 0)[0]
        raise ValueError(
            f"{path}: its grid lacks {source.counted(np.sum(count == 0), 'direction')}, such as "
            f"azimuth {azimuths[j]:g} at elevation {elevations[i]:g} degrees"
        )
    return azimuths, elevations, 10 * np.log10(power / count)
