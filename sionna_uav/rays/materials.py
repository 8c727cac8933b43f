"""The permittivity and conductivity of kinds of ground and water."""

import math
import warnings
from typing import Any

from scipy.constants import epsilon_0

from sionna_uav.core import checks

# TR 38.901 Table 7.6.8-1: ε_r = a·f^b and σ = c·f^d, for f from 1 GHz to the last number.
_GROUNDS = {
    "dry": (3, 0, 0.00015, 2.52, 10),
    "medium": (15, -0.1, 0.035, 1.63, 10),
    "wet": (30, -0.4, 0.15, 1.30, 10),
    "concrete": (5.31, 0, 0.0326, 0.8095, 100),
}
# Grams of salt in a kilogram, and the highest GHz of the fit.
_WATERS = {"sea": (35.0, 90), "fresh-water": (0.0, 500)}
_CELSIUS = 20.0


def material(ground: Any, carrier_frequency: float) -> tuple[float, float]:
    """ε_r and σ in S/m, of a name or of such a pair."""
    if isinstance(ground, list | tuple) and len(ground) == 2:
        permittivity = checks.number("ground's permittivity", ground[0], 1)
        return permittivity, checks.number("ground's conductivity", ground[1], 0)
    names = [*_GROUNDS, *_WATERS]
    if not isinstance(ground, str) or ground not in names:
        raise ValueError(
            f"ground must be one of {', '.join(map(repr, names))}, or the pair (permittivity, "
            f"conductivity in S/m); got {ground!r}"
        )
    ghz = carrier_frequency / 1e9
    low, high = (1, _GROUNDS[ground][-1]) if ground in _GROUNDS else (0, _WATERS[ground][-1])
    if not low <= ghz <= high:
        warnings.warn(
            f"ground={ground!r} is known from {low} to {high} GHz, not at {ghz:g} GHz: pass your "
            "own (permittivity, conductivity)",
            stacklevel=checks.callers_level(),
        )
    if ground in _WATERS:
        return _water(ghz, _WATERS[ground][0])
    a, b, c, d, _ = _GROUNDS[ground]
    return max(a * ghz**b, 1), c * ghz**d


def _water(ghz: float, salt: float, t: float = _CELSIUS) -> tuple[float, float]:
    """The two Debye relaxations of Meissner and Wentz, doi:10.1109/TGRS.2004.831888."""
    static = (37088.6 - 82.168 * t) / (421.854 + t)
    static *= math.exp(salt * (-3.56417e-3 + 4.74868e-6 * salt + 1.15574e-5 * t))
    middle = 5.723 + 2.2379e-2 * t - 7.1237e-4 * t**2
    middle *= math.exp(salt * (-6.28908e-3 + 1.76032e-4 * salt - 9.22144e-5 * t))
    last = (3.6143 + 2.8841e-2 * t) * (1 + salt * (-2.04265e-3 + 1.57883e-4 * t))
    first_ghz = (45 + t) / (5.0478 - 7.0315e-2 * t + 6.0059e-4 * t**2)
    first_ghz *= 1 + salt * (2.39357e-3 - 3.1353e-5 * t + 2.52477e-7 * t**2)
    second_ghz = (45 + t) / (0.13652 + 1.4825e-3 * t + 2.4166e-4 * t**2)
    second_ghz *= 1 + salt * (-1.99723e-2 + 1.81176e-4 * t)
    relaxing = (static - middle) / (1 + 1j * ghz / first_ghz)
    relaxing += (middle - last) / (1 + 1j * ghz / second_ghz) + last
    # The ions' conductivity at a salinity of 35, which is the only one besides 0 here.
    ionic = 2.903602 + 8.607e-2 * t + 4.738817e-4 * t**2 - 2.991e-6 * t**3 + 4.3047e-9 * t**4
    return relaxing.real, ionic * salt / 35 - relaxing.imag * 2e9 * math.pi * ghz * epsilon_0
