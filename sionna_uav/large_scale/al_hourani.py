"""Al-Hourani, Kandeepan and Lardner's law for low-altitude platforms (2014)."""

import math

from sionna_uav.backend import Tensor, xp
from sionna_uav.large_scale.excess_loss import ExcessLossLaw
from sionna_uav.large_scale.link_geometry import LinkGeometry

# The S-curve's a and b.
_S_CURVES = {
    "suburban": (4.88, 0.43),
    "urban": (9.61, 0.16),
    "dense-urban": (12.08, 0.11),
    "high-rise": (27.23, 0.08),
}


class AlHourani(ExcessLossLaw):
    """The free-space loss plus an excess loss, which depends on the line-of-sight (LoS) state.

    At an elevation of θ° degrees, the LoS probability is 1/(1 + a·exp(−b·(θ° − a))).

    Args:
        environment: "suburban", "urban", "dense-urban" or "high-rise".
        shadow_std_db: dB; one number, or the pair (with line of sight, without).
        shadow_correlation_distance: m.

    Example:
        >>> round(float(AlHourani("urban").los_probability([300, 0, 100], [0, 0, 1.5])), 2)
        0.29
    """

    def _los_probability(self, link: LinkGeometry) -> Tensor:
        a, b = _S_CURVES[self.environment]
        return xp.sigmoid(link.elevation * math.degrees(b) - (a * b + math.log(a)))  # (5)
