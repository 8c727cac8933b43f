"""What a model is told about a link, and what it answers: scatterers and their powers.

Tensors are float64 and broadcast to ``[links, paths, times]``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sionna_uav.backend import Tensor
from sionna_uav.core import checks, random
from sionna_uav.geometry.frames import Pair
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.rays.fans import Fan
from sionna_uav.rays.ground import Ground


class Population(NamedTuple):
    """The cluster in each slot of a model with births and deaths.

    Tensors are ``[links, slots, times]``, with 1 for ``times`` in all but ``age``.

    Attributes:
        age, life: Metres travelled since its birth, and from its birth to its death. A slot is
            empty unless 0 < ``age`` < ``life``.
        birthplace: Where the terminals were at its birth.
    """

    key: Tensor
    age: Tensor
    life: Tensor
    birthplace: Pair

    def uniform(self, number: int) -> Tensor:
        """Each cluster's own random number in (0, 1), for life. Each ``number`` gives another."""
        # The first three decide its birth and death.
        return random.uniform(self.key, 3 + checks.count("number", number, 0))


class Link(NamedTuple):
    """A link at some instants.

    Attributes:
        terminals: Where the UAV and the station are.
        los: 1 with a line of sight, 0 without, and between while a flight changes state.
        los_share: The line of sight's share of the power, ``los``·K/(K + 1). ``None`` where
            neither the user, the law nor the model gives a K.
        population: The clusters of a model with births and deaths.
    """

    terminals: Pair
    los: Tensor
    los_share: Tensor
    population: Population | None = None


@dataclass(frozen=True)
class Bounce:
    """Rays from the UAV to the station, by one surface or by two.

    Attributes:
        name: The component's name in ``theory`` and in plots.
        first: The surface that the UAV sees.
        last: The surface that the station sees, for a double bounce.
        share: These rays' share of their cluster's power.
        num_rays: How many rays; by default the model's ``num_rays``.
    """

    name: str
    first: Surface
    last: Surface | None = None
    share: float = 1.0
    num_rays: int | None = None

    @property
    def surfaces(self) -> tuple[Surface, ...]:
        return (self.first,) if self.last is None else (self.first, self.last)


@dataclass(frozen=True)
class Cluster:
    """Scattered rays of one make-up, on one path or on several in a row.

    Attributes:
        path: The first path.
        power: Each path's share of the link's power, ``[links, paths, times]``.
        bounces: The components, whose shares sum to 1.
        delay: Each path's delay after the line of sight, in seconds.
        ring_delay: The delay that places a ``Ring``, constant in time.
        population: Makes each path a slot whose scatterers change at a birth.
        turn: Radians added to the azimuths of fixed surfaces.
        fan: Rays given by their angles, in place of ``bounces``.
    """

    path: int
    power: Tensor
    bounces: Sequence[Bounce]
    delay: Any = 0.0
    ring_delay: Any = 0.0
    population: Population | None = None
    turn: Tensor | None = None
    fan: Fan | None = None

    @property
    def num_paths(self) -> int:
        return self.power.shape[1]

    @property
    def lit(self) -> list[Bounce]:
        """The components that carry power."""
        return [bounce for bounce in self.bounces if bounce.share > 0]


@dataclass(frozen=True)
class Scene:
    """All of a link's rays. The powers sum to 1.

    Attributes:
        los_power: The power of the line of sight, which is on path 0.
        clusters: The scattered rays.
        reflection_power: The ground reflection's power, if there is one.
        reflection_path: Its path. On any but path 0 it has its own delay.
        ground: Makes the reflection coherent. ``reflection_power`` is then what a perfect mirror
            would give at the direct distance, and comes on top of the sum.
    """

    los_power: Tensor
    clusters: Sequence[Cluster] = ()
    reflection_power: Tensor | None = None
    reflection_path: int = 0
    ground: Ground | None = None

    @property
    def num_paths(self) -> int:
        return max([self.reflection_path + 1, *(c.path + c.num_paths for c in self.clusters)])
