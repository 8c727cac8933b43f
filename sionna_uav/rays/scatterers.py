"""The rays of a ``Cluster``: scatterers drawn on surfaces, and the legs to them."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Complex, DType, Tensor, materialized, xp
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.geometry.vectors import Angle, Coordinates, Positions, length
from sionna_uav.rays import consistency
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.doppler import doppler_path_length
from sionna_uav.rays.link import per_ray
from sionna_uav.rays.paths import Paths, random_polarisation
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.sampling import Request, Sample, sample
from sionna_uav.rays.scene import Bounce, Cluster
from sionna_uav.rays.source import Source, Twins, source_of

#: For each bounce and each of its surfaces.
BySurface = list[list[Any]]


class Placement(NamedTuple):
    """What puts a cluster's surfaces in the world.

    Attributes:
        start: The terminals whose line of sight orients the surfaces that travel along.
        birthplace: The terminals that place the fixed surfaces.
        ring_delay, turn: As in ``Cluster``.
    """

    start: Positions
    birthplace: Positions
    ring_delay: Tensor
    turn: Tensor | None

    @classmethod
    def of(cls, cluster: Cluster, start: Positions) -> "Placement":
        born = cluster.population
        turn = None if cluster.turn is None else per_ray(cluster.turn)
        birthplace = start if born is None else Positions.of_scene(born.birthplace)
        return cls(start, birthplace, per_ray(cluster.ring_delay), turn)

    def place(self, bounces: Sequence[Bounce], samples: BySurface) -> BySurface:
        """Rotates link-relative azimuths into the world's frame.

        Scatterers on a fixed surface get their final positions. The others keep their direction
        as ``Coordinates``, from which ``locate`` finds them at any time.
        """
        bearings: dict[tuple[bool, str], Angle] = {}

        def place(surface: Surface, drawn: Sample) -> Any:
            kind = surface.fixed, surface.around
            if kind not in bearings:
                uav, ground = self.birthplace if surface.fixed else self.start
                bearings[kind] = Angle.azimuth(ground - uav if kind[1] == "uav" else uav - ground)
                if surface.fixed and self.turn is not None:
                    bearings[kind] = bearings[kind].plus(Angle.of(self.turn))
            aim = Coordinates(*drawn.azimuth.plus(bearings[kind]), drawn.second)
            return self._points(surface, aim, self.birthplace) if surface.fixed else aim

        return [list(map(place, b.surfaces, x)) for b, x in zip(bounces, samples, strict=True)]

    def locate(self, surface: Surface, placed: Any, terminals: Positions) -> Tensor:
        """Where scatterers from ``place`` are, while the terminals are there."""
        return placed if surface.fixed else self._points(surface, placed, terminals)

    def _points(self, surface: Surface, aim: Coordinates, terminals: Positions) -> Tensor:
        x, y, z = materialized(*surface.place(terminals.for_surface(), aim, self.ring_delay))
        return xp.concat([x, y, z if z.shape[1:] == x.shape[1:] else z + xp.zeros_like(x)], -2)


class Scatterers(NamedTuple):
    """The ``Source`` of a ``Cluster``. ``draw`` fills in the last three fields.

    Attributes:
        at_centre: The placement at the cell's centre, under spatial consistency.
        placed: From ``Placement.place``.
        polarisation: As in ``Rays``.
        at_birth: For each bounce and end, the leg's first length, if its scatterers are fixed.
    """

    paths: Paths
    bounces: Sequence[Bounce]
    placement: Placement
    at_centre: Placement | None
    placed: Any = None
    polarisation: Any = None
    at_birth: Any = None

    def components(self, config: KernelConfig) -> list[tuple[str, int]]:
        return [(bounce.name, bounce.num_rays or config.num_rays) for bounce in self.bounces]

    def draw(self, config: KernelConfig) -> "Scatterers":
        """With all that is random: where the scatterers are, and their phases."""
        counts = [count for _, count in self.components(config)]
        samples = self._samples(config, counts)
        shares = np.repeat([bounce.share for bounce in self.bounces] / np.array(counts), counts)
        matrix = random_polarisation(config, self.paths.birth_key, shares)
        if self.at_centre is not None:
            matrix = self._consistent(config, matrix, self.at_centre, samples)
        placed = self.placement.place(self.bounces, samples)
        at_birth = None if self.paths.earlier is None else self._at_birth(placed)
        return self._replace(placed=placed, polarisation=matrix, at_birth=at_birth)

    def rays(self, config: KernelConfig, dtype: DType = xp.float64) -> Rays:
        offsets = [self._offsets(x, self.paths.poses.positions) for x in range(len(self.bounces))]
        ends = ([xp.astype(x, dtype) for x in end] for end in zip(*offsets, strict=True))
        legs = [Leg.along(side_by_side(end)) for end in ends]
        shortening = None if self.paths.earlier is None else self._shortening(offsets)
        return self.paths.rays(config, legs, self.polarisation, shortening)

    def num_tabulated(self, config: KernelConfig) -> int:
        return sum(self.components(config)[number][1] for number in self._travelling())

    def step_of_table(self, config: KernelConfig) -> Tensor:
        drawn, now = self.draw(config), self.paths.poses.positions
        return side_by_side([drawn._since(x, drawn._offsets(x, now)) for x in self._travelling()])

    def _samples(self, config: KernelConfig, counts: list[int]) -> BySurface:
        requests = [
            Request(surface, number, end, counts[number])
            for number, bounce in enumerate(self.bounces)
            for end, surface in enumerate(bounce.surfaces)
        ]
        found: dict[tuple[int, int], Sample] = {}
        # A surface that travels along outlives the clusters that bounce off it.
        for fixed, key in ((True, self.paths.birth_key), (False, self.paths.key)):
            if some := [x for x in requests if x.surface.fixed == fixed]:
                drawn = sample(some, key, config.ray_sampling)
                found |= {(x.bounce, x.end): value for x, value in zip(some, drawn, strict=True)}
        ends = [range(len(bounce.surfaces)) for bounce in self.bounces]
        return [[found[number, end] for end in own] for number, own in enumerate(ends)]

    def _consistent(
        self, config: KernelConfig, matrix: Complex, centre: Placement, samples: BySurface
    ) -> Complex:
        there, here, metres = centre.start, self.paths.start, []
        placed = centre.place(self.bounces, [own[: 1 + config.frozen] for own in samples])
        for bounce, own in zip(self.bounces, placed, strict=True):
            first = centre.locate(bounce.first, own[0], there) - there.uav
            leg = consistency.shortening(first, there.uav, here.uav, bounce.first.around == "uav")
            if config.frozen:  # Every call places the scatterers anew, around the station.
                last = centre.locate(bounce.surfaces[-1], own[-1], there) - there.ground
                leg = leg + consistency.shortening(last, there.ground, here.ground, travels=True)
            metres.append(leg)
        return consistency.shortened(config, matrix, side_by_side(metres))

    def _at_birth(self, placed: BySurface) -> list[list[Tensor | None]]:
        ends = list(enumerate(self.placement.birthplace))
        return [
            [length(own[-end] - born) if b.surfaces[-end].fixed else None for end, born in ends]
            for b, own in zip(self.bounces, placed, strict=True)
        ]

    def _travelling(self) -> list[int]:
        """The numbers of the bounces with a surface that travels with the terminals."""
        return [i for i, b in enumerate(self.bounces) if not all(x.fixed for x in b.surfaces)]

    def _offsets(self, number: int, terminals: Positions) -> Positions:
        """From the UAV to a bounce's first scatterers, and from the station to its last."""
        located = zip(self.bounces[number].surfaces, self.placed[number], strict=True)
        points = [self.placement.locate(surface, x, terminals) for surface, x in located]
        return Positions(points[0] - terminals.uav, points[-1] - terminals.ground)

    def _shortening(self, offsets: list[Positions]) -> Tensor:
        """∫û·v dt over both legs of every ray."""
        terms = [
            [then - length(now) for then, now in zip(*legs, strict=True) if then is not None]
            for legs in zip(self.at_birth, offsets, strict=True)
        ]
        for number in self._travelling():
            terms[number].append(self._since(number, offsets[number]))
        if (table := self.paths.tabulated()) is not None:
            sizes = [offsets[number].uav.shape[-1] for number in self._travelling()]
            for number, part in zip(self._travelling(), xp.split(table, sizes, -1), strict=True):
                terms[number].append(part)
        return side_by_side([reduce(add, own) for own in terms])

    def _since(self, number: int, offsets: Positions) -> Tensor:
        """∫û·v dt since ``earlier``, over a bounce's legs to scatterers that travel along."""
        now, earlier = self.paths.poses.positions, self.paths.earlier
        assert earlier is not None
        before, surfaces = self._offsets(number, earlier), self.bounces[number].surfaces
        ends = [end for end in (0, 1) if not surfaces[-end].fixed]
        legs = [doppler_path_length(before[x], offsets[x], now[x] - earlier[x]) for x in ends]
        return reduce(add, legs)


@source_of.register
def _(cluster: Cluster, paths: Paths, twins: Twins) -> Source:
    centre = paths.cell_centre and Placement.of(twins.at_centre, paths.cell_centre)
    return Scatterers(paths, cluster.active, Placement.of(cluster, paths.start), centre)


def side_by_side(tensors: Sequence[Tensor]) -> Tensor:
    """Joined along the axis of rays."""
    return tensors[0] if len(tensors) == 1 else xp.concat(tensors, -1)
