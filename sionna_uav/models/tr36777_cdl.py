"""TR 36.777 B.1.1, Alternative 1 in UMa-AV and RMa-AV: CDL-D, narrowed about the direct ray."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import Table, Tensor, constant, peers, xp
from sionna_uav.geometry.vectors import Angle
from sionna_uav.models.crossfade import Crossfade
from sionna_uav.models.tr38901.procedure import KFactorRule
from sionna_uav.models.tr38901.tables import RAY_OFFSETS
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import ANGLES, AngularCluster, Scene


class _Targets(NamedTuple):
    """RMS spreads in degrees: arrival is at the UAV, and departure at the station."""

    asa: float
    zsa: float
    asd: float
    zsd: float
    k_factor_db: float
    delay_spread: float


# Tables B.1.1-1 and B.1.1-2: without a LoS, and with.
_TARGETS = {
    "UMa-AV": (_Targets(1, 0.3, 1, 0.3, 10, 30e-9), _Targets(0.5, 0.1, 0.5, 0.1, 20, 10e-9)),
    "RMa-AV": (_Targets(0.5, 0.2, 0.5, 0.2, 10, 30e-9), _Targets(0.2, 0.1, 0.2, 0.1, 20, 10e-9)),
}


class NarrowedCDL:
    """13 paths of 20 plane waves, and a direct ray on the first, in both LoS states.

    Attributes:
        mirror_height: Metres: the roof or the ground, toward whose reflection the rays turn.
    """

    def __init__(self, environment: str, roof_height: float) -> None:
        self.mirror_height = roof_height if environment == "UMa-AV" else 0.0
        self._targets = _TARGETS[environment]
        table = peers.cdl_table("D")
        shares, delays, angles = zip(*(_scaled(table, x) for x in self._targets), strict=True)
        self._shares, self._delays = shares[0][:, None], np.array(delays)[..., None]
        # For each of the four angles, its cosine and sine by (state, path, ray).
        offsets = np.stack(angles, 1).reshape(4, -1)
        self._angles = [(Table(np.cos(x)), Table(np.sin(x))) for x in offsets]

    def scene(self, link: Link, k_factor_db: KFactorRule) -> Scene:
        """CDL-D's taps, each of 20 rays, scaled to the state's K, delay spread and angle spreads::

            h₁(t) = √(K/(K + 1))·h_LoS + √(P₁/(K + 1))·h̃₁,    hₗ(t) = √(Pₗ/(K + 1))·h̃ₗ
            h̃ₗ(t) = √(1/20) · Σₘ F_gᵀ·Mₘ·F_u · exp(jk·ûₘ·e_u) · exp(jk·ĝₘ·e_g) · exp(j2π·fₘ·t)

        That is TR 38.901 (7.5-22) and (7.5-30). With a LoS, the station's rays are lowered toward
        the reflection from a roof or the ground, h high, by (B.1.1-1) and (B.1.1-2)::

            atan((h_station + h_uav − 2h)/d_2D) + atan((h_uav − h_station)/d_2D)
        """
        nlos, los = self._targets
        table_db = nlos.k_factor_db + link.los * (los.k_factor_db - nlos.k_factor_db)
        direct = xp.sigmoid(k_factor_db(link, table_db) * (math.log(10) / 10))

        uav, station = link.terminals
        east, north = uav.x - station.x, uav.y - station.y
        distance = xp.sqrt(east * east + north * north + 1e-18)
        down_to_mirror = xp.atan2(station.z + uav.z - 2 * self.mirror_height, distance)
        up_to_uav = xp.atan2(uav.z - station.z, distance)

        fade = Crossfade.of(link.los, len(self._shares))
        cluster = AngularCluster(
            0,
            (1 - direct) * fade.shares(constant(self._shares)),
            fade.choose(constant(self._delays[1]), constant(self._delays[0])),
            **dict(zip(ANGLES, self._coupled_angles(link, fade.in_los), strict=True)),
            zenith_offset=fade.choose(down_to_mirror + up_to_uav, 0.0),
        )
        return Scene(direct, [cluster])

    def _coupled_angles(self, link: Link, in_los: Tensor) -> list[Any]:
        """The four angles of each path's rays, coupled at random: TR 38.901 7.5, step 8."""
        paths, rays = len(self._shares), len(RAY_OFFSETS)
        row = xp.astype(in_los, xp.index) * paths + constant(np.arange(paths)[:, None])
        orders = constant(np.arange(rays)), *link.ray_orders(paths, rays)
        indices = [row[..., None] * rays + order for order in orders]
        return [
            Angle(xp.take(cos.get(), at), xp.take(sin.get(), at))
            for (cos, sin), at in zip(self._angles, indices, strict=True)
        ]


def _scaled(table: dict[str, Any], targets: _Targets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The clusters' shares of the scattered power, their delays, and their rays' four angles.

    The table's first row is the direct ray. K comes first (TR 38.901 7.7.6), and the delays (7.7.3)
    and angles (7.7.5.1) are then scaled about that ray, so that all three end as desired.
    """
    order = 1 + np.argsort(table["delays"][1:], kind="stable")
    shares = special.softmax(np.take(table["powers"], order) * math.log(10) / 10)
    powers = shares / (1 + 10 ** (targets.k_factor_db / 10))

    def with_spread(values: np.ndarray, spread: float) -> np.ndarray:
        mean, square = (
            powers @ np.reshape(x, (len(powers), -1)).mean(1) for x in (values, values**2)
        )
        return values * spread / math.sqrt(square - mean**2)

    angles = []
    columns = {"aoa": "cASA", "zoa": "cZSA", "aod": "cASD", "zod": "cZSD"}
    for (name, width), spread in zip(columns.items(), targets[:4], strict=True):
        centres = (np.take(table[name], order) - table[name][0] + 180) % 360 - 180
        rays = centres[:, None] + table[width] * RAY_OFFSETS
        # A zenith angle counts downward.
        angles.append(with_spread(rays, math.radians(spread)) * (-1 if name[0] == "z" else 1))
    delays = with_spread(np.take(table["delays"], order), targets.delay_spread)
    return shares, delays, np.array(angles)
