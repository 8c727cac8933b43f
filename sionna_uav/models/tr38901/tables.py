"""The outdoor parameters of TR 38.901 V16.1, Tables 7.5-2 to 7.5-9.

TR 36.777 builds on these. Release 19 changed many of them, and its values do not belong here.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, xp

#: Table 7.5-3: the angles of a cluster's rays, in units of the cluster's own RMS spread.
RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
#: Table 7.5-5: each sub-cluster's rays, counted from 1, and its delay in units of c_DS.
SUB_CLUSTER_RAYS = (1, 2, 3, 4, 5, 6, 7, 8, 19, 20), (9, 10, 11, 12, 17, 18), (13, 14, 15, 16)
SUB_CLUSTER_DELAYS = 0.0, 1.28, 2.56
#: Tables 7.5-2 and 7.5-4: the scaling factors C_φ and C_θ, by the number of clusters.
AZIMUTH_SCALING = {10: 1.090, 11: 1.123, 12: 1.146, 19: 1.273, 20: 1.289}
ZENITH_SCALING = {10: 0.957, 11: 1.031, 12: 1.104, 19: 1.184, 20: 1.178}
#: Table 7.5-6: ζ, the deviation of each cluster's own shadowing.
CLUSTER_SHADOWING_DB = 3.0
#: Step 4: the widest spreads, in degrees.
WIDEST_AZIMUTH, WIDEST_ZENITH = 104.0, 52.0


class Geometry(NamedTuple):
    """What the tables need to know of a link, in metres."""

    distance_2d: Tensor
    bs_height: Tensor
    ut_height: Tensor


#: An entry of a table: a number, or a formula.
Entry = float | Callable[[Geometry], Tensor]


def evaluate(entry: Entry, geometry: Geometry) -> Tensor | float:
    """The entry's value on these links."""
    return entry(geometry) if callable(entry) else entry


class Normal(NamedTuple):
    """A normal distribution, whose draws are clipped to ``limits``."""

    mean: Entry
    std: Entry
    limits: tuple[float, float] = (-math.inf, math.inf)


class Column(NamedTuple):
    """One scenario in one LoS state: a column of Table 7.5-6, with its ZSD and its ZOD offset.

    Attributes:
        lg_ds: log10 of the delay spread in seconds.
        lg_asd, lg_asa, lg_zsd, lg_zsa: log10 of the angle spreads in degrees.
        k_db: The K-factor. None without a LoS.
        correlations: Between pairs of those and the shadow fading. Other pairs have none.
        delay_scaling: r_τ.
        c_ds, c_asd, c_asa, c_zsa: The spreads within a cluster, in seconds and degrees.
    """

    lg_ds: Normal
    lg_asd: Normal
    lg_asa: Normal
    lg_zsd: Normal
    lg_zsa: Normal
    k_db: Normal | None
    correlations: Mapping[str, float]
    num_clusters: int
    delay_scaling: float
    xpr_db: Normal
    c_ds: float
    c_asd: float
    c_asa: float
    c_zsa: float
    zod_offset: Entry = 0.0


class Scenario(NamedTuple):
    """RMa, UMa or UMi at one carrier frequency.

    Attributes:
        correlation_distances: Metres, for K, DS, ASD, ASA, ZSD and ZSA: those with a LoS.
        highest_carrier: Hz, up to which the standard gives this scenario's fast fading.
    """

    los: Column
    nlos: Column
    correlation_distances: tuple[float, ...]
    highest_carrier: float


def rma() -> Scenario:
    """Rural macrocells, whose parameters do not depend on the carrier."""

    def lg_zsd(per_km: float, intercept: float) -> Entry:  # Table 7.5-9
        return lambda link: xp.maximum(
            per_km * link.distance_2d / 1000 - 0.01 * (link.ut_height - 1.5) + intercept, -1.0
        )

    def zod_offset(link: Geometry) -> Tensor:
        radians = xp.atan2(35 - 3.5, link.distance_2d) - xp.atan2(35 - 1.5, link.distance_2d)
        return radians * (180 / math.pi)

    los = Column(
        lg_ds=Normal(-7.49, 0.55),
        lg_asd=Normal(0.90, 0.38),
        lg_asa=Normal(1.52, 0.24),
        lg_zsd=Normal(lg_zsd(-0.17, 0.22), 0.34),
        lg_zsa=Normal(0.47, 0.40),
        k_db=Normal(7.0, 4.0),
        correlations={
            "DS SF": -0.5,
            "ZSD SF": 0.01, "ZSD DS": -0.05, "ZSD ASD": 0.73, "ZSD ASA": -0.20, "ZSD ZSA": -0.07,
            "ZSA SF": -0.17, "ZSA K": -0.02, "ZSA DS": 0.27, "ZSA ASD": -0.14, "ZSA ASA": 0.24,
        },
        num_clusters=11,
        delay_scaling=3.8,
        xpr_db=Normal(12.0, 4.0),
        c_ds=3.91e-9,
        c_asd=2.0,
        c_asa=3.0,
        c_zsa=3.0,
    )  # fmt: skip
    nlos = Column(
        lg_ds=Normal(-7.43, 0.48),
        lg_asd=Normal(0.95, 0.45),
        lg_asa=Normal(1.52, 0.13),
        lg_zsd=Normal(lg_zsd(-0.19, 0.28), 0.30),
        lg_zsa=Normal(0.58, 0.37),
        k_db=None,
        correlations={
            "DS SF": -0.5, "ASD SF": 0.6, "ASD DS": -0.4,
            "ZSD SF": -0.04, "ZSD DS": -0.10, "ZSD ASD": 0.42, "ZSD ASA": -0.18, "ZSD ZSA": -0.27,
            "ZSA SF": -0.25, "ZSA DS": -0.40, "ZSA ASD": -0.27, "ZSA ASA": 0.26,
        },
        num_clusters=10,
        delay_scaling=1.7,
        xpr_db=Normal(7.0, 3.0),
        c_ds=3.91e-9,
        c_asd=2.0,
        c_asa=3.0,
        c_zsa=3.0,
        zod_offset=zod_offset,
    )  # fmt: skip
    return Scenario(los, nlos, (40.0, 50.0, 25.0, 35.0, 15.0, 15.0), 7e9)


def uma(carrier_frequency: float) -> Scenario:
    """Urban macrocells. Below 6 GHz, the parameters are those of 6 GHz."""
    lg_f = math.log10(max(carrier_frequency / 1e9, 6))
    c_ds = max(0.25, 6.5622 - 3.4084 * lg_f) * 1e-9

    def lg_zsd(intercept: float) -> Entry:  # Table 7.5-7
        return lambda link: xp.maximum(
            -2.1 * link.distance_2d / 1000 - 0.01 * (link.ut_height - 1.5) + intercept, -0.5
        )

    def zod_offset(link: Geometry) -> Tensor:
        a, c, e = 0.208 * lg_f - 0.782, -0.13 * lg_f + 2.03, 7.66 * lg_f - 5.96
        lg_distance = xp.log10(xp.maximum(link.distance_2d, 25.0))
        return e - xp.pow(10.0, a * lg_distance + c - 0.07 * (link.ut_height - 1.5))

    los = Column(
        lg_ds=Normal(-6.955 - 0.0963 * lg_f, 0.66),
        lg_asd=Normal(1.06 + 0.1114 * lg_f, 0.28),
        lg_asa=Normal(1.81, 0.20),
        lg_zsd=Normal(lg_zsd(0.75), 0.40),
        lg_zsa=Normal(0.95, 0.16),
        k_db=Normal(9.0, 3.5),
        correlations={
            "DS SF": -0.4, "DS K": -0.4, "ASD SF": -0.5, "ASD DS": 0.4,
            "ASA SF": -0.5, "ASA K": -0.2, "ASA DS": 0.8,
            "ZSD DS": -0.2, "ZSD ASD": 0.5, "ZSD ASA": -0.3, "ZSA SF": -0.8, "ZSA ASA": 0.4,
        },
        num_clusters=12,
        delay_scaling=2.5,
        xpr_db=Normal(8.0, 4.0),
        c_ds=c_ds,
        c_asd=5.0,
        c_asa=11.0,
        c_zsa=7.0,
    )  # fmt: skip
    nlos = Column(
        lg_ds=Normal(-6.28 - 0.204 * lg_f, 0.39),
        lg_asd=Normal(1.5 - 0.1144 * lg_f, 0.28),
        lg_asa=Normal(2.08 - 0.27 * lg_f, 0.11),
        lg_zsd=Normal(lg_zsd(0.9), 0.49),
        lg_zsa=Normal(1.512 - 0.3236 * lg_f, 0.16),
        k_db=None,
        correlations={
            "DS SF": -0.4, "ASD SF": -0.6, "ASD DS": 0.4, "ASA DS": 0.6, "ASA ASD": 0.4,
            "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA SF": -0.4, "ZSA ASD": -0.1,
        },
        num_clusters=20,
        delay_scaling=2.3,
        xpr_db=Normal(7.0, 3.0),
        c_ds=c_ds,
        c_asd=2.0,
        c_asa=15.0,
        c_zsa=7.0,
        zod_offset=zod_offset,
    )  # fmt: skip
    return Scenario(los, nlos, (12.0, 30.0, 18.0, 15.0, 15.0, 15.0), 100e9)


def umi(carrier_frequency: float) -> Scenario:
    """Urban microcells in street canyons. Below 2 GHz, the parameters are those of 2 GHz."""
    lg_f = math.log10(1 + max(carrier_frequency / 1e9, 2))
    # Ours: the means of Table 7.5-8 grow with the user's height without limit, and at 300 m they
    # would spread one cluster's rays over more than a full circle.
    widest = math.log10(WIDEST_ZENITH)

    def los_lg_zsd(link: Geometry) -> Tensor:
        above = xp.abs(link.ut_height - link.bs_height)
        return xp.clip(-14.8 * link.distance_2d / 1000 + 0.01 * above + 0.83, -0.21, widest)

    def nlos_lg_zsd(link: Geometry) -> Tensor:
        above = xp.maximum(link.ut_height - link.bs_height, 0.0)
        return xp.clip(-3.1 * link.distance_2d / 1000 + 0.01 * above + 0.2, -0.5, widest)

    def zod_offset(link: Geometry) -> Tensor:
        return -xp.pow(10.0, -1.5 * xp.log10(xp.maximum(link.distance_2d, 10.0)) + 3.3)

    los = Column(
        lg_ds=Normal(-7.14 - 0.24 * lg_f, 0.38),
        lg_asd=Normal(1.21 - 0.05 * lg_f, 0.41),
        lg_asa=Normal(1.73 - 0.08 * lg_f, 0.28 + 0.014 * lg_f),
        lg_zsd=Normal(los_lg_zsd, 0.35),
        lg_zsa=Normal(0.73 - 0.1 * lg_f, 0.34 - 0.04 * lg_f),
        k_db=Normal(9.0, 5.0),
        correlations={
            "K SF": 0.5, "DS SF": -0.4, "DS K": -0.7, "ASD SF": -0.5, "ASD K": -0.2, "ASD DS": 0.5,
            "ASA SF": -0.4, "ASA K": -0.3, "ASA DS": 0.8, "ASA ASD": 0.4,
            "ZSD ASD": 0.5, "ZSA DS": 0.2, "ZSA ASD": 0.3,
        },
        num_clusters=12,
        delay_scaling=3.0,
        xpr_db=Normal(9.0, 3.0),
        c_ds=5e-9,
        c_asd=3.0,
        c_asa=17.0,
        c_zsa=7.0,
    )  # fmt: skip
    nlos = Column(
        lg_ds=Normal(-6.83 - 0.24 * lg_f, 0.28 + 0.16 * lg_f),
        lg_asd=Normal(1.53 - 0.23 * lg_f, 0.33 + 0.11 * lg_f),
        lg_asa=Normal(1.81 - 0.08 * lg_f, 0.3 + 0.05 * lg_f),
        lg_zsd=Normal(nlos_lg_zsd, 0.35),
        lg_zsa=Normal(0.92 - 0.04 * lg_f, 0.41 - 0.07 * lg_f),
        k_db=None,
        correlations={
            "DS SF": -0.7, "ASA SF": -0.4, "ASA DS": 0.4,
            "ZSD DS": -0.5, "ZSD ASD": 0.5, "ZSA ASD": 0.5, "ZSA ASA": 0.2,
        },
        num_clusters=19,
        delay_scaling=2.1,
        xpr_db=Normal(8.0, 3.0),
        c_ds=11e-9,
        c_asd=10.0,
        c_asa=22.0,
        c_zsa=7.0,
        zod_offset=zod_offset,
    )  # fmt: skip
    return Scenario(los, nlos, (15.0, 7.0, 8.0, 8.0, 12.0, 12.0), 100e9)
