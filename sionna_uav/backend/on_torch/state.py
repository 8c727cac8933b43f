"""What changes between calls. It goes to the device of whichever call reads it."""

import weakref
from collections.abc import Callable, Mapping
from typing import Any

import torch

from sionna_uav.backend.interface import Stateful
from sionna_uav.backend.on_torch import execution, private, xp
from sionna_uav.backend.on_torch.memo import Memo

#: A named tuple of float64 tensors, each with the batch on its first axis.
Terminals = Any
Arguments = Mapping[str, torch.Tensor]

# For each of Sionna's models, the ``PeerTopology`` whose topology it holds now.
_holders: Any = weakref.WeakKeyDictionary()


def _on_this_device(terminals: Terminals) -> Terminals:
    return type(terminals)(*map(xp.asarray, terminals))


class Cell(Stateful):
    """One float64 tensor of a fixed shape. It stays on the CPU, where reading it waits for nothing.

    Its single numbers combine with tensors on any device.
    """

    def __init__(self, value: torch.Tensor) -> None:
        self.set(value)

    def give(self) -> torch.Tensor:
        return self._value

    def take(self, state: torch.Tensor) -> None:
        self._value = state

    def set(self, value: torch.Tensor) -> None:
        execution.warn_if_repeated()
        self._value = value.detach() if value.is_meta else value.detach().cpu()


class TerminalStore:
    """Holds ``Terminals``, and the arguments that made them, with their history for gradients."""

    def __init__(self, terminals: Terminals, given: Arguments) -> None:
        self._memo = Memo()
        self.set(terminals, given)

    def set(self, terminals: Terminals, given: Arguments) -> None:
        self.eager, self.given = terminals, given

    def get(self) -> Terminals:
        return self._memo(_on_this_device, self.eager)

    def argument(self, name: str) -> torch.Tensor:
        # Not cut from the terminals, whose history has that of replaced arguments, perhaps freed.
        return xp.asarray(self.given[name])

    def __reduce__(self) -> tuple[Any, ...]:
        given = {name: x.detach() for name, x in self.given.items()}
        return TerminalStore, (type(self.eager)(*map(torch.detach, self.eager)), given)


class PeerTopology(Stateful):
    """The topology of one of Sionna's system-level models, and some tensors of ours beside it.

    Sionna writes its topology into its buffers, one after another. So they are saved before a
    change that may be refused half-way, and while another network uses the same model.
    """

    def __init__(self) -> None:
        self._own: tuple[torch.Tensor, ...] = ()
        self._put_back: Callable[[], None] | None = None

    def give(self) -> tuple[torch.Tensor, ...]:
        return self._own

    def take(self, state: tuple[torch.Tensor, ...]) -> None:
        self._own = state

    @property
    def is_set(self) -> bool:
        return bool(self._own)

    def claim(self, model: Any) -> None:
        """Before the model is used, and outside any step: gives it our topology again."""
        if not torch.compiler.is_dynamo_compiling() and _holders.get(model) is not self:
            if model in _holders:
                _holders[model]._put_back = _saved(model)
            if self._put_back is not None:
                self._put_back()
            _holders[model], self._put_back = self, None

    def set(self, model: Any, *args: Any, **kwargs: Any) -> None:
        """The model's ``set_topology``, which changes nothing if it raises."""
        if torch.compiler.is_dynamo_compiling():
            return model.set_topology(*args, **kwargs)
        put_back = _saved(model)
        try:
            model.set_topology(*args, **kwargs)
        except Exception:
            put_back()
            raise

    def keep(self, model: Any, *own: torch.Tensor) -> None:
        self._own = tuple(x.detach().clone() for x in own)

    def forget(self) -> None:
        self._own = ()

    def restore(self, model: Any, to_replace: bool = False) -> list[torch.Tensor]:
        if _holders.get(model, self) is not self:
            raise RuntimeError("compiled networks cannot share a ground model: give each its own")
        return [xp.asarray(x) for x in self._own]

    def __getstate__(self) -> dict[str, Any]:
        return {"_own": self._own, "_put_back": None}


def _saved(model: torch.nn.Module) -> Callable[[], None]:
    """A function that puts the model's attributes and buffers back as they are now."""
    holders = [x for part in model.modules() for x in (vars(part), *private.registries(part))]
    contents = [dict(holder) for holder in holders]
    values = [(x, x.detach().clone()) for x in model.buffers()]

    def put_back() -> None:
        for holder, content in zip(holders, contents, strict=True):
            holder.clear()
            holder.update(content)
        for buffer, value in values:
            buffer.data.copy_(value)

    return put_back
