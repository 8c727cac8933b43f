"""Free space plus a mean excess loss in each state: what `AlHourani` and `P1410` share."""

import math
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks
from sionna_uav.large_scale.free_space import NEAREST, carrier_limit, distance_limit, free_space_db
from sionna_uav.large_scale.law import LargeScaleLaw, Limit
from sionna_uav.large_scale.link_geometry import LinkGeometry

# Al-Hourani's η at 2 GHz, dB: with line of sight, and without.
_EXCESS_DB = {
    "suburban": (0.1, 21.0),
    "urban": (1.0, 20.0),
    "dense-urban": (1.6, 23.0),
    "high-rise": (2.3, 34.0),
}

#: ITU-R P.1410's α, the built-up share of the land; β, buildings per km²; and γ, their most likely
#: height in m.
CITIES = {
    "suburban": (0.1, 750, 8.0),
    "urban": (0.3, 500, 15.0),
    "dense-urban": (0.5, 300, 20.0),
    "high-rise": (0.5, 300, 50.0),
}


class ExcessLossLaw(LargeScaleLaw):
    """PL = free space + η. A subclass supplies the probability of each state."""

    def __init__(
        self,
        environment: str = "urban",
        *,
        shadow_std_db: float | tuple[float, float] = 0.0,
        shadow_correlation_distance: float = 10.0,
    ) -> None:
        self.environment = checks.choice("environment", environment, _EXCESS_DB)
        pair = shadow_std_db if isinstance(shadow_std_db, list | tuple) else [shadow_std_db] * 2
        if len(pair) != 2:
            raise ValueError(
                "shadow_std_db must be one number, or the pair (with line of sight, without); "
                f"got {shadow_std_db!r}"
            )
        self._deviations_db = tuple(checks.number("shadow_std_db", value, 0) for value in pair)
        self.shadow_correlation_distance = checks.positive(
            "shadow_correlation_distance", shadow_correlation_distance
        )

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, fit for JSON."""
        # The attribute of this argument's name is the method.
        clear, blocked = self._deviations_db
        deviation = clear if clear == blocked else [clear, blocked]
        return super().parameters() | {"shadow_std_db": deviation}

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> tuple[Tensor, ...]:
        free = free_space_db(xp.maximum(link.distance, NEAREST), carrier_frequency)
        return tuple(free + excess for excess in _EXCESS_DB[self.environment])  # Al-Hourani (8)

    def _shadow_std_db(self, link: LinkGeometry) -> float | tuple[float, float]:
        clear, blocked = self._deviations_db
        return clear if clear == blocked else (clear, blocked)

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        return [
            carrier_limit(carrier_frequency, 0.7, 6),
            distance_limit(uav_loc, ground_loc),
            street_limit(uav_loc, ground_loc, self.environment),
        ]


def street_limit(uav_loc: np.ndarray, ground_loc: np.ndarray, environment: str) -> Limit:
    """A law for a terminal in the street needs one end below the roofs."""
    # Nine roofs in ten are below γ·√(2·ln 10). An ordinary mast passes anywhere, and between towers
    # 50 m is no street either.
    roofs = np.clip(round(CITIES[environment][2] * math.sqrt(2 * math.log(10))), 30, 50)
    lower = np.minimum(uav_loc[..., 2], ground_loc[..., 2])
    return (
        "for a terminal in the street, below the roofs, the station's height",
        lower,
        0,
        roofs,
        "m",
    )
