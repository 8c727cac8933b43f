"""What a model answers about a link: where its rays come from, and their powers.

Tensors here are float64 and broadcast to ``[links, paths, times]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sionna_uav.backend import Tensor
from sionna_uav.core import checks, random
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.geometry.vectors import Endpoints
from sionna_uav.rays.ground import Ground

#: The fields of an ``AngularCluster`` that are angles.
ANGLES = "uav_azimuth", "uav_elevation", "ground_azimuth", "ground_elevation"


class Population(NamedTuple):
    """The cluster in each slot of a model with births and deaths.

    Tensors are ``[links, slots, times]``, with 1 for ``times`` in all but ``age``.

    Attributes:
        key: Decides all that is random about the cluster.
        age, life: Metres travelled since its birth, and from its birth to its death. A slot is
            empty unless 0 < ``age`` < ``life``.
        birthplace: Where the terminals were at its birth.
    """

    key: Tensor
    age: Tensor
    life: Tensor
    birthplace: Endpoints

    def uniform(self, number: int) -> Tensor:
        """Each cluster's own random number in (0, 1), for life. Each ``number`` gives another."""
        # The first three decide its birth and death.
        return random.uniform(self.key, 3 + checks.count("number", number, 0))


@dataclass(frozen=True)
class Bounce:
    """Rays from the UAV to the station, by one surface or by two.

    Attributes:
        name: The component's name in ``theory`` and in plots.
        first: The surface that the UAV sees.
        last: The surface that the station sees, for a double bounce.
        share: These rays' share of their cluster's power.
        num_rays: How many rays; by default the model's ``num_rays``.

    Example:
        >>> around = AngularProfile(0, 0, 0, 0)
        >>> twice = Bounce("walls", Cylinder(5, around, "uav"), Cylinder(20, around), share=0.5)
        >>> [surface.around for surface in twice.surfaces]
        ['uav', 'ground']
    """

    name: str
    first: Surface
    last: Surface | None = None
    share: float = 1.0
    num_rays: int | None = None

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        return (self.first,) if self.last is None else (self.first, self.last)


@dataclass(frozen=True)
class Cluster:
    """Rays by scatterers that are drawn on surfaces, on one path or on several in a row.

    Attributes:
        path: The first path.
        power: Each path's share of the link's power, ``[links, paths, times]``.
        bounces: The components, whose shares sum to 1.
        delay: Each path's delay after the line of sight, in seconds: what ``tau`` reports.
        ring_delay: The delay that places a ``Ring``, constant in time.
        population: Makes each path a slot whose scatterers change at a birth.
        turn: Radians added to the azimuths of fixed surfaces.
        fan: Must be None. For rays that are given by angle, there is ``AngularCluster``.

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         ring = Bounce("ring", Ring(AngularProfile(0, 0, 0.1, 0.1)))
        ...         echo = Cluster(1, 1 - link.los_share, [ring], delay=2e-7, ring_delay=2e-7)
        ...         return Scene(link.los_share, [echo])
        >>> print(theory.power_delay_profile(Model(k_factor_db=0))[1].round(2))
        [0.5 0.5]
    """

    path: int
    power: Tensor
    bounces: Sequence[Bounce]
    delay: Any = 0.0
    ring_delay: Any = 0.0
    population: Population | None = None
    turn: Tensor | None = None
    fan: None = None

    def __post_init__(self) -> None:
        if self.fan is not None:
            raise TypeError("fan must be None: give rays by angle in an AngularCluster")

    @property
    def num_paths(self) -> int:
        return self.power.shape[1]

    @property
    def active(self) -> list[Bounce]:
        """The components that carry power."""
        return [bounce for bounce in self.bounces if bounce.share > 0]

    lit = active


@dataclass(frozen=True)
class AngularCluster:
    """Plane waves that are given by angle, delay and power, on one path or on several in a row.

    Each angle is in radians, and is added to that of the line of sight as its terminal sees it. So
    in a flight the rays turn with the link. Azimuths count counter-clockwise, and elevations
    upward. Angles broadcast to ``[links, paths, times]``, for one ray on each path. With a fourth
    axis, a path has that many rays of equal power. Each ray gets a random phase.

    Attributes:
        path: The first path.
        power: Each path's share of the link's power, ``[links, paths, times]``.
        delay: Each path's delay after the line of sight, in seconds.
        uav_azimuth, uav_elevation: Where the rays leave the UAV.
        ground_azimuth, ground_elevation: Where they reach the station from.
        zenith_offset: Lowers the station's rays, ``[links, 1 or paths, times]``.
        population: Makes each path a slot whose phases change at a birth.
        follow_images: Makes the angles and delays those at the start, or at a slot's birth. From
            there, each ray changes as one off a flat wall does, and no longer turns with the link.
        xpr_db: Each ray's own cross-polar ratio, ``[links, paths, 1, rays]``, in place of the
            model's.

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         echo = AngularCluster(1, 1 - link.los_share, 50e-9, ground_azimuth=0.5)
        ...         return Scene(link.los_share, [echo])
        >>> print(np.asarray(Model().rays(1).ground_azimuth).ravel().round(1))
        [0.  0.5]
    """

    path: int
    power: Tensor
    delay: Any
    uav_azimuth: Any = 0.0
    uav_elevation: Any = 0.0
    ground_azimuth: Any = 0.0
    ground_elevation: Any = 0.0
    zenith_offset: Tensor | None = None
    population: Population | None = None
    follow_images: bool = False
    xpr_db: Tensor | None = None

    @property
    def num_paths(self) -> int:
        return self.power.shape[1]


class SceneLinks(NamedTuple):
    """What ``links`` reports of a scene whose rays bring their own loss, ``[links, 1, times]``."""

    path_loss_db: Tensor
    los: Tensor


@dataclass(frozen=True)
class Scene:
    """All of a link's rays: what a model's ``scene`` returns. The powers sum to 1.

    Attributes:
        los_power: The power of the line of sight, which is on path 0.
        clusters: The scattered rays. Parts that share a path must share its delay.
        reflection_power: The ground reflection's power, if there is one. Multiply it by
            ``link.los``.
        reflection_path: Its path. On any but path 0 it has its own delay.
        ground: Makes the reflection coherent. ``reflection_power`` is then what a perfect mirror
            would give at the direct distance, and comes on top of the sum.
        drifts: Whether a call moves the terminals, so that angles and powers change within it.
            Otherwise they hold as at its start, which is faster. By default, it drifts if the
            model has births. A flight always does.
        shadow_fading_db: A loss of the scene's own, ``[links, 1, times]``. It adds to the law's
            shadowing, in the channel and in ``links``.
        direct, links: For ``TracedChannel``, whose rays bring their own loss and state. ``direct``
            is a cluster of one path that takes the line of sight's place, and ``links`` is
            reported in place of a law's values. ``los_power`` then only gives the K-factor.

    Example:
        A line of sight and a reflection, on a path each:

        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         rest = (1 - link.los_share) * link.los
        ...         return Scene(link.los_share, reflection_power=rest, reflection_path=1)
        >>> Model().num_paths
        2
    """

    los_power: Tensor
    clusters: Sequence[Cluster | AngularCluster] = ()
    reflection_power: Tensor | None = None
    reflection_path: int = 0
    ground: Ground | None = None
    drifts: bool | None = None
    shadow_fading_db: Tensor | None = None
    direct: Any = None
    links: SceneLinks | None = None

    @property
    def reported(self) -> list[Any]:
        """The line of sight's power, any shadowing, and then any ``links``."""
        shadow = self.shadow_fading_db
        if self.links is not None:
            return [self.los_power, 0.0 if shadow is None else shadow, *self.links]
        return [self.los_power] if shadow is None else [self.los_power, shadow]

    @property
    def num_paths(self) -> int:
        return max([self.reflection_path + 1, *(c.path + c.num_paths for c in self.clusters)])
