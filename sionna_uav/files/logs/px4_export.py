"""The tables that PX4's ``ulog2csv`` writes, one for each topic of a ULog file."""

import os

import numpy as np

from sionna_uav.files.logs import px4
from sionna_uav.files.logs.record import Record, Request
from sionna_uav.files.table import Table, read_table

_SIGNS = ("xy_valid", "z_valid", "v_xy_valid", "xy_reset_counter", "ref_lat", "ref_alt")
_ENDING = "{}_0.csv"


def recognises(table: Table) -> bool:
    return bool(table.find(*_SIGNS)) and all(table.find(name) for name in ("timestamp", *"xyz"))


def read(request: Request, table: Table) -> Record:
    """The local position, with the other topics of the same export where they lie beside it."""
    notes: list[str] = []
    local, lines = _topic(table, px4.POSITION, notes)
    topics = {px4.POSITION: local}
    stem = request.path.removesuffix(_ENDING.format(px4.POSITION))
    for name in [name for name in px4.FIELDS if name != px4.POSITION and stem != request.path]:
        if os.path.isfile(path := stem + _ENDING.format(name)):
            topics[name] = _topic(read_table(path, ["timestamp"]), name, notes)[0]
    return px4.record(request, topics, notes)._replace(lines=lines)


def _topic(table: Table, name: str, notes: list[str]) -> tuple[px4.Topic, np.ndarray]:
    fields = ("timestamp", *px4.FIELDS[name].split())
    found = {field: column for field in fields if (column := table.find(field))}
    rows = table.read(list(found.values()))
    notes += [note for note in rows.notes if note not in notes]
    values = np.where(np.abs(rows.values) < 1e30, rows.values, np.nan)
    for row, column in np.argwhere(np.isnan(values)):
        # Flags, as pandas or a spreadsheet saves them again.
        values[row, column] = {"true": 1, "false": 0}.get(
            rows.cells[column][row].casefold(), np.nan
        )
    return dict(zip(found, values.T, strict=True)), rows.lines
