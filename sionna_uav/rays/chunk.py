"""Some links over a few instants: what a call and a flight both hand on, to be turned into rays."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sionna_uav.backend import Table, Tensor, xp
from sionna_uav.geometry.birth_death import Slots
from sionna_uav.geometry.vectors import Poses, Positions
from sionna_uav.rays.scene import Link, Population


class Milestone(NamedTuple):
    """The last whole metre of a flight, up to which the rays' Doppler integrals are tabulated.

    Attributes:
        positions: The terminals there.
        row: Its row in the tables, ``[links, 1, times]``.
        tables: For each cluster that needs one, by number: metres ``[rows, paths, rays]``.
    """

    positions: Positions
    row: Tensor
    tables: Mapping[int, Table]


class LinkChunk(NamedTuple):
    """Numbers are ``[links, 1, times]``, with 1 for ``times`` where nothing changes.

    Attributes:
        key: Each link's random key.
        poses: The terminals at the chunk's instants.
        start: Where they were at time 0.
        gain: The large-scale gain in amplitude.
        k_factor_db: K, or None where the model has its own rule.
        los: The line-of-sight state, from 0 to 1.
        population: The clusters of a model with births and deaths.
        moved: Whether any time has passed since the ``start``.
        milestone: Only in a flight.
        cell_centre: Under spatial consistency, the positions that nearby links have in common.
    """

    key: Tensor
    poses: Poses
    start: Positions
    gain: Tensor
    k_factor_db: Tensor | None
    los: Tensor
    population: Population | None = None
    moved: bool = False
    milestone: Milestone | None = None
    cell_centre: Positions | None = None

    def link(self) -> Link:
        """What a model's ``scene`` is given."""
        share = None
        if self.k_factor_db is not None:
            share = self.los * xp.sigmoid(self.k_factor_db * (math.log(10) / 10))  # K/(K + 1)
        return Link(self.poses.positions.for_scene(), self.los, share, self.population, self)


def population(slots: Slots, travelled: Tensor, birthplace: Positions) -> Population:
    """The slots' clusters, once the terminals have travelled ``[links, 1, times]`` metres."""
    key, birth, death = (xp.expand_dims(x, -1) for x in slots[:3])
    return Population(key, travelled - birth, death - birth, birthplace.for_scene())


def per_ray(value: Any) -> Tensor:
    """A scene's ``[links, paths, times]``, or what broadcasts to it, with all five axes."""
    if not xp.is_tensor(value) or xp.kind(value) == "f":
        value = xp.asarray(value, dtype=xp.float64)
    return xp.reshape(value, [*[1] * (3 - value.ndim), *xp.shape(value), 1, 1])
