"""Spatial consistency of phases, so that UAVs close together fade like elements of one array.

The UAVs of one cell draw the same random numbers. Each still places its scatterers from its own
position, and so keeps its statistics exactly. Only its rays' phases are measured to the scatterers
that a UAV at the cell's centre would have, which all of them agree on.
"""

from sionna_uav.backend import Complex, Tensor, dot
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import length
from sionna_uav.rays.config import KernelConfig


def shortening(offset: Tensor, centre: Tensor, uav: Tensor, with_uav: bool = False) -> Tensor:
    """Metres by which a ray is shorter from ``uav`` than from ``centre``, but for a constant.

    Its first scatterer is at ``offset`` from the centre. One that travels ``with_uav`` gives only
    a direction.
    """
    moved = uav - centre
    return dot(offset, moved) / length(offset) if with_uav else -length(offset - moved)


def shortened(config: KernelConfig, matrix: Complex, metres: Tensor) -> Complex:
    """The polarisation matrices, times exp(j2π·metres/λ)."""
    return matrix.times(phasor(metres * (1 / config.wavelength), config.dtype).materialized())
