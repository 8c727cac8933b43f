"""What the kernel asks of a cluster, whichever way its rays are made."""

from functools import singledispatch
from typing import Any, NamedTuple, Protocol

from sionna_uav.backend import DType, Tensor, xp
from sionna_uav.rays.config import KernelConfig
from sionna_uav.rays.paths import Paths
from sionna_uav.rays.record import Rays


class Source(Protocol):
    """One cluster over a chunk. It is a named tuple, whose tensors all have the five axes.

    The kernel may cut those tensors by link, path or time before it calls ``draw`` or ``rays``.
    """

    @property
    def paths(self) -> Paths: ...

    def components(self, config: KernelConfig) -> list[tuple[str, int]]:
        """The name and the number of each kind of ray on a path, in their order."""

    def draw(self, config: KernelConfig) -> "Source":
        """The same, with all that is random about its rays."""

    def rays(self, config: KernelConfig, dtype: DType = xp.float64) -> Rays:
        """After ``draw``: the rays at the chunk's instants, with their legs in ``dtype``."""

    def num_tabulated(self, config: KernelConfig) -> int:
        """How many of a path's rays need a table of their Doppler integral in a flight."""

    def step_of_table(self, config: KernelConfig) -> Tensor:
        """The metres that this table gains from the ``past`` to now."""

    def _replace(self, *, paths: Any) -> Any: ...


class Twins(NamedTuple):
    """The same cluster in the scenes of the same link at other places, where they are needed."""

    at_centre: Any
    in_the_past: Any


@singledispatch
def source_of(cluster: Any, paths: Paths, twins: Twins) -> Source:
    """Each kind of source registers itself here, for its kind of cluster."""
    raise TypeError(f"a scene's clusters must be Cluster or AngularCluster; got {cluster!r:.80}")
