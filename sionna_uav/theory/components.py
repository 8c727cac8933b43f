"""A link's components with infinitely many rays, as quadrature rules over their surfaces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.antennas.array import Array
from sionna_uav.backend import dot, xp
from sionna_uav.geometry.angles import azimuth_grid
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.geometry.vectors import Angle, Pose
from sionna_uav.kernel.drifting import at_every_sample
from sionna_uav.kernel.slots import select_paths
from sionna_uav.kernel.sum import doppler
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.sampling import Sample
from sionna_uav.rays.scatterers import Scatterers
from sionna_uav.rays.source import Source
from sionna_uav.theory.snapshot import Snapshot, State

#: Two elements of the UAV, and two of the station: those of h₁ and of h₂.
Elements = tuple[tuple[int, int], tuple[int, int]]


class Rule(NamedTuple):
    """Nodes over one surface: the second coordinate on axis 0, the azimuth on axis 1.

    Attributes:
        doppler: Hz at each node, from the terminals that see this surface.
        directions: Unit vectors ``[3, ...]``, by those terminals: 0 the UAV, 1 the station.
    """

    doppler: np.ndarray
    directions: dict[int, np.ndarray]


@dataclass(frozen=True)
class Component:
    """One kind of ray on one path. A double bounce has two independent rules, and others one.

    Its part of E[h₂(t + lag)·h₁*(t)] is a sum over ``cross``: each term has one array of weights
    for each rule, and is the product over the rules of Σ weight·exp(j2π·doppler·lag). ``own`` holds
    the same for h₁ with itself, and ``powers`` its part of E|h₁|² and E|h₂|².
    """

    name: str
    path: int
    delay: float
    specular: bool
    rules: list[Rule]
    cross: list[list[np.ndarray]]
    own: list[list[np.ndarray]]
    powers: tuple[float, float]

    def marginal(self, rule: int) -> np.ndarray:
        """h₁'s power at each node of one rule."""
        others = [math.prod(w.sum() for i, w in enumerate(t) if i != rule) for t in self.own]
        return np.tensordot(others, [term[rule] for term in self.own], 1)


def components(snapshot: Snapshot, elements: Elements, nodes: tuple[int, int]) -> list[Component]:
    """All that carry power, with ``nodes`` in the second coordinate and in azimuth."""
    found: list[Component] = []
    for state in snapshot.states:
        delays = xp.to_numpy(state.rays.delays())[0]
        found += _specular(snapshot.config, state, elements, delays)
        for source in state.rays.sources:
            found += _scattered(snapshot.config, state, source, elements, delays, nodes)
    return found


def _specular(
    config: KernelConfig, state: State, elements: Elements, delays: np.ndarray
) -> Iterator[Component]:
    rays = state.rays.specular
    values = xp.to_numpy(at_every_sample(config, state.poses, rays).tensor()).astype(complex)
    values = values.reshape(-1, config.ground.size, config.uav.size)[:, elements[1], elements[0]]
    shifts = xp.to_numpy(doppler(config, state.poses, rays))[0, :, 0]
    for row, (path, name) in enumerate(zip(rays.paths, ("los", "reflection"), strict=False)):
        first, second = values[row] * math.sqrt(state.weight)
        if first or second:
            legs = enumerate((rays.uav, rays.ground))
            seen = {end: xp.to_numpy(leg.direction)[0, row, 0, ..., None] for end, leg in legs}
            cross, own = np.array([[second * first.conjugate()]]), np.array([[abs(first) ** 2]])
            rule, powers = Rule(shifts[row], seen), (abs(first) ** 2, abs(second) ** 2)
            yield Component(name, path, delays[path], True, [rule], [[cross]], [[own]], powers)


def _scattered(
    config: KernelConfig,
    state: State,
    source: Source,
    elements: Elements,
    delays: np.ndarray,
    nodes: tuple[int, int],
) -> Iterator[Component]:
    powers = xp.to_numpy(source.paths.amplitude).ravel() ** 2 * state.weight
    rows, paths = np.flatnonzero(powers > 0), source.paths.indices
    if not len(rows):
        return
    (source,) = select_paths(source, xp.asarray(rows))
    leakage: Any = np.full(len(rows), config.leakage)
    if (own_leakage := getattr(source, "leakage", None)) is not None:
        leakage = xp.to_numpy(own_leakage).reshape(len(rows), 1, -1)
    for name, share, rays, weights in _rays_at_nodes(config, source, nodes):
        ends = zip((config.uav, config.ground), state.poses, rays[3:5], elements, strict=True)
        views = [_View.of(config, *end, weights[0].shape) for end in ends]
        for i, row in enumerate(rows):
            uav, ground = (_View(*(part[i] for part in view)) for view in views)
            cross, own, other = (
                _terms(
                    uav.product(*x), ground.product(*x) * powers[row] * share, weights, leakage[i]
                )
                for x in ((0, 1), (0, 0), (1, 1))
            )
            both = Rule(uav.doppler + ground.doppler, {0: uav.direction, 1: ground.direction})
            each = [
                Rule(view.doppler, {end: view.direction}) for end, view in enumerate((uav, ground))
            ]
            rules, path = [both] if len(weights) == 1 else each, paths[row]
            totals = (_total(own), _total(other))
            yield Component(name, path, delays[path], False, rules, cross, own, totals)


def _rays_at_nodes(
    config: KernelConfig, source: Source, nodes: tuple[int, int]
) -> Iterator[tuple[str, float, Rays, list[np.ndarray]]]:
    """For each component: its name and share, a ray for each node, and each surface's weights."""
    if not isinstance(source, Scatterers):  # Its rays are few, and each is a node.
        ((name, count),) = source.components(config)
        yield name, 1.0, source.rays(config), [np.full((1, count), 1 / count)]
        return
    for bounce in source.bounces:
        zeros = xp.zeros_like(source.paths.amplitude)
        samples, weights = zip(*(_nodes_on(x, nodes, zeros) for x in bounce.surfaces), strict=True)
        placed = source.placement.place([bounce], [list(samples)])
        rays = source._replace(bounces=[bounce], placed=placed).rays(config)
        yield bounce.name, bounce.share, rays, list(weights)


def _nodes_on(surface: Surface, nodes: tuple[int, int], zeros: Any) -> tuple[Sample, np.ndarray]:
    """Nodes and their probabilities: Gauss's rule times the midpoint rule."""
    x, gauss = np.polynomial.legendre.leggauss(nodes[0])
    # This substitution makes both the cosine law's quantile and the disc's smooth.
    second = surface.second_coordinate((1 + np.sin(np.pi / 2 * x)) / 2)
    density = gauss * np.cos(np.pi / 2 * x)
    azimuth, chance = azimuth_grid(surface.angles, nodes[1])
    grid = np.broadcast_arrays(np.cos(azimuth), np.sin(azimuth), second[:, None])
    cos, sin, other = (zeros + xp.asarray(part.ravel()) for part in grid)
    return Sample(Angle(cos, sin), other), np.outer(density / density.sum(), chance)


class _View(NamedTuple):
    """A surface as one terminal sees it. All end in the two axes of the nodes."""

    direction: np.ndarray
    doppler: np.ndarray
    #: Each of the two elements' θ and φ fields, and the second's phase against the first's.
    fields: np.ndarray
    steering: np.ndarray

    @classmethod
    def of(
        cls,
        config: KernelConfig,
        array: Array,
        pose: Pose,
        leg: Leg,
        elements: tuple[int, int],
        nodes: tuple[int, ...],
    ) -> "_View":
        def by_row(values: Any, *parts: int) -> np.ndarray:
            return xp.to_numpy(values).reshape(leg.direction.shape[0], *parts, *nodes)

        direction, field = by_row(leg.direction, 3), array.field(pose, leg.direction, config.dtype)
        fields, steering = np.ones((len(direction), 2, 1, 1, 1)), np.ones((len(direction), 1, 1))
        if field is not None:
            chosen = array.polarisation_of[list(elements)]
            fields = by_row(xp.stack(field, -2), -1, 2)[:, chosen].astype(float)
        first, second = array.site_of[list(elements)]
        if first != second:
            pair = Array("elements", array.sites[[first, second]], config.wavelength)
            response = pair.steering(pose, *leg, xp.float64)
            assert response is not None
            phases = by_row(response.tensor(), 2)
            steering = phases[:, 1] * phases[:, 0].conj()
        shifts = by_row(dot(leg.direction, pose.velocity)) / config.wavelength
        return cls(direction, shifts, fields, steering)

    def product(self, first: int, second: int) -> np.ndarray:
        """By field component, the second element's response times the first's conjugate."""
        product = self.fields[first] * self.fields[second]
        return product if first == second else product * self.steering


def _terms(
    uav: np.ndarray, ground: np.ndarray, weights: list[np.ndarray], leakage: Any
) -> list[list[np.ndarray]]:
    """The four entries of a polarisation matrix have independent phases, so their powers add."""
    theta, phi = ground[0], ground[1] if len(ground) > 1 else 0 * ground[0]
    mixed = np.stack([theta + leakage * phi, phi + leakage * theta][: len(uav)])
    if len(weights) == 1:
        return [[weights[0] * (uav * mixed).sum(0)]]
    return [[weights[0] * u, weights[1] * g] for u, g in zip(uav, mixed, strict=True)]


def _total(terms: list[list[np.ndarray]]) -> float:
    return sum(math.prod(weights.sum() for weights in term) for term in terms)
