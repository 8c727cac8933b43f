"""The aerial laws of 3GPP TR 36.777, Annex B."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks
from sionna_uav.large_scale import tr38901
from sionna_uav.large_scale.free_space import NEAREST, carrier_limit, distance_limit, free_space_db
from sionna_uav.large_scale.law import LargeScaleLaw, Limit
from sionna_uav.large_scale.link_geometry import LinkGeometry, lg
from sionna_uav.large_scale.tr38901 import Pair


def _at_one_metre(carrier_frequency: Any) -> Any:
    """The tables' 20·lg(40π·f/3), with f in GHz."""
    return 20 * lg(40 * math.pi / 3e9 * carrier_frequency)


def _rma_loss(lg_height: Tensor, lg_distance: Tensor, carrier_frequency: Any) -> Pair:
    level = _at_one_metre(carrier_frequency)
    clear = xp.maximum(23.9 - 1.8 * lg_height, 20.0) * lg_distance + level
    return clear, xp.maximum(clear, (35 - 5.3 * lg_height) * lg_distance + (level - 12))


def _uma_loss(lg_height: Tensor, lg_distance: Tensor, carrier_frequency: Any) -> Pair:
    clear = 22 * lg_distance + (28 + 20 * lg(carrier_frequency / 1e9))
    return clear, (46 - 7 * lg_height) * lg_distance + (_at_one_metre(carrier_frequency) - 17.5)


def _umi_loss(lg_height: Tensor, lg_distance: Tensor, carrier_frequency: Any) -> Pair:
    carrier_db = 20 * lg(carrier_frequency / 1e9)
    free = 20 * lg_distance + free_space_db(1.0, carrier_frequency)
    clear = xp.maximum(free, (22.25 - 0.5 * lg_height) * lg_distance + (30.9 + carrier_db))
    return clear, xp.maximum(clear, (43.2 - 7.6 * lg_height) * lg_distance + (32.4 + carrier_db))


class _Scenario(NamedTuple):
    """One column of Tables B-1 to B-3, and what applies beneath it. Lengths in m."""

    aerial_above: float
    certain_above: float
    near: tuple[float, float, float]  # d₁ = max(a·lg h + b, c)
    decay: tuple[float, float, float]  # p₁, likewise
    loss: Callable[[Tensor, Tensor, Any], Pair]
    clear_std_db: tuple[float, float, float]  # max(a·exp(−b·h), c)
    blocked_std_db: float
    low_probability: Callable[[LinkGeometry], Tensor]
    low_loss: Callable[[LinkGeometry, Any], Pair]
    low_std_db: tuple[float, float]
    correlation_distance: float
    lowest: float
    farthest: float
    highest_ghz: float
    masts: tuple[float, float]  # Ours, around the height that the aerial laws were derived for.


_SCENARIOS = {
    "RMa-AV": _Scenario(
        aerial_above=10.0,
        certain_above=40.0,
        near=(1350.8, -1602.0, 18.0),
        decay=(15021.0, -16053.0, 1000.0),
        loss=_rma_loss,
        clear_std_db=(4.2, 0.0046, 0.0),
        blocked_std_db=6.0,
        low_probability=tr38901.rma_probability,
        low_loss=tr38901.rma_loss,
        low_std_db=(4.0, 8.0),
        correlation_distance=37.0,
        lowest=tr38901.LOWEST_RURAL,
        farthest=10e3,
        highest_ghz=30.0,
        masts=(8.0, 80.0),
    ),
    "UMa-AV": _Scenario(
        aerial_above=22.5,
        certain_above=100.0,
        near=(460.0, -700.0, 18.0),
        decay=(4300.0, -3800.0, 0.0),
        loss=_uma_loss,
        clear_std_db=(4.64, 0.0066, 0.0),
        blocked_std_db=6.0,
        low_probability=tr38901.uma_probability,
        low_loss=tr38901.uma_loss,
        low_std_db=(4.0, 6.0),
        correlation_distance=37.0,
        lowest=tr38901.LOWEST_URBAN,
        farthest=4e3,
        highest_ghz=100.0,
        masts=(8.0, 60.0),
    ),
    "UMi-AV": _Scenario(
        aerial_above=22.5,
        certain_above=math.inf,
        near=(294.05, -432.94, 18.0),
        decay=(233.98, -0.95, 0.0),
        loss=_umi_loss,
        clear_std_db=(5.0, 0.01, 2.0),
        blocked_std_db=8.0,
        low_probability=tr38901.umi_probability,
        low_loss=tr38901.umi_loss,
        low_std_db=(4.0, 7.82),
        correlation_distance=10.0,
        lowest=tr38901.LOWEST_URBAN,
        farthest=4e3,
        highest_ghz=100.0,
        masts=(5.0, 30.0),
    ),
}


class TR36777(LargeScaleLaw):
    """3GPP's path-loss model for a UAV served by a base station, from the ground up to 300 m.

    Up to 10 m (rural) or 22.5 m (urban), the outdoor formulas of TR 38.901 apply. The two standards
    disagree at that height, so every quantity jumps there. It gives no K-factor.

    Args:
        scenario: "RMa-AV", "UMa-AV" or "UMi-AV".
        shadow_correlation_distance: m. None is TR 38.901's with line of sight: 37, 37 and 10 m.
            TR 36.777 itself has none: it redraws a moving UAV's shadowing every 25 m.

    Example:
        >>> round(float(TR36777("UMa-AV").path_loss_db([1000, 0, 120], [0, 0, 25], 2e9)), 1)
        100.1
    """

    def __init__(
        self, scenario: str = "UMa-AV", *, shadow_correlation_distance: float | None = None
    ) -> None:
        self.scenario = checks.choice("scenario", scenario, _SCENARIOS)
        if shadow_correlation_distance is None:
            shadow_correlation_distance = self._table.correlation_distance
        self.shadow_correlation_distance = checks.positive(
            "shadow_correlation_distance", shadow_correlation_distance
        )

    @property
    def _table(self) -> _Scenario:
        return _SCENARIOS[self.scenario]

    def _lg_height(self, link: LinkGeometry) -> Tensor:
        # The branch that where drops must be finite too, or its gradient is NaN.
        return lg(xp.maximum(link.uav_height, self._table.aerial_above))

    def _by_height(self, link: LinkGeometry, aerial: Pair, low: Pair) -> tuple[Tensor, ...]:
        is_aerial = link.uav_height > self._table.aerial_above
        return tuple(xp.where(is_aerial, *values) for values in zip(aerial, low, strict=True))

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> tuple[Tensor, ...]:
        lg_distance = lg(xp.maximum(link.distance, NEAREST))
        aerial = self._table.loss(self._lg_height(link), lg_distance, carrier_frequency)  # B-2
        return self._by_height(link, aerial, self._table.low_loss(link, carrier_frequency))

    def _shadow_std_db(self, link: LinkGeometry) -> tuple[Tensor, ...]:
        table = self._table
        start, decay, least = table.clear_std_db
        clear = xp.maximum(start * xp.exp(-decay * link.uav_height), least)  # B-3
        return self._by_height(link, (clear, table.blocked_std_db), table.low_std_db)

    def _los_probability(self, link: LinkGeometry) -> Tensor:
        table, lg_height = self._table, self._lg_height(link)
        near, decay = (xp.maximum(a * lg_height + b, c) for a, b, c in (table.near, table.decay))
        aerial = tr38901.near_then_decaying(link.horizontal_distance, near, decay)  # B-1
        aerial = xp.where(link.uav_height > table.certain_above, 1.0, aerial)
        return xp.where(link.uav_height > table.aerial_above, aerial, table.low_probability(link))

    def _limits(
        self, uav_loc: np.ndarray, ground_loc: np.ndarray, carrier_frequency: float | None
    ) -> list[Limit]:
        table = self._table
        height, mast = uav_loc[..., 2], ground_loc[..., 2]
        horizontal = np.linalg.norm((uav_loc - ground_loc)[..., :2], axis=-1)
        low = height <= table.aerial_above
        when_low = f"for a UAV up to {table.aerial_above:g} m high,"
        when_high = f"for a UAV above {table.aerial_above:g} m,"
        return [
            ("the UAV's height", height, table.lowest, 300.0, "m"),
            ("the horizontal distance", horizontal, 0.0, table.farthest, "m"),
            carrier_limit(carrier_frequency, 0.5, table.highest_ghz),
            distance_limit(uav_loc, ground_loc),
            (f"{when_low} the station's height", mast[low], 10.0, 150.0, "m"),
            (f"{when_low} the horizontal distance", horizontal[low], 10.0, math.inf, "m"),
            (f"{when_high} the station's height", mast[~low], *table.masts, "m"),
        ]

    def _state_limits(
        self,
        uav_loc: np.ndarray,
        ground_loc: np.ndarray,
        carrier_frequency: float | None,
        los: np.ndarray | None,
    ) -> list[Limit]:
        table, height = self._table, uav_loc[..., 2]
        horizontal = np.linalg.norm((uav_loc - ground_loc)[..., :2], axis=-1)
        if los is None:
            los = np.where(height > table.certain_above, 1.0, 0.5)
        height, mast, horizontal, los = np.broadcast_arrays(
            height, ground_loc[..., 2], horizontal, los
        )
        if self.scenario == "UMa-AV":
            return [("without line of sight, the UAV's height", height[los < 1], 0.0, 100.0, "m")]
        if self.scenario != "RMa-AV":
            return []
        low = height <= table.aerial_above
        when_low = f"for a UAV up to {table.aerial_above:g} m high"
        what = f"{when_low} without line of sight, the horizontal distance"
        limits: list[Limit] = [(what, horizontal[low & (los < 1)], 0.0, 5000.0, "m")]
        if carrier_frequency is not None:
            # shadow_std_db is not told the carrier, so it cannot find the breakpoint.
            uav, station = (np.maximum(z, table.lowest) for z in (height, mast))
            beyond = horizontal / tr38901.rma_breakpoint(uav, station, carrier_frequency)
            what = (
                f"{when_low}, the horizontal distance over the breakpoint's (beyond which "
                "shadowing with line of sight stays 4 dB here, where TR 38.901 has 6 dB)"
            )
            limits.append((what, beyond[low & (los > 0)], 0.0, 1.0, ""))
        return limits
