"""What a reader hands over: a log in our axes and units, not yet cleaned."""

from typing import NamedTuple

import numpy as np


class Record(NamedTuple):
    """Rows in the file's order, NaN where a value is missing."""

    times: np.ndarray  # [n] s
    positions: np.ndarray  # [n, 3] m
    attitude_times: np.ndarray  # [m] s; m is 0 in a log without attitude
    quaternions: np.ndarray  # [m, 4] (x, y, z, w), from the body to the world
    notes: list[str]  # what the user should be told
    lines: np.ndarray | None = None  # [n] line numbers, in a text file
    gps_resolution: float | None = None  # m, if the positions are latitudes and longitudes


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "2 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
