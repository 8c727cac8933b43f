"""A survey's table: where the UAV was, and the loss or the power there."""

import contextlib
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_uav.files import columns as roles
from sionna_uav.files import geodesy, positions, source
from sionna_uav.files.columns import Choices, Source
from sionna_uav.files.table import Column, Table

_ROLES = (*positions.ROLES, "path_loss", "power", "time", "date")
_CELL_NAMES = ("pci", "cell_id", "cell", "eci", "nci", "bssid")
# Beyond these, a value is a receiver's mark for "none", such as -999 or 2147483647.
_POWERS_DBM, _LOSSES_DB = (-200, 50), (0, 300)


@dataclass(frozen=True, eq=False)
class Measurements:
    """A survey's complete rows, in the file's order.

    Attributes:
        uav_loc: ``[rows, 3]``, m.
        ground_loc: (0, 0, the station's height), m.
        path_loss_db: ``[rows]``.
        up_to_a_constant: Whether the loss is only minus a received power.
    """

    uav_loc: np.ndarray
    ground_loc: np.ndarray
    path_loss_db: np.ndarray
    up_to_a_constant: bool

    def __repr__(self) -> str:
        low, high = self.path_loss_db.min(), self.path_loss_db.max()
        return (
            f"<Measurements: {source.counted(len(self.uav_loc), 'row')}, losses of {low:.1f} to "
            f"{high:.1f} dB{', up to a constant' if self.up_to_a_constant else ''}>"
        )


def read_measurements(
    path: str | os.PathLike[str],
    station: Any,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    height: float | None = None,
    tx_power_dbm: float | None = None,
    ground_level: float | None = None,
) -> Measurements:
    """Read a table of positions, each with a path loss or a received power. Nothing is smoothed.

    One warning lists the rows left out, and says so if the loss is only minus a power.

    Args:
        path: A table of up to 256 MiB, as ``Trajectory.from_log`` reads it. It needs no time.
        station: Latitude and longitude in degrees, or x and y in m if the table has those; and
            the antenna's height above the ground in m. It is put at x = y = 0.
        columns: Names, or numbers from 0, by quantity: those of a position, path_loss and power.
        units: Units by quantity, such as ``{"height": "ft"}``.
        height: The UAV's height in m, for a table that has none.
        tx_power_dbm: The power sent, on the received power's scale: for RSRP, that of one
            resource element. ``None``: the loss is minus the power, right up to a constant.
        ground_level: The ground's height in m, on the table's own vertical scale.
    """
    choices = roles.check_choices(columns, units, _ROLES)
    mast = _station(station)
    _check_numbers(height=height, tx_power_dbm=tx_power_dbm, ground_level=ground_level)
    if height is not None and (height < 0 or ground_level):
        raise ValueError(f"height counts from the ground, with no ground_level; got {height:g}")
    text = source.read_text(path)
    path = os.fspath(path)
    table = roles.open_table(path, text, _ROLES, choices)

    notes: list[str] = []
    place, choices = positions.locate(table, choices, height, notes)
    kind, level = _level(table, choices, tx_power_dbm)
    found = place | {kind: level}
    sources = roles.sources(
        table,
        found,
        choices._replace(units={r: u for r, u in choices.units.items() if r != "time"}),
    )
    sources |= _context(table, choices)
    values, rows = positions.read(table, sources, len(found), notes)
    cells = dict(zip(sources, rows.cells, strict=True))
    points = positions.coordinates(values, height)
    if "time" in cells:
        points = positions.share_within_instants(cells["time"], points)
    if "latitude" in place:
        points[:, :2] = _east_north(path, points[:, :2], mast)
    else:
        points[:, :2] -= mast[:2]
    if height is None and ground_level is None:
        notes += filter(
            None, [positions.doubt_altitude(list(place.values())[-1].name, points[:, 2])]
        )
    points[:, 2] -= ground_level or 0
    positions.check_upward(path, points[:, 2])
    loss = _loss(path, kind, sources[kind], values[kind]) + (tx_power_dbm or 0)

    def report(which: np.ndarray, what: str) -> None:
        if which.any():
            notes.append(
                f"{source.counted(which.sum(), 'row')} {what} (first: line {rows.lines[which][0]})"
            )

    kept = np.isfinite(points).all(axis=1) & np.isfinite(loss)
    if not kept.any():
        raise ValueError(f"{path} has no row with both a position and a value in {level.name!r}")
    report(~kept, f"without a position or a usable {level.name!r} left out")
    report(kept & (points[:, 2] < 0), "below zero raised to the ground")
    points[:, 2] = np.maximum(points[:, 2], 0)
    if len(heard := set(np.array(cells.get("cell", [""] * len(kept)), object)[kept]) - {""}) > 1:
        notes.append(
            f"{sources['cell'].column.name!r} has {len(heard)} different values, but every row is "
            "taken to be from the one station"
        )
    relative = kind == "power" and tx_power_dbm is None
    if relative:
        notes.append(
            f"the loss is minus {level.name!r}, which is right only up to a constant "
            "(tx_power_dbm settles it)"
        )
    source.tell(path, notes)
    return Measurements(points[kept], np.array([0, 0, mast[2]]), loss[kept], relative)


def _station(value: Any) -> np.ndarray:
    with contextlib.suppress(TypeError, ValueError):
        station = np.array(value, np.float64)
        if station.shape == (3,) and np.isfinite(station).all() and station[2] >= 0:
            return station
    raise ValueError(
        f"station must be (latitude, longitude, height above the ground), or (x, y, height); "
        f"got {value!r}"
    )


def _check_numbers(**arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
            raise TypeError(f"{name} must be one real number; got {value!r}")
        if value is not None and not np.isfinite(float(value)):
            raise ValueError(f"{name} must be finite; got {value}")


def _level(table: Table, choices: Choices, tx_power_dbm: float | None) -> tuple[str, Column]:
    """The loss if the table has one, unless the arguments speak of a power."""
    wants_power = tx_power_dbm is not None or "power" in choices.columns
    if wants_power and "path_loss" in choices.columns:
        raise ValueError("columns names a path_loss, which takes no power or tx_power_dbm")
    if not wants_power and (column := roles.find(table, "path_loss", choices)):
        return "path_loss", column
    advice = (
        ", or leave out tx_power_dbm for a loss" if wants_power else ", or 'path_loss' for a loss"
    )
    return "power", roles.require(table, "power", choices, advice)


def _context(table: Table, choices: Choices) -> dict[str, Source]:
    """The time, which joins sparse rows, and the cell. Both are only compared, as text."""
    found = {}
    # Of two columns alike neither is needed, but one that the user names must be there.
    with contextlib.suppress(*([] if "time" in choices.columns else [ValueError])):
        found["time"] = roles.find(table, "time", choices)
    with contextlib.suppress(ValueError):
        found["cell"] = table.find(*_CELL_NAMES)
    return {role: Source(column, "", 1.0) for role, column in found.items() if column}


def _east_north(path: str, places: np.ndarray, station: np.ndarray) -> np.ndarray:
    if abs(station[0]) > 90 or abs(station[1]) > 360:
        raise ValueError(f"station must be in degrees, as {path} is; got {tuple(station.tolist())}")
    fixed = geodesy.is_fix(places)[:, None]
    try:
        metres = geodesy.east_north(np.where(fixed, places, station[:2]), station[:2])
    except ValueError as error:
        raise ValueError(f"{path}, with the station as the origin: {error}") from None
    return np.where(fixed, metres, np.nan)


def _loss(path: str, kind: str, level: Source, values: np.ndarray) -> np.ndarray:
    """The loss in dB if 0 dBm was sent; NaN where the value cannot be a measurement."""
    values = values + (30 if level.unit == "dbw" else 0)
    low, high = _POWERS_DBM if kind == "power" else _LOSSES_DB
    # An exact 0 is another mark for "none".
    ordinary = values[(values != 0) & (np.abs(values) < _LOSSES_DB[1])]
    typical = np.median(ordinary) if ordinary.size else np.nan
    if not (typical < 0 if kind == "power" else typical > 0) and not (
        level.unit == "dbm" and typical < 20
    ):
        expected, other = (
            ("a power in dBm", "path_loss") if kind == "power" else ("a loss in dB", "power")
        )
        raise ValueError(
            f"{path}: {level.column.name!r} is typically {typical:g}, which is not {expected}. "
            f"Convert it, or pass columns={{{other!r}: name}} if it is that"
        )
    usable = (low < values) & (values < high) & ((values != 0) | (abs(typical) < 30))
    return np.where(usable, -values if kind == "power" else values, np.nan)
