"""The distribution of scatterers in angle."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_uav.core import checks


@dataclass(frozen=True)
class AngularProfile:
    """A von Mises azimuth with an independent cosine elevation: TESR (17), (18).

    Args:
        mean_azimuth: Radians, counter-clockwise from the direction of the other terminal: 0 is
            toward it and π away from it.
        concentration: The von Mises κ; 0 is uniform.
        mean_elevation: Radians, positive upward.
        elevation_half_width: Radians; 0 is a single elevation.

    Example:
        Scatterers to the left of a station that faces the UAV:

        >>> left = AngularProfile(np.pi / 2, 50, mean_elevation=0.1, elevation_half_width=0.1)
        >>> rays = TESR(angles=left).rays(1, seed=0)
        >>> round(float(np.median(np.asarray(rays.ground_azimuth))), 1)
        1.6
    """

    mean_azimuth: float
    concentration: float
    mean_elevation: float
    elevation_half_width: float

    def __post_init__(self) -> None:
        for name, low in (
            ("mean_azimuth", -math.inf),
            ("concentration", 0.0),
            ("mean_elevation", -math.inf),
            ("elevation_half_width", 0.0),
        ):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), low))
        reach = abs(self.mean_elevation) + self.elevation_half_width
        if reach > math.pi / 2 + 1e-6:
            raise ValueError(
                f"mean_elevation ± elevation_half_width must stay within ±π/2; it reaches {reach:g}"
                ". Angles are in radians: convert degrees with np.deg2rad"
            )
        if abs(self.mean_azimuth) > 2 * math.pi + 1e-6:
            raise ValueError(
                f"mean_azimuth must be within ±2π; got {self.mean_azimuth:g}. "
                "Angles are in radians: convert degrees with np.deg2rad"
            )


#: The angles of TESR and the non-stationary paper, and the same elevations in every azimuth.
BEHIND_THE_STATION = AngularProfile(math.pi, 10, math.pi / 24, math.pi / 24)
_NAMED = {
    "behind": BEHIND_THE_STATION,
    "around": AngularProfile(0, 0, math.pi / 24, math.pi / 24),
}


def checked_profile(name: str, value: Any) -> AngularProfile:
    """An ``AngularProfile``, from one or from its name."""
    if isinstance(value, str) and value in _NAMED:
        return _NAMED[value]
    if not isinstance(value, AngularProfile):
        raise TypeError(f"{name} must be an AngularProfile, 'around' or 'behind'; got {value!r}")
    return value


def azimuth_grid(profile: AngularProfile, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The middles of ``count`` equal steps in azimuth, and the probability of each step."""
    kappa = profile.concentration
    # A narrow profile gets a narrow grid: the density is under e⁻³⁶ of its peak outside.
    reach = math.pi if kappa <= 18 else 2 * math.asin(math.sqrt(18 / kappa))
    offsets = reach * ((2 * np.arange(count) + 1) / count - 1)
    density = np.exp(-2 * kappa * np.sin(offsets / 2) ** 2)
    return profile.mean_azimuth + offsets, density / density.sum()


def azimuth_quantile(profile: AngularProfile, probability: np.ndarray) -> np.ndarray:
    """The azimuth below which that share of scatterers lies, counted from the mean less π."""
    middles, weights = azimuth_grid(profile, 2**16)
    half_step = (middles[-1] - middles[0]) / (2 * (len(middles) - 1))
    edges = np.append(middles - half_step, middles[-1] + half_step)
    return np.interp(probability, np.append(0, np.cumsum(weights)), edges)


def elevation_quantile(profile: AngularProfile, probability: np.ndarray) -> np.ndarray:
    """The elevation below which that share of scatterers lies."""
    spread = 2 / math.pi * np.arcsin(2 * probability - 1)
    elevation = profile.mean_elevation + profile.elevation_half_width * spread
    # The tangent must not change sign through rounding.
    return np.clip(elevation, -math.pi / 2 + 1e-9, math.pi / 2 - 1e-9)
