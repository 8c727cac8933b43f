"""What stays the same for all of a model's rays."""

from dataclasses import dataclass, field

from sionna_uav.antennas.array import Array
from sionna_uav.backend import DType, Memo, Tensor, xp


@dataclass(frozen=True)
class KernelConfig:
    """The carrier, the two arrays and the precision, and how scattered rays are drawn."""

    wavelength: float
    uav: Array
    ground: Array
    dtype: DType
    num_rays: int = 50
    ray_sampling: str = "stratified"
    #: The power that crosses to the other polarisation over the power that stays: 1/XPR.
    leakage: float = 0.0
    phase_gradients: bool = True
    #: Whether phases follow the station's moves within a cell, as they do the UAV's.
    frozen: bool = False
    #: Keeps what follows from the topology alone, from one call to the next.
    memo: Memo = field(default_factory=Memo, init=False, compare=False)

    def for_carrier_phase(self, metres: Tensor) -> Tensor:
        """A ray's length between the arrays' centres, with a gradient only if the user wants it."""
        return metres if self.phase_gradients else xp.stop_gradient(metres)

    @property
    def num_pairs(self) -> int:
        """The number of pairs of one station's element and one UAV's."""
        return self.uav.size * self.ground.size

    @property
    def leg_dtype(self) -> DType:
        """The precision that rays' directions need, unless a Doppler phase is taken from them."""
        return self.uav.phase_dtype(self.ground.phase_dtype(self.dtype))

    @property
    def polarised(self) -> bool:
        """Whether any element can see more of a ray than its θθ part."""
        return not (self.uav.plain and self.ground.plain)
