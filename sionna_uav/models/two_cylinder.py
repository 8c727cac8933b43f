"""The two-cylinder model of Cheng, Li, Wang, Yin and Matolak, doi:10.1109/JIOT.2020.2995707."""

import math
from collections.abc import Sequence
from typing import Any

from sionna_uav.backend import execution
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.geometric import GeometricModel
from sionna_uav.engine.scenario import facing
from sionna_uav.geometry.angles import AngularProfile, checked_profile
from sionna_uav.geometry.surfaces import Cylinder, Disc
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import Bounce, Cluster, Scene

_AT_UAV = AngularProfile(0, 10, 0, math.pi / 6)
_AT_STATION = AngularProfile(0, 3, math.pi / 4, math.pi / 6)


@fixed_arguments
class TwoCylinder(GeometricModel):
    """Narrowband and stationary: one path, at delay 0. The defaults are the paper's Fig. 7.

    The default half-widths in elevation are ours. Until ``set_topology``, the UAV is 100 m east of
    a 5 m station, at an elevation of π/6, and the two face each other. Both move west: the UAV at
    10 m/s, and the station at 0.05 m/s.

    Args:
        uav_radius, ground_radius: The cylinders' radii in metres.
        uav_angles, ground_angles: The scatterers' angles at each end, positive upward at both.
        shares: How the scattered power divides between the UAV's cylinder, the station's, the
            ground disc and the double bounce. They sum to 1.
        **shared: The arguments of ``GeometricModel``. K is 0.3, or -5.2 dB, by default.

    Example:
        >>> model = TwoCylinder(shares=(0.05, 0.85, 0.05, 0.05))
        >>> a, tau = model(batch_size=8, num_time_steps=100, sampling_frequency=1e3)
        >>> tuple(a.shape)
        (8, 1, 1, 1, 1, 1, 100)
    """

    default_k_factor_db = 10 * math.log10(0.3)
    scenario = facing(
        distance=100 / math.cos(math.pi / 6),
        elevation=math.pi / 6,
        station_height=5,
        station_speed=0.05,
        uav_speed=10,
        heading=math.pi,
        climb=0,
    )

    def __init__(
        self,
        carrier_frequency: float = SPEED_OF_LIGHT / 0.1,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        uav_radius: float = 5.0,
        ground_radius: float = 3.0,
        uav_angles: AngularProfile = _AT_UAV,
        ground_angles: AngularProfile = _AT_STATION,
        shares: Sequence[float] = (0.2, 0.4, 0.3, 0.1),
        **shared: Any,
    ) -> None:
        super().__init__(carrier_frequency, uav_array, ground_array, direction, **shared)
        uav_radius = checks.positive("uav_radius", uav_radius)
        ground_radius = checks.positive("ground_radius", ground_radius)
        at_uav = Cylinder(uav_radius, checked_profile("uav_angles", uav_angles), around="uav")
        at_station = Cylinder(ground_radius, checked_profile("ground_angles", ground_angles))
        share = _checked_shares(shares)
        self._bounces = [
            Bounce("uav_cylinder", at_uav, share=share[0]),  # (3)
            Bounce("ground_cylinder", at_station, share=share[1]),  # (4)
            Bounce("ground_disc", Disc(ground_radius, at_station.angles), share=share[2]),  # (5)
            Bounce("double_bounce", at_uav, at_station, share=share[3]),  # (6)
        ]

    def scene(self, link: Link) -> Scene:
        """The one tap between UAV element p and station element q, with k = 2π/λ::

            h(t) = h_LoS + h_UAV + h_station + h_ground + h_double                       (1)
            h_LoS = √(K/(K + 1)) · exp(−jk·d(p, q)) · exp(j2π·f·t)                       (2)
            hᵢ = √(ηᵢ/(N·(K + 1))) · Σₙ exp(jφₙ) · exp(−jk·dₙ) · exp(j2π·fₙ·t)       (3)-(6)

        The ηᵢ are ``shares``. dₙ is the length from p to q by ray n's scatterers, which are drawn
        on the surfaces of its ``Bounce``. φₙ is uniform, and fₙ is its Doppler shift.
        """
        return Scene(link.los_share, [Cluster(0, 1 - link.los_share, self._bounces)])


def _checked_shares(shares: Any) -> list[float]:
    values = execution.known(checks.finite("shares", shares))
    if values is None or values.shape != (4,) or values.min() < 0 or abs(values.sum() - 1) > 1e-6:
        raise ValueError(
            "shares must be four numbers, none negative, that sum to 1 (UAV cylinder, station "
            f"cylinder, ground disc, double bounce); got {shares!r}"
        )
    return (values / values.sum()).tolist()
