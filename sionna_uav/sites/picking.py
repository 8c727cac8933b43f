"""Which of a site's links a link takes its rays from: one in a call, and a series in a flight."""

import math
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, xp
from sionna_uav.core import random
from sionna_uav.geometry.vectors import Positions
from sionna_uav.rays.chunk import LinkChunk, Odometer
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.scene import Population
from sionna_uav.sites.library import NUM_RAYS, Library

#: A flight picks anew after so many metres, and the last pick gives way over the second number.
SPACING, FADE = 50.0, 20.0

# Four picks can matter at once: the nearest even and odd one, each in both states.
_PARITY, _STATE = np.array([[0.0], [0], [1], [1]]), np.array([[0.0], [1], [0], [1]])
# They share the slots. Each starts at another, so that their strongest rays never compete.
_RANK = (np.arange(NUM_RAYS) - NUM_RAYS // 4 * np.arange(4)[:, None]) % NUM_RAYS


class Picked(NamedTuple):
    """Tensors are ``[links, paths, times]``.

    Attributes:
        direct, excess_db: The direct ray's share of the power, and the loss over free space.
        shares: Each slot's share of the scattered power.
        shape: Each slot's delay, and the cosine and sine of its four angles.
        population: In a flight, which pick each slot's ray is from.
    """

    direct: Tensor
    excess_db: Tensor
    shares: Tensor
    shape: list[Tensor]
    population: Population | None = None


def in_a_call(library: Library, config: KernelConfig, chunk: LinkChunk, by_field: bool) -> Picked:
    """``by_field`` lets the field of shadowing choose, so that links nearby have a like loss."""
    if by_field:
        assert chunk.shadow_variate is not None
        place, uniform = chunk.start, _uniform(chunk.shadow_variate)
    else:
        place, uniform = chunk.cell_centre or chunk.start, chunk.link().uniform(0)
    node = config.memo(_node, library, place)
    row = library.pick(node, xp.astype(chunk.los, xp.index), uniform)
    shares, *shape = xp.split(xp.take(library.rays.get(), row[:, 0, 0]), 10, -1)
    direct, excess = xp.unstack(xp.take(library.levels.get(), row), -1)
    return Picked(direct, excess, shares, shape)


def in_a_flight(library: Library, chunk: LinkChunk, odometer: Odometer, by_field: bool) -> Picked:
    """Each slot holds the ray with the strongest claim, and is silent while it changes hands."""
    parity, state = constant(_PARITY), constant(_STATE)
    number = 2 * xp.floor((odometer.travelled[..., :1] / SPACING - parity) / 2 + 0.5) + parity
    if by_field:
        uniform = _uniform(odometer.shadow_variate_at(number * SPACING))
    else:
        uniform = random.uniform(_key(chunk, 2 * number + state), 0)
    node = _node(library, odometer.positions_at(number * SPACING))
    row = library.pick(node, xp.astype(state, xp.index), uniform)

    away = xp.abs(odometer.travelled - number * SPACING)
    fade = xp.clip((SPACING / 2 - away) / FADE + 0.5, 0, 1)
    weight = fade * fade * (3 - 2 * fade) * (state * chunk.los + (1 - state) * (1 - chunk.los))
    direct, excess = xp.unstack(xp.take(library.levels.get(), row), -1)

    # These have the axes [links, picks, slots, times].
    every = xp.reshape(library.rays.get(), [-1, 10])
    rays = xp.take(every, row * NUM_RAYS + constant(_RANK))
    # The small term leaves a share for the rays of a pick whose direct ray has nearly all power.
    power = (weight * (1 - direct + 1e-12))[:, :, None] * rays[..., :1]
    # Claims fall with rank, or else picks with equal rays would all change hands at once.
    claim = power * constant(2 ** (-_RANK / 4)[..., None])
    winner = xp.argmin(-claim[..., :1], 1)[:, None]
    holds = xp.astype(winner == constant(np.arange(4)[:, None, None]), xp.float64)

    def held(values: Tensor) -> Tensor:
        return xp.sum(values * holds, 1)

    rival = xp.max(claim * (1 - holds), 1)
    shares = held(power) * xp.square(xp.maximum(1 - 1.1 * rival / (held(claim) + 1e-100), 0))
    shares = shares / (xp.sum(shares, 1, keepdims=True) + 1e-100)
    born = held(number[..., None]) * SPACING
    life = xp.full_like(born, SPACING + FADE)
    key = _key(chunk, held((2 * number + state)[..., None]))
    age = odometer.travelled - born + life / 2
    slots = Population(key, age, life, odometer.positions_at(born).for_scene())
    direct, excess = (xp.sum(weight * x, 1, keepdims=True) for x in (direct, excess))
    return Picked(direct, excess, shares, list(xp.split(held(rays[..., 1:]), 9, -1)), slots)


def _node(library: Library, terminals: Positions) -> Tensor:
    return library.grid.nearest((terminals.uav - terminals.ground)[..., 0])


def _key(chunk: LinkChunk, number: Tensor) -> Tensor:
    return random.fold(random.fold(chunk.key, random.Stream.SCENE), xp.astype(number, xp.int64))


def _uniform(normal: Tensor) -> Tensor:
    return xp.erfc(normal * -math.sqrt(0.5)) / 2
