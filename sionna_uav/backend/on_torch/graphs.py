"""Our calls as single steps in a graph of ``torch.compile``.

Dynamo traces only ``_step`` and what it calls. They gather the arguments and what the model holds,
which become the inputs of one custom operation. When the graph runs, that operation runs the eager
code. So it checks its input, draws from Sionna's generator, and gives eager's channel.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.fx.experimental.symbolic_shapes import guard_scalar

from sionna_uav.backend.interface import Reads
from sionna_uav.backend.on_torch import execution, operation, phy, private
from sionna_uav.backend.on_torch.nests import flattened, rebuilt, value_at
from sionna_uav.backend.settings import Settings


class _Order:
    """Each step takes this tensor and gives the next, so that none is dropped, merged or moved."""

    def __init__(self) -> None:
        self.token = torch.zeros(1, dtype=torch.int64, device="cpu")


_order = _Order()


def graph_step(reads: Reads | None = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An ``entry`` that ``torch.compile`` keeps in its graph. It may return only tensors.

    A model's method reads all of the model's tensors and state, unless ``reads`` says otherwise.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        eager = execution.entry(function)
        name = operation.register(eager, reads)

        def either(*args: Any, **kwargs: Any) -> Any:
            if torch.compiler.is_dynamo_compiling():
                return _step(name, eager, reads, args, kwargs)
            return eager(*args, **kwargs)

        # Dynamo allows each code object only a few compilations.
        either.__code__ = either.__code__.replace(co_name=function.__name__)
        return functools.wraps(function)(either)

    return decorate


def _step(name: str, eager: Any, reads: Reads | None, args: Any, kwargs: dict[str, Any]) -> Any:
    model = args[0] if args and isinstance(args[0], phy.ChannelModel) else None
    handle, paths, held, parts, mode = None, ((), ()), [], [], None
    if model is not None:
        handle, mode = model._handle, (model.precision, model.device)
        paths = _layout(handle, reads is None)
        if paths is None:
            return eager(*args, **kwargs)
        held = [value_at(model, path) for path in paths[0]]
        parts = operation.parts_read(reads, paths[1], args, kwargs)
    # The seed is an input, and no constant, so that a new one compiles nothing.
    seed, named = 0, kwargs
    if type(kwargs.get("seed")) is int and 0 <= kwargs["seed"] < 2**63:
        seed, named = kwargs["seed"], kwargs | {"seed": 0}
    tensors: list[torch.Tensor] = []
    states = [state for _, state in parts]
    nest = flattened((args[model is not None :], named, held, states, mode), tensors, _constant)
    kinds = tuple(
        (tuple(guard_scalar(n) for n in x.shape), x.dtype, x.requires_grad, str(x.device))
        for x in tensors
    )
    plan = _plan(name, handle, paths, nest, kinds, torch.is_grad_enabled())
    if plan is None:
        return eager(*args, **kwargs)
    key, answer, used, differentiable = plan
    inputs = [x if uses else x.detach() for x, uses in zip(tensors, used, strict=True)]
    *outputs, _, _order.token = torch.ops.sionna_uav.step(key, inputs, seed, _order.token)
    outputs = [x if has else x.detach() for x, has in zip(outputs, differentiable, strict=True)]
    result, written = rebuilt(answer, tensors + outputs)
    for number, state in written.items():
        parts[number][0].take(state)
    return result


def _constant(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return torch.as_tensor(value)
    return guard_scalar(value) if isinstance(value, (int, float)) else value


@torch.compiler.assume_constant_result
def _layout(handle: str, reads_all: bool) -> Any:
    """The paths of the values that a step gets, and of its stateful parts. None runs eagerly."""
    settings = Settings(phy.models[handle])
    # Users' own code may read anything, so it stays between two graphs wherever it can.
    if settings.has_users_code and not private.needs_one_graph():
        return None
    if not reads_all:
        return (), ()
    if any(hasattr(x, "set_topology") for x in settings.others.values()):
        raise TypeError("a model that wraps one with a topology of its own cannot be one graph")
    # Dynamo puts off an assignment until its graph has run, so a law's numbers go in as well.
    numbers = [
        (*path, name)
        for (*path, name), value in settings.others.items()
        if type(value) in (int, float) and "large_scale" in path
        if name in getattr(value_at(phy.models[handle], path), "__dict__", ())
    ]
    return (*settings.tensors, *numbers), tuple(settings.stateful)


@torch.compiler.assume_constant_result
def _plan(*request: Any) -> Any:
    """What ``operation.rehearse`` says. None if it fails, and the eager call may say why."""
    try:
        return operation.rehearse(*request)
    except Exception:
        if private.needs_one_graph():
            raise
        return None
