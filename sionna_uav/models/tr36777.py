"""The fast fading of 3GPP TR 36.777 B.1.1, Alternative 1: CDL-D, narrowed about the direct ray."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import Table, Tensor, constant, peers, xp
from sionna_uav.core import checks
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.engine.scenario import facing
from sionna_uav.geometry.vectors import Angle
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.large_scale.tr36777 import TR36777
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


# Tables B.1.1-1 and B.1.1-2: without a line of sight, and with.
_TARGETS = {
    "UMa-AV": (_Targets(1, 0.3, 1, 0.3, 10, 30e-9), _Targets(0.5, 0.1, 0.5, 0.1, 20, 10e-9)),
    "RMa-AV": (_Targets(0.5, 0.2, 0.5, 0.2, 10, 30e-9), _Targets(0.2, 0.1, 0.2, 0.1, 20, 10e-9)),
}
_LOWEST, _HIGHEST = {"UMa-AV": 22.5, "RMa-AV": 10.0}, 300.0
# The rays of a cluster, in units of its RMS spread: TR 38.901 Table 7.5-3.
_RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()


@fixed_arguments
class TR36777Channel(AirGroundChannel):
    """The standard's baseline: 13 paths of 20 plane waves, and a direct ray on the first.

    A link without a line of sight keeps its direct ray, at the lower K. Until ``set_topology``,
    the scenario is `TESR`'s, with a fixed station 25 m high.

    Args:
        environment: ``"UMa-AV"`` or ``"RMa-AV"``; by default a ``TR36777`` law's own, else the
            first.
        roof_height: Metres. In UMa-AV, the scattered rays of a line of sight leave the station
            toward a roof this high. The default is ours.
        xpr_db: The cross-polar ratio of scattered rays; by default CDL-D's.
        large_scale: By default ``TR36777`` for the environment. Its K, if it has one, is not used.
        **shared: The arguments of ``AirGroundChannel``. A ``k_factor_db`` replaces the table's in
            both states, and leaves the delays and angles as they are.

    Example:
        >>> model = TR36777Channel(2e9, environment="RMa-AV")
        >>> model.set_topology([800, 0, 100], [0, 0, 35], uav_velocities=[-20, 0, 0])
        >>> a, tau, links = model.draw(batch_size=1, num_time_steps=14, sampling_frequency=14e3)
        >>> print(np.asarray(links.k_factor_db).round())
        [[[20.]]]
    """

    scenario = facing(station_height=25, station_speed=0)
    _keeps_direct_ray = True

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        environment: str | None = None,
        roof_height: float = 20.0,
        xpr_db: float = 11.0,
        large_scale: LargeScaleLaw | None = None,
        **shared: Any,
    ) -> None:
        self._environment = _environment(environment, large_scale)
        law = TR36777(self._environment) if large_scale is None else large_scale
        super().__init__(
            carrier_frequency, uav_array, ground_array, direction, large_scale=law, **shared
        )
        self._arguments["environment"] = self._environment
        self._set_rays(xpr_db)
        roof = checks.number("roof_height", roof_height, 0)
        self._mirror_height = roof if self._environment == "UMa-AV" else 0.0
        targets, table = _TARGETS[self._environment], peers.cdl_table("D")
        shares, delays, angles = zip(*(_scaled(table, x) for x in targets), strict=True)
        self._shares = shares[0][:, None]
        self._delays = np.array(delays)[..., None]
        # For each of the four angles, its cosine and sine by (state, path, ray).
        offsets = np.stack(angles, 1).reshape(4, -1)
        self._angles = [(Table(np.cos(x)), Table(np.sin(x))) for x in offsets]
        # The link's K is the user's, or else the default, to which each state adds its own.
        own = np.array([x.k_factor_db for x in targets]) - self.default_k_factor_db
        self._k_offsets_db = own * (self.k_factor_db is None)

    @property
    def environment(self) -> str:
        """``"UMa-AV"`` or ``"RMa-AV"``."""
        return self._environment

    def scene(self, link: Link) -> Scene:
        """CDL-D's taps, each of 20 rays, scaled to the state's K, delay spread and angle spreads::

            h₁(t) = √(K/(K + 1))·h_LoS + √(P₁/(K + 1))·h̃₁,    hₗ(t) = √(Pₗ/(K + 1))·h̃ₗ
            h̃ₗ(t) = √(1/20) · Σₘ F_gᵀ·Mₘ·F_u · exp(jk·ûₘ·e_u) · exp(jk·ĝₘ·e_g) · exp(j2π·fₘ·t)

        That is TR 38.901 (7.5-22) and (7.5-30). With a line of sight, the station's rays are
        lowered toward the reflection from a roof or the ground, h high, by (B.1.1-1), (B.1.1-2)::

            atan((h_station + h_uav − 2h)/d_2D) + atan((h_uav − h_station)/d_2D)
        """
        state = xp.astype(link.los[:, 0, 0], xp.index)
        k_db = link.k_factor_db + xp.take(constant(self._k_offsets_db), state)[:, None, None]
        direct = xp.sigmoid(k_db * (math.log(10) / 10))
        uav, station = link.terminals
        east, north = uav.x - station.x, uav.y - station.y
        distance = xp.sqrt(east * east + north * north + 1e-18)
        to_mirror = xp.atan2(station.z + uav.z - 2 * self._mirror_height, distance)
        cluster = AngularCluster(
            0,
            (1 - direct) * constant(self._shares),
            xp.take(constant(self._delays), state),
            **dict(zip(ANGLES, self._coupled_angles(link, state), strict=True)),
            zenith_offset=link.los * (to_mirror + xp.atan2(uav.z - station.z, distance)),
        )
        return Scene(direct, [cluster])

    def _takes_laws_k(self) -> bool:
        return False

    def _coupled_angles(self, link: Link, state: Tensor) -> list[Any]:
        """The four angles of each path's rays, coupled at random: TR 38.901 7.5, step 8."""
        paths, rays = self._delays.shape[1], len(_RAY_OFFSETS)
        first = (state[:, None] * (paths * rays) + constant(np.arange(paths) * rays))[
            ..., None, None
        ]
        orders = link.ray_orders(paths, rays)
        indices = [first + order for order in (constant(np.arange(rays)), *orders)]
        tables = zip(self._angles, indices, strict=True)
        return [Angle(*(xp.take(table.get(), at) for table in both)) for both, at in tables]

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        lowest, low, high = _LOWEST[self._environment], uav_loc[..., 2].min(), uav_loc[..., 2].max()
        if low <= lowest or high > _HIGHEST:
            return (
                f"{self._environment}'s fast fading holds above {lowest:g} m and up to "
                f"{_HIGHEST:g} m, not at {low if low <= lowest else high:g} m. The standard gives "
                f"lower UAVs to TR 38.901 7.5, which is Sionna's {self._environment[:3]}"
            )
        if (end := min(low, ground_loc[..., 2].min())) < self._mirror_height:
            return (
                f"its scattered rays reflect off roofs {self._mirror_height:g} m high, but a "
                f"terminal is below them, at {end:g} m. Lower roof_height, or choose RMa-AV"
            )
        return ""


def _environment(environment: str | None, law: Any) -> str:
    if environment is None:
        environment = law.scenario if isinstance(law, TR36777) else "UMa-AV"
    if environment == "UMi-AV":
        raise ValueError(
            "TR 36.777 has no fast fading of this kind for UMi-AV, and gives it to TR 38.901 7.5: "
            "use Sionna's UMi"
        )
    checks.choice("environment", environment, _TARGETS)
    if isinstance(law, TR36777) and law.scenario != environment:
        warnings.warn(
            f"the fading is {environment}'s, but the law's path loss and state are "
            f"{law.scenario}'s: the standard has no such mixture",
            stacklevel=checks.callers_level(),
        )
    return environment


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
        rays = centres[:, None] + table[width] * _RAY_OFFSETS
        # A zenith angle counts downward.
        angles.append(with_spread(rays, math.radians(spread)) * (-1 if name[0] == "z" else 1))
    delays = with_spread(np.take(table["delays"], order), targets.delay_spread)
    return shares, delays, np.array(angles)
