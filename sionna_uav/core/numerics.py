"""Guarded arithmetic."""

import math
from typing import Any

from sionna_uav.backend import Tensor, complexes, xp

SPEED_OF_LIGHT = 299_792_458.0

#: ``phasor(cycles, dtype)`` is exp(j2π·cycles), as a ``Complex``.
phasor = complexes.phasor


def safe_sqrt(x: Tensor) -> Tensor:
    """A float64 square root whose gradient is zero, not infinite, at zero."""
    return xp.sqrt(xp.maximum(x, 1e-150)) * xp.astype(x > 0, x.dtype)


def from_db(value_db: Tensor) -> Tensor:
    """A power ratio from decibels."""
    return xp.exp(value_db * (math.log(10) / 10))


def ceil_div(a: Any, b: Any) -> Any:
    """The quotient of whole numbers or tensors, rounded up."""
    return (a + (b - 1)) // b
