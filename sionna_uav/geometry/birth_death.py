"""Births and deaths of clusters over the distance travelled: non-stationary (12)-(19)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import Tensor, loops, xp
from sionna_uav.core import checks, random

#: Metres for which a slot stays empty after a death. A short chunk then holds one cluster a
#: slot, which lets the kernel interpolate across it.
REST = 1.0

MOST_SLOTS = 2000
_LOSS = 1e-3
# What a cluster's key decides: its age or the gap before its birth, its life, and the next key.
_PAST, _LIFE, _SUCCESSOR = range(3)


class Slots(NamedTuple):
    """Each slot's latest cluster, ``[links, slots]``, and the next birth, ``[links, 1]``."""

    key: Tensor
    birth: Tensor
    death: Tensor
    next_key: Tensor
    next_birth: Tensor


@dataclass(frozen=True)
class BirthDeath:
    """Poisson births and exponential lives, over the sum of the metres that each end travels.

    A birth that finds no free slot is lost. By default there are enough slots that this happens
    less than once in a thousand.

    Example:
        Ten clusters live on average, and need about twice as many slots:

        >>> BirthDeath(births_per_metre=0.08, mean_life=125).num_slots
        21
    """

    births_per_metre: float
    mean_life: float
    num_slots: int = 0

    def __post_init__(self) -> None:
        births = checks.number("births_per_metre", self.births_per_metre, 0)
        life = checks.positive("mean_life", self.mean_life)
        if not checks.count("num_slots", self.num_slots, 0):
            if births * (life + REST) > MOST_SLOTS:
                raise ValueError(f"this asks for over {MOST_SLOTS} slots: give num_slots")
            object.__setattr__(self, "num_slots", slots_needed(births, life))

    def start(self, key: Tensor) -> Slots:
        """The process in its steady state at distance 0, for the links' keys ``[links, 1]``."""
        key = random.fold(key, random.Stream.LIVES)
        n = np.arange(self.num_slots + 1)
        log_mass = special.xlogy(n, self.births_per_metre * self.mean_life) - special.gammaln(n + 1)
        at_most = np.cumsum(special.softmax(log_mass))[:-1]
        keys = random.fold(key, n[None] + 1)
        slot_key, next_key = keys[:, :-1], keys[:, -1:]
        filled = random.uniform(key, 0) > xp.asarray(at_most)
        # Both the age and the remaining life of a cluster met at random are exponential.
        birth = xp.where(filled, -self.mean_life * _exponential(slot_key, _PAST), -REST)
        death = xp.where(filled, self.mean_life * _exponential(slot_key, _LIFE), -REST)
        return Slots(slot_key, birth, death, next_key, self._gap(next_key))

    def advance(self, slots: Slots, distance: Tensor) -> Slots:
        """Makes every birth up to a later ``distance``, ``[links, 1]``, and a little beyond.

        The slots that it returns are valid within ``REST / 2`` of that distance.
        """
        horizon = xp.stop_gradient(distance) + REST / 2

        def bear(now: Slots) -> Slots:
            due = now.next_birth <= horizon
            longest_empty = xp.argmin(now.death, 1)[:, None]
            taken = due & (xp.arange(self.num_slots) == longest_empty)
            taken = taken & (now.death + REST <= now.next_birth)
            death = now.next_birth + self.mean_life * _exponential(now.next_key, _LIFE)
            following = random.fold(now.next_key, _SUCCESSOR)
            return Slots(
                xp.where(taken, now.next_key, now.key),
                xp.where(taken, now.next_birth, now.birth),
                xp.where(taken, death, now.death),
                xp.where(due, following, now.next_key),
                xp.where(due, now.next_birth + self._gap(following), now.next_birth),
            )

        return loops.repeat_while(lambda now: xp.any(now.next_birth <= horizon), bear, slots)

    def _gap(self, key: Tensor) -> Tensor:
        return _exponential(key, _PAST) / max(self.births_per_metre, 1e-100)


def slots_needed(births_per_metre: float, mean_life: float) -> int:
    """The fewest slots that lose under one birth in a thousand, by Erlang's loss formula."""
    load = births_per_metre * (mean_life + REST)
    count, loss = 0, 1.0
    while loss >= _LOSS:
        count += 1
        loss = load * loss / (count + load * loss)
    return count


def _exponential(key: Tensor, index: int) -> Tensor:
    return -xp.log(random.uniform(key, index))
