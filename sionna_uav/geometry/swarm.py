"""A swarm: the same terminals at both ends.

Every ordered pair is computed as a link. A terminal's link to itself stands in as one to the next
terminal, and gets an infinite loss. ``Layout`` then replaces half of the links by their transposes.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, execution, xp
from sionna_uav.core import checks


class SwarmRules(NamedTuple):
    """A swarm needs a model that treats both ends alike, and the same antennas at both."""

    ends_are_alike: bool = False
    same_antennas: bool = False

    @property
    def allow_swarm(self) -> bool:
        return self.ends_are_alike and self.same_antennas

    def check_swarm(self) -> None:
        if not self.ends_are_alike:
            raise ValueError(
                "the same terminals at both ends put both ends of a link at one point. For a "
                'swarm, use TwoRay with spatial_consistency="both"'
            )
        if not self.same_antennas:
            raise ValueError("in a swarm, both ends must have the same array and the same pattern")


def is_swarm(given: Mapping[str, Any], tensors: Mapping[str, Tensor], rules: SwarmRules) -> bool:
    """From ``set_topology``'s arguments as they were given, and checked. Refuses half a swarm."""

    def same(part: str) -> bool:
        names = f"uav_{part}", f"ground_{part}"
        if all(name in given for name in names) and given[names[0]] is given[names[1]]:
            return True
        uav, ground = (execution.known(tensors.get(name, 0.0)) for name in names)
        if uav is None or ground is None:
            return False
        return checks.broadcast(uav.shape, ground.shape) is not None and (uav == ground).all()

    count = tensors["uav_loc"].shape[1]
    if count < 2 or tensors["ground_loc"].shape[1] != count or not same("loc"):
        return False
    rules.check_swarm()
    for part in ("velocities", "orientations"):
        if not same(part):
            raise ValueError(
                f"in a swarm, uav_{part} and ground_{part} must be the same. In compiled code, "
                "pass the very same tensor"
            )
    if "bs_virtual_loc" in tensors:
        raise ValueError("a swarm has no wrap-around: leave out bs_virtual_loc")
    los = execution.known(tensors.get("los", np.zeros((1, 1, 1))))
    if los is not None and los.shape[1] == los.shape[2] and (los != los.swapaxes(1, 2)).any():
        raise ValueError("in a swarm, los must be the same from i to j as from j to i")
    return True


def partners(count: int) -> np.ndarray:
    """For each (station, UAV), the terminal that serves as the station."""
    station, uav = np.indices((count, count))
    return np.where(station == uav, (station + 1) % count, station)


def to_itself(links: Tensor, count: int) -> Tensor:
    """Which of these link numbers, over (batch, station, UAV), join a terminal to itself."""
    return xp.equal(links // count % count, links % count)
