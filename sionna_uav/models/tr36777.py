"""The fast fading of 3GPP TR 36.777 Annex B.1: which alternative is which, and where each holds."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.engine.scenario import facing
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.large_scale.tr36777 import TR36777
from sionna_uav.models import tr36777_parameters as parameters
from sionna_uav.models.tr36777_cdl import NarrowedCDL
from sionna_uav.models.tr38901.clusters import K_LIMITS_DB
from sionna_uav.models.tr38901.procedure import Procedure
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import Scene


class _Default(float):
    """A default that can be told from the same number given by the user."""


_ROOF_HEIGHT, _CDL_XPR_DB = 20.0, _Default(11.0)
_LOWEST_CARRIER = 0.5e9
# Alternative 2 warns where it clips more than this share of the links.
_MOST_CLIPPED = 0.1


@fixed_arguments
class TR36777Channel(AirGroundChannel):
    """3GPP's channel between a base station and a UAV, in any of the standard's three alternatives.

    Alternative 1 is a narrowed CDL-D, with 13 paths and a direct ray in both LoS states. In UMi-AV
    it is TR 38.901's UMa with the two ends exchanged. Alternative 2 is TR 38.901 7.5 with a K and
    spreads that depend on the UAV's height, and Alternative 3 is TR 38.901 7.5 with K = 15 dB.
    Choose Alternative 3 unless you have to match results that used another.

    Until ``set_topology``, the scenario is `TESR`'s, with a fixed station 25 m high.

    Args:
        environment: ``"UMa-AV"``, ``"RMa-AV"`` or ``"UMi-AV"``; by default a ``TR36777`` law's
            own, else the first.
        alternative: 1, 2 or 3. Alternative 2 is not available in UMi-AV.
        roof_height: Metres. In UMa-AV's Alternative 1, the scattered rays of a link with a LoS
            leave the station toward a roof this high. The default is ours.
        xpr_db: One cross-polar ratio for all scattered rays. If it is left out or ``None``, CDL-D
            has its 11 dB, and in TR 38.901 7.5 each ray draws its own.
        large_scale: By default ``TR36777`` for the environment. Its K, if it has one, is not used.
        **shared: The arguments of ``AirGroundChannel``. A ``k_factor_db`` replaces the standard's
            K, and a ``k_factor_std_db`` its deviation. CDL-D keeps its delays and angles then,
            while those of TR 38.901 7.5 follow K.

    Example:
        >>> model = TR36777Channel(2e9, environment="RMa-AV", alternative=3)
        >>> model.set_topology([800, 0, 100], [0, 0, 35], uav_velocities=[-20, 0, 0])
        >>> a, tau, links = model.draw(batch_size=1, num_time_steps=14, sampling_frequency=14e3)
        >>> print(np.asarray(links.k_factor_db).round(), model.num_paths)
        [[[15.]]] 15
    """

    scenario = facing(station_height=25, station_speed=0)
    #: Whether it has warned that Alternative 2 is clipped.
    _warned = False

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        environment: str | None = None,
        alternative: int = 1,
        roof_height: float = _ROOF_HEIGHT,
        xpr_db: float | None = _CDL_XPR_DB,
        large_scale: LargeScaleLaw | None = None,
        **shared: Any,
    ) -> None:
        environment = _environment(environment, large_scale)
        alternative = _alternative(alternative, environment)
        law = TR36777(environment) if large_scale is None else large_scale
        super().__init__(
            carrier_frequency, uav_array, ground_array, direction, large_scale=law, **shared
        )
        self._keeps_direct_ray = is_cdl = alternative == 1 and environment != "UMi-AV"
        if xpr_db is None or xpr_db is _CDL_XPR_DB:
            xpr_db = float(_CDL_XPR_DB) if is_cdl else None
        if xpr_db is not None:
            self._set_rays(xpr_db)
        roof_height = checks.number("roof_height", roof_height, 0)
        if roof_height != _ROOF_HEIGHT and not is_cdl:
            warnings.warn(
                f"roof_height changes nothing in {environment}'s Alternative {alternative}: only "
                "UMa-AV's Alternative 1 has a reflection from a roof",
                stacklevel=checks.callers_level(),
            )
        self._arguments.update(environment=environment, alternative=alternative, xpr_db=xpr_db)
        self._roof_height = roof_height
        if isinstance(fading := self._fading(), Procedure):
            self.field_distances = fading.scenario.correlation_distances

    def scene(self, link: Link) -> Scene:
        """The alternative's rays: see ``tr36777_cdl.py``, or ``tr38901/procedure.py``."""
        return self._fading().scene(link, self._k_factor_db)

    def _fading(self) -> NarrowedCDL | Procedure:
        environment, alternative, xpr_db = map(
            self._arguments.get, ("environment", "alternative", "xpr_db")
        )
        if self._keeps_direct_ray:
            return _cdl(environment, self._roof_height)
        # Vertical elements alone never see a ray's XPR.
        draws_xpr = xpr_db is None and self._config.polarised
        draws_k = not self._arguments["k_factor_std_db"]
        return _procedure(environment, alternative, self.carrier_frequency, draws_k, draws_xpr)

    def _k_factor_db(self, link: Link, standards_db: Tensor) -> Tensor:
        """The user's K, or else the standard's. Either varies by ``k_factor_std_db``."""
        if self._arguments["k_factor_db"] is not None:
            return link.k_factor_db
        return standards_db + (link.k_factor_db - self.default_k_factor_db)

    def _takes_laws_k(self) -> bool:
        return False

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        environment, fading = self._arguments["environment"], self._fading()
        lowest, highest = parameters.HEIGHTS[environment]
        low, high = uav_loc[..., 2].min(), uav_loc[..., 2].max()
        if low <= lowest or high > highest:
            return (
                f"{environment}'s fast fading holds above {lowest:g} m and up to {highest:g} m, "
                f"not at {low if low <= lowest else high:g} m. The standard gives lower UAVs to "
                f"TR 38.901 7.5, which is Sionna's {environment[:3]}"
            )
        if isinstance(fading, Procedure):
            most = fading.scenario.highest_carrier
            if not _LOWEST_CARRIER <= self.carrier_frequency <= most:
                return (
                    f"TR 38.901 gives this fast fading from {_LOWEST_CARRIER / 1e9:g} to "
                    f"{most / 1e9:g} GHz, not at {self.carrier_frequency / 1e9:g} GHz"
                )
        elif (end := min(low, ground_loc[..., 2].min())) < fading.mirror_height:
            return (
                f"its scattered rays reflect off roofs {fading.mirror_height:g} m high, but a "
                f"terminal is below them, at {end:g} m. Lower roof_height, or choose RMa-AV"
            )
        return ""

    def _check_links(
        self, uav: np.ndarray, ground: np.ndarray, los: Any = None, **how: Any
    ) -> None:
        super()._check_links(uav, ground, los, **how)
        if self._arguments["alternative"] != 2 or self._warned:
            return
        with execution.outside_graphs(on_device=True):
            share = self._share_clipped(uav, ground, los)
        if share > _MOST_CLIPPED:
            self._warned = True
            warnings.warn(
                f"Alternative 2 is unreliable at these heights: {share:.0%} of the links draw a K "
                f"outside {K_LIMITS_DB[0]:g} to {K_LIMITS_DB[1]:g} dB or a delay spread over "
                f"{parameters.LONGEST_DELAY_SPREAD * 1e6:g} µs, and are clipped to those limits. "
                "Use alternative=3",
                stacklevel=checks.callers_level(),
            )

    def _share_clipped(self, uav: np.ndarray, ground: np.ndarray, los: Any) -> float:
        """The expected share of these links. ``los`` is the state that the topology asks for."""
        fading, sampler = self._fading(), self._sampler
        assert isinstance(fading, Procedure)
        if los is None and sampler.draws_state:
            los = xp.to_numpy(sampler.los_probability(uav, ground))
        elif los is None:
            los = sampler.los is not False
        clear, blocked = fading.scenario[:2]
        if self._arguments["k_factor_db"] is not None or self._arguments["k_factor_std_db"]:
            clear = clear._replace(k_db=None)
        chances = (parameters.chance_of_clipping(x, uav[..., 2]) for x in (clear, blocked))
        return float(np.mean(los * next(chances) + (1.0 - los) * next(chances)))


# These two are not kept in the model, which then stays small and can be pickled.
_cdl = lru_cache(maxsize=16)(NarrowedCDL)


@lru_cache(maxsize=64)
def _procedure(
    environment: str, alternative: int, carrier_frequency: float, draws_k: bool, draws_xpr: bool
) -> Procedure:
    if alternative == 1:
        scenario = parameters.reverse_uma(carrier_frequency)
    elif alternative == 2:
        scenario = parameters.alternative_2(environment, carrier_frequency)
    else:
        scenario = parameters.alternative_3(environment, carrier_frequency)
    if not draws_k:
        scenario = parameters.with_mean_k(scenario)
    return Procedure(scenario, draws_xpr, uav_is_base_station=alternative == 1)


def _environment(environment: str | None, law: Any) -> str:
    if environment is None:
        environment = law.scenario if isinstance(law, TR36777) else "UMa-AV"
    checks.choice("environment", environment, parameters.HEIGHTS)
    if isinstance(law, TR36777) and law.scenario != environment:
        warnings.warn(
            f"the fading is {environment}'s, but the law's path loss and state are "
            f"{law.scenario}'s: the standard has no such mixture",
            stacklevel=checks.callers_level(),
        )
    return environment


def _alternative(alternative: Any, environment: str) -> int:
    if (number := checks.count("alternative", alternative)) > 3:
        raise ValueError(f"alternative must be 1, 2 or 3; got {number}")
    if number == 2 and environment == "UMi-AV":
        raise ValueError(
            "Alternative 2 has no published table for UMi-AV: TR 36.777 leaves its parameters to "
            "another document. Use alternative=3"
        )
    return number
