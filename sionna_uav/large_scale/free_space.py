"""Free-space path loss."""

import math
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.large_scale.law import LargeScaleLaw, Limit
from sionna_uav.large_scale.link_geometry import LinkGeometry, lg

# Nearer than this, in m, the baselines hold their loss, which would otherwise turn into a gain.
NEAREST = 1.0


def free_space_db(distance: Any, carrier_frequency: Any) -> Any:
    """Friis's loss between isotropic antennas, dB, for m and Hz."""
    return 20 * lg(distance * (4 * math.pi / SPEED_OF_LIGHT * carrier_frequency))


def distance_limit(uav_loc: np.ndarray, ground_loc: np.ndarray) -> Limit:
    """The lower end of every baseline's range."""
    return "the distance", np.linalg.norm(uav_loc - ground_loc, axis=-1), NEAREST, math.inf, "m"


def carrier_limit(carrier_frequency: float | None, low_ghz: float, high_ghz: float) -> Limit:
    """A range of carriers."""
    ghz = None if carrier_frequency is None else carrier_frequency / 1e9
    return "the carrier", ghz, low_ghz, high_ghz, "GHz"


class FreeSpace(LargeScaleLaw):
    """PL = 20·log10(4π·d/λ), from 1 m outward. No shadowing, state or K-factor.

    Example:
        >>> round(float(FreeSpace().path_loss_db([1000, 0, 10], [0, 0, 10], 2e9)), 1)
        98.5
    """

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> Tensor:
        return free_space_db(xp.maximum(link.distance, NEAREST), carrier_frequency)

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        return [distance_limit(uav_loc, ground_loc)]
