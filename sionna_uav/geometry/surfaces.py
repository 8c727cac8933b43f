"""The surfaces on which scatterers stand: cylinders, discs and rings."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_uav.backend import Tensor, safe_sqrt, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.geometry.angles import AngularProfile, elevation_quantile
from sionna_uav.geometry.vectors import Coordinates, Endpoints

_NEAREST_RING = 5.0


class Surface(ABC):
    """Scatterers with two coordinates: an azimuth around a terminal, and a second one."""

    angles: AngularProfile
    #: The terminal that azimuths are measured at: ``"uav"`` or ``"ground"``.
    around: str = "ground"
    #: Whether scatterers stay where they were born, or follow the terminals.
    fixed: bool = False

    def second_coordinate(self, probability: np.ndarray) -> np.ndarray:
        """The second coordinate's quantiles: by default, the tangent of the elevation."""
        return np.tan(elevation_quantile(self.angles, probability))

    @abstractmethod
    def place(self, terminals: Endpoints, aim: Coordinates, ring_delay: Tensor) -> Coordinates:
        """Positions, from ``aim``: the compass direction in x and y, the second coordinate in z."""


@dataclass(frozen=True)
class Cylinder(Surface):
    """An upright cylinder of ``radius`` metres that travels with the ``"uav"`` or ``"ground"``.

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         bounce = Bounce("clutter", Cylinder(5, AngularProfile(0, 0, 0, 0), "uav"))
        ...         return Scene(link.los_share, [Cluster(0, 1 - link.los_share, [bounce])])
        >>> spreads = theory.rms_angle_spreads(Model())
        >>> print(spreads.uav_azimuth > 100 * spreads.ground_azimuth)
        True
    """

    radius: float
    angles: AngularProfile
    around: str = "ground"

    def __post_init__(self) -> None:
        checks.positive("radius", self.radius)
        checks.choice("around", self.around, Endpoints._fields)

    def place(self, terminals: Endpoints, aim: Coordinates, ring_delay: Tensor) -> Coordinates:
        x, y, z = getattr(terminals, self.around).plus(aim.scaled(self.radius))
        return Coordinates(x, y, xp.maximum(z, 0))


@dataclass(frozen=True)
class Disc(Surface):
    """The ground within ``radius`` metres of the station. Only the azimuths of ``angles`` count.

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         bounce = Bounce("clutter", Disc(30, AngularProfile(0, 0, 0, 0)))
        ...         return Scene(link.los_share, [Cluster(0, 1 - link.los_share, [bounce])])
        >>> elevations = np.asarray(Model().rays(1).ground_elevation)[..., 1:]
        >>> print(elevations.max() < 0)
        True
    """

    radius: float
    angles: AngularProfile

    def __post_init__(self) -> None:
        checks.positive("radius", self.radius)

    def second_coordinate(self, probability: np.ndarray) -> np.ndarray:
        """The distance from the station's foot, with density 2r/R²."""
        return self.radius * np.sqrt(probability)

    def place(self, terminals: Endpoints, aim: Coordinates, ring_delay: Tensor) -> Coordinates:
        centre = self._centre(terminals)
        x = centre.x + aim.x * aim.z
        return Coordinates(x, centre.y + aim.y * aim.z, xp.zeros_like(x))

    def _centre(self, terminals: Endpoints) -> Coordinates:
        return terminals.ground


class Glint(Disc):
    """A disc around the point at which the ground reflects."""

    def _centre(self, terminals: Endpoints) -> Coordinates:
        uav, station = terminals
        return station.plus(
            uav.minus(station).scaled((station.z + 1e-9) / (station.z + uav.z + 2e-9))
        )


@dataclass(frozen=True)
class Ring(Surface):
    """The curve where a delay's ellipsoid meets the ground, raised to at most ``max_height``.

    This stands for TESR (1)-(6) and (12), and for the non-stationary paper's (25).

    Example:
        >>> class Model(GeometricModel):
        ...     def scene(self, link):
        ...         ring = Bounce("ring", Ring(AngularProfile(np.pi, 10, 0.1, 0.1), max_height=20))
        ...         echo = Cluster(1, 1 - link.los_share, [ring], delay=2e-7, ring_delay=2e-7)
        ...         return Scene(link.los_share, [echo])
        >>> round(theory.rms_delay_spread(Model(k_factor_db=0)) * 1e9)
        100
    """

    angles: AngularProfile
    max_height: float | None = 50.0
    fixed: bool = False

    def place(self, terminals: Endpoints, aim: Coordinates, ring_delay: Tensor) -> Coordinates:
        uav, station = terminals
        east, north = uav.x - station.x, uav.y - station.y
        length = ring_length(terminals, ring_delay)
        length2, mast2 = length * length, station.z * station.z
        m = length2 + mast2 - (east * east + north * north + uav.z * uav.z)
        along = aim.x * east + aim.y * north
        room = length2 - along * along
        radius = (m * along + length * xp.sqrt(m * m - 4 * mast2 * room)) / (room + room)
        height = xp.maximum(station.z + radius * aim.z, 0)
        if self.max_height is not None:
            height = xp.minimum(height, self.max_height)
        return Coordinates(station.x + radius * aim.x, station.y + radius * aim.y, height)


def ring_length(terminals: Endpoints, delay: Any) -> Tensor:
    """The length of a path ``delay`` behind the direct one, or of the nearest ring allowed."""
    wanted = terminals.distance() + xp.asarray(delay, dtype=xp.float64) * SPEED_OF_LIGHT
    return xp.maximum(wanted, path_behind(terminals, _NEAREST_RING))


def path_behind(terminals: Endpoints, distance: float) -> Tensor:
    """The length of the path by the ground ``distance`` behind the station; 0 is the foot path."""
    uav, station = terminals
    east, north = uav.x - station.x, uav.y - station.y
    beyond = safe_sqrt(east * east + north * north) + distance
    rise = safe_sqrt(station.z * station.z + distance**2)
    return rise + safe_sqrt(beyond * beyond + uav.z * uav.z)
