"""What changes between calls. It goes to the device of whichever call reads it."""

from typing import Any

import torch

from sionna_uav.backend.on_torch import xp

#: A named tuple of float64 tensors, each with the batch on its first axis.
Terminals = Any


class Cell:
    """One float64 tensor of a fixed shape."""

    def __init__(self, value: torch.Tensor) -> None:
        self.set(value)

    def get(self) -> torch.Tensor:
        return xp.asarray(self._value)

    def set(self, value: torch.Tensor) -> None:
        self._value = value.detach()


class TerminalStore:
    """Holds ``Terminals`` with the history that gradients flow back through, and a note on them."""

    def __init__(self, terminals: Terminals, note: Any) -> None:
        self.set(terminals, note)

    def set(self, terminals: Terminals, note: Any) -> None:
        self.eager, self.note = terminals, note

    def get(self, to_replace: bool = False) -> Terminals:
        """The terminals, for a draw; or ``to_replace`` some of them and keep the rest."""
        # What is kept is a constant from now on, since a backward pass frees its history.
        parts = map(torch.detach, self.eager) if to_replace else self.eager
        return type(self.eager)(*map(xp.asarray, parts))

    def __reduce__(self) -> tuple[Any, ...]:
        return TerminalStore, (type(self.eager)(*map(torch.detach, self.eager)), self.note)
