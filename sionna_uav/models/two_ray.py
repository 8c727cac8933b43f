"""A direct ray and a coherent reflection, over open water or open land."""

import warnings
from typing import Any

import numpy as np

from sionna_uav.core import checks
from sionna_uav.core.numerics import EARTH_RADIUS, SPEED_OF_LIGHT
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.geometric import GeometricModel
from sionna_uav.engine.scenario import facing
from sionna_uav.geometry.angles import AngularProfile
from sionna_uav.geometry.surfaces import Glint
from sionna_uav.geometry.swarm import SwarmRules
from sionna_uav.large_scale.free_space import FreeSpace
from sionna_uav.rays.ground import Ground
from sionna_uav.rays.link import Link
from sionna_uav.rays.materials import material
from sionna_uav.rays.scene import Bounce, Cluster, Scene
from sionna_uav.rays.specular import reflection_excess

# A lobe that moves by a tenth of its period is noticed.
_NOTICEABLE_CYCLES = 0.1


@fixed_arguments
class TwoRay(GeometricModel):
    """The paths are the line of sight, the reflection, and a weak diffuse part. Both ends may fly.

    The reflection adds to a direct ray of unit power, so their sum swings above and below free
    space. Use it with ``large_scale=FreeSpace()``.

    With ``spatial_consistency="both"``, the same terminals may be at both ends, as in a swarm. The
    channel from j to i is then the transpose of that from i to j, and from i to itself it is 0.

    Until ``set_topology``, the scenario is `TESR`'s, with a fixed station.

    Args:
        ground: ``"sea"``, ``"fresh-water"``, ``"dry"``, ``"medium"``, ``"wet"``, ``"concrete"``, or
            the pair (relative permittivity, conductivity in S/m).
        roughness: The surface's RMS height in m.
        diffuse_radius: Metres around the point of reflection that scatter the diffuse part. Its
            default and K's are ours.
        **shared: The arguments of ``GeometricModel``. K is the line of sight's power over the
            diffuse power: 25 dB by default, and ``inf`` for none.

    Example:
        The reflection travels 0.6 m, or 2 ns, farther:

        >>> model = TwoRay(2.4e9, ground="sea", large_scale=FreeSpace())
        >>> model.set_topology(uav_loc=[2000, 0, 60], ground_loc=[0, 0, 10])
        >>> a, tau = model(1, 1, 1e3)
        >>> print((np.asarray(tau)[0, 0, 0, :2] * 1e9).round(1))
        [0. 2.]
    """

    default_k_factor_db = 25.0
    scenario = facing(station_speed=0)

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        ground: str | tuple[float, float] = "sea",
        roughness: float = 0.0,
        diffuse_radius: float = 30.0,
        **shared: Any,
    ) -> None:
        super().__init__(carrier_frequency, uav_array, ground_array, direction, **shared)
        if not isinstance(self.large_scale, FreeSpace | None):
            warnings.warn(
                f"TwoRay is used outside its range with {type(self.large_scale).__name__}: a law "
                "other than FreeSpace() may have the ground in its loss already, and a law's K "
                "replaces this model's",
                stacklevel=checks.callers_level(),
            )
        self._ground = Ground(*material(ground, self.carrier_frequency), roughness)
        radius = checks.positive("diffuse_radius", diffuse_radius)
        self._bounces = [Bounce("diffuse", Glint(radius, AngularProfile(0, 0, 0, 0)))]

    def scene(self, link: Link) -> Scene:
        """The three taps, with k = 2π/λ, d the direct length and d_r the reflected one::

            h₁ = √(K/(K + 1)) · exp(−jk·d)
            h₂ = √(K/(K + 1)) · (d/d_r) · Γ · exp(−jk·d_r)            TR 38.901 7.6.8
            h₃ = √(1/(N·(K + 1))) · Σₙ exp(jφₙ) · exp(j2π·fₙ·t)

        Γ is in ``Ground.coefficients``. The N diffuse rays come from a disc around the reflection.
        """
        delay = reflection_excess(link.terminals) / SPEED_OF_LIGHT
        diffuse = Cluster(2, 1 - link.los_share, self._bounces, delay)
        return Scene(link.los_share, [diffuse], link.los_share, 1, self._ground)

    def _swarm_rules(self) -> SwarmRules:
        alike = self._arguments["spatial_consistency"] == "both"
        return SwarmRules(alike, alike and self._config.uav.same_as(self._config.ground))

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        """Over a curved earth, heights count from the plane that touches it at the reflection."""
        distance = np.linalg.norm((uav_loc - ground_loc)[..., :2], axis=-1)
        heights = np.array(np.broadcast_arrays(uav_loc[..., 2], ground_loc[..., 2]))
        to_point = distance * heights / np.maximum(heights.sum(0), 1e-9)
        lowered = np.maximum(heights - to_point**2 / (2 * EARTH_RADIUS), 0)
        flat, curved = (
            np.hypot(distance, a + b) - np.hypot(distance, a - b) for a, b in (heights, lowered)
        )
        moved = (flat - curved) * self.carrier_frequency / SPEED_OF_LIGHT > _NOTICEABLE_CYCLES
        # Near the horizon there are no more lobes to move, and the whole curve is wrong.
        wrong = moved | (curved < flat / 2)
        if not wrong.any():
            return ""
        nearest = distance[wrong].min()
        return (
            f"it takes the earth as flat, but the earth's curve moves the lobes at {nearest:.0f} m"
        )
