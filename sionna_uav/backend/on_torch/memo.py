"""Results that are kept from one call to the next, since every operation costs a launch."""

from collections.abc import Callable, Iterator
from typing import Any

import torch

from sionna_uav.backend.on_torch import xp

# Beyond this many numbers, the operations' own work outweighs launching them.
MOST_NUMBERS = 2**20


class Memo:
    """``memo(function, *args)`` is ``function(*args)``, for a function of its arguments alone.

    The last result is used again while the arguments are the very same tensors, none of them needs
    a gradient, and nothing has written to them or to it.
    """

    def __init__(self) -> None:
        self._last: dict[Callable[..., Any], tuple[Any, ...]] = {}

    def __call__(self, function: Callable[..., Any], *args: Any) -> Any:
        given = [xp.current_device(), *_leaves(args)]
        tensors = list(filter(xp.is_tensor, given))
        if torch.is_grad_enabled() and any(x.requires_grad for x in tensors):
            return function(*args)
        if (last := self._last.get(function)) is not None:
            earlier, result, watched, versions = last
            same = len(given) == len(earlier) and all(map(_same, given, earlier))
            if same and versions == _versions(watched):
                return result
        # What inference mode makes has no version, and could not be trained with later.
        with torch.inference_mode(False), torch.no_grad():
            result = function(*args)
        watched = [x for x in (*tensors, *_leaves(result)) if xp.is_tensor(x)]
        if sum(x.numel() for x in watched) <= MOST_NUMBERS:
            self._last[function] = given, result, watched, _versions(watched)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple | list):
        for item in value:
            yield from _leaves(item)
    else:
        yield value


def _same(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, int | str) and type(a) is type(b) and a == b)


def _versions(tensors: list[torch.Tensor]) -> list[int]:
    return [0 if x.is_inference() else x._version for x in tensors]
