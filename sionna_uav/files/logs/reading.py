"""One way into every log format."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np

from sionna_uav.files import positions, source
from sionna_uav.files.columns import check_choices, open_table
from sionna_uav.files.logs import dataflash, gpx, kml, px4_export, srt, tabular, tlog, ulog
from sionna_uav.files.logs.cleaning import clean
from sionna_uav.files.logs.record import Record, Request
from sionna_uav.files.plans.reading import is_plan, refuse_foreign

_HEAD = 2**16  # bytes or characters, from which a format is told

# What each is called, how its start looks, its reader, and the optional arguments that it takes.
_BINARY = [
    ("a ULog file", ulog.recognises, ulog.read, ()),
    ("an ArduPilot log", dataflash.recognises_binary, dataflash.read_binary, ()),
    ("a telemetry log", tlog.recognises, tlog.read, ("vehicle",)),
    ("a KMZ file", kml.recognises_packed, kml.read_packed, ()),
]
_TEXT = [
    ("a GPX file", gpx.recognises, gpx.read, ()),
    ("a KML file", kml.recognises, kml.read, ()),
    ("a subtitle file", srt.recognises, srt.read, ("columns",)),
    ("an ArduPilot log", dataflash.recognises_text, dataflash.read_text, ()),
]


def read_log(
    path: str | os.PathLike[str],
    origin: np.ndarray | None = None,
    columns: object = None,
    units: object = None,
    smoothing: float | None = None,
    ground_level: float | None = None,
    height: float | None = None,
    vehicle: int | None = None,
) -> Record:
    """A cleaned log. Its format is told by its content, not its name."""
    choices = check_choices(columns, units, tabular.ROLES)
    if height is not None and ground_level:
        raise ValueError("height counts from the ground, so it takes no ground_level")
    path = source.check_size(path, source.MAX_BINARY_BYTES)
    request = Request(path, origin, choices, height, vehicle, ground_level)
    kind, read, takes = _format(request)
    given = {"columns": choices.columns, "units": choices.units, "vehicle": vehicle is not None}
    for name, value in given.items():
        if value and name not in takes:
            raise ValueError(f"{name} has no meaning for {path}, which is {kind}")

    with np.errstate(invalid="ignore", over="ignore"):  # damaged floats, which are left out later
        record = read()
    heights = record.positions[:, 2]
    if height is not None:
        if kind != "a table" and np.nan_to_num(heights).any():
            record.notes.append(f"height={height:g} replaces the log's own heights")
        heights[:] = height
        ground_level = 0.0
    elif np.isnan(heights).all():
        raise ValueError(f"{path} has no heights. Pass height= in m above the ground")
    if ground_level is not None:
        record = record._replace(ground=ground_level)
    elif record.ground_doubt:
        record.notes.append(record.ground_doubt)
    if kind == "a table":
        positions.check_upward(path, heights - record.ground)
    return clean(path, record, smoothing)


def _format(request: Request) -> tuple[str, Callable[[], Record], tuple[str, ...]]:
    with open(request.path, "rb") as file:
        head = file.read(_HEAD)
    if kml.recognises_packed(head):
        refuse_foreign(request.path, head.decode("latin-1"))
    for kind, recognises, read, takes in _BINARY:
        if recognises(head):
            return kind, partial(read, request), takes
    text = source.read_text(request.path)
    refuse_foreign(request.path, text)
    for kind, recognises_text, read_text, takes in _TEXT:
        if recognises_text(text[:_HEAD]):
            return kind, partial(read_text, request, text), takes
    if is_plan(text):
        raise ValueError(f"{request.path} is a plan, which has no times: use Trajectory.from_plan")
    table = open_table(request.path, text, tabular.ROLES, request.choices)
    if not request.choices.columns and px4_export.recognises(table):
        return (
            "PX4's export, with its own axes and units",
            partial(px4_export.read, request, table),
            (),
        )
    return "a table", partial(tabular.read, request, table), ("columns", "units")
