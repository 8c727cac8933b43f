"""A link's components with infinitely many rays, as quadrature rules over their surfaces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import xp
from sionna_uav.geometry.angles import azimuth_grid
from sionna_uav.geometry.frames import Pose, Poses, Vec
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.rays.antennas import Array
from sionna_uav.rays.kernel import Radio
from sionna_uav.rays.render import path_delays
from sionna_uav.rays.scatterers import Origin, locate, origin_of, settle
from sionna_uav.rays.specular import specular_rays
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
        delays = xp.to_numpy(path_delays(state.scene, state.stretch.link()))[0]
        found += _specular(snapshot.radio, state, elements, delays)
        found += _scattered(snapshot.radio, state, elements, delays, nodes)
    return found


def _specular(
    radio: Radio, state: State, elements: Elements, delays: np.ndarray
) -> Iterator[Component]:
    rays = specular_rays(radio, state.scene, state.stretch)
    values = xp.to_numpy(rays.coefficients.tensor()).astype(complex) * math.sqrt(state.weight)
    values = values.reshape(-1, radio.ground.size, radio.uav.size)[:, elements[1], elements[0]]
    directions = np.array([end.numpy() for end in rays.directions])
    kinds = [("los", 0), ("reflection", state.scene.reflection_path)]
    for row, ((first, second), (name, path)) in enumerate(zip(values, kinds, strict=False)):
        if first or second:
            seen = {end: directions[end, :, row, None] for end in (0, 1)}
            rule = Rule(xp.to_numpy(rays.doppler)[row, None], seen)
            cross, own = np.array([[second * first.conjugate()]]), np.array([[abs(first) ** 2]])
            powers = (abs(first) ** 2, abs(second) ** 2)
            yield Component(name, path, delays[path], True, [rule], [[cross]], [[own]], powers)


def _scattered(
    radio: Radio, state: State, elements: Elements, delays: np.ndarray, nodes: tuple[int, int]
) -> Iterator[Component]:
    poses = Poses.unpack(state.stretch.poses)
    levels = np.array([[1, radio.leakage], [radio.leakage, 1]])
    for number, cluster in enumerate(state.scene.clusters):
        powers = xp.to_numpy(cluster.power)[0, :, 0] * state.weight
        rows = np.flatnonzero(powers > 0)
        if not len(rows):
            continue
        origin = origin_of(state.stretch, cluster, number, xp.asarray(rows))
        for bounce in cluster.lit:
            surfaces = [_nodes_on(surface, origin, poses, nodes) for surface in bounce.surfaces]
            views = [
                _View.of(radio, array, poses[end], surfaces[-end][0], elements[end], nodes)
                for end, array in enumerate((radio.uav, radio.ground))
            ]
            for i, row in enumerate(rows):
                uav, ground = (_View(*(part[i] for part in view)) for view in views)
                weights = [weight for _, weight in surfaces]
                scale = levels * powers[row] * bounce.share
                cross, own, other = (
                    _terms(uav.product(*pair), ground.product(*pair), weights, scale)
                    for pair in ((0, 1), (0, 0), (1, 1))
                )
                both = Rule(uav.doppler + ground.doppler, {0: uav.direction, 1: ground.direction})
                each = [Rule(v.doppler, {end: v.direction}) for end, v in enumerate((uav, ground))]
                rules, path = [both] if bounce.last is None else each, cluster.path + int(row)
                totals = (_total(own), _total(other))
                yield Component(bounce.name, path, delays[path], False, rules, cross, own, totals)


def _nodes_on(
    surface: Surface, origin: Origin, poses: Poses, nodes: tuple[int, int]
) -> tuple[Vec, np.ndarray]:
    """Points ``[rows, nodes]`` and their probabilities: Gauss's rule times the midpoint rule."""
    x, gauss = np.polynomial.legendre.leggauss(nodes[0])
    # This substitution makes both the cosine law's quantile and the disc's smooth.
    second = surface.second_coordinate((1 + np.sin(np.pi / 2 * x)) / 2)
    density = gauss * np.cos(np.pi / 2 * x)
    azimuth, chance = azimuth_grid(surface.angles, nodes[1])
    grid = np.broadcast_arrays(np.cos(azimuth), np.sin(azimuth), second[:, None])
    settled = settle(surface, origin, Vec(*(xp.asarray(part.reshape(1, -1)) for part in grid)))
    points = locate(surface, settled, poses.positions(), origin.ring_delay)
    return points, np.outer(density / density.sum(), chance)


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
        radio: Radio,
        array: Array,
        pose: Pose,
        points: Vec,
        elements: tuple[int, int],
        nodes: tuple[int, int],
    ) -> "_View":
        offset = points.minus(pose.position)
        direction = offset.scaled(1 / offset.length())
        rows, field = direction.x.shape[0], array.field(pose, direction, radio.dtype)
        fields = np.ones((rows, 2, 1, 1, 1))
        if field is not None:
            chosen = array.polarisation_of[list(elements)]
            fields = (
                xp.to_numpy(xp.stack(field, 2))[:, chosen].astype(float).reshape(rows, 2, 2, *nodes)
            )
        steering = np.ones((rows, 1, 1))
        if elements[0] != elements[1]:
            places = array.positions[list(elements)] @ np.reshape(
                [axis.numpy() for axis in pose.axes], (3, 3)
            )
            first, second = (xp.to_numpy(offset.minus(Vec(*x)).length()) for x in places.tolist())
            steering = np.exp(-2j * np.pi * (second - first) / radio.wavelength).reshape(-1, *nodes)
        doppler = xp.to_numpy(direction.dot(pose.velocity)).reshape(rows, *nodes) / radio.wavelength
        return cls(
            direction.numpy().swapaxes(0, 1).reshape(rows, 3, *nodes), doppler, fields, steering
        )

    def product(self, first: int, second: int) -> np.ndarray:
        """By field component, the second element's response times the first's conjugate."""
        product = self.fields[first] * self.fields[second]
        return product if first == second else product * self.steering


def _terms(
    uav: np.ndarray, ground: np.ndarray, weights: list[np.ndarray], levels: np.ndarray
) -> list[list[np.ndarray]]:
    """The four entries of a polarisation matrix have independent phases, so their powers add."""
    mixed = np.tensordot(levels[: len(uav), : len(ground)], ground, 1)
    if len(weights) == 1:
        return [[weights[0] * (uav * mixed).sum(0)]]
    return [[weights[0] * u, weights[1] * g] for u, g in zip(uav, mixed, strict=True)]


def _total(terms: list[list[np.ndarray]]) -> float:
    return sum(math.prod(weights.sum() for weights in term) for term in terms)
