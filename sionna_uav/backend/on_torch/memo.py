"""Results that are kept from one call to the next, since every operation costs a launch."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import torch

from sionna_uav.backend.on_torch import private, xp
from sionna_uav.backend.on_torch.nests import tensors_in

# Beyond this many numbers, the operations' own work outweighs launching them.
MOST_NUMBERS = 2**20

_storages: Any = weakref.WeakSet()


class _Kept(NamedTuple):
    given: Any
    result: Any
    trains: bool
    watched: list[torch.Tensor]
    versions: list[Any]

    def holds(self) -> bool:
        if self.trains and torch.is_grad_enabled():
            return False
        return self.versions == list(map(private.version, self.watched))


class Memo:
    """``memo(function, *args)`` is ``function(*args)``, for a function of its arguments alone.

    The last result is used again while the arguments are the very same tensors, none of them needs
    a gradient, and nothing has written to them or to it.
    """

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], _Kept] = {}

    def __call__(self, function: Callable[..., Any], *args: Any) -> Any:
        given, last = (xp.current_device(), args), self._last.get(function)
        if last is not None and _same(given, last.given) and last.holds():
            return last.result
        tensors = tensors_in(args)
        trains = any(x.requires_grad for x in tensors)
        if trains and torch.is_grad_enabled():
            return function(*args)
        # What inference mode makes has no version, and could not be trained with later.
        with torch.inference_mode(False), torch.no_grad():
            result = function(*args)
        tensors += tensors_in(result)
        if sum(x.numel() for x in tensors) <= MOST_NUMBERS:
            watched = [x for x in tensors if not x.is_inference()]
            versions = list(map(private.version, watched))
            _storages.update(x.untyped_storage() for x in tensors)
            self._last[function] = _Kept(given, result, trains, watched, versions)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


def unshared(value: Any) -> Any:
    """A copy of a tensor whose memory a memo holds. A write through NumPy would go unseen."""
    return value.clone() if xp.is_tensor(value) and value.untyped_storage() in _storages else value


def _same(a: Any, b: Any) -> bool:
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(_same, a, b))
    return not xp.is_tensor(a) and a == b
