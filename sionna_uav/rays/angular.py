"""The rays of an ``AngularCluster``: plane waves at given angles from the line of sight."""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import DType, Tensor, dot, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT, from_db
from sionna_uav.geometry.vectors import Angle, Positions, length, off_vertical, parts
from sionna_uav.rays import consistency
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.images import Images
from sionna_uav.rays.link import per_ray
from sionna_uav.rays.paths import Paths, random_polarisation
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.scene import ANGLES, AngularCluster, Population
from sionna_uav.rays.source import Source, Twins, source_of

# The horizontal share of a link's length below which its UAV is passing overhead.
_OVERHEAD = 0.01


class Bearings(NamedTuple):
    """A cluster's four angles from the line of sight, in its order, and its ``zenith_offset``.

    The line of sight's azimuth flips as a UAV passes overhead, and rays that count from it would
    jump. So rays that are ``turning`` close in on the vertical there, and open out again.
    """

    offsets: list[Angle]
    zenith_offset: Tensor | None
    turning: bool

    @classmethod
    def of(cls, cluster: AngularCluster, paths: Paths) -> "Bearings":
        sizes = cluster.num_paths, paths.poses.uav.position.shape[2]
        offsets = [_angle(name, getattr(cluster, name), *sizes) for name in ANGLES]
        times, rays = (max(x.cos.shape[axis] for x in offsets) for axis in (2, 4))
        shape = [*xp.shape(paths.key)[:2], times, 1, rays]
        lowered = None if cluster.zenith_offset is None else per_ray(cluster.zenith_offset)
        turning = paths.earlier is not None and not cluster.follow_images
        return cls([x.map(xp.broadcast_to, shape) for x in offsets], lowered, turning)

    def direction(self, end: int, terminals: Positions) -> Tensor:
        """(cos β·cos α, cos β·sin α, sin β) at the UAV, 0, or at the station, 1."""
        sight = off_vertical(terminals[1 - end] - terminals[end])
        x, y, z = parts(sight)
        level = xp.hypot(x, y)
        slope = xp.atan2(z, level)
        if end and self.zenith_offset is not None:
            slope = slope - self.zenith_offset
        azimuth = self.offsets[2 * end].plus(Angle(x / level, y / level))
        flat, up = self.offsets[2 * end + 1].plus(Angle.of(slope))
        if self.turning:
            flat = flat * xp.minimum(level / (_OVERHEAD * length(sight)), 1.0)
            scale = xp.rsqrt(flat * flat + up * up + 1e-30)
            flat, up = flat * scale, up * scale
        return xp.concat([azimuth.cos * flat, azimuth.sin * flat, up], -2)


class PlaneWaves(NamedTuple):
    """The ``Source`` of an ``AngularCluster``.

    Attributes:
        at_centre, in_the_past: The bearings at those places, if they can differ from here.
        leakage: Each ray's own 1/XPR, if it has one.
        images: If the rays follow them.
        polarisation: As in ``Rays``, once it is drawn.
    """

    paths: Paths
    bearings: Bearings
    at_centre: Bearings | None
    in_the_past: Bearings | None
    leakage: Tensor | None
    images: Images | None = None
    polarisation: Any = None

    def components(self, config: KernelConfig) -> list[tuple[str, int]]:
        return [("plane_waves", self.bearings.offsets[0].cos.shape[-1])]

    def draw(self, config: KernelConfig) -> "PlaneWaves":
        ((_, count),), paths = self.components(config), self.paths
        matrix = random_polarisation(
            config, paths.birth_key, np.full(count, 1 / count), self.leakage
        )
        if (centre := paths.cell_centre) is not None:
            # As if the rays' scatterers were as far away as the other terminal.
            there, far = self.at_centre or self.bearings, length(centre.ground - centre.uav)
            legs = [
                consistency.shortening(there.direction(x, centre) * far, centre[x], paths.start[x])
                for x in range(1 + config.frozen)
            ]
            matrix = consistency.shortened(config, matrix, reduce(add, legs))
        return self._replace(polarisation=matrix)

    def rays(self, config: KernelConfig, dtype: DType = xp.float64) -> Rays:
        now = self.paths.poses.positions
        if self.images is None:
            directions = [self.bearings.direction(end, now) for end in (0, 1)]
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

    def step_of_table(self, config: KernelConfig) -> Tensor:
        now = self.paths.poses.positions
        return self._shortening({x: self.bearings.direction(x, now) for x in self.paths.moving})

    def with_images(self, born: Population | None) -> "PlaneWaves":
        paths, now, (offsets, lowered, _) = self.paths, self.paths.poses.positions, self.bearings
        if any(x is not None and x.shape[2] > 1 for x in (offsets[0].cos, paths.delay, lowered)):
            raise ValueError("with follow_images, a cluster's angles and delays must not change")
        origin = paths.start if born is None else Positions.of_scene(born.birthplace)
        excess = paths.delay * SPEED_OF_LIGHT
        uav, ground = (self.bearings.direction(end, origin) for end in (0, 1))
        images = Images(origin, uav, ground, length(origin.uav - origin.ground) + excess)
        if origin.uav is not now.uav:
            metres = images.length - images.followed(now)[1] - length(now.uav - now.ground)
            delay = xp.maximum(xp.mean(metres, -1, keepdims=True), 0) / SPEED_OF_LIGHT
            paths = paths._replace(delay=delay)
        return self._replace(paths=paths, images=images)

    def _shortening(self, directions: Any) -> Tensor:
        """∫û·v dt over both legs since ``earlier``, from the directions at each end now."""
        now, earlier = self.paths.poses.positions, self.paths.earlier
        assert earlier is not None
        middle = Positions((now.uav + earlier.uav) / 2, (now.ground + earlier.ground) / 2)

        def mean_direction(end: int) -> Tensor:
            if self.in_the_past is not None:  # The angles have changed too: the trapezoid rule.
                return (self.in_the_past.direction(end, earlier) + directions[end]) / 2
            first, halfway = (self.bearings.direction(end, x) for x in (earlier, middle))
            return (first + 4 * halfway + directions[end]) / 6  # Simpson's rule.

        return reduce(add, (dot(mean_direction(x), now[x] - earlier[x]) for x in self.paths.moving))


@source_of.register
def _(cluster: AngularCluster, paths: Paths, twins: Twins) -> Source:
    bearings: list[Any] = [x and Bearings.of(x, paths) for x in (cluster, *twins)]
    leakage = None if cluster.xpr_db is None else xp.expand_dims(from_db(-cluster.xpr_db), 3)
    waves = PlaneWaves(paths, bearings[0], bearings[1], bearings[2], leakage)
    return waves.with_images(cluster.population) if cluster.follow_images else waves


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
