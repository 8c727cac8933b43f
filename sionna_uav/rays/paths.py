"""What a cluster's paths have, whether its rays come from surfaces or from angles."""

from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Complex, Table, Tensor, constant, safe_sqrt, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import Poses, Positions
from sionna_uav.rays.chunk import LinkChunk, per_ray
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.scene import AngularCluster, Cluster


class Paths(NamedTuple):
    """One cluster over a chunk. Every tensor has the engine's five axes.

    Attributes:
        indices, delay, amplitude: As in ``Rays``.
        key: Each path's random key.
        birth_key: The same, but new at each birth in its slot.
        poses, start, cell_centre: As in ``LinkChunk``.
        earlier: The terminals where the Doppler integrals were last known: at the start of a
            call, or at a flight's milestone. None if they have not moved since.
        table, row: In a flight, those integrals in metres, and where to read them.
    """

    indices: range
    delay: Tensor
    amplitude: Tensor
    key: Tensor
    birth_key: Tensor
    poses: Poses
    start: Positions
    cell_centre: Positions | None
    earlier: Positions | None
    table: Table | None
    row: Tensor | None

    @classmethod
    def of(cls, chunk: LinkChunk, cluster: Cluster | AngularCluster, number: int) -> "Paths":
        """For the scene's cluster of that ``number``."""
        count = cluster.num_paths
        key = birth_key = path_keys(chunk, number, count)
        if cluster.population is not None:
            # Links may share their clusters, but never their rays.
            birth_key = xp.bitwise_xor(key, cluster.population.key)
        earlier, table, row = chunk.start if chunk.moved else None, None, None
        if chunk.milestone is not None:
            earlier, table = chunk.milestone.positions, chunk.milestone.tables.get(number)
            if table is not None:
                row = per_ray(chunk.milestone.row * count + constant(np.arange(count)[:, None]))
        return cls(
            indices=range(cluster.path, cluster.path + count),
            delay=per_ray(cluster.delay),
            amplitude=per_ray(safe_sqrt(cluster.power) * chunk.gain),
            key=per_ray(key),
            birth_key=per_ray(birth_key),
            poses=chunk.poses,
            start=chunk.start,
            cell_centre=chunk.cell_centre,
            earlier=earlier,
            table=table,
            row=row,
        )

    def tabulated(self) -> Tensor | None:
        """In a flight, the Doppler integrals up to ``earlier``, in metres."""
        if self.table is None or self.row is None:
            return None
        return xp.take(self.table.get(), self.row[..., 0])

    def rays(
        self, config: KernelConfig, legs: list[Leg], matrix: Complex, shortening: Tensor | None
    ) -> Rays:
        """The record, for rays whose Doppler integral is ``shortening`` metres."""
        cycles = None if shortening is None else shortening * (1 / config.wavelength)
        return Rays(self.indices, self.delay, self.amplitude, legs[0], legs[1], matrix, cycles)


def path_keys(chunk: LinkChunk, number: int, count: int) -> Tensor:
    """``[links, count, 1]``, for the paths of the scene's cluster of that ``number``."""
    first = (random.Stream.CLUSTERS + number) << 20
    return random.fold(chunk.ray_key, first + np.arange(count)[:, None])


def random_polarisation(config: KernelConfig, key: Tensor, shares: np.ndarray) -> Complex:
    """For rays with these shares of their path's power, the matrices of TR 38.901 (7.5-22)::

    √share · [[exp(jΦ₁), √(1/XPR)·exp(jΦ₂)], [√(1/XPR)·exp(jΦ₃), exp(jΦ₄)]],  Φ uniform
    """
    levels = [1, config.leakage, config.leakage, 1] if config.polarised else [1]
    draws = random.short_integers(key, (1 << 32) + np.arange(len(shares)), len(levels))
    turned = phasor(xp.astype(xp.concat(draws, -2), config.dtype) * 2.0**-16, config.dtype)
    return turned.scaled(constant(np.sqrt(np.outer(levels, shares)), config.dtype))
