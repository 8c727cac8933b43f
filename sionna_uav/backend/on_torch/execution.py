"""Where devices and ``torch.compile`` meet our code."""

import functools
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from sionna.phy import Object

from sionna_uav.backend.on_torch import memo, private, xp
from sionna_uav.backend.on_torch.nests import map_structure


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks what users call. It runs on its model's device, or else on its first tensor's.

    ``torch.compile`` calls it as it is, between two graphs. ``graph_step`` keeps it inside one.
    """

    @functools.wraps(function)
    def on_device(*args: Any, **kwargs: Any) -> Any:
        with running(_device_of(*args, *kwargs.values()), xp.running.generating):
            return function(*args, **kwargs)

    return torch.compiler.disable(on_device)


def foreign(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Calls code that is not ours. Only TensorFlow needs telling."""
    return function(*args, **kwargs)


def _device_of(*args: Any) -> Any:
    """A model's device. Or else that of the running call, of a tensor, or of a law's tensor."""
    if xp.running.rehearsing:
        return "meta"
    if (model := next((x for x in args if isinstance(x, Object)), None)) is not None:
        return getattr(model, "device", None)  # It has none before its constructor has run.
    if xp.running.device is not None:
        return xp.running.device
    # The tensor with the most axes is the data, and the others are its grids.
    tensors = sorted(filter(xp.is_tensor, args), key=lambda x: -x.ndim)
    law = args[0] if args and not tensors else None
    for held in getattr(law, "__dict__", {}).values():
        if isinstance(held, torch.nn.Module | torch.nn.Parameter):
            tensors += [held] if xp.is_tensor(held) else held.parameters()
    return tensors[0].device if tensors else None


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
def outside_graphs(on_device: bool = False) -> Iterator[None]:
    """A context for what is looked at or kept: without gradients, and on the CPU.

    Users' laws and scenes must run ``on_device``, where their parameters are.
    """
    with (
        running(xp.running.device if on_device else "cpu", False),
        torch.inference_mode(False),
        torch.no_grad(),
    ):
        yield


def warn_if_repeated() -> None:
    """A checkpoint runs its function again, and puts back only PyTorch's own generators."""
    if private.in_backward_pass():
        warnings.warn(
            "a channel is drawn again in the backward pass, as under torch.utils.checkpoint. It "
            "differs from the first, so the gradients are wrong: draw it outside the checkpoint, "
            "or use draw(..., seed=) or flight.cir(times) inside it",
            stacklevel=2,
        )


def needs_gradient(tensor: torch.Tensor) -> bool:
    return tensor.requires_grad and torch.is_grad_enabled()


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

    def run(self, function: Callable[..., Any], settings: Any, form: Hashable, *args: Any) -> Any:
        """``function(*args)``. The user may write to its results, so none is a cached tensor."""
        trains = any(xp.is_tensor(x) and x.requires_grad for x in args)
        # A gradient could also come from the settings, and users' code may write to tensors.
        shortcut = private.without_autograd() if settings.is_plain and not trains else nullcontext()
        with running(xp.running.device, True), shortcut:
            return map_structure(memo.unshared, function(*args))


def traced(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    return function
