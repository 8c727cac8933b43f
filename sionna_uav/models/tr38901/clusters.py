"""Steps 5 to 7: each cluster's delay, power and angles. Tensors are ``[links, clusters, times]``.

A cluster's power depends on its own random numbers alone. So along a flight the powers hold, while
the delays and angles follow the large-scale parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, materialized, safe_sqrt, xp
from sionna_uav.core.numerics import from_db
from sionna_uav.models.tr38901 import tables
from sionna_uav.models.tr38901.lsp import LargeScaleParameters
from sionna_uav.models.tr38901.tables import Column, Geometry, evaluate

#: The K-factors in dB for which the polynomials below are used (ours). C_θ's is 0 near −10 dB.
K_LIMITS_DB = -5.0, 40.0
# The factors that a LoS brings, as polynomials in K in dB from the constant term on.
_DELAY_FACTOR = 0.7705, -0.0433, 0.0002, 0.000017  # (7.5-3)
_AZIMUTH_FACTOR = 1.1035, -0.028, -0.002, 0.0001  # (7.5-10)
_ZENITH_FACTOR = 1.3086, 0.0339, -0.0077, 0.0002  # (7.5-15)
_WEAKEST_DB = -25.0


class Draws(NamedTuple):
    """The clusters' own random numbers.

    Attributes:
        delay: Uniform in (0, 1).
        shadowing: Standard normal.
        signs: For each of AOD, AOA, ZOD and ZOA: +1 or −1.
        jitters: For each of them: standard normal.
    """

    delay: Tensor
    shadowing: Tensor
    signs: Sequence[Tensor]
    jitters: Sequence[Tensor]

    def first(self, count: int) -> "Draws":
        """Those of the first so many clusters."""
        signs, jitters = ([x[:, :count] for x in values] for values in self[2:])
        return Draws(self.delay[:, :count], self.shadowing[:, :count], signs, jitters)


class Clusters(NamedTuple):
    """A link's clusters, by rising delay.

    Attributes:
        delay: Seconds after the first.
        power: Shares of the scattered power. A cluster that is removed has 0.
        angles: AOD, AOA, ZOD and ZOA, in degrees from those of the direct ray.
    """

    delay: Tensor
    power: Tensor
    angles: Sequence[Tensor]


def draw(column: Column, geometry: Geometry, lsp: LargeScaleParameters, draws: Draws) -> Clusters:
    """The clusters of links in the column's state."""
    draws = draws.first(column.num_clusters)
    k_db = None if lsp.k_db is None else xp.clip(lsp.k_db, *K_LIMITS_DB)

    # Step 5: τ = −r_τ·DS·ln X, less the smallest and sorted, and with a LoS divided by C_τ.
    exponential = _sorted_exponentials(draws.delay)
    delay = exponential * (column.delay_scaling * lsp.ds / _los_factor(_DELAY_FACTOR, k_db))

    # Step 6: P = exp(−τ·(r_τ − 1)/(r_τ·DS))·10^(−Z/10), with τ before that division (7.5-5).
    shadowing = from_db(draws.shadowing * -tables.CLUSTER_SHADOWING_DB)
    power = xp.exp(exponential * (1 - column.delay_scaling)) * shadowing
    power = power / xp.sum(power, axis=1, keepdims=True)
    kept = power >= xp.max(power, axis=1, keepdims=True) * 10 ** (_WEAKEST_DB / 10)

    aod, aoa, zod, zoa = _angles(column, lsp, k_db, power, draws)
    zod = zod + evaluate(column.zod_offset, geometry)  # (7.5-19)
    delay, power, *angles = materialized(delay, xp.where(kept, power, 0.0), aod, aoa, zod, zoa)
    return Clusters(delay, power, angles)


def _angles(
    column: Column, lsp: LargeScaleParameters, k_db: Tensor | None, power: Tensor, draws: Draws
) -> list[Tensor]:
    """Step 7. Weak clusters lie far from the direct ray: with x = ln(max P/P) and Y normal, ::

    azimuth = ±2·(AS/1.4)·√x/C_φ + Y·AS/7     (7.5-9), (7.5-11)
    zenith  = ±ZS·x/C_θ + Y·ZS/7              (7.5-14), (7.5-16)
    """
    count = column.num_clusters
    if k_db is not None:
        # (7.5-8), but for a common factor: here alone, the first cluster includes the direct ray.
        power = power + xp.pad(from_db(k_db), 0, count - 1, 1)
    weakness = xp.log(xp.max(power, axis=1, keepdims=True) / power)
    c_phi = tables.AZIMUTH_SCALING[count] * _los_factor(_AZIMUTH_FACTOR, k_db)
    c_theta = tables.ZENITH_SCALING[count] * _los_factor(_ZENITH_FACTOR, k_db)
    azimuth, zenith = safe_sqrt(weakness) * (2 / 1.4 / c_phi), weakness / c_theta

    spreads, sizes = (lsp.asd, lsp.asa, lsp.zsd, lsp.zsa), (azimuth, azimuth, zenith, zenith)
    angles = [
        spread * (sign * size + jitter / 7)
        for spread, size, sign, jitter in zip(
            spreads, sizes, draws.signs, draws.jitters, strict=True
        )
    ]
    # (7.5-12), (7.5-17): with a LoS, the first cluster is centred on the direct ray.
    return angles if k_db is None else [angle - angle[:, :1] for angle in angles]


def _sorted_exponentials(uniform: Tensor) -> Tensor:
    """Distributed as N values of −ln X, sorted and less the smallest, but without sorting.

    The gaps between sorted exponential numbers are independent and exponential themselves. The
    gap before the n-th, counted from 0, has the mean 1/(N − n).
    """
    count = uniform.shape[1]
    means = np.append(0.0, 1 / np.arange(count - 1, 0, -1))
    running_sum = np.triu(np.ones([count, count])) * means[:, None]
    return xp.matmul(-xp.log(uniform[..., 0]), constant(running_sum))[..., None]


def _los_factor(coefficients: Sequence[float], k_db: Tensor | None) -> Tensor | float:
    if k_db is None:
        return 1.0
    constant_term, linear, square, cube = coefficients
    return constant_term + k_db * (linear + k_db * (square + k_db * cube))
