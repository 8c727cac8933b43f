"""The line-of-sight probability of Recommendation ITU-R P.1410."""

import math

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.large_scale.excess_loss import CITIES, ExcessLossLaw
from sionna_uav.large_scale.link_geometry import LinkGeometry

# XLA needs a fixed number of factors. These hold every building of a path up to 5 km long.
_FACTORS = 64


class P1410(ExcessLossLaw):
    """The probability of clearing every building on the way, with `AlHourani`'s losses.

    The path crosses m = ⌊d_2D·√(αβ)/1000⌋ buildings, at the fractions (i + ½)/m of its length,
    and clears one with probability 1 − exp(−z²/(2γ²)), z being its height there. The product is
    exact up to 5 km, and within 0.001 beyond.

    Args:
        environment: "suburban", "urban", "dense-urban" or "high-rise".
        shadow_std_db: dB; one number, or the pair (with line of sight, without).
        shadow_correlation_distance: m.

    Example:
        >>> round(float(P1410("urban").los_probability([300, 0, 100], [0, 0, 1.5])), 2)
        0.51
    """

    def _los_probability(self, link: LinkGeometry) -> Tensor:
        share, density, scale = CITIES[self.environment]
        # Heights in units of √2·γ, counted from the lower end.
        unit = math.sqrt(2) * scale
        low = xp.minimum(link.uav_height, link.ground_height) / unit
        count = xp.floor(link.horizontal_distance * math.sqrt(share * density) / 1000)
        rise = link.height_difference / unit / xp.maximum(count, 1.0)

        # On a longer path, leave out the buildings that are e²⁰ times less likely to block it
        # than the first. If too many still remain, each factor stands for several neighbours.
        relevant = xp.ceil((xp.sqrt(low**2 + 20) - low) / xp.maximum(rise, 1e-12))
        count = xp.stop_gradient(xp.minimum(count, xp.maximum(relevant, _FACTORS)))
        stride = xp.maximum(count / _FACTORS, 1.0)

        counts = execution.known(count) if execution.eager() else None
        factors = _FACTORS if counts is None else min(_FACTORS, counts.max(initial=1))
        index = xp.asarray(np.arange(factors) + 0.5)
        height = low[..., None] + (rise * stride)[..., None] * index
        # A path along the ground clears nothing; the floor keeps its logarithm finite.
        clears = xp.log(xp.maximum(-xp.expm1(-xp.square(height)), 1e-30))
        crossed = xp.astype(count[..., None] > index, xp.float64)
        return xp.exp(stride * xp.sum(crossed * clears, axis=-1))
