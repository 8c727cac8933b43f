"""Some links over a few instants: what a call and a flight both hand on, to be turned into rays."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sionna_uav.backend import Table, Tensor, xp
from sionna_uav.geometry.birth_death import Slots
from sionna_uav.geometry.vectors import Poses, Positions
from sionna_uav.rays.scene import Link, Population, Scene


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


class Odometer(NamedTuple):
    """The metres that a flight's terminals have ``travelled``, and what holds at any reading."""

    travelled: Tensor
    positions_at: Callable[[Tensor], Positions]
    shadow_variate_at: Callable[[Tensor], Tensor]


class LinkChunk(NamedTuple):
    """Numbers are ``[links, 1, times]``, with 1 for ``times`` where nothing changes.

    Attributes:
        key: Each link's random key, which decides its clusters.
        ray_key: The key of the rays within those. It differs only where the first is held.
        poses: The terminals at the chunk's instants.
        start: Where they were at time 0.
        gain: The large-scale gain in amplitude.
        k_factor_db: K, or None where the model has its own rule.
        los: The line-of-sight state, from 0 to 1.
        population: The clusters of a model with births and deaths.
        moved: Whether any time has passed since the ``start``.
        milestone, odometer: Only in a flight.
        cell_centre: Under spatial consistency, the positions that nearby links have in common.
        shadow_variate: In a call, the standard normal number behind the link's shadowing.
    """

    key: Tensor
    ray_key: Tensor
    poses: Poses
    start: Positions
    gain: Tensor
    k_factor_db: Tensor | None
    los: Tensor
    population: Population | None = None
    moved: bool = False
    milestone: Milestone | None = None
    odometer: Odometer | None = None
    cell_centre: Positions | None = None
    shadow_variate: Tensor | None = None

    def link(self) -> Link:
        """What a model's ``scene`` is given."""
        share = None
        if self.k_factor_db is not None:
            share = self.los * xp.sigmoid(self.k_factor_db * (math.log(10) / 10))  # K/(K + 1)
        return Link(self.poses.positions.for_scene(), self.los, share, self.population, self)

    def reported(self, scene: Scene) -> list[Tensor]:
        """The line of sight's power, and any shadowing of the scene's: ``[links, times]``."""
        values, zeros = (scene.los_power, scene.shadow_fading_db), xp.zeros_like(self.los)
        return [(x + zeros)[:, 0] for x in values if x is not None]


def population(slots: Slots, travelled: Tensor, birthplace: Positions) -> Population:
    """The slots' clusters, once the terminals have travelled ``[links, 1, times]`` metres."""
    key, birth, death = (xp.expand_dims(x, -1) for x in slots[:3])
    return Population(key, travelled - birth, death - birth, birthplace.for_scene())


def per_ray(value: Any) -> Tensor:
    """A scene's ``[links, paths, times]``, or what broadcasts to it, with all five axes."""
    if not xp.is_tensor(value) or xp.kind(value) == "f":
        value = xp.asarray(value, dtype=xp.float64)
    return xp.reshape(value, [*[1] * (3 - value.ndim), *xp.shape(value), 1, 1])
