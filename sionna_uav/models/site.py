"""A channel whose links have the multipath of like links at a traced or measured site."""

import dataclasses
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, xp
from sionna_uav.core import checks
from sionna_uav.engine.arguments import fixed_arguments
from sionna_uav.engine.geometric import GeometricModel
from sionna_uav.engine.scenario import facing
from sionna_uav.geometry.vectors import Angle, Endpoints
from sionna_uav.rays.link import Link
from sionna_uav.rays.scene import ANGLES, AngularCluster, Scene
from sionna_uav.sites import catalogue, picking
from sionna_uav.sites.library import FEWEST, Library, SiteLaw, library_of
from sionna_uav.sites.multipath import Multipath

# How far a link may lie beyond a site's own before it warns: degrees, a factor, and metres.
_ELEVATION_MARGIN, _DISTANCE_MARGIN, _HEIGHT_MARGIN = 3.0, 3.0, 15.0


@fixed_arguments
class SiteChannel(GeometricModel):
    """Links that differ from each other as those of a traced or measured place, the site, do.

    For each link, the model finds the site's 40 links that are nearest in elevation and distance
    and have the same LoS state. It takes the rays of one of them at random, with new phases. Path
    0 is the direct ray, and each of 16 more paths holds one ray.

    Without ``large_scale``, the LoS state and the path loss come from the site too, so the mean
    power is not 1. A path-loss model replaces those two, but not the K-factor.

    Args:
        site: ``"street"``, for a station 1.5 m high between buildings; ``"rooftop"``, for one 5 m
            above a roof; ``"downtown"``, for one 1.5 m high among towers; or your own
            ``Multipath``. The first two are from low European cities.
        xpr_db: The cross-polar ratio of scattered rays. The site's own is not used.
        **shared: The arguments of ``AirGroundChannel``. A ``k_factor_db`` rescales the direct ray
            of each link that has one.

    Example:
        >>> model = SiteChannel(2e9, site="street")
        >>> model.set_topology(uav_loc=[120, 0, 60], ground_loc=[0, 0, 1.5])
        >>> a, tau, links = model.draw(100, 14, 14e3)
        >>> tuple(a.shape)
        (100, 1, 1, 1, 1, 17, 14)
    """

    default_k_factor_db = None
    scenario = facing(distance=200, station_height=1.5, elevation=np.pi / 6, station_speed=0)
    _draws_by_cell = True

    def __init__(
        self,
        carrier_frequency: float = 2e9,
        uav_array: Any = None,
        ground_array: Any = None,
        direction: str = "air-to-ground",
        *,
        site: str | Multipath = "street",
        xpr_db: float = 9.0,
        **shared: Any,
    ) -> None:
        for name in {"num_rays", "ray_sampling"} & shared.keys():
            raise TypeError(f"SiteChannel takes no {name}: its rays are the site's")
        super().__init__(
            carrier_frequency, uav_array, ground_array, direction, xpr_db=xpr_db, **shared
        )
        del self._arguments["num_rays"], self._arguments["ray_sampling"]
        links = _site(site, self.carrier_frequency)
        self._library = library_of(links, self.k_factor_db not in (None, np.inf))
        # On terrain, a user may give heights above the local ground, or the scene's own z.
        levels = np.stack([links.ground_level, 0 * links.ground_level])[..., None] * [0, 0, 1]
        self._seen = _described(links.uav_loc - levels, links.ground_loc - levels)
        self._own_shadowing = self.large_scale is None and self.enable_shadow_fading
        if self.large_scale is None:
            # This law has no shadowing: the picked link's loss takes its place.
            law = SiteLaw(self._library)
            self._sampler = dataclasses.replace(self._sampler, law=law, enable_shadow_fading=False)
        self._borrowing = {state for state in (0, 1) if self._library.counts[state] < FEWEST}
        if not self._sampler.draws_state:
            self._check_states([self.los is not False])
        else:
            self._check_states(links.los if self.large_scale is None else [False, True])

    def scene(self, link: Link) -> Scene:
        """The picked link's direct ray, if it has one, and its strongest other rays::

            h₀(t) = √P₀ · h_LoS
            hₙ(t) = √Pₙ · F_gᵀ·Mₙ·F_u · exp(jk·(ûₙ·e_u + ĝₙ·e_g)) · exp(j2π·fₙ·t)

        The powers P and the delays are that link's. So are the directions û and ĝ, counted from
        the line of sight at each end, and mirrored left to right half of the time.
        """
        library, memo = self._library, self._config.memo
        if link.stretches is None:
            picked = picking.in_a_call(library, link, memo)
        else:
            picked = picking.in_a_flight(library, link, link.stretches)
        direct = picked.direct if link.los_share is None else link.los_share
        delay, *parts = picked.shape
        angles: list[Any] = list(map(Angle, parts[::2], parts[1::2]))
        rays = AngularCluster(
            1,
            (1 - direct) * picked.shares,
            delay,
            **dict(zip(ANGLES, angles, strict=True)),
            population=picked.population,
            follow_images=True,
        )
        shadow = None
        if self._own_shadowing:
            blocked, clear = memo(_mean_excess_db, library, link.terminals)
            shadow = picked.excess_db - (blocked + link.los * (clear - blocked))
        return Scene(direct, [rays], shadow_fading_db=shadow)

    def _takes_laws_k(self) -> bool:
        return False

    def _check_links(
        self, uav: np.ndarray, ground: np.ndarray, los: Any = None, **more: Any
    ) -> None:
        super()._check_links(uav, ground, los, **more)
        if los is not None:
            self._check_states(np.unique(los))

    def _check_states(self, states: Iterable[Any]) -> None:
        """Warns, once each, of states that can occur and that the site has too few links of."""
        for state in self._borrowing & set(map(int, states)):
            self._borrowing.remove(state)
            own = f"links {'with' if state else 'that have rays but are without'} a line of sight"
            change = "with a direct ray added" if state else "without their direct ray"
            warnings.warn(
                f"this site has only {self._library.counts[state]} {own}, so such links borrow "
                f"from the other state, {change}",
                stacklevel=checks.callers_level(),
            )

    def _outside(self, uav_loc: np.ndarray, ground_loc: np.ndarray) -> str:
        elevation, distance, height = self._seen
        limits = {
            "elevations": (elevation, np.add(elevation, [-_ELEVATION_MARGIN, _ELEVATION_MARGIN])),
            "distances": (
                distance,
                np.multiply(distance, [1 / _DISTANCE_MARGIN, _DISTANCE_MARGIN]),
            ),
            "stations' heights": (height, np.add(height, [-_HEIGHT_MARGIN, _HEIGHT_MARGIN])),
        }
        used = _described(uav_loc, ground_loc)
        return "; ".join(
            f"its site has {name} from {seen[0]:.1f} to {seen[1]:.1f}{unit}, and none like "
            f"{low if low < allowed[0] else high:.1f}{unit}"
            for (name, (seen, allowed)), (low, high), unit in zip(
                limits.items(), used, ("°", " m", " m"), strict=True
            )
            if low < allowed[0] or high > allowed[1]
        )


def _site(site: Any, carrier: float) -> Multipath:
    if not isinstance(site, str | Multipath):
        raise TypeError(
            "site must be 'street', 'rooftop', 'downtown' or a Multipath, such as "
            f"Multipath.load(path); got {site!r}"
        )
    links = catalogue.shipped(site, carrier) if isinstance(site, str) else site
    if not 0.5 <= carrier / links.carrier_frequency <= 2:
        warnings.warn(
            f"SiteChannel is used outside its range: its site holds within a factor of two of its "
            f"carrier, {links.carrier_frequency / 1e9:g} GHz, and not at {carrier / 1e9:g} GHz. "
            "Multipath.trace makes a site at any carrier",
            stacklevel=checks.callers_level(),
        )
    return links


def _described(uav_loc: np.ndarray, ground_loc: np.ndarray) -> list[tuple[float, float]]:
    """The least and the greatest elevation in degrees, distance, and height of a station."""
    east, north, up = np.moveaxis(uav_loc - ground_loc, -1, 0)
    level = np.hypot(east, north)
    values = np.degrees(np.arctan2(up, level)), np.hypot(level, up), ground_loc[..., 2]
    return [(float(x.min()), float(x.max())) for x in values]


def _mean_excess_db(library: Library, terminals: Endpoints) -> list[Tensor]:
    """What ``SiteLaw`` adds to free space, in each state."""
    means = library.grid.interpolated(library.means, picking.offset(terminals))
    return list(xp.unstack(means, -1))[:2]
