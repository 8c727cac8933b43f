"""Where devices and ``torch.compile`` meet our code."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sionna.phy import Object

from sionna_uav.backend.on_torch import xp


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks what users call. It runs on its model's device, or else on its first tensor's.

    ``torch.compile`` calls it as it is, between two graphs. So it checks its input, draws from
    Sionna's generator, and causes no recompiling, whatever has changed inside the model.
    """

    @functools.wraps(function)
    def on_device(*args: Any, **kwargs: Any) -> Any:
        if args and isinstance(args[0], Object):
            device = getattr(args[0], "device", None)  # It has none before its constructor has run.
        else:
            tensor = next(filter(xp.is_tensor, (*args, *kwargs.values())), None)
            device = xp.running.device or getattr(tensor, "device", None)
        with running(device, xp.running.generating):
            return function(*args, **kwargs)

    return torch.compiler.disable(on_device)


@contextmanager
def running(device: Any, generating: bool) -> Iterator[None]:
    before = xp.running.device, xp.running.generating
    xp.running.device, xp.running.generating = device, generating
    try:
        yield
    finally:
        xp.running.device, xp.running.generating = before


def eager() -> bool:
    """Whether tensors' values may be looked at: not while a channel is being generated."""
    return not xp.running.generating


@contextmanager
def outside_graphs() -> Iterator[None]:
    """A context for what is made once and kept, on the CPU and without gradients."""
    with running("cpu", False), torch.inference_mode(False), torch.no_grad():
        yield


def is_symbolic(value: Any) -> bool:
    return xp.is_tensor(value) and value.is_meta


def known(value: Any) -> np.ndarray | None:
    """The value as an array, or None for a tensor that may not be looked at."""
    if xp.is_tensor(value) and (value.is_meta or not eager()):
        return None
    return xp.to_numpy(value)


def known_size(size: torch.Tensor) -> int:
    return int(size)


def ensure_shape(tensor: torch.Tensor, shape: Sequence[Any], name: str | None = None) -> Any:
    """Every shape is known here, and has been checked."""
    return tensor


def repeated(tensor: torch.Tensor, size: int, name: str) -> torch.Tensor:
    """With a first axis of ``size``, which it has already, or else 1."""
    return tensor.expand(size, *tensor.shape[1:])


def refuse(wrong: torch.Tensor, message: str, tensor: torch.Tensor) -> torch.Tensor:
    """``tensor``, or NaN if a condition holds that may not be looked at."""
    return xp.where(wrong, np.nan, tensor)


def either(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    """One function's result. The second must be right in either case."""
    return if_true() if not is_symbolic(condition) and condition else if_false()


class Table:
    """Constant values that are kept between calls, and copied once to each device."""

    def __init__(self, values: Any, dtype: Any = None) -> None:
        with outside_graphs():
            self._copies = {"cpu": xp.asarray(values, dtype=dtype).detach()}
        self.shape = tuple(self._copies["cpu"].shape)

    def get(self) -> torch.Tensor:
        device = str(xp.current_device())
        if device not in self._copies:
            with outside_graphs():
                self._copies[device] = self._copies["cpu"].to(device)
        return self._copies[device]

    def numpy(self) -> np.ndarray:
        return self._copies["cpu"].numpy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.numpy(),)


class Traces:
    """Runs what generates a channel. Its inputs have been checked, so no check looks again."""

    def run(self, function: Callable[..., Any], key: Hashable, *args: Any) -> Any:
        with running(xp.running.device, True):
            return function(*args)


def traced(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def fingerprint(item: Any, private: bool = True) -> Hashable:
    """Nothing is traced, so nothing goes stale."""
    return None
