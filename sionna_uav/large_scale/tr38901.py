"""The outdoor laws of 3GPP TR 38.901 (Tables 7.4.1-1 and 7.4.2-1), for a UAV near the ground.

Each loss is the pair (with line of sight, without), in dB.
"""

import math
from typing import Any

from sionna_uav.backend import Tensor, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.large_scale.free_space import NEAREST
from sionna_uav.large_scale.link_geometry import LinkGeometry, lg

Pair = tuple[Any, Any]

# The lowest terminals that the tables allow, m. Lower ones count as this high, since the
# breakpoint distance would shrink to nothing and the loss grow without limit.
LOWEST_RURAL = 1.0
LOWEST_URBAN = 1.5

# RMa's default building height and street width, m.
_BUILDING = 5.0
_STREET = 20.0


def near_then_decaying(horizontal: Tensor, near: Any, decay: Any) -> Tensor:
    """The probability 1 up to d₁ = ``near``, then d₁/d + exp(−d/``decay``)·(1 − d₁/d)."""
    ratio = near / xp.maximum(horizontal, near)
    return ratio + xp.exp(-horizontal / decay) * (1 - ratio)


def rma_probability(link: LinkGeometry) -> Tensor:
    return xp.exp(xp.maximum(link.horizontal_distance - 10, 0.0) / -1000)


def uma_probability(link: LinkGeometry) -> Tensor:
    horizontal = link.horizontal_distance
    lift = xp.maximum((link.uav_height - 13) / 10, 0.0) ** 1.5
    boost = 1 + 1.25 * lift * (horizontal / 100) ** 3 * xp.exp(horizontal / -150)
    # The table's product passes 1 just beyond 18 m.
    return xp.minimum(near_then_decaying(horizontal, 18.0, 63.0) * boost, 1.0)


def umi_probability(link: LinkGeometry) -> Tensor:
    return near_then_decaying(link.horizontal_distance, 18.0, 36.0)


def rma_breakpoint(uav_height: Any, ground_height: Any, carrier_frequency: Any) -> Any:
    """Where RMa's second slope begins, m (note 5)."""
    return uav_height * ground_height * (2 * math.pi / SPEED_OF_LIGHT * carrier_frequency)


def rma_loss(link: LinkGeometry, carrier_frequency: Any) -> Pair:
    uav = xp.maximum(link.uav_height, LOWEST_RURAL)
    mast = xp.maximum(link.ground_height, LOWEST_RURAL)
    distance = xp.maximum(link.distance, NEAREST)
    carrier_db = 20 * lg(carrier_frequency / 1e9)

    knee = rma_breakpoint(uav, mast, carrier_frequency)
    first = xp.where(link.horizontal_distance < knee, distance, knee)
    lg_distance, lg_first, lg_mast = lg(distance), lg(first), lg(mast)
    clear = (
        (20 + 0.03 * _BUILDING**1.72) * lg_first
        + 0.002 * lg(_BUILDING) * first
        + 40 * (lg_distance - lg_first)
        + (carrier_db + 20 * lg(40 * math.pi / 3) - 0.044 * _BUILDING**1.72)
    )
    blocked = (
        (43.42 - 3.1 * lg_mast) * (lg_distance - 3)
        - (24.37 - 3.7 * xp.square(_BUILDING / mast)) * lg_mast
        - 3.2 * xp.square(lg(11.75 * uav))
        + (carrier_db + 161.04 - 7.1 * lg(_STREET) + 7.5 * lg(_BUILDING) + 4.97)
    )
    return clear, xp.maximum(clear, blocked)


def uma_loss(link: LinkGeometry, carrier_frequency: Any) -> Pair:
    clear, lg_distance, lift = _urban(link, carrier_frequency, 28.0, 22.0)
    blocked = 39.08 * lg_distance - 0.6 * lift + (13.54 + 20 * lg(carrier_frequency / 1e9))
    return clear, xp.maximum(clear, blocked)


def umi_loss(link: LinkGeometry, carrier_frequency: Any) -> Pair:
    clear, lg_distance, lift = _urban(link, carrier_frequency, 32.4, 21.0)
    blocked = 35.3 * lg_distance - 0.3 * lift + (22.4 + 21.3 * lg(carrier_frequency / 1e9))
    return clear, xp.maximum(clear, blocked)


def _urban(
    link: LinkGeometry, carrier_frequency: Any, intercept: float, slope: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The two-slope loss with line of sight; log10 of the distance; the height above 1.5 m."""
    uav = xp.maximum(link.uav_height, LOWEST_URBAN)
    mast = xp.maximum(link.ground_height, LOWEST_URBAN)
    lg_distance = lg(xp.maximum(link.distance, NEAREST))
    # Note 1, with an environment 1 m high. UMa draws that height above 13 m; a law is not random.
    knee = (uav - 1) * (mast - 1) * (4 / SPEED_OF_LIGHT * carrier_frequency)
    lg_knee = lg(xp.square(knee) + xp.square(link.height_difference)) / 2
    beyond = xp.maximum(lg_distance - lg_knee, 0.0)
    level = intercept + 20 * lg(carrier_frequency / 1e9)
    return slope * lg_distance + (40 - slope) * beyond + level, lg_distance, uav - LOWEST_URBAN
