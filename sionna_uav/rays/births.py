"""The one place where a link gets its living clusters, in a call and in a flight.

``geometry/birth_death.py`` has the process itself: when clusters are born, and when they die.
"""

from collections.abc import Callable

import numpy as np

from sionna_uav.backend import Table, Tensor, loops, xp
from sionna_uav.geometry.birth_death import BirthDeath, Slots
from sionna_uav.geometry.vectors import Positions
from sionna_uav.rays.scene import Population


def living_clusters(
    process: BirthDeath,
    earlier: Slots,
    travelled: Tensor,
    positions_after: Callable[[Tensor], Positions],
) -> Population:
    """The clusters once the terminals have ``travelled`` ``[links, 1, times]`` metres.

    ``earlier`` are the slots at any shorter distance: a call's first, or a flight's checkpoint.
    ``positions_after`` gives the terminals after so many metres, and so each cluster's birthplace.
    """
    # A chunk is too short for a slot to hold two clusters, so its middle decides for all of it.
    # The rows of a Doppler table are longer, but their surfaces do not depend on the clusters.
    middle = (travelled[..., 0] + travelled[..., -1]) / 2
    slots = process.advance(earlier, middle)
    key, birth, death = (xp.expand_dims(x, -1) for x in slots[:3])
    # The first clusters are older than the link, and are placed from its start.
    birthplace = positions_after(xp.maximum(birth, 0)).for_scene()
    return Population(key, travelled - birth, death - birth, birthplace)


class Checkpoints:
    """A flight's slots at evenly spaced distances, so that no look-up replays many births."""

    def __init__(self, process: BirthDeath, keys: Tensor, metres: int) -> None:
        self._spacing, self._links = _spacing(process), keys.shape[0]
        distances = np.arange(metres // self._spacing + 1) * self._spacing
        tables = loops.scan(process.advance, xp.asarray(distances), process.start(keys[:, None]))
        self._tables = [Table(xp.reshape(table, [-1, table.shape[-1]])) for table in tables]

    @staticmethod
    def bytes_a_metre(process: BirthDeath) -> float:
        """For one link."""
        return 8 * (3 * process.num_slots + 2) / _spacing(process)

    def before(self, links: Tensor, travelled: Tensor) -> Slots:
        """The slots of ``links``, ``[rows]``, at the last checkpoint before ``[rows]`` metres."""
        row = xp.astype(travelled / self._spacing, xp.index) * self._links + links
        return Slots(*(xp.take(table.get(), row) for table in self._tables))


def _spacing(process: BirthDeath) -> float:
    """Metres in which about two clusters are born."""
    return max(2 / max(process.births_per_metre, 1e-9), 1.0)
