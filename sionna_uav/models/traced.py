"""The channel of a real place, from the rays that were traced there."""

import math
import warnings
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.base import AirGroundChannel
from sionna_uav.geometry.terminals import UNSET, Terminals
from sionna_uav.randomness.source import Recipe
from sionna_uav.rays.given import GivenRays
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import Scene, SceneLinks
from sionna_uav.sites.atlas import atlas_of
from sionna_uav.sites.blending import blend
from sionna_uav.sites.multipath import Multipath

# Metres by which a station may miss its traced position, and the share by which a carrier may.
# Both leave room for rounding to single precision.
_STATION_TOLERANCE, _CARRIER_TOLERANCE = 1e-3, 2e-7
# A power below this is no ray.
_NO_POWER = 1e-60
#: Shared arguments that have no meaning here: the value that says so, and what decides instead.
_FROM_THE_SITE = {
    "large_scale": (None, "the path loss"),
    "k_factor_db": (None, "the K-factor"),
    "k_factor_std_db": (0, "the K-factor"),
    "los": (None, "the LoS state"),
    "los_coherence_distance": (None, "the LoS state"),
    "xpr_db": (None, "the polarisation"),
    "ray_sampling": (None, "the angles"),
}
_ONLY_A_SITES_LINKS = (
    "TracedChannel's stations stand still at their traced positions, and its rays decide the LoS "
    "state: pass only the site's ground_loc, and leave out ground_velocities and los"
)


@fixed_arguments
class TracedChannel(AirGroundChannel):
    """The channel at a position in a ray-traced scene, continuous between the traced points.

    It has no random numbers, and does not need Sionna RT. Positions are the scene's own, so z may
    be negative. Stations must stand where they were traced, with any array and orientation. A UAV
    that is further from every traced point than their spacing gives a warning.

    Args:
        carrier_frequency: Hz. It must be the site's.
        site: A ``Multipath``, usually from ``Multipath.trace`` with a route or a region.
        num_rays: How many of each traced point's strongest rays are kept, one on each path. The
            direct ray is always kept, on path 0.
        **shared: The arguments of ``AirGroundChannel``. The rays decide the loss, the K-factor and
            the LoS state, so the arguments for those are refused. ``enable_pathloss=False`` scales
            each link to a power of 1. ``enable_shadow_fading``, ``spatial_consistency`` and
            ``always_generate_lsp`` change nothing.

    Example:
        One traced point with a direct ray, and the channel a metre further away:

        >>> gain = np.array([[1e-4]])
        >>> site = Multipath(
        ...     [100, 0, 10], [0, 0, 10], 2e9, gain=gain, delay=[[0]], spacing=2,
        ...     uav_azimuth=[[np.pi]], uav_elevation=[[0]], ground_azimuth=[[0]],
        ...     ground_elevation=[[0]], polarisation=gain[..., None, None] * np.diag([1, -1]),
        ...     first_arrival=[100 / 299792458],
        ... )
        >>> model = TracedChannel(2e9, site=site)
        >>> model.set_topology(uav_loc=[101, 0, 10], ground_loc=[0, 0, 10])
        >>> a, tau, links = model.draw(1, 14, 14e3)
        >>> tuple(a.shape), round(float(links.path_loss_db[0, 0, 0]), 2)
        ((1, 1, 1, 1, 1, 24, 14), 80.09)
    """

    default_k_factor_db = None
    _on_terrain = True
    _is_random = False

    def __init__(
        self,
        carrier_frequency: float,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        site: Multipath,
        num_rays: int = 24,
        **shared: Any,
    ) -> None:
        for name, (unset, subject) in _FROM_THE_SITE.items():
            if (value := shared.pop(name, None)) is not None and value != unset:
                raise TypeError(
                    f"TracedChannel takes no {name}: the site's rays decide {subject}. For random "
                    "links that are like a site's, use SiteChannel"
                )
        _check_site(site, checks.carrier(carrier_frequency))
        ends = {"uav_loc": site.uav_loc[0], "ground_loc": site.ground_loc[0]}
        self.__dict__["scenario"] = {name: tuple(x.tolist()) for name, x in ends.items()}
        # Not the carrier as it was given, whose rounding would turn the phases of long rays.
        super().__init__(site.carrier_frequency, uav_array, ground_array, direction, **shared)
        self._atlas = atlas_of(site, checks.count("num_rays", num_rays))
        _warn_of_what_is_missing(site)

    def scene(self, link: Link) -> Scene:
        """Each path's ray, blended from the nearest traced points::

            hₙ = F_gᵀ·Mₙ·F_u · exp(−jkLₙ)/Lₙ · exp(jk·(ûₙ·e_u + ĝₙ·e_g)),    τₙ = (Lₙ − d)/c

        Lₙ is the distance to the ray's source, and d that to the station.
        """
        distance = link.terminals.distance()
        ends = [xp.stack(end, -1) + xp.zeros_like(distance)[..., None] for end in link.terminals]
        uav_loc, ground_loc = (xp.reshape(x, [-1, 3]) for x in ends)
        found = blend(self._atlas, uav_loc, ground_loc, self.rdtype)
        # From [links · times, parts, paths] to [links, paths, times, parts].
        length, uav, ground, real, imag, los = (
            xp.permute_dims(xp.reshape(x, [-1, distance.shape[2], *x.shape[1:]]), [0, 3, 1, 2])
            for x in found
        )
        length, los = length[..., 0], xp.astype(los[..., 0] >= 0.5, xp.float64)
        delay = xp.maximum(length - distance, 0.0) / SPEED_OF_LIGHT
        spreading = 1 / xp.square(length)

        # As in Multipath, the loss and K are those between isotropic vertical elements.
        vertical = [xp.square(xp.astype(x[..., 0], xp.float64)) for x in (real, imag)]
        powers = (vertical[0] + vertical[1]) * spreading
        total = xp.sum(powers, 1, keepdims=True)
        has_rays, total = total > _NO_POWER, xp.maximum(total, _NO_POWER)
        loss_db = xp.where(has_rays, -10 * xp.log10(total), math.inf)
        if not self._sampler.enable_pathloss:
            spreading, loss_db = spreading / xp.where(has_rays, total, 1.0), xp.zeros_like(total)

        columns: Any = spreading, delay, length, uav, ground, real, imag
        direct = GivenRays(0, *(x[:, :1] for x in columns))
        others: Any = [GivenRays(1, *(x[:, 1:] for x in columns))] * (length.shape[1] > 1)
        share = los * powers[:, :1] / total
        return Scene(share, others, direct=direct, links=SceneLinks(loss_db, los))

    def _recipe(self) -> Recipe:
        """Nothing is drawn, so no option can change what links share."""
        return Recipe({}, False)

    def _check_range(self, terminals: Terminals) -> Terminals:
        moving = xp.any(terminals.ground[..., 3:6] != 0)
        if execution.is_symbolic(terminals.uav):
            stations, asked = terminals.pairs[..., :3], terminals.pairs[..., 3] != UNSET
            wrong = moving | xp.any(asked) | xp.any(self._is_elsewhere(stations))
            uav = execution.refuse(wrong, _ONLY_A_SITES_LINKS, terminals.uav)
            return terminals._replace(uav=uav)
        if xp.to_numpy(moving):
            raise ValueError(_ONLY_A_SITES_LINKS)
        return super()._check_range(terminals)

    def _check_links(
        self, uav: np.ndarray, ground: np.ndarray, los: Any = None, **more: Any
    ) -> None:
        if los is not None:
            raise ValueError(_ONLY_A_SITES_LINKS)
        super()._check_links(uav, ground, **more)

    def _is_elsewhere(self, ground_loc: Tensor) -> Tensor:
        offsets = ground_loc[..., None, :] - self._atlas.neighbours.stations.get()
        return xp.min(xp.sum(xp.square(offsets), -1), -1) > _STATION_TOLERANCE**2

    def _check_geometry(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> None:
        ground_loc = ground_loc.reshape(-1, 3)
        distance, station = self._atlas.nearest_station(ground_loc)
        if distance[worst := distance.argmax()] > _STATION_TOLERANCE:
            given, nearest = ground_loc[worst].round(4), self._atlas.points.stations[station[worst]]
            raise ValueError(
                f"TracedChannel has no rays for a station at {given.tolist()}. "
                f"The nearest traced ground position is {nearest.tolist()}, "
                f"{distance[worst]:.3g} m away. Keep the station there, or trace this position too"
            )

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        uav_loc, ground_loc = (x.reshape(-1, 3) for x in np.broadcast_arrays(uav_loc, ground_loc))
        gap = self._atlas.gap(uav_loc, self._atlas.nearest_station(ground_loc)[1])
        if gap[worst := gap.argmax()] <= self._atlas.spacing * (1 + 1e-6):
            return ""
        return (
            f"a UAV at {uav_loc[worst].round(2).tolist()} is {gap[worst]:.3g} m from the nearest "
            f"traced point, and the spacing is {self._atlas.spacing:.3g} m. Its rays are only "
            "extrapolated: trace a route or a region that covers it"
        )


def _check_site(site: Any, carrier: float) -> None:
    if not isinstance(site, Multipath):
        raise TypeError(
            "site must be a Multipath, from Multipath.trace or Multipath.load; got "
            f"{site!r}. The sites that come with the package are for SiteChannel"
        )
    if abs(carrier / site.carrier_frequency - 1) > _CARRIER_TOLERANCE:
        raise ValueError(
            f"carrier_frequency is {carrier / 1e9:.8g} GHz, but the site was traced at "
            f"{site.carrier_frequency / 1e9:.8g} GHz, and its rays hold only there. Pass "
            "site.carrier_frequency, or trace the scene again"
        )


def _warn_of_what_is_missing(site: Multipath) -> None:
    guesses = {
        "polarisation": "every ray is taken to keep its polarisation, which is right only for "
        "upright vertical elements",
        "first_arrival": "the first ray is taken to be as long as the straight line, so that NLoS "
        "links have too short delays and are less exact between the points",
    }
    missing = [f"no {name}, so {x}" for name, x in guesses.items() if getattr(site, name) is None]
    if missing:
        warnings.warn(
            f"This site has {'. It has '.join(missing)}. A file of version 1 has neither, and a "
            "new Multipath.trace gives both",
            stacklevel=checks.callers_level(),
        )
