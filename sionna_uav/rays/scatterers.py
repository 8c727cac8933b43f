"""A cluster's rays, from its description to the legs that each terminal sees."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Complex, DType, Tensor, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.frames import Pair, Vec, bearing
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.rays.fans import RAY_OFFSETS
from sionna_uav.rays.kernel import Leg, Radio
from sionna_uav.rays.sampling import sample_matrix, sample_surface
from sionna_uav.rays.scene import Bounce, Cluster
from sionna_uav.rays.stretch import Stretch


class Origin(NamedTuple):
    """What places the scatterers of some rows, each one path of one link. All are ``[rows, 1]``."""

    path_key: Tensor
    birth_key: Tensor
    start: Pair
    birthplace: Pair
    ring_delay: Tensor
    turn: Tensor | None
    anchor: "Origin | None" = None


class Rays(NamedTuple):
    """The drawn rays of some rows.

    Attributes:
        settled: By bounce and surface, ``[rows, rays]``: positions on a fixed surface, and aims on
            one that follows the terminals.
        matrix: The polarisation matrices of all bounces' rays.
        birthplace, ring_delay: As in ``Origin``.
    """

    settled: list[list[Vec]]
    matrix: Complex
    birthplace: Pair
    ring_delay: Tensor


def path_keys(link_keys: Tensor, number: int, paths: Tensor) -> Tensor:
    """The keys of these paths of the scene's cluster of that ``number``."""
    return random.fold(link_keys, paths + ((random.Stream.CLUSTERS + number) << 20))


def origin_of(stretch: Stretch, cluster: Cluster, number: int, rows: Tensor) -> Origin:
    """For the scene's cluster of that ``number``. Row r is path r mod n of link r // n."""
    link, path = rows // cluster.num_paths, rows % cluster.num_paths

    def of_rows(x: Tensor) -> Tensor:
        full = xp.broadcast_to(x, [xp.shape(stretch.key)[0], cluster.num_paths, x.shape[-1]])
        return xp.take(xp.reshape(full, [-1, x.shape[-1]]), rows)

    key = path_keys(xp.take(stretch.key, link), number, path[:, None])
    start = Pair.unpack(xp.take(stretch.start, link))
    ring_delay = of_rows(xp.zeros([1]) + xp.asarray(cluster.ring_delay, dtype=xp.float64))
    turn = None if cluster.turn is None else of_rows(cluster.turn)
    anchor = None
    if stretch.anchor is not None:
        there = stretch._replace(start=stretch.anchor.terminals, anchor=None)
        anchor = origin_of(there, stretch.anchor.scene.clusters[number], number, rows)
    if cluster.population is None:
        return Origin(key, key, start, start, ring_delay, turn, anchor)
    born = cluster.population.birthplace
    birthplace = Pair.unpack(of_rows(xp.concat([*born.uav, *born.ground], -1))[:, None])
    # Links may share their clusters, but never their rays.
    birth_key = xp.bitwise_xor(key, of_rows(cluster.population.key))
    return Origin(key, birth_key, start, birthplace, ring_delay, turn, anchor)


def ray_counts(radio: Radio, cluster: Cluster) -> list[int]:
    if cluster.fan is not None:
        return [len(RAY_OFFSETS)]
    return [bounce.num_rays or radio.num_rays for bounce in cluster.lit]


def draw_rays(radio: Radio, cluster: Cluster, origin: Origin) -> Rays:
    counts = ray_counts(radio, cluster)
    settled, closer = [], []
    for number, (bounce, count) in enumerate(zip(cluster.lit, counts, strict=True)):
        ends = []
        for end, surface in enumerate(bounce.surfaces):
            # A surface that follows the terminals outlives the clusters that bounce off it.
            key = origin.birth_key if surface.fixed else origin.path_key
            sample = sample_surface(radio, surface, key, 2 + 2 * number + end, count, end)
            ends.append(settle(surface, origin, sample))
            if origin.anchor is not None and not end:
                closer.append(_closer(surface, sample, origin.anchor, origin.start.uav))
        settled.append(ends)
    powers = np.repeat([b.share / n for b, n in zip(cluster.lit, counts, strict=True)], counts)
    matrix = sample_matrix(radio, origin.birth_key, 1, powers)
    if closer:
        matrix = advanced(radio, matrix, joined(closer))
    return Rays(settled, matrix, origin.birthplace, origin.ring_delay)


def advanced(radio: Radio, matrix: Complex, metres: Tensor) -> Complex:
    """The matrices of rays that are shorter by ``metres``, ``[rows, rays]``."""
    return matrix.times(phasor(metres[:, None] * (1 / radio.wavelength), radio.dtype).stored())


def _closer(surface: Surface, sample: Vec, anchor: Origin, uav: Vec) -> Tensor:
    """Metres by which the UAV is closer to the anchor's scatterers, but for a constant."""
    points = locate(surface, settle(surface, anchor, sample), anchor.start, anchor.ring_delay)
    if surface.around == "ground":
        return -points.minus(uav).length()
    # These travel with the UAV, so only their directions are those of the anchor's.
    return leg_of(points.minus(anchor.start.uav)).direction.dot(uav.minus(anchor.start.uav))


def settle(surface: Surface, origin: Origin, sample: Vec) -> Vec:
    """Turns azimuths from the other terminal's direction to the compass, and fixes what stays."""
    uav, ground = origin.birthplace if surface.fixed else origin.start
    cos, sin = bearing(uav, ground) if surface.around == "uav" else bearing(ground, uav)
    if surface.fixed and origin.turn is not None:
        cos, sin = _rotated(cos, sin, xp.cos(origin.turn), xp.sin(origin.turn))
    aim = Vec(*_rotated(sample.x, sample.y, cos, sin), sample.z)
    return surface.place(origin.birthplace, aim, origin.ring_delay) if surface.fixed else aim


def locate(surface: Surface, settled: Vec, terminals: Pair, ring_delay: Tensor) -> Vec:
    """Where settled scatterers are while the terminals are there."""
    return settled if surface.fixed else surface.place(terminals, settled, ring_delay)


def offsets(bounce: Bounce, settled: list[Vec], terminals: Pair, delay: Tensor) -> Pair:
    """From the UAV to a bounce's first scatterers, and from the station to its last."""
    points = [
        locate(surface, part, terminals, delay)
        for surface, part in zip(bounce.surfaces, settled, strict=True)
    ]
    return Pair(points[0].minus(terminals.uav), points[-1].minus(terminals.ground))


def all_offsets(cluster: Cluster, rays: Rays, terminals: Pair) -> list[Pair]:
    return [
        offsets(bounce, settled, terminals, rays.ring_delay)
        for bounce, settled in zip(cluster.lit, rays.settled, strict=True)
    ]


def legs_of(by_bounce: Sequence[Pair], dtypes: Sequence[DType]) -> list[Leg]:
    """The UAV's and the station's legs, each in its dtype, with the bounces' rays side by side."""
    return [leg_of(side_by_side(by_bounce, side, dtype)) for side, dtype in enumerate(dtypes)]


def leg_of(offset: Vec) -> Leg:
    distance = offset.length()
    return Leg(offset.scaled(1 / distance), distance)


def side_by_side(by_bounce: Sequence[Pair], side: int, dtype: DType) -> Vec:
    """One terminal's offsets to the scatterers of all bounces."""
    parts = [pair[side].map(xp.astype, dtype) for pair in by_bounce]
    return Vec(*map(joined, zip(*parts, strict=True)))


def joined(parts: Sequence[Tensor]) -> Tensor:
    """Side by side along the axis of rays."""
    return parts[0] if len(parts) == 1 else xp.concat(parts, -1)


def _rotated(x: Tensor, y: Tensor, cos: Tensor, sin: Tensor) -> tuple[Tensor, Tensor]:
    return x * cos - y * sin, x * sin + y * cos
