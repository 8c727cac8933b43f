"""What a fitted law has seen, as plain JSON, and the limits that follow from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sionna_uav.core import checks
from sionna_uav.large_scale.law import Limit

FittedRange = dict[str, list[float]]

# Each quantity's words and unit, and how far past the data it may go: a share and an amount.
_QUANTITIES = {
    "distance_m": ("the distance", "m", 0.05, 0.0),
    "height_m": ("the UAV's height above the station", "m", 0.0, 2.0),
    "elevation_deg": ("the elevation", "degrees", 0.0, 1.0),
    "carrier_ghz": ("the carrier", "GHz", 0.05, 0.0),
}


def of(offset: np.ndarray, carrier_frequency: float) -> FittedRange:
    """The lowest and highest of each quantity, for offsets ``[rows, 3]`` from the station."""
    values = _values(offset, carrier_frequency)
    return {name: [float(np.min(x)), float(np.max(x))] for name, x in values.items()}


def checked(seen: Any) -> FittedRange:
    if not isinstance(seen, Mapping) or seen.keys() != _QUANTITIES.keys():
        raise ValueError(
            f"fitted_range must map {', '.join(_QUANTITIES)} to (lowest, highest), as a fitted "
            f"law's parameters() do; got {seen!r}"
        )
    for name, ends in seen.items():
        if np.shape(ends) != (2,) or ends[0] > ends[1]:
            raise ValueError(f"fitted_range[{name!r}] must be (lowest, highest); got {ends!r}")
    return {name: [checks.number(name, end) for end in ends] for name, ends in seen.items()}


def limits(seen: FittedRange, offset: np.ndarray, carrier_frequency: float | None) -> list[Limit]:
    found = []
    for name, values in _values(offset, carrier_frequency).items():
        (what, unit, share, amount), (low, high) = _QUANTITIES[name], seen[name]
        ends = low * (1 - share) - amount, high * (1 + share) + amount
        found.append((what, values, float(f"{ends[0]:.4g}"), float(f"{ends[1]:.4g}"), unit))
    return found


def _values(offset: np.ndarray, carrier_frequency: float | None) -> dict[str, Any]:
    horizontal, height = np.hypot(offset[..., 0], offset[..., 1]), offset[..., 2]
    return {
        "distance_m": np.hypot(horizontal, height),
        "height_m": height,
        "elevation_deg": np.degrees(np.arctan2(height, horizontal)),
        "carrier_ghz": None if carrier_frequency is None else carrier_frequency / 1e9,
    }
