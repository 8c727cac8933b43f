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
from sionna.phy import Object
from torch.fx.experimental.symbolic_shapes import guard_scalar

from sionna_uav.backend.on_torch import execution, operation
from sionna_uav.backend.on_torch.nests import flattened, holder_of, rebuilt, value_at
from sionna_uav.backend.on_torch.phy import ChannelModel

#: From a step's arguments, the attributes that it reads or writes, by their paths from the model.
State = Callable[..., dict[str, Any]]


class _Order:
    """Each step takes this tensor and gives the next, so that none is dropped, merged or moved."""

    def __init__(self) -> None:
        self.token = torch.zeros(1, dtype=torch.int64, device="cpu")


_order = _Order()


def graph_step(state: State | None = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An ``entry`` that ``torch.compile`` keeps in its graph. It may return only tensors.

    For a model's method, ``state`` is by default all that the model's ``_held`` names.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        eager = execution.entry(function)
        name = operation.register(eager)

        def either(*args: Any, **kwargs: Any) -> Any:
            if torch.compiler.is_dynamo_compiling():
                return _step(name, eager, state, args, kwargs)
            return eager(*args, **kwargs)

        # Dynamo allows each code object only a few compilations.
        either.__code__ = either.__code__.replace(co_name=function.__name__)
        return functools.wraps(function)(either)

    return decorate


def _step(name: str, eager: Any, state: State | None, args: Any, kwargs: dict[str, Any]) -> Any:
    model = args[0] if args and isinstance(args[0], ChannelModel) else None
    held = {}
    if model is not None:
        # Users' own code may read anything, so it stays between two graphs wherever it can.
        if not (model._all_ours or _needs_one_graph()):
            return eager(*args, **kwargs)
        held = _held(model, "") if state is None else state(*args, **kwargs)
        held |= {"_precision": model._precision, "_device_str": model._device_str}
    # The seed is an input, and no constant, so that a new one compiles nothing.
    seed, named = 0, kwargs
    if type(kwargs.get("seed")) is int and 0 <= kwargs["seed"] < 2**63:
        seed, named = kwargs["seed"], kwargs | {"seed": 0}
    tensors: list[torch.Tensor] = []
    nest = flattened((args[model is not None :], named, held), tensors, _constant)
    kinds = tuple(
        (tuple(guard_scalar(n) for n in x.shape), x.dtype, x.requires_grad, str(x.device))
        for x in tensors
    )
    handle, all_ours = (None, True) if model is None else (model._handle, model._all_ours)
    plan = _plan(all_ours, name, handle, nest, kinds, torch.is_grad_enabled())
    if plan is None:
        return eager(*args, **kwargs)
    key, answer, used, differentiable = plan
    inputs = [x if uses else x.detach() for x, uses in zip(tensors, used, strict=True)]
    *outputs, _, _order.token = torch.ops.sionna_uav.step(key, inputs, seed, _order.token)
    outputs = [x if has else x.detach() for x, has in zip(outputs, differentiable, strict=True)]
    result, written = rebuilt(answer, tensors + outputs)
    for path, value in written.items():
        setattr(*holder_of(model, path), value)
    return result


def _constant(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return torch.as_tensor(value)
    return guard_scalar(value) if isinstance(value, (int, float)) else value


def _held(value: Any, path: str) -> dict[str, Any]:
    """The tensors and numbers in a model, a law or a module, by their paths."""
    if value is None or isinstance(value, (torch.Tensor, tuple, int, float)):
        return {path[:-1]: value}
    if isinstance(value, (dict, list)):
        parts = list(value.items() if isinstance(value, dict) else enumerate(value))
    elif isinstance(value, ChannelModel):
        parts = [(name, value_at(value, name)) for name in value._held]
    elif isinstance(value, Object):  # Sionna's own.
        if hasattr(value, "set_topology"):
            raise TypeError("a model that wraps one with a topology of its own cannot be one graph")
        parts = []
    elif isinstance(value, torch.nn.Module):
        parts = [(name, getattr(value, name)) for name in ("_parameters", "_buffers", "_modules")]
    else:
        kinds = torch.Tensor, torch.nn.Module, int, float
        parts = [(name, x) for name, x in vars(value).items() if isinstance(x, kinds)]
    found = {}
    for name, part in parts:
        found.update(_held(part, f"{path}{name}."))
    return found


def _translator() -> Any:
    """Dynamo's state for the code that it is tracing. Only this knows how it was called."""
    from torch._dynamo.symbolic_convert import InstructionTranslator

    return InstructionTranslator.current_tx()


@torch.compiler.assume_constant_result
def _needs_one_graph() -> bool:
    return _translator().one_graph


@torch.compiler.assume_constant_result
def _plan(all_ours: bool, *request: Any) -> Any:
    """What ``operation.rehearse`` says. None if it fails, and the eager call may say why."""
    compiler = _translator().output.compiler_fn
    inductor = "inductor" in (getattr(compiler, x, None) for x in ("compiler_name", "__name__"))
    try:
        return operation.rehearse(inductor and all_ours, *request)
    except Exception:
        if _needs_one_graph():
            raise
        return None
