"""A ray off flat walls is a line of sight to an image, which can be followed as terminals move."""

from typing import NamedTuple

from sionna_uav.backend import Tensor, dot
from sionna_uav.geometry.vectors import Positions, length


class Images(NamedTuple):
    """Rays of a known ``length``, and directions at both ends, for terminals at ``origin``.

    One wall turns the direction at the ``uav`` into that at the ``ground`` station. Its normal is
    their sum. For several walls, that mirror still gives the right length while one end moves.
    """

    origin: Positions
    uav: Tensor
    ground: Tensor
    length: Tensor

    def followed(self, terminals: Positions) -> tuple[list[Tensor], Tensor]:
        """The directions at the UAV and at the station, and the metres by which rays have shrunk.

        With M the mirror, the station sees the UAV's image at r = L·ĝ + M·Δuav − Δground.
        """
        uav, ground = (now - then for now, then in zip(terminals, self.origin, strict=True))
        offset = self.ground * self.length + self._mirrored(uav) - ground
        distance = length(offset)
        arrival = offset / distance
        return [-self._mirrored(arrival), arrival], self.length - distance

    def _mirrored(self, vector: Tensor) -> Tensor:
        """v − 2n·(n·v)/|n|², and v for a ray that is not bent at all."""
        normal = self.uav + self.ground
        return vector - normal * (2 * dot(normal, vector) / (dot(normal, normal) + 1e-24))
