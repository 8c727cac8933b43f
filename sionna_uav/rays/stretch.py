"""Some links over a few evenly spaced instants: what a call and a flight both hand the kernel."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sionna_uav.backend import Table, Tensor, xp
from sionna_uav.geometry.frames import Pair
from sionna_uav.geometry.lives import Slots
from sionna_uav.rays.scene import Link, Population, Scene


class Stretch(NamedTuple):
    """Tensors are ``[links, times]``, with 1 for ``times`` where nothing changes.

    Attributes:
        key: Each link's random key, ``[links, 1]``.
        poses: Packed ``Poses``, ``[links, times, 30]``.
        start: The packed ``Pair`` at time 0, ``[links, 1, 6]``.
        gain: The large-scale gain in amplitude.
        k_factor_db: K, or None where the model has its own rule.
        los: The line-of-sight state, from 0 to 1.
        population: The clusters of a model with births and deaths.
        waypoint: Where a flight's phases were last tabulated; None counts from the start.
        anchor: What makes nearby UAVs fade alike, under spatial consistency.
    """

    key: Tensor
    poses: Tensor
    start: Tensor
    gain: Tensor
    k_factor_db: Tensor | None
    los: Tensor
    population: Population | None = None
    waypoint: "Waypoint | None" = None
    anchor: "Anchor | None" = None

    def link(self) -> Link:
        los = self.los[:, None]
        share = None
        if self.k_factor_db is not None:
            share = los * xp.sigmoid(self.k_factor_db[:, None] * (math.log(10) / 10))
        return Link(Pair.unpack(self.poses[:, None, :, :6]), los, share, self.population)


class Anchor(NamedTuple):
    """A packed ``Pair`` ``[links, 1, 6]`` that nearby links have in common, and the scene there.

    A link's own scatterers are placed from its own terminals, so that it keeps its statistics. Its
    rays take their phases from the UAV's distance to where the anchor would place them.
    """

    terminals: Tensor
    scene: Scene


class Waypoint(NamedTuple):
    """A point of a flight at which the rays' Doppler integrals are known.

    Attributes:
        terminals: The packed ``Pair`` there, ``[links, times, 6]``.
        row: Its row in the tables, ``[links, times]``.
        closed: By (cluster, bounce), the metres closed so far, ``[rows · paths, rays]``.
    """

    terminals: Tensor
    row: Tensor
    closed: Mapping[tuple[int, int], Table]


def population(slots: Slots, travelled: Tensor, birthplace: Tensor) -> Population:
    """From the distance travelled, ``[links, times]``, and packed pairs ``[links, slots, 6]``."""
    birth = slots.birth[..., None]
    return Population(
        slots.key[..., None],
        travelled[:, None] - birth,
        slots.death[..., None] - birth,
        Pair.unpack(birthplace[:, :, None]),
    )
