"""The shape of a request, and Sionna's order of axes."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, constant, execution, xp
from sionna_uav.core import checks
from sionna_uav.core.numerics import ceil_div

#: Ours, and Sionna's names for them.
DIRECTIONS = {
    "air-to-ground": "air-to-ground",
    "ground-to-air": "ground-to-air",
    "uplink": "air-to-ground",
    "downlink": "ground-to-air",
}
_MOST_COEFFICIENTS = 2**31


@dataclass(frozen=True)
class Layout:
    """Inside, links run over (batch, station, UAV), and element pairs over (station, UAV).

    Attributes:
        swarm: None, True or a boolean tensor: whether each link back is the one forth, transposed.
        ranks: ``[batch, terminals]``: a link goes back if its station ranks above its UAV. By
            default, terminals rank by their numbers.
    """

    direction: str
    num_uavs: int
    num_stations: int
    uav_elements: int
    ground_elements: int
    swarm: Any = None
    ranks: Tensor | None = None

    @property
    def links_per_example(self) -> int:
        return self.num_uavs * self.num_stations

    def per_link(self, values: Tensor, exchanged: Tensor | None = None) -> Tensor:
        """From ``[links, ...]`` to ``[batch, num_rx, num_tx, ...]``.

        ``exchanged`` is what the values become when a link's two ends are, if that is not the same.
        """
        shape = [-1, self.num_stations, self.num_uavs, *xp.shape(values)[1:]]
        values, swap = xp.reshape(values, shape), [0, 2, 1, *range(3, len(shape))]
        if self.swarm is not None:
            other = values if exchanged is None else xp.reshape(exchanged, shape)
            back = self._back([self.num_uavs] * 2 + [1] * (len(shape) - 3))
            values = xp.where(back, xp.permute_dims(other, swap), values)
        return values if self.direction == "air-to-ground" else xp.permute_dims(values, swap)

    def _back(self, shape: list[int]) -> Tensor:
        """In a swarm, which (station, UAV) take the transpose of the link the other way."""
        if self.ranks is not None:
            back = self.ranks[:, :, None] > self.ranks[:, None]
            return xp.reshape(back, [-1, *shape]) & self.swarm
        return constant(np.tri(self.num_uavs, k=-1, dtype=bool).reshape(shape)) & self.swarm

    def coefficients(self, a: Tensor, num_chunks: Any, num_time_steps: Any) -> Tensor:
        """From ``[chunks · links, paths, element pairs, samples]`` to Sionna's ``a``."""
        _, paths, _, length = a.shape
        sizes = [self.num_stations, self.num_uavs, self.ground_elements, self.uav_elements]
        a = xp.reshape(a, [num_chunks, -1, *sizes[:2], paths, *sizes[2:], length])
        if self.swarm is not None:
            back = self._back([self.num_uavs] * 2 + [1] * 4)
            a = xp.where(back, xp.permute_dims(a, [0, 1, 3, 2, 4, 6, 5, 7]), a)
        if self.direction == "air-to-ground":
            a = xp.permute_dims(a, [1, 2, 5, 3, 6, 4, 0, 7])
        else:
            a = xp.permute_dims(a, [1, 3, 6, 2, 5, 4, 0, 7])
        a = xp.reshape(a, [-1, *a.shape[1:6], num_chunks * length])
        return a[..., :num_time_steps]

    def size(self, batch_size: Any, num_paths: int, num_time_steps: Any) -> int:
        """The number of coefficients in a request, as far as it is known."""
        sizes = [batch_size, self.links_per_example, self.uav_elements * self.ground_elements]
        return math.prod(x for x in (*sizes, num_paths, num_time_steps) if isinstance(x, int))

    def check_size(self, batch_size: Any, num_paths: int, num_time_steps: Any) -> None:
        """Refuses a request that 32 bits could not index."""
        if (total := self.size(batch_size, num_paths, num_time_steps)) > _MOST_COEFFICIENTS:
            raise ValueError(
                f"batch_size × links × element pairs × paths × num_time_steps is {total:.3g} "
                "coefficients, and at most 2³¹ fit in one call: lower batch_size or num_time_steps"
            )


def size_argument(name: str, value: Any) -> Any:
    """A checked int wherever the value can be known, or else an int32 tensor."""
    if not xp.is_tensor(value) or execution.known(value) is not None:
        return checks.count(name, value)
    if xp.kind(value) not in "iu" or value.ndim not in (0, None):
        raise TypeError(f"{name} must be a whole number; got {value!r}")
    # TimeChannel passes a sum of constants.
    size = execution.known_size(value)
    return checks.count(name, size) if isinstance(size, int) else size


class Step(NamedTuple):
    """The seconds between samples as a tensor, and as a number where it is known."""

    tensor: Tensor
    known: float | None


def time_step(sampling_frequency: Any) -> Step:
    if xp.is_tensor(sampling_frequency) and execution.known(sampling_frequency) is None:
        rate = checks.as_float64("sampling_frequency", sampling_frequency)
        return Step(1 / xp.stop_gradient(xp.reshape(rate, [])), None)
    step = 1 / checks.positive("sampling_frequency", sampling_frequency)
    return Step(constant(step), step)


def chunk_length(num_time_steps: Any, most: int) -> int:
    """The length, at most ``most``, that cuts a call into even chunks."""
    if not isinstance(num_time_steps, int):
        return min(most, 64)
    return ceil_div(num_time_steps, ceil_div(num_time_steps, most))


def drifting_length(num_time_steps: Any, step: float | None, span: float) -> int:
    """The samples in a chunk of at most ``span`` seconds; 1 where interpolation cannot pay."""
    length = chunk_length(num_time_steps, 1 if step is None else min(int(span / step) + 1, 256))
    return length if length > 4 else 1
