"""Spatial consistency of phases, so that terminals close together fade like elements of one array.

The links of one cell draw the same random numbers. Each still places its scatterers from its own
position, and so keeps its statistics exactly. Only its rays' phases are measured to the scatterers
that a link at the cell's centre would have, which all of them agree on.
"""

from sionna_uav.backend import Complex, Tensor, dot
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.vectors import length
from sionna_uav.rays.config import KernelConfig


def shortening(offset: Tensor, centre: Tensor, terminal: Tensor, travels: bool = False) -> Tensor:
    """Metres by which a ray is shorter from ``terminal`` than from ``centre``, but for a constant.

    Its nearest scatterer is at ``offset`` from the centre. One that ``travels`` with the terminal
    gives only a direction.
    """
    moved = terminal - centre
    return dot(offset, moved) / length(offset) if travels else -length(offset - moved)


def shortened(config: KernelConfig, matrix: Complex, metres: Tensor) -> Complex:
    """The polarisation matrices, times exp(j2π·metres/λ)."""
    cycles = config.for_carrier_phase(metres) * (1 / config.wavelength)
    return matrix.times(phasor(cycles, config.dtype).materialized())
