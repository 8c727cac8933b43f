"""The base of models that place scatterers."""

import math
import warnings
from typing import Any

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.geometry.angles import BEHIND_THE_STATION

# A wider scatter of log₁₀ of the delays would put some rings beyond the horizon.
_WIDEST = 1.5


@fixed_arguments
class GeometricModel(AirGroundChannel):
    """A model that describes its scatterers in ``scene``, and gets everything else from here.

    A subclass may set ``default_k_factor_db``, ``birth_death``, ``field_distances`` and
    ``scenario``. The last holds the arguments of ``set_topology`` that apply until it is called.

    Args:
        num_rays: The rays of each ring, cylinder, disc or cluster; by default 50.
        ray_sampling: The default, ``"stratified"``, jitters the angles at random, so statistics
            over a batch are unbiased. ``"mev"`` fixes them at the papers' equal-volume quantiles.
        xpr_db: The cross-polar ratio of scattered rays; by default 9 dB (ours).
        **shared: The arguments of ``AirGroundChannel``.

    Example:
        >>> class Clutter(GeometricModel):
        ...     def scene(self, link):
        ...         around = Bounce("wall", Cylinder(20, AngularProfile(0, 0, 0.1, 0.1)))
        ...         return Scene(link.los_share, [Cluster(0, 1 - link.los_share, [around])])
        >>> a, tau = Clutter(3.5e9)(8, 14, 14e3)
        >>> tuple(a.shape)
        (8, 1, 1, 1, 1, 1, 14)
    """

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        num_rays: int = 50,
        ray_sampling: str = "stratified",
        xpr_db: float = 9.0,
        **shared: Any,
    ) -> None:
        super().__init__(carrier_frequency, uav_array, ground_array, direction, **shared)
        self._set_rays(
            xpr_db,
            num_rays=checks.count("num_rays", num_rays),
            ray_sampling=checks.choice("ray_sampling", ray_sampling, ("stratified", "mev")),
        )

    def _vary_delays(self, std_log10: float) -> None:
        """For the models that take ``delay_spread_std_log10``."""
        self._delay_std_log10 = checks.number("delay_spread_std_log10", std_log10, 0, _WIDEST)
        if self._delay_std_log10:
            self.field_distances = (None,)

    def _delay_factor(self, fields: list[Tensor]) -> Tensor:
        """10^(σ·x), where x is the link's standard normal number."""
        return xp.exp(fields[0] * (self._delay_std_log10 * math.log(10)))

    def _check_default_angles(self, *profiles: Any) -> None:
        """Warns where a directional station would not see the papers' scatterers."""
        by_default = any(profile is BEHIND_THE_STATION for profile in profiles)
        all_direct = self.k_factor_db == math.inf and self.los is not False
        if by_default and not all_direct and self._config.ground.directional:
            warnings.warn(
                f"{type(self).__name__}'s default scatterers stand behind the station, as in its "
                "paper, but this station's antenna is directional: facing the UAV, it gets up to "
                '30 dB too little of them. Pass angles="around", or angles="behind" to keep them',
                stacklevel=checks.callers_level(),
            )


def height_limit(value: Any) -> float | None:
    return None if value is None else checks.number("max_scatterer_height", value, 0)
