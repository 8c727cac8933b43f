"""Rays that a scene gives outright, one on each path, with nothing random about them."""

from dataclasses import dataclass
from typing import NamedTuple

from sionna_uav.backend import Complex, DType, Tensor, xp
from sionna_uav.core.numerics import phasor
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.link import per_ray
from sionna_uav.rays.paths import Paths
from sionna_uav.rays.record import Leg, Rays
from sionna_uav.rays.source import Source, Twins, source_of


@dataclass(frozen=True)
class GivenRays:
    """A cluster of plane waves. Tensors are ``[links, paths, times]``, and then any parts.

    Attributes:
        path, power, delay: As in ``Cluster``.
        length: Each ray's metres, which give its carrier phase.
        uav, ground: Unit vectors from each end outward.
        real, imag: The polarisation matrix of ``Rays``, without that phase.
    """

    path: int
    power: Tensor
    delay: Tensor
    length: Tensor
    uav: Tensor
    ground: Tensor
    real: Tensor
    imag: Tensor
    population: None = None

    @property
    def num_paths(self) -> int:
        return self.power.shape[1]


class Given(NamedTuple):
    """The ``Source`` of ``GivenRays``."""

    paths: Paths
    length: Tensor
    uav: Tensor
    ground: Tensor
    real: Tensor
    imag: Tensor

    def components(self, config: KernelConfig) -> list[tuple[str, int]]:
        return [("given", 1)]

    def draw(self, config: KernelConfig) -> "Given":
        return self

    def rays(self, config: KernelConfig, dtype: DType = xp.float64) -> Rays:
        legs = [Leg(xp.astype(direction, dtype), None) for direction in (self.uav, self.ground)]
        entries = 4 if config.polarised else 1
        real, imag = (xp.astype(x[..., :entries, :], config.dtype) for x in (self.real, self.imag))
        matrix, shortening = Complex.of(real, imag), -config.for_carrier_phase(self.length)
        if self.paths.earlier is not None:
            return self.paths.rays(config, legs, matrix, shortening)
        # At the start of a call, the kernel looks for the whole phase in the matrix.
        matrix = matrix.times(phasor(shortening * (1 / config.wavelength), config.dtype))
        return self.paths.rays(config, legs, matrix, None)

    def num_tabulated(self, config: KernelConfig) -> int:
        return 0

    def step_of_table(self, config: KernelConfig) -> Tensor:
        return xp.zeros_like(self.length[..., :0])


@source_of.register
def _(cluster: GivenRays, paths: Paths, twins: Twins) -> Source:
    with_parts = cluster.uav, cluster.ground, cluster.real, cluster.imag
    return Given(paths, per_ray(cluster.length), *(xp.expand_dims(x, -1) for x in with_parts))
