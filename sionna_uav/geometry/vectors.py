"""Vectors and poses. x is east, y north and z up.

The engine's tensors have the axes ``[links, paths, times, parts, rays]``, with a size of 1 on an
axis along which nothing changes. A vector has three parts, and a number one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sionna_uav.backend import Tensor, constant, dot, xp

# Below this ratio of horizontal to vertical distance, the UAV is straight overhead.
_OVERHEAD = 1e-9


def length(vector: Tensor) -> Tensor:
    """Never under a nanometre, so that directions and gradients stay finite."""
    return xp.sqrt(dot(vector, vector) + 1e-18)


def parts(vector: Tensor, axis: int = -2) -> list[Tensor]:
    """x, y and z, each with all five axes."""
    return list(xp.split(vector, vector.shape[axis], axis))


def off_vertical(vector: Tensor) -> Tensor:
    """The vector, leaning by a nanoradian toward +x where it is vertical and has no azimuth."""
    x, y, z = parts(xp.abs(vector))
    lean = _OVERHEAD * (z + 1e-3)
    return xp.where(x + y < lean * constant([[1.0], [0], [0]]), lean, vector)


class Angle(NamedTuple):
    """An angle as its cosine and sine, which add without trigonometry."""

    cos: Tensor
    sin: Tensor

    @classmethod
    def of(cls, radians: Tensor) -> "Angle":
        return cls(xp.cos(radians), xp.sin(radians))

    @classmethod
    def azimuth(cls, vector: Tensor) -> "Angle":
        """A vector's azimuth: 0 where it is vertical."""
        level = off_vertical(vector)[..., :2, :]
        return cls(*parts(level * xp.rsqrt(dot(level, level))))

    def plus(self, other: "Angle") -> "Angle":
        return Angle(
            self.cos * other.cos - self.sin * other.sin, self.cos * other.sin + self.sin * other.cos
        )

    def map(self, function: Callable[..., Tensor], *args: Any) -> "Angle":
        return Angle(function(self.cos, *args), function(self.sin, *args))


class Coordinates(NamedTuple):
    """A vector's parts by name, in which scenes and surfaces write their formulas."""

    x: Tensor
    y: Tensor
    z: Tensor

    def plus(self, other: "Coordinates") -> "Coordinates":
        return Coordinates(self.x + other.x, self.y + other.y, self.z + other.z)

    def minus(self, other: "Coordinates") -> "Coordinates":
        return Coordinates(self.x - other.x, self.y - other.y, self.z - other.z)

    def scaled(self, factor: Any) -> "Coordinates":
        return Coordinates(self.x * factor, self.y * factor, self.z * factor)

    def dot(self, other: "Coordinates") -> Tensor:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def length(self) -> Tensor:
        return xp.sqrt(self.dot(self) + 1e-18)


class Endpoints(NamedTuple):
    """The coordinates of a link's two terminals."""

    uav: Coordinates
    ground: Coordinates

    def distance(self) -> Tensor:
        return self.uav.minus(self.ground).length()


class Positions(NamedTuple):
    """A link's two terminals, as vectors."""

    uav: Tensor
    ground: Tensor

    @classmethod
    def of_columns(cls, columns: Tensor) -> "Positions":
        """From ``[links, paths, times, 6]``, as tables hold them."""
        return cls(*xp.split(xp.expand_dims(columns, -1), 2, -2))

    @classmethod
    def of_scene(cls, terminals: Endpoints) -> "Positions":
        return cls(*(xp.expand_dims(xp.stack(end, -1), -1) for end in terminals))

    def for_scene(self) -> Endpoints:
        """Coordinates ``[links, paths, times]``."""
        return Endpoints(*(Coordinates(*xp.unstack(end[..., 0], -1)) for end in self))

    def for_surface(self) -> Endpoints:
        """Coordinates with all five axes."""
        return Endpoints(*(Coordinates(*parts(end)) for end in self))


class Pose(NamedTuple):
    """A terminal's position and velocity, and a matrix whose rows are its body's x, y and z."""

    position: Tensor
    velocity: Tensor
    axes: Tensor

    @classmethod
    def of_columns(cls, columns: Tensor) -> "Pose":
        """From those 15 numbers in that order, ``[links, times, 15]``."""
        times = columns.shape[1]
        position, velocity, axes = xp.split(
            xp.reshape(columns, [-1, 1, times, 15, 1]), [3, 3, 9], 3
        )
        return cls(position, velocity, xp.reshape(axes, [-1, 1, times, 3, 3]))


class Poses(NamedTuple):
    uav: Pose
    ground: Pose

    @property
    def positions(self) -> Positions:
        return Positions(self.uav.position, self.ground.position)


def body_axes(orientations: Tensor) -> Tensor:
    """The columns of TR 38.901 (7.1-4), ``[..., 9]``, from (bearing, downtilt, slant)."""
    cos_a, cos_b, cos_c = xp.split(xp.cos(orientations), 3, -1)
    sin_a, sin_b, sin_c = xp.split(xp.sin(orientations), 3, -1)
    nose = xp.concat([cos_a * cos_b, sin_a * cos_b, -sin_b], -1)
    # Left and up before the slant turns them about the nose.
    left = xp.concat([-sin_a, cos_a, xp.zeros_like(sin_a)], -1)
    up = xp.concat([cos_a * sin_b, sin_a * sin_b, cos_b], -1)
    return xp.concat([nose, left * cos_c + up * sin_c, up * cos_c - left * sin_c], -1)
