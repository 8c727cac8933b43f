"""The custom operation behind a ``graph_step``: it runs one of our functions, eagerly.

While a graph is traced, the function is rehearsed on the meta device, which tells the shapes of its
results. When the graph runs, the operation keeps the function's own autograd history under a
ticket, and its backward pass goes through that.
"""

import functools
import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch

from sionna_uav.backend.interface import Reads
from sionna_uav.backend.on_torch import phy, private, xp
from sionna_uav.backend.on_torch.memo import MOST_NUMBERS
from sionna_uav.backend.on_torch.nests import Nest, flattened, literal, rebuilt, value_at
from sionna_uav.backend.settings import Path

#: A tensor's shape and dtype, whether it needs a gradient, and its device.
Kind = tuple[tuple[int, ...], torch.dtype, bool, str]

_functions: dict[str, tuple[Callable[..., Any], Reads | None]] = {}
_plans: dict[str, "_Plan"] = {}
_histories: dict[int, tuple[list[torch.Tensor], list[torch.Tensor]]] = {}
_tickets = itertools.count()


class _Plan(NamedTuple):
    """``outputs`` are by their numbers among the results: the other results are inputs."""

    name: str
    handle: str | None
    #: Of the model's values, and of its stateful parts.
    paths: tuple[Sequence[Path], Sequence[Path]]
    nest: Nest
    records: bool
    inputs: Sequence[Kind]
    outputs: dict[int, Kind]

    def run(self, tensors: Sequence[torch.Tensor], seed: int) -> tuple[Nest, list[torch.Tensor]]:
        """The function's result, and the new state of each part that it changed, by its number."""
        args, kwargs, held, states, _ = rebuilt(self.nest, tensors)
        (function, reads), model = _functions[self.name], phy.models.get(self.handle)
        args = args if model is None else (model, *args)
        if seed:
            kwargs["seed"] = seed
        parts = [part for part, _ in parts_read(reads, self.paths[1], args, kwargs)]
        holding = _holding(model, dict(zip(self.paths[0], held, strict=True)), parts, states)
        with holding as written, torch.set_grad_enabled(self.records):
            result = function(*args, **kwargs)
        results: list[torch.Tensor] = []
        return flattened((result, written), results), results


def register(function: Callable[..., Any], reads: Reads | None) -> str:
    """A name for the function that is the same in every process."""
    _functions[name := f"{function.__module__}.{function.__qualname__}"] = function, reads
    return name


def parts_read(reads: Reads | None, paths: Sequence[Path], args: Any, kwargs: Any) -> list[Any]:
    """Each stateful part that a step uses, with its state. By default, those at the paths."""
    if reads is not None:
        return reads(*args, **kwargs)
    return [(part, part.needed()) for part in [value_at(args[0], path) for path in paths]]


def rehearse(
    name: str, handle: str | None, paths: Any, nest: Nest, kinds: Sequence[Kind], records: bool
) -> Any:
    """The operation's key, its answer's nest, and which inputs and outputs carry gradients."""
    plan = _Plan(name, handle, paths, nest, records, kinds, {})
    if handle is None:  # As for an ``entry``: the tensor with the most axes is the data.
        device = max(kinds, key=lambda x: len(x[0]))[3] if kinds else str(xp.current_device())
    else:
        device = phy.models[handle].device

    def run() -> Any:
        if handle is not None:
            phy.models[handle]._warm_up()
        xp.running.rehearsing = True
        inputs = [_empty((*kind[:3], "meta")).requires_grad_(kind[2]) for kind in kinds]
        with phy.generator_at(np.zeros(3, np.uint64)), torch.random.fork_rng([]):
            return inputs, *plan.run(inputs, 0)

    # A new thread is free of the compiler's modes.
    with ThreadPoolExecutor(1) as thread:
        inputs, answer, results = thread.submit(run).result()
    numbers, places = {id(x): i for i, x in enumerate(inputs)}, []
    for i, x in enumerate(results):
        places.append(numbers.get(id(x), len(inputs) + len(plan.outputs)))
        if id(x) not in numbers:
            plan.outputs[i] = tuple(x.shape), x.dtype, x.requires_grad, device
    used = _needed([results[i] for i in plan.outputs], inputs)
    plan = plan._replace(inputs=[(*x[:2], y, x[3]) for x, y in zip(kinds, used, strict=True)])
    # The key says everything, since compiled code is cached between processes.
    _plans[key := repr(plan)] = plan
    return key, literal(answer, places), used, tuple(x[2] for x in plan.outputs.values())


def _needed(outputs: Sequence[torch.Tensor], inputs: Sequence[torch.Tensor]) -> tuple[bool, ...]:
    """Which inputs the outputs' gradients reach. They must reach nothing else."""
    nodes, seen, leaves = [x.grad_fn for x in outputs], {None}, set()
    while nodes:
        if (node := nodes.pop()) not in seen:
            seen.add(node)
            nodes += [following for following, _ in node.next_functions]
            leaves |= {id(node.variable)} if hasattr(node, "variable") else set()
    if leaves - set(map(id, inputs)):
        raise RuntimeError(
            "with fullgraph=True, a tensor that needs a gradient must be an attribute of the law, "
            "or a parameter of the model. This channel depends on another"
        )
    return tuple(id(x) in leaves for x in inputs)


@contextmanager
def _holding(model: Any, tensors: dict[Path, Any], parts: Any, states: Any) -> Iterator[Any]:
    """Gives the model the graph's values for a while, and collects the states that are replaced."""
    with ExitStack() as stack:
        for path, value in tensors.items():
            put, before = _setter(value_at(model, path[:-1]), path[-1]), value_at(model, path)
            put(value)
            stack.callback(put, before)
        for part, state in zip(parts, states, strict=True):
            stack.callback(part.take, part.give())
            part.take(state)
        given, written = [_identities(part.give()) for part in parts], dict[int, Any]()
        yield written
        for number, part in enumerate(parts):
            if _identities(state := part.give()) != given[number]:
                written[number] = state


def _setter(holder: Any, name: Any) -> Callable[[Any], None]:
    """Unlike ``setattr``, it lets a plain tensor stand in for a module's parameter."""
    if isinstance(holder, list):
        return functools.partial(holder.__setitem__, name)
    if not isinstance(holder, dict):
        registries = private.registries(holder) if isinstance(holder, torch.nn.Module) else []
        holder = next((x for x in registries if name in x), vars(holder))
    return functools.partial(dict.__setitem__, holder, name)


def _identities(state: Any) -> Any:
    tensors: list[torch.Tensor] = []
    return flattened(state, tensors), list(map(id, tensors))


def _empty(kind: Kind) -> torch.Tensor:
    return torch.empty(kind[0], dtype=kind[1], device=kind[3])


def _own(x: torch.Tensor, kind: Kind) -> torch.Tensor:
    """A tensor that compiled code may write to. A large new one is that already."""
    kept = x.requires_grad or x.numel() <= MOST_NUMBERS or x.storage_offset()
    return _empty(kind).copy_(x.detach()) if kept or not x.is_contiguous() else x.detach()


@torch.library.custom_op("sionna_uav::step", mutates_args=(), tags=[torch.Tag.cudagraph_unsafe])
def _step(
    key: str, inputs: list[torch.Tensor], seed: int, token: torch.Tensor
) -> list[torch.Tensor]:
    """The outputs, a ticket for their history, and the next token."""
    plan = _plans[key]
    trains = any(kind[2] for kind in plan.inputs)
    with private.with_autograd():
        if trains or any(x.requires_grad for x in inputs):
            pairs = zip(inputs, plan.inputs, strict=True)
            inputs = [x.detach().clone().requires_grad_(kind[2]) for x, kind in pairs]
        results = plan.run(inputs, seed)[1]
    outputs = [results[i] for i in plan.outputs]
    if [(x.shape, x.dtype, x.requires_grad) for x in outputs] != [
        kind[:3] for kind in plan.outputs.values()
    ]:
        raise RuntimeError("the model has changed since it was compiled: torch.compiler.reset()")
    ticket = torch.tensor([number := next(_tickets)], device="cpu")
    if trains:
        _histories[number] = [x for x in inputs if x.requires_grad], outputs
        weakref.finalize(ticket.untyped_storage(), _histories.pop, number)
    return [*map(_own, outputs, plan.outputs.values()), ticket, torch.empty_like(token)]


@_step.register_fake
def _(key: str, inputs: Any, seed: int, token: torch.Tensor) -> list[torch.Tensor]:
    return [*map(_empty, _plans[key].outputs.values()), *(torch.empty_like(token) for _ in "ab")]


@torch.library.custom_op("sionna_uav::back", mutates_args=(), tags=[torch.Tag.cudagraph_unsafe])
def _back(key: str, ticket: torch.Tensor, upstream: list[torch.Tensor]) -> list[torch.Tensor]:
    """The gradients of the inputs that need one."""
    inputs, outputs = _histories[int(ticket)]
    outputs = [x for x in outputs if x.requires_grad]
    with private.with_autograd():
        found = torch.autograd.grad(outputs, inputs, upstream, True, materialize_grads=True)
    return [x.clone(memory_format=torch.contiguous_format) for x in found]


@_back.register_fake
def _(key: str, ticket: torch.Tensor, upstream: Any) -> list[torch.Tensor]:
    return [_empty(kind) for kind in _plans[key].inputs if kind[2]]


def _remember(ctx: Any, inputs: Any, output: list[torch.Tensor]) -> None:
    ctx.key = inputs[0]
    ctx.save_for_backward(output[-2])


def _backward(ctx: Any, upstream: list[torch.Tensor]) -> Any:
    plan = _plans[ctx.key]
    upstream = [x for x, kind in zip(upstream, plan.outputs.values(), strict=False) if kind[2]]
    found = iter(_back(ctx.key, *ctx.saved_tensors, upstream))
    return None, [next(found) if kind[2] else None for kind in plan.inputs], None, None


_step.register_autograd(_backward, setup_context=_remember)
