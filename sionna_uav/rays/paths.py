"""What a cluster's paths have, whether its rays come from surfaces or from angles."""

from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Complex, Table, Tensor, constant, safe_sqrt, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import Poses, Positions
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.link import LinkChunk, per_ray
from sionna_uav.rays.record import Leg, Rays


class Paths(NamedTuple):
    """One cluster over a chunk. Every tensor has the engine's five axes.

    Attributes:
        indices, delay, amplitude: As in ``Rays``.
        key: Each path's random key.
        birth_key: The same, but new at each birth in its slot.
        poses, start: As in ``LinkChunk``.
        cell_centre: Under spatial consistency, the terminals at their cell's centre.
        earlier, moving: The terminals in the ``Past``, if there is one, and which can have moved.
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
    moving: tuple[int, ...]
    table: Table | None
    row: Tensor | None

    @classmethod
    def of(cls, chunk: LinkChunk, cluster: Any, number: int) -> "Paths":
        """For the scene's cluster of that ``number``."""
        count = cluster.num_paths
        key = birth_key = chunk.path_keys(number, count)
        if cluster.population is not None:
            # With the rays' key in it, a held drop gets new rays in the same cluster.
            birth_key = xp.bitwise_xor(key, cluster.population.key)
        past, table, row = chunk.past, None, None
        if past and past.row is not None and past.tables and (table := past.tables.get(number)):
            row = per_ray(past.row * count + constant(np.arange(count)[:, None]))
        return cls(
            indices=range(cluster.path, cluster.path + count),
            delay=per_ray(cluster.delay),
            amplitude=per_ray(safe_sqrt(cluster.power) * chunk.gain),
            key=per_ray(key),
            birth_key=per_ray(birth_key),
            poses=chunk.poses,
            start=chunk.start,
            cell_centre=chunk.cell and chunk.cell.positions,
            earlier=past and past.link.positions,
            moving=past.moving if past else (),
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


def random_polarisation(
    config: KernelConfig, key: Tensor, shares: np.ndarray, leakage: Tensor | None = None
) -> Complex:
    """For rays with these shares of their path's power, the matrices of TR 38.901 (7.5-22)::

        √share · [[exp(jΦ₁), √(1/XPR)·exp(jΦ₂)], [√(1/XPR)·exp(jΦ₃), exp(jΦ₄)]],  Φ uniform

    ``leakage`` is each ray's own 1/XPR, in place of the model's.
    """
    crossed = np.array([0, 1, 1, 0] if config.polarised else [0])[:, None]
    draws = random.short_integers(key, (1 << 32) + np.arange(len(shares)), len(crossed))
    turned = phasor(xp.astype(xp.concat(draws, -2), config.dtype) * 2.0**-16, config.dtype)
    if leakage is None or not config.polarised:
        sizes = np.sqrt(np.where(crossed, config.leakage, 1) * shares)
        return turned.scaled(constant(sizes, config.dtype))
    levels = xp.where(constant(crossed > 0), xp.sqrt(xp.astype(leakage, config.dtype)), 1.0)
    return turned.scaled(levels * constant(np.sqrt(shares), config.dtype))
