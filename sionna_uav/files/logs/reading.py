"""One way into every log format."""

import os

import numpy as np

from sionna_uav.files.logs import ulog
from sionna_uav.files.logs.cleaning import clean
from sionna_uav.files.logs.columns import check_roles
from sionna_uav.files.logs.record import Record
from sionna_uav.files.logs.text import read_text
from sionna_uav.files.table import check_size


def read_log(
    path: str | os.PathLike[str],
    origin: np.ndarray | None = None,
    columns: object = None,
    units: object = None,
    smoothing: float | None = None,
    ground_level: float = 0.0,
) -> Record:
    """A cleaned log. Its format is told by its content, not its name."""
    named, stated = check_roles("columns", columns), check_roles("units", units)
    path = check_size(path, ulog.MAX_BYTES)
    with open(path, "rb") as file:
        is_ulog = file.read(len(ulog.MAGIC)) == ulog.MAGIC
    if is_ulog and (named or stated):
        raise ValueError(f"columns and units are for text logs, but {path} is a ULog file")
    record = ulog.read_ulog(path, origin) if is_ulog else read_text(path, origin, named, stated)
    return clean(path, record, smoothing, ground_level)
