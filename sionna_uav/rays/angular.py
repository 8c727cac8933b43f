"""The rays of an ``AngularCluster``: plane waves at given angles from the line of sight."""

from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import DType, Tensor, dot, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.geometry.vectors import Angle, Positions, length, off_vertical, parts
from sionna_uav.rays import consistency
from sionna_uav.rays.chunk import per_ray
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.images import Images
from sionna_uav.rays.paths import Paths, random_polarisation
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.scene import ANGLES, AngularCluster, Population


class PlaneWaves(NamedTuple):
    """An ``AngularCluster`` over a chunk. It has the same methods as ``Scatterers``.

    Attributes:
        offsets: The four angles from the line of sight, in the cluster's order.
        zenith_offset: As in the cluster.
        images: If the rays follow them.
        polarisation: As in ``Rays``, once it is drawn.
    """

    paths: Paths
    offsets: list[Angle]
    zenith_offset: Tensor | None
    images: Images | None = None
    polarisation: Any = None

    @classmethod
    def of(cls, paths: Paths, cluster: AngularCluster) -> "PlaneWaves":
        sizes = cluster.num_paths, paths.poses.uav.position.shape[2]
        offsets = [_angle(name, getattr(cluster, name), *sizes) for name in ANGLES]
        times, rays = (max(x.cos.shape[axis] for x in offsets) for axis in (2, 4))
        shape = [*xp.shape(paths.key)[:2], times, 1, rays]
        lowered = None if cluster.zenith_offset is None else per_ray(cluster.zenith_offset)
        waves = cls(paths, [x.map(xp.broadcast_to, shape) for x in offsets], lowered)
        return waves._with_images(cluster.population) if cluster.follow_images else waves

    def components(self, config: KernelConfig) -> list[tuple[str, int]]:
        return [("plane_waves", self.offsets[0].cos.shape[-1])]

    def draw(self, config: KernelConfig) -> "PlaneWaves":
        ((_, count),), centre = self.components(config), self.paths.cell_centre
        matrix = random_polarisation(config, self.paths.birth_key, np.full(count, 1 / count))
        if centre is not None:
            # As if the rays' scatterers were as far away as the station.
            offset = self._direction(0, centre) * length(centre.ground - centre.uav)
            metres = consistency.shortening(offset, centre.uav, self.paths.start.uav)
            matrix = consistency.shortened(config, matrix, metres)
        return self._replace(polarisation=matrix)

    def rays(self, config: KernelConfig, dtype: DType = xp.float64) -> Rays:
        now = self.paths.poses.positions
        if self.images is None:
            directions = [self._direction(end, now) for end in (0, 1)]
            shortening = None if self.paths.earlier is None else self._shortening(directions)
            if shortening is not None and (table := self.paths.tabulated()) is not None:
                shortening = shortening + table
        elif self.images.origin.uav is now.uav:  # Nothing has moved.
            directions, shortening = [self.images.uav, self.images.ground], None
        else:
            directions, shortening = self.images.followed(now)
        legs = [Leg(xp.astype(direction, dtype), None) for direction in directions]
        return self.paths.rays(config, legs, self.polarisation, shortening)

    def num_tabulated(self, config: KernelConfig) -> int:
        return self.components(config)[0][1] if self.images is None else 0

    def step_of_table(self) -> Tensor:
        return self._shortening([self._direction(x, self.paths.poses.positions) for x in (0, 1)])

    def _with_images(self, born: Population | None) -> "PlaneWaves":
        paths, now = self.paths, self.paths.poses.positions
        if any(
            x is not None and x.shape[2] > 1 for x in (self.offsets[0].cos, paths.delay, self[2])
        ):
            raise ValueError("with follow_images, a cluster's angles and delays must not change")
        origin = paths.start if born is None else Positions.of_scene(born.birthplace)
        excess = paths.delay * SPEED_OF_LIGHT
        uav, ground = (self._direction(end, origin) for end in (0, 1))
        images = Images(origin, uav, ground, length(origin.uav - origin.ground) + excess)
        if origin.uav is not now.uav:
            metres = images.length - images.followed(now)[1] - length(now.uav - now.ground)
            delay = xp.maximum(xp.mean(metres, -1, keepdims=True), 0) / SPEED_OF_LIGHT
            paths = paths._replace(delay=delay)
        return self._replace(paths=paths, images=images)

    def _direction(self, end: int, terminals: Positions) -> Tensor:
        """(cos β·cos α, cos β·sin α, sin β) at the UAV, 0, or at the station, 1."""
        sight = off_vertical(terminals[1 - end] - terminals[end])
        x, y, z = parts(sight)
        level = xp.hypot(x, y)
        slope = xp.atan2(z, level)
        if end and self.zenith_offset is not None:
            slope = slope - self.zenith_offset
        azimuth = self.offsets[2 * end].plus(Angle(x / level, y / level))
        flat, up = self.offsets[2 * end + 1].plus(Angle.of(slope))
        return xp.concat([azimuth.cos * flat, azimuth.sin * flat, up], -2)

    def _shortening(self, directions: list[Tensor]) -> Tensor:
        """∫û·v dt over both legs since ``earlier``, by Simpson's rule."""
        now, earlier = self.paths.poses.positions, self.paths.earlier
        assert earlier is not None
        middle = Positions((now.uav + earlier.uav) / 2, (now.ground + earlier.ground) / 2)

        def leg(end: int) -> Tensor:
            total = self._direction(end, earlier) + 4 * self._direction(end, middle)
            return dot(total + directions[end], now[end] - earlier[end])

        return (leg(0) + leg(1)) / 6


def _angle(name: str, value: Any, num_paths: int, times: int) -> Angle:
    """With the engine's five axes. A model may give an ``Angle`` from a table, which is faster."""
    angle = value if isinstance(value, Angle) else Angle.of(xp.asarray(value, dtype=xp.float64))
    shape = [1] * (3 - angle.cos.ndim) + list(angle.cos.shape)
    fits = shape[1] in (1, num_paths) and shape[2] in (1, times)
    if len(shape) > 4 or not fits or angle.cos.ndim == 1:
        raise ValueError(
            f"{name} must be [links, paths, times] or [links, paths, times, rays], with the "
            f"{num_paths} paths of its power; got {list(angle.cos.shape)}. To add rays to a "
            "path's angle, give that angle a last axis: angle[..., None]"
        )
    return angle.map(xp.expand_dims, 3) if len(shape) == 4 else angle.map(per_ray)
