"""The positions in a table, which logs and measurements share."""

import numpy as np

from sionna_uav.files.columns import Choices, Source, find, require
from sionna_uav.files.table import Column, Rows, Table

ROLES = ("latitude", "longitude", "height", "x", "y", "z", "down")
_CLEAR = 0.25  # m; nearer to zero, a height's sign is noise
_TAKE_OFF = 10.0  # m


def locate(
    table: Table, choices: Choices, height: float | None, notes: list[str]
) -> tuple[dict[str, Column], Choices]:
    """Two horizontal columns, and a vertical one unless ``height`` is given.

    Also the choices, with "height" and "z" both meaning that vertical column.
    """
    local = bool({"x", "y"} & set(choices.columns))
    if local and {"latitude", "longitude"} & set(choices.columns):
        raise ValueError(
            f"columns must name x and y, or latitude and longitude; got {choices.columns!r}"
        )
    local = local or not (find(table, "latitude", choices) or find(table, "longitude", choices))
    other, up = ("height", "z") if local else ("z", "height")
    choices = Choices(
        {up if role == other else role: name for role, name in choices.columns.items()},
        {up if role == other else role: unit for role, unit in choices.units.items()},
    )
    advice = ". A position is x and y, or latitude and longitude"
    roles = ("x", "y") if local else ("latitude", "longitude")
    found = {role: require(table, role, choices, advice) for role in roles}

    if "down" in choices.columns or (not find(table, up, choices) and find(table, "down", choices)):
        up = "down"
    if height is None:
        found[up] = require(table, up, choices, ", or height= in m if it has none")
    elif column := find(table, up, choices):
        notes.append(f"height={height:g} replaces the column {column.name!r}")
    return found, choices


def read(
    table: Table, sources: dict[str, Source], needed: int, notes: list[str]
) -> tuple[dict[str, np.ndarray], Rows]:
    """Each column's values in seconds, metres or degrees. The first ``needed`` must have some."""
    rows = table.read([source.column for source in sources.values()])
    notes += rows.notes
    for i, source in enumerate(list(sources.values())[:needed]):
        if np.isnan(rows.values[:, i]).all():
            raise ValueError(
                f"{table.path}: column {source.column.name!r} holds no numbers; "
                f"line {rows.lines[0]} has {rows.cells[i][0][:80]!r}"
            )
    # No quantity is this large, and arithmetic on it would overflow.
    values = np.where(np.abs(rows.values) < 1e30, rows.values, np.nan)
    values *= [source.factor for source in sources.values()]
    return dict(zip(sources, values.T, strict=True)), rows


def coordinates(values: dict[str, np.ndarray], height: float | None) -> np.ndarray:
    """``[n, 3]``: latitude and longitude or x and y, and the height."""
    first, second, *vertical = (
        -column if role == "down" else column for role, column in values.items() if role in ROLES
    )
    return np.stack([first, second, vertical[0] if vertical else np.full(len(first), height)], 1)


def share_within_instants(stamps: list[str], values: np.ndarray) -> np.ndarray:
    """``values [n, k]``, with gaps filled from adjacent rows of the same time, if they agree."""
    text = np.array(stamps, object)
    starts = np.flatnonzero(np.append(True, (text[1:] != text[:-1]) | (text[1:] == "")))
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    agreed = np.repeat(np.where(low == high, low, np.nan), np.diff(starts, append=len(text)), 0)
    return np.where(np.isnan(values), agreed, values)


def check_upward(path: str, heights: np.ndarray) -> None:
    """Refuses heights that would nearly all be raised to the ground."""
    below, above = np.sum(heights < -_CLEAR), np.sum(heights > _CLEAR)
    if below > 9 * above and below > np.isfinite(heights).sum() / 10:
        raise ValueError(
            f"{path}: nearly all heights are below zero, to {np.nanmin(heights):.3g} m. If the "
            "axis points down, pass columns={'down': name}, and from north-east-down also the "
            "east column as 'x' and the north one as 'y'. If the ground is lower, pass ground_level"
        )


def doubt_altitude(name: str, heights: np.ndarray) -> str | None:
    """A note, if these may be heights above sea level."""
    lowest = np.fmin.reduce(heights)
    if (name.casefold().startswith("alt") or name.isdigit()) and lowest > _TAKE_OFF:
        return (
            f"{name!r} is never below {lowest:.0f} m (if it counts from sea level, ground_level "
            "must give the ground's)"
        )
    return None
