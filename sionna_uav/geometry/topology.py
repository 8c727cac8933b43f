"""A model's topology: its paper's scenario, until the user sets one, in our names or Sionna's."""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sionna_uav.backend import Stateful, Tensor, execution, state, xp
from sionna_uav.core import checks, random
from sionna_uav.geometry import swarm
from sionna_uav.geometry.swarm import SwarmRules
from sionna_uav.geometry.terminals import NOT_FOR_UAVS, Terminals, checked_argument, packed

#: The arguments of ``UMa.set_topology``, in its order, and our names for them.
SIONNAS = {
    "ut_loc": "uav_loc",
    "bs_loc": "ground_loc",
    "ut_orientations": "uav_orientations",
    "bs_orientations": "ground_orientations",
    "ut_velocities": "uav_velocities",
    "in_state": "in_state",
    "los": "los",
    "bs_virtual_loc": "bs_virtual_loc",
}
#: Those that follow in Sionna 2.2. They change nothing: here positions decide what links share, and
#: no UAV is indoors.
UNUSED = ("bs_site_ids", "spatial_consistency_track_ids", "distance_2d_in", "ut_spatial_region_ids")


class TopologyState(NamedTuple):
    """The terminals, the arguments that made them, and whether those were written for ``UMa``.

    Where only a part of the state is wanted, the rest is None.
    """

    terminals: Terminals | None = None
    given: Mapping[str, Tensor] | None = None
    in_sionnas_style: bool = False


class Topology(Stateful):
    """With ``holds_key``, each topology draws a key: that of a held drop.

    With ``on_terrain``, heights may be negative.
    """

    def __init__(
        self,
        scenario: Mapping[str, Any],
        holds_key: bool,
        rules: SwarmRules,
        on_terrain: bool = False,
    ) -> None:
        self._on_terrain = on_terrain
        self.holds_key, self.rules, self.in_sionnas_style = holds_key, rules, False
        with execution.outside_graphs():
            self._placeholder = self._keyed(self._read((), scenario)[0])
            self._store = state.TerminalStore(self._placeholder, {})

    def fresh_copy(self, holds_key: bool, rules: SwarmRules) -> "Topology":
        """Another that stands in the same scenario. It takes nothing from Sionna's generator."""
        other = copy.copy(self)
        other.holds_key, other.rules, other.in_sionnas_style = holds_key, rules, False
        other._store = state.TerminalStore(self._placeholder, {})
        return other

    @property
    def is_placeholder(self) -> bool:
        """Whether the scenario still holds."""
        return not self._store.given

    @property
    def eager(self) -> Terminals | None:
        """The terminals, unless they were last set inside a graph."""
        return self._store.eager

    def get(self) -> Terminals:
        return self._store.get()

    def give(self) -> TopologyState:
        return TopologyState(self.eager, self._store.given, self.in_sionnas_style)

    def needed(self) -> TopologyState:
        return TopologyState(self.eager, None, self.in_sionnas_style)

    def take(self, state: TopologyState) -> None:
        self._store.set(state.terminals, self._store.given if state.given is None else state.given)
        self.in_sionnas_style = state.in_sionnas_style

    def after(
        self,
        in_order: Sequence[Any],
        named: Mapping[str, Any],
        check: Callable[[Terminals], Any],
    ) -> TopologyState:
        """The state after ``set_topology``, to ``take`` once nothing can refuse it any more.

        It gets Sionna's third and later positional arguments, and the rest by name. ``check`` may
        return other terminals to use.
        """
        terminals, given = self._read(in_order, named)
        terminals = check(terminals) or terminals
        style = bool(in_order) or any(named.get(x) is not None for x in SIONNAS)
        return TopologyState(self._keyed(terminals), given, style)

    def reset(self) -> None:
        """Returns to the scenario."""
        self._store.set(self._placeholder, {})

    def _keyed(self, terminals: Terminals) -> Terminals:
        if not self.holds_key:
            return terminals
        return terminals._replace(key=xp.reshape(random.fresh_key(), [1, 1]))

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Puts the topology back afterward."""
        before = self.give()
        try:
            yield
        finally:
            if before.terminals is not None and before.terminals is not self.eager:
                self.take(before)

    def _read(
        self, in_order: Sequence[Any], named: Mapping[str, Any]
    ) -> tuple[Terminals, dict[str, Any]]:
        values, labels = _by_our_names(in_order, named)
        enclosed = {name: values.pop(name) for name in NOT_FOR_UAVS if name in values}
        tensors = {
            # A copy, since the user may go on to write to the argument.
            name: xp.asarray(checked_argument(name, labels[name], x, self._on_terrain), copy=True)
            for name, x in values.items()
        }
        kept = {name: self._store.argument(name) for name in self.kept(in_order, named)}
        only_los = [name for name in SIONNAS if named.get(name) is not None] == ["los"]
        if only_los and {"uav_loc", "ground_loc"} <= tensors.keys():
            self._warn_of_keeping(kept)
        tensors |= kept
        labels |= {name: f"{name}, kept from the earlier topology," for name in kept}
        for name in ("uav_loc", "ground_loc"):
            if name not in tensors:
                raise TypeError(f"{name} must hold real numbers, but is missing")
        is_swarm = swarm.is_swarm(values, tensors, self.rules)
        return packed(tensors, labels, enclosed, is_swarm), tensors

    def kept(self, in_order: Sequence[Any], named: Mapping[str, Any]) -> dict[str, Tensor]:
        """The earlier arguments that would stay. Only a call with one of Sionna's names keeps any.

        That is as in ``UMa``, so that moving the UAVs does not turn the sectors.
        """
        if all(named.get(name) is None for name in SIONNAS):
            return {}
        later = list(SIONNAS.values())[2:]
        new = [later[i] for i, x in enumerate(in_order[: len(later)]) if x is not None]
        new += [SIONNAS.get(name, name) for name, x in named.items() if x is not None]
        new += ["bs_virtual_loc"] if "ground_loc" in new else []
        names = [x for x in (*SIONNAS.values(), "ground_velocities") if x not in new]
        return {name: self._store.given[name] for name in names if name in self._store.given}

    def _warn_of_keeping(self, names: Iterable[str]) -> None:
        """Without ``los``, the same call would have set these to zero."""
        values = {name: execution.known(self._store.given[name]) for name in names}
        if moving := [name for name, x in values.items() if x is not None and x.any()]:
            warnings.warn(
                f"los is one of Sionna's names, so this call keeps the earlier "
                f"{', '.join(moving)}, as UMa does. Pass them too: zeros if you mean zero",
                stacklevel=checks.callers_level(),
            )


def refuse_grid(further: Sequence[Any]) -> None:
    """``further`` are the positional arguments of ``set_topology`` after the eighth."""
    if len(further) == 1 and checks.kind(further[0]) not in "iu":
        raise TypeError(
            f"set_topology's ninth argument is bs_site_ids, but got a {type(further[0]).__name__}. "
            "With return_grid=True, Sionna's generator returns the grid last: leave that out"
        )


def _by_our_names(
    in_order: Sequence[Any], named: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The arguments that are given, and how the user spelt each."""
    later = list(SIONNAS)[2:]
    refuse_grid(in_order[len(later) :])
    later += [*UNUSED, "in_car"]
    if len(in_order) > len(later):
        raise TypeError(f"set_topology takes UMa's 13 arguments, but got {len(in_order) + 2}")
    values: dict[str, Any] = {}
    labels: dict[str, str] = {}
    for label, value in (*zip(later, in_order, strict=False), *named.items()):
        name = SIONNAS.get(label, label)
        if name in UNUSED:
            continue
        if value is not None and name in values:
            raise TypeError(f"set_topology got both {labels[name]} and {label}: give only one")
        if value is not None:
            values[name], labels[name] = value, label
    return values, labels
