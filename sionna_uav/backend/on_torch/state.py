"""What changes between calls. It goes to the device of whichever call reads it."""

from collections.abc import Mapping
from typing import Any

import torch

from sionna_uav.backend.on_torch import execution, xp
from sionna_uav.backend.on_torch.memo import Memo

#: A named tuple of float64 tensors, each with the batch on its first axis.
Terminals = Any
Arguments = Mapping[str, torch.Tensor]


def _on_this_device(terminals: Terminals) -> Terminals:
    return type(terminals)(*map(xp.asarray, terminals))


class Cell:
    """One float64 tensor of a fixed shape. It stays on the CPU, where reading it waits for nothing.

    Its single numbers combine with tensors on any device.
    """

    def __init__(self, value: torch.Tensor) -> None:
        self.set(value)

    def get(self) -> torch.Tensor:
        return self._value

    def set(self, value: torch.Tensor) -> None:
        execution.warn_if_repeated()
        self._value = value.detach() if value.is_meta else value.detach().cpu()


class TerminalStore:
    """Holds ``Terminals``, and the arguments that made them, with their history for gradients."""

    def __init__(self, terminals: Terminals, given: Arguments) -> None:
        self._memo = Memo()
        self.given: Arguments = {}
        self.set(terminals, given)

    def set(self, terminals: Terminals, given: Arguments) -> None:
        self.eager, kept = terminals, self.given
        self.given = {name: x if x is kept.get(name) else x.clone() for name, x in given.items()}

    def get(self) -> Terminals:
        return self._memo(_on_this_device, self.eager)

    def argument(self, name: str) -> torch.Tensor:
        # Not cut from the terminals, whose history has that of replaced arguments, perhaps freed.
        return xp.asarray(self.given[name])

    def __reduce__(self) -> tuple[Any, ...]:
        given = {name: x.detach() for name, x in self.given.items()}
        return TerminalStore, (type(self.eager)(*map(torch.detach, self.eager)), given)


class PeerTopology:
    """Some tensors of ours beside the topology of one of Sionna's models, which keeps its own."""

    def __init__(self) -> None:
        self._own: tuple[torch.Tensor, ...] = ()

    def keep(self, model: Any, *own: torch.Tensor) -> None:
        self._own = tuple(x.detach().clone() for x in own)

    def restore(self, model: Any, to_replace: bool = False) -> list[torch.Tensor]:
        return [xp.asarray(x) for x in self._own]
