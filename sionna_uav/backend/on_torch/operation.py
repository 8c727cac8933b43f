"""The custom operation behind a ``graph_step``: it runs one of our functions, eagerly.

While a graph is traced, the function is rehearsed on the meta device, which tells the shapes of its
results. When the graph runs, the operation keeps the function's own autograd history under a
ticket, and its backward pass goes through that.
"""

import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch

from sionna_uav.backend.on_torch import phy, xp
from sionna_uav.backend.on_torch.memo import MOST_NUMBERS
from sionna_uav.backend.on_torch.nests import Nest, flattened, holder_of, literal, rebuilt

#: A tensor's shape and dtype, whether it needs a gradient, and its device.
Kind = tuple[tuple[int, ...], torch.dtype, bool, str]

_functions: dict[str, Callable[..., Any]] = {}
_plans: dict[str, "_Plan"] = {}
_histories: dict[int, tuple[list[torch.Tensor], list[torch.Tensor]]] = {}
_tickets = itertools.count()


class _Plan(NamedTuple):
    """``outputs`` are by their numbers among the results: the other results are inputs."""

    name: str
    handle: str | None
    nest: Nest
    records: bool
    fuses: bool
    inputs: Sequence[Kind]
    outputs: dict[int, Kind]

    def run(self, tensors: Sequence[torch.Tensor], seed: int) -> tuple[Nest, list[torch.Tensor]]:
        """The function's result, and what it wrote to its model."""
        args, kwargs, state = rebuilt(self.nest, tensors)
        models = [] if self.handle is None else [phy.models[self.handle]]
        if seed:
            kwargs["seed"] = seed
        with _holding(models, state) as written, torch.set_grad_enabled(self.records):
            result = _functions[self.name](*models, *args, **kwargs)
        results: list[torch.Tensor] = []
        return flattened((result, written), results), results


def register(function: Callable[..., Any]) -> str:
    """A name for the function that is the same in every process."""
    _functions[name := f"{function.__module__}.{function.__qualname__}"] = function
    return name


def rehearse(
    fuses: bool, name: str, handle: str | None, nest: Nest, kinds: Sequence[Kind], records: bool
) -> Any:
    """The operation's key, its answer's nest, and which inputs and outputs carry gradients."""
    plan = _Plan(name, handle, nest, records, fuses, kinds, {})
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
def _holding(models: list[Any], state: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Gives the model the graph's values for a while, and collects those that are replaced."""
    slots = [holder_of(models[0], path) for path in state]
    slots = [(x if isinstance(x, dict) else vars(x), name) for x, name in slots]
    before = [holder.get(name) for holder, name in slots]
    written: dict[str, Any] = {}
    for (holder, name), value in zip(slots, state.values(), strict=True):
        dict.__setitem__(holder, name, value)
    given = [holder[name] for holder, name in slots]  # Two paths may lead to one slot.
    try:
        yield written
        for (holder, name), path, value in zip(slots, state, given, strict=True):
            if holder[name] is not value:
                written[path] = holder[name]
    finally:
        for (holder, name), value in zip(slots, before, strict=True):
            dict.__setitem__(holder, name, value)


@contextmanager
def _above_autograd() -> Iterator[None]:
    """An operation normally runs where nothing is recorded, and no tensor counts its changes."""
    keys = torch._C.DispatchKey
    with ExitStack() as stack:
        if not torch.is_inference_mode_enabled():
            for key in (keys.AutogradFunctionality, keys.AutogradOther, keys.ADInplaceOrView):
                stack.enter_context(torch._C._SetExcludeDispatchKeyGuard(key, False))
        yield


@contextmanager
def _fusing(on: bool) -> Iterator[None]:
    xp.running.fusing = on
    try:
        yield
    finally:
        xp.running.fusing = False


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
    with _above_autograd(), _fusing(plan.fuses):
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
    with _above_autograd():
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
