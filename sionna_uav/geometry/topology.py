"""A model's topology: its paper's scenario, until the user sets one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sionna_uav.backend import execution, state
from sionna_uav.geometry.terminals import Terminals, checked_terminals


class Topology:
    def __init__(self, scenario: Mapping[str, Any]) -> None:
        with execution.outside_graphs():
            self._store = state.TerminalStore(checked_terminals(**scenario))
        self._given: frozenset[str] = frozenset()

    @property
    def is_placeholder(self) -> bool:
        """Whether the scenario still holds."""
        return not self._given

    @property
    def eager(self) -> Terminals | None:
        """The terminals, unless they were last set inside a graph."""
        return self._store.eager

    def get(self) -> Terminals:
        return self._store.get()

    def set(self, terminals: Terminals, given: frozenset[str]) -> None:
        self._store.set(terminals)
        self._given = given

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Puts the topology back afterward."""
        before, given = self.eager, self._given
        try:
            yield
        finally:
            if before is not None and before is not self.eager:
                self.set(before, given)
