"""What a reader is asked, and what it hands over: a log in our axes and units, not yet cleaned."""

from typing import NamedTuple

import numpy as np

from sionna_uav.files import geodesy
from sionna_uav.files.columns import Choices

NO_ATTITUDE = np.zeros(0), np.zeros((0, 4))
_METRES_PER_DEGREE = 111e3
_AT_SEA_LEVEL = 1.0  # m


class Request(NamedTuple):
    """The file, and the user's arguments that tell how to read it."""

    path: str
    origin: np.ndarray | None
    choices: Choices
    height: float | None
    vehicle: int | None
    ground_level: float | None


class Record(NamedTuple):
    """Rows in the file's order, NaN where a value is missing."""

    times: np.ndarray  # [n] s
    positions: np.ndarray  # [n, 3] m
    attitude_times: np.ndarray  # [m] s; empty without attitude, ``times`` itself in the same rows
    quaternions: np.ndarray  # [m, 4] (x, y, z, w), from the body to the world
    notes: list[str]  # what the user should be told
    lines: np.ndarray | None = None  # [n] line numbers, in a text file
    gps_resolution: float | None = None  # m, if the positions are latitudes and longitudes
    ground: float = 0.0  # m, on the scale of the positions
    ground_doubt: str | None = None  # a note, unless the user gives the ground's level


def from_degrees(request: Request, record: Record) -> Record:
    """A record of latitude, longitude and height, moved to the plane at the origin."""
    places, positions = record.positions[:, :2].copy(), record.positions.copy()
    fixed = geodesy.is_fix(places)
    if not fixed.any():
        found = f"; the first is at {tuple(places[0].tolist())}" if len(places) else ""
        raise ValueError(f"{request.path} has no row with a fix in degrees{found}")
    origin = request.origin
    if origin is None:
        usable = np.isfinite(record.times) & (
            np.isfinite(positions[:, 2]) | (request.height is not None)
        )
        origin = places[fixed][np.argmin(np.where(usable, record.times, np.inf)[fixed])]
    resolution = record.gps_resolution or _resolution(places[fixed])
    places[~fixed] = origin
    try:
        positions[:, :2] = np.where(fixed[:, None], geodesy.east_north(places, origin), np.nan)
    except ValueError as error:
        raise ValueError(f"{request.path}: {error}") from None

    quaternions = record.quaternions
    if len(quaternions):
        # North at each attitude is that of the fix nearest in time.
        rows = np.flatnonzero(fixed)[np.argsort(record.times[fixed])]
        nearest = rows[
            np.searchsorted(record.times[rows], record.attitude_times).clip(max=len(rows) - 1)
        ]
        quaternions = geodesy.turned(geodesy.convergence(places[nearest], origin), quaternions)
    return record._replace(positions=positions, quaternions=quaternions, gps_resolution=resolution)


def above_sea(record: Record) -> Record:
    """The record of a log that counts heights from sea level, and does not know the ground's."""
    heights = record.positions[np.isfinite(record.positions).all(axis=1), 2]
    if not heights.size or abs(heights.min()) < _AT_SEA_LEVEL:
        return record
    return record._replace(
        ground=heights.min(),
        ground_doubt="heights are above sea level, and the ground is taken at the lowest, "
        f"{heights.min():.1f} m (ground_level settles it)",
    )


def _resolution(places_deg: np.ndarray) -> float:
    """The step in metres of coordinates that are rounded to few decimals; else 0."""
    for decimals in range(5, 8):
        if np.abs(places_deg - places_deg.round(decimals)).max() < 1e-11:
            return step_of(decimals)
    return 0.0


def step_of(decimals: int) -> float:
    """The last decimal of a latitude, in metres."""
    return _METRES_PER_DEGREE * 10.0**-decimals
