"""PX4's ULog files."""

import contextlib
import io
import mmap

import numpy as np

from sionna_uav.files.logs import px4
from sionna_uav.files.logs.record import Record, Request
from sionna_uav.files.source import CUT_OFF, optional

_HEADER = 16  # bytes


def recognises(head: bytes) -> bool:
    return head.startswith(b"ULog\x01\x12\x35")


def read(request: Request) -> Record:
    """The first instance of each topic that we use."""
    path = request.path
    pyulog = optional("pyulog", "ulog", path)
    try:
        # pyulog prints what it finds wrong; that belongs in the one warning.
        with open(path, "rb") as file, contextlib.redirect_stdout(io.StringIO()):
            log = pyulog.ULog(file, list(px4.FIELDS))
    except MemoryError:
        raise
    except Exception as error:  # what pyulog raises depends on its version and on the damage
        raise ValueError(f"{path} is a damaged ULog file: {error}") from error
    notes = []
    if log.file_corruption:
        notes.append("the file is damaged, and parts of it were skipped")
    elif not log.has_data_appended and _is_cut(path):
        notes.append(CUT_OFF)
    topics = {
        topic.name: {
            name: topic.data[name].astype(np.float64)
            for name in ("timestamp", *px4.FIELDS[topic.name].split())
            if name in topic.data
        }
        for topic in log.data_list
        if topic.multi_id == 0
    }
    return px4.record(request, topics, notes)


def _is_cut(path: str) -> bool:
    """Whether the last message runs past the end, which pyulog does not tell."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at, size = _HEADER, len(data)
        while at + 3 <= size:
            at += 3 + data[at] + 256 * data[at + 1]
        return at != size
