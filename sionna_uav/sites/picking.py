"""Which of a site's links a link takes its rays from: one in a call, and a series in a flight."""

from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, safe_sqrt, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT, smoothstep
from sionna_uav.geometry.vectors import Angle, Endpoints
from sionna_uav.randomness.source import to_uniform
from sionna_uav.rays.link import Link, Stretches
from sionna_uav.rays.scene import Population
from sionna_uav.sites.library import NUM_RAYS, Library

# Two stretches share the slots. The even one fills them from the first and the odd one from the
# last, so that their strongest rays never compete. This is each slot's ray, for each stretch.
_RANK = np.array([np.arange(NUM_RAYS), np.arange(NUM_RAYS)[::-1]])
# A slot changes hands when the even stretch's presence passes this, so strong rays stay longest.
_HANDOVER = np.repeat([1 / 3, 2 / 3], NUM_RAYS // 2)[:, None]
# It is silent within this much of that presence, which is further than a chunk of time reaches.
_SILENCE = 0.02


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


def in_a_call(library: Library, link: Link, memo: Any) -> Picked:
    node = memo(_node, library, link.cell_centre or link.terminals)
    row = library.pick(node, xp.astype(link.los, xp.index), link.uniform(0))
    shares, *shape = xp.split(xp.take(library.rays.get(), row[:, 0, 0]), 10, -1)
    direct, excess = xp.unstack(xp.take(library.levels.get(), row), -1)
    return Picked(direct, excess, shares, shape)


def in_a_flight(library: Library, link: Link, stretches: Stretches) -> Picked:
    """Each stretch of the route has a pick, whose rays hold as they are half-way through it.

    A blocked link's loss differs by tens of dB from pick to pick, so it follows a smooth field
    instead. The same field chooses the picks, and so the rays still suit the loss.
    """
    state, weight = xp.astype(stretches.los, xp.index), smoothstep(stretches.presence)
    row = library.pick(_node(library, stretches.centre), state, to_uniform(stretches.field))
    direct, own_loss = xp.unstack(xp.take(library.levels.get(), row), -1)
    smooth_loss = library.blocked_loss_db(offset(link.terminals), to_uniform(stretches.field_here))
    excess = xp.where(stretches.los > 0, own_loss, smooth_loss)

    from_handover = stretches.presence[:, :1] - constant(_HANDOVER)
    is_even = from_handover[..., :1] > 0

    def held(values: Tensor) -> Tensor:
        """From ``[links, 2, ...]``, that of the stretch that holds each slot."""
        return xp.where(is_even, values[:, :1], values[:, 1:])

    every = xp.reshape(library.rays.get(), [-1, 10])
    rays = xp.take(every, row * NUM_RAYS + constant(_RANK))
    share, delay, *angles = xp.split(xp.where(is_even, rays[:, 0], rays[:, 1]), 10, -1)
    fade = smoothstep((xp.abs(from_handover) - _SILENCE) / (1 / 3 - _SILENCE))
    # Where the user sets K, the picks' own direct rays play no part.
    power = fade * share * (1 - held(direct) if link.los_share is None else 1.0)
    direct, excess, scattered = (
        xp.sum(x, 1, keepdims=True) for x in (weight * direct, weight * excess, power)
    )
    direct, shares = direct / (direct + scattered), power / (scattered + 1e-100)

    origin = Endpoints(*(type(end)(*map(held, end)) for end in stretches.middle))
    least = _least_delay(origin, list(map(held, stretches.reach)), angles)
    alive = xp.ones_like(delay)
    slots = Population(held(stretches.key), alive, 2 * alive, origin)
    return Picked(direct, excess, shares, [xp.maximum(delay, least), *angles], slots)


def offset(terminals: Endpoints) -> Tensor:
    """From the station to the UAV, with x, y and z on a last axis."""
    return xp.stack(terminals.uav.minus(terminals.ground), -1)


def _node(library: Library, terminals: Endpoints) -> Tensor:
    return library.grid.nearest(offset(terminals))


def _least_delay(origin: Endpoints, reach: list[Tensor], angles: list[Tensor]) -> Tensor:
    """The delay that keeps a ray behind the direct one, while each end moves within its reach.

    A ray's delay drifts as its Doppler shift says. With c the chord between its direction and the
    line of sight's at an end, ρ that end's reach and d the link's length, its excess length falls
    by at most (Σ c·ρ + 2ρ₁ρ₂/d)/(1 − Σρ/d).
    """
    distance = origin.distance()
    rise = (origin.uav.z - origin.ground.z) / distance
    level, metres = safe_sqrt(1 - rise * rise), xp.zeros_like(distance)
    for end, (sign, radius) in enumerate(zip((-1, 1), reach, strict=True)):
        cos_azimuth, _, *elevation = angles[4 * end : 4 * end + 4]
        ray = Angle(level, sign * rise).plus(Angle(*elevation))
        cosine = level * ray.cos * cos_azimuth + sign * rise * ray.sin
        chord = safe_sqrt(2 - 2 * cosine)
        metres = metres + chord * radius
    metres = metres + 2 * reach[0] * reach[1] / distance
    return metres / xp.maximum(1 - (reach[0] + reach[1]) / distance, 0.5) / SPEED_OF_LIGHT
