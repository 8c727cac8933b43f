"""What ArduPilot's logs and MAVLink telemetry share: fixes above home, and an aircraft's angles."""

import numpy as np

from sionna_uav.files import geodesy
from sionna_uav.files.logs.record import NO_ATTITUDE, Record, Request, above_sea, from_degrees

_HOME_MOVES = 2.0  # m


def record(
    request: Request,
    fixes: np.ndarray,
    angles: np.ndarray,
    home: float | None,
    notes: list[str],
    lines: np.ndarray | None = None,
) -> Record:
    """The record of these samples.

    Args:
        fixes: ``[n, 5]``: s, latitude, longitude, m above sea level, and m above home or NaN.
        angles: ``[m, 4]``: s, and heading, pitch and roll in degrees.
        home: Its altitude, for fixes that give no height above it.
    """
    times, altitudes, heights = fixes[:, 0], fixes[:, 3], fixes[:, 4]
    relative = np.isfinite(heights).any()
    if not relative:
        heights = altitudes - (home or 0)
    # An altitude of 0 throughout is not filled in.
    known = geodesy.is_fix(fixes[:, 1:3]) & (altitudes != 0)
    rise, step = np.diff(altitudes[known]), np.diff(heights[known])
    # Where the altitude jumps and the height does not, the receiver has strayed and home has not.
    moves = np.abs(step - rise)[np.abs(step) > np.maximum(np.abs(rise), _HOME_MOVES)]
    if (step := moves.max(initial=0)) > _HOME_MOVES:
        notes.append(f"home is set anew, so the height above it steps by up to {step:.1f} m")

    attitude = NO_ATTITUDE
    if len(angles):
        attitude = angles[:, 0], geodesy.from_compass(angles[:, 1:])
    else:
        notes.append("there is no attitude, so the nose follows the direction of travel")
    points = np.column_stack([fixes[:, 1:3], heights])
    result = from_degrees(request, Record(times, points, *attitude, notes, lines))
    return result if relative or home is not None else above_sea(result)
