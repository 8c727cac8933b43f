"""What TR 36.777 Annex B.1 changes in the parameters of TR 38.901 7.5."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import Tensor, xp
from sionna_uav.models.tr38901 import tables
from sionna_uav.models.tr38901.clusters import K_LIMITS_DB
from sionna_uav.models.tr38901.tables import Column, Geometry, Normal, Scenario

#: The UAV heights in metres that the annex covers: above the first, and up to the second.
HEIGHTS = {"UMa-AV": (22.5, 300.0), "RMa-AV": (10.0, 300.0), "UMi-AV": (22.5, 300.0)}
#: Ours. As printed, Alternative 2 draws K-factors of hundreds of dB, and delay spreads of seconds.
LONGEST_DELAY_SPREAD = 10e-6
_LIMITS = {"k_db": K_LIMITS_DB, "lg_ds": (-math.inf, math.log10(LONGEST_DELAY_SPREAD))}


class _Fit(NamedTuple):
    """At a UAV height of h metres, the mean is a·lg h + b, and the deviation c·exp(e·h)."""

    a: float
    b: float
    c: float
    e: float


# B.1.2: with a LoS, and without.
_ALTERNATIVE_2 = {
    "RMa-AV": (
        {
            "lg_ds": _Fit(0.0549, -8.0945, 1.1879, -0.0086),
            "lg_asa": _Fit(-2.214, -1.1645, 2.5622, -0.00251),
            "lg_asd": _Fit(-1.431, -0.89, 2.2056, 0.0008),
            "lg_zsa": _Fit(-0.2409, -0.1569, 0.7579, -0.0069),
            "lg_zsd": _Fit(0.8105, -0.9774, 0.7106, -0.0068),
            "k_db": _Fit(22.55, -4.72, 6.988, 0.01659),
        },
        {
            "lg_ds": _Fit(-1.3465, -7.0805, 1.5546, 0.0043),
            "lg_asa": _Fit(-1.602, 1.439, 1.5316, -0.0056),
            "lg_asd": _Fit(-1.4633, 0.5212, 1.357, 0.0018),
            "lg_zsa": _Fit(-1.097, 0.3287, 1.631, -0.0087),
            "lg_zsd": _Fit(-0.869, -1.2355, 1.5851, -0.0079),
        },
    ),
    "UMa-AV": (
        {
            "lg_ds": _Fit(-0.31, -6.845, 0.7294, 0.0014),
            "lg_asa": _Fit(-2.4985, -1.602, 1.0389, 0.0085),
            "lg_asd": _Fit(-0.0135, 1.345, 1.0188, -0.0001),
            "lg_zsa": _Fit(-0.2895, 0.225, 0.9576, -0.0018),
            "lg_zsd": _Fit(-0.2975, -0.5798, 1.0757, 0.0059),
            "k_db": _Fit(4.217, 5.787, 8.158, 0.0046),
        },
        {
            "lg_ds": _Fit(0.0965, -7.503, 0.9745, -0.0045),
            "lg_asa": _Fit(-2.266, -2.666, 1.022, 0.009944),
            "lg_asd": _Fit(1.17, -0.665, 1.2387, -0.0046),
            "lg_zsa": _Fit(-0.0005, -0.4695, 1.6237, -0.0076),
            "lg_zsd": _Fit(0.925, -2.725, 1.6421, -0.0092),
        },
    ),
}


def reverse_uma(carrier_frequency: float) -> Scenario:
    """Alternative 1 in UMi-AV (B.1.1): UMa, for a UAV that takes the base station's part.

    The annex only exchanges the two ends' angle spreads. That there is no ZOD offset is ours.
    """
    uma = tables.uma(carrier_frequency)
    return uma._replace(nlos=uma.nlos._replace(zod_offset=0.0))


def alternative_2(environment: str, carrier_frequency: float) -> Scenario:
    """B.1.2: K and the five spreads depend on the UAV's height."""

    def replaced(column: Column, fits: dict[str, _Fit]) -> Column:
        normals = {name: _normal(environment, name, fit) for name, fit in fits.items()}
        return column._replace(**normals)  # type: ignore[arg-type]

    base, (los, nlos) = _terrestrial(environment, carrier_frequency), _ALTERNATIVE_2[environment]
    return base._replace(los=replaced(base.los, los), nlos=replaced(base.nlos, nlos))


def alternative_3(environment: str, carrier_frequency: float) -> Scenario:
    """B.1.3: K is 15 dB on every link with a LoS, and nothing else changes."""
    base = _terrestrial(environment, carrier_frequency)
    return base._replace(los=base.los._replace(k_db=Normal(15.0, 0.0)))


def with_mean_k(scenario: Scenario) -> Scenario:
    """The scenario with no deviation of K, for a user who gives their own."""
    assert scenario.los.k_db is not None
    return scenario._replace(los=scenario.los._replace(k_db=scenario.los.k_db._replace(std=0.0)))


def chance_of_clipping(column: Column, uav_heights: np.ndarray) -> np.ndarray:
    """How often a link of Alternative 2 has its K clipped, or its delay spread if that is more."""
    height = xp.asarray(uav_heights, dtype=xp.float64)
    unused = xp.zeros_like(height)
    geometry, chances = Geometry(unused, unused, height), []
    for normal in filter(None, (column.k_db, column.lg_ds)):
        mean, std = (xp.to_numpy(tables.evaluate(entry, geometry)) for entry in normal[:2])
        low, high = normal.limits
        chances.append(special.ndtr((low - mean) / std) + special.ndtr((mean - high) / std))
    return np.max(chances, 0)


def _terrestrial(environment: str, carrier_frequency: float) -> Scenario:
    if environment == "RMa-AV":
        return tables.rma()
    return (tables.uma if environment == "UMa-AV" else tables.umi)(carrier_frequency)


def _normal(environment: str, name: str, fit: _Fit) -> Normal:
    def height(link: Geometry) -> Tensor:
        # Beyond the annex's heights the fits run away, so they hold their last value (ours).
        return xp.clip(link.ut_height, *HEIGHTS[environment])

    return Normal(
        lambda link: fit.a * xp.log10(height(link)) + fit.b,
        lambda link: fit.c * xp.exp(fit.e * height(link)),
        _LIMITS.get(name, (-math.inf, math.inf)),
    )
