"""Guarded arithmetic."""

import math
from typing import Any

from sionna_uav.backend import Tensor, complexes, xp

SPEED_OF_LIGHT = 299_792_458.0
#: Metres, with the usual 4/3 for refraction.
EARTH_RADIUS = 4 / 3 * 6.371e6

#: ``phasor(cycles, dtype)`` is exp(j2π·cycles), as a ``Complex``.
phasor = complexes.phasor


def from_db(value_db: Tensor) -> Tensor:
    """A power ratio from decibels."""
    return xp.exp(value_db * (math.log(10) / 10))


def ceil_div(a: Any, b: Any) -> Any:
    """The quotient of whole numbers or tensors, rounded up."""
    return (a + (b - 1)) // b


def smoothstep(x: Tensor) -> Tensor:
    """Rises from 0 at x ≤ 0 to 1 at x ≥ 1, with no slope at either end."""
    x = xp.clip(x, 0.0, 1.0)
    return x * x * (3 - 2 * x)
