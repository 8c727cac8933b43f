"""Vectors, poses and directions, in float64. x is east, y north, z up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, xp

# Below this ratio of horizontal to vertical distance, the UAV is straight overhead.
_OVERHEAD = 1e-9


class Vec(NamedTuple):
    """Vectors as three tensors, so that the long axis of rays stays innermost."""

    x: Tensor
    y: Tensor
    z: Tensor

    def plus(self, other: "Vec") -> "Vec":
        return Vec(self.x + other.x, self.y + other.y, self.z + other.z)

    def minus(self, other: "Vec") -> "Vec":
        return Vec(self.x - other.x, self.y - other.y, self.z - other.z)

    def scaled(self, factor: Any) -> "Vec":
        return Vec(self.x * factor, self.y * factor, self.z * factor)

    def dot(self, other: "Vec") -> Tensor:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def length(self) -> Tensor:
        """Never under a nanometre, so that directions and gradients stay finite."""
        return xp.sqrt(self.dot(self) + 1e-18)

    def numpy(self) -> np.ndarray:
        """``[3, ...]``."""
        return np.stack(np.broadcast_arrays(*map(xp.to_numpy, self)))

    def map(self, function: Callable[..., Tensor], *args: Any) -> "Vec":
        return Vec(*(function(part, *args) for part in self))


class Pair(NamedTuple):
    """Where a link's two terminals are."""

    uav: Vec
    ground: Vec

    @classmethod
    def unpack(cls, packed: Tensor) -> "Pair":
        """From ``[..., 6]``."""
        return cls(*_vectors(packed))

    def distance(self) -> Tensor:
        return self.uav.minus(self.ground).length()


class Pose(NamedTuple):
    """A terminal's position and velocity, and its body's x, y and z axes."""

    position: Vec
    velocity: Vec
    axes: tuple[Vec, ...]


class Poses(NamedTuple):
    """Both terminals of a link. Packed in one tensor, they are gathered in one operation."""

    uav: Pose
    ground: Pose

    @classmethod
    def unpack(cls, packed: Tensor) -> "Poses":
        """From ``[..., 30]``: both positions, both velocities, then each body's axes."""
        v = _vectors(packed)
        return cls(Pose(v[0], v[2], tuple(v[4:7])), Pose(v[1], v[3], tuple(v[7:10])))

    @staticmethod
    def pack(uav: Tensor, ground: Tensor) -> Tensor:
        """``[..., 30]`` from each terminal's position, velocity and axes, ``[..., 15]``."""
        parts = zip(xp.split(uav, [3, 3, 9], -1), xp.split(ground, [3, 3, 9], -1), strict=True)
        return xp.concat([part for pair in parts for part in pair], -1)

    def positions(self) -> Pair:
        return Pair(self.uav.position, self.ground.position)


def body_axes(orientations: Tensor) -> Tensor:
    """The columns of TR 38.901 (7.1-4), ``[..., 9]``, from (bearing, downtilt, slant)."""
    cos_a, cos_b, cos_c = xp.unstack(xp.cos(orientations), -1)
    sin_a, sin_b, sin_c = xp.unstack(xp.sin(orientations), -1)
    nose = Vec(cos_a * cos_b, sin_a * cos_b, -sin_b)
    # Left and up before the slant turns them about the nose.
    left = Vec(-sin_a, cos_a, xp.zeros_like(sin_a))
    up = Vec(cos_a * sin_b, sin_a * sin_b, cos_b)
    rolled_left = left.scaled(cos_c).plus(up.scaled(sin_c))
    rolled_up = up.scaled(cos_c).minus(left.scaled(sin_c))
    return xp.stack([*nose, *rolled_left, *rolled_up], -1)


def off_vertical(offset: Vec) -> Vec:
    """The offset, leaning by a nanoradian toward +x where it is vertical and has no azimuth."""
    lean = _OVERHEAD * (xp.abs(offset.z) + 1e-3)
    vertical = xp.abs(offset.x) + xp.abs(offset.y) < lean
    return Vec(xp.where(vertical, lean, offset.x), offset.y, offset.z)


def bearing(source: Vec, target: Vec) -> tuple[Tensor, Tensor]:
    """Cosine and sine of the target's azimuth; +x where it is straight above or below."""
    offset = off_vertical(target.minus(source))
    scale = xp.rsqrt(offset.x * offset.x + offset.y * offset.y)
    return offset.x * scale, offset.y * scale


def _vectors(packed: Tensor) -> list[Vec]:
    parts = xp.unstack(packed, axis=-1)
    return [Vec(*parts[i : i + 3]) for i in range(0, len(parts), 3)]
