"""Loops that hold one step in memory at a time. The backward pass computes each step again."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.utils.checkpoint import checkpoint

from sionna_uav.backend.on_torch import execution, xp
from sionna_uav.backend.on_torch.complexes import Complex
from sionna_uav.backend.on_torch.nests import map_structure, tensors_in

Step = Callable[[Any, Any], Sequence[torch.Tensor]]
#: From an index or some row numbers, and the inputs.
Term = Callable[[torch.Tensor, Any], Complex]

#: How many like steps are best done as one, since each operation costs a launch.
AT_ONCE = 4
#: The same for consecutive small calls of a flight.
CALLS_AT_ONCE = 8
# Numbers in a tensor that still stays in a core's cache.
_CACHED = 2**18


def in_blocks(
    function: Step, inputs: Any, total: int, limit: int, dtypes: Sequence[torch.dtype]
) -> list[torch.Tensor]:
    """``function(range(total), inputs)``, computed for at most ``limit`` rows at a time."""
    if total <= limit:
        return list(function(xp.arange(total), inputs))
    step = _recomputing(function, inputs)
    blocks = [step(rows) for rows in xp.arange(total).tensor_split(-(-total // limit))]
    return [torch.cat(parts) for parts in zip(*blocks, strict=True)]


def in_pieces(term: Callable[[Any], Complex], inputs: Any, row_size: int) -> Complex:
    """``term(inputs)``, whose rows each need so many numbers. A CPU does what fits its cache."""
    leaves = tensors_in(inputs)
    rows, limit = max(map(len, leaves)), max(1, _CACHED // row_size)
    if rows <= 2 * limit or leaves[0].device.type != "cpu":
        return term(inputs)

    def piece(start: int) -> torch.Tensor:
        def cut(x: Any) -> Any:
            return x[start : start + limit] if xp.is_tensor(x) and len(x) == rows else x

        return term(map_structure(cut, inputs)).value

    return Complex(torch.cat([piece(start) for start in range(0, rows, limit)]))


def summed(term: Term, inputs: Any, count: torch.Tensor, shape: Any, dtype: Any) -> Complex:
    """The sum of ``term(i, inputs)`` over ``i < count``, of that shape."""
    indices = xp.arange(1 if count.is_meta else int(count))
    if len(indices) == 1:
        return term(indices[0], inputs)
    terms = map(_recomputing(term, inputs), indices)
    return functools.reduce(Complex.plus, (Complex(*parts) for parts in terms))


def repeat_while(condition: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """``step`` of a named tuple, again and again while the condition holds."""
    while not execution.is_symbolic(more := condition(state)) and more:
        state = step(state)
    return state


def scan(step: Callable[[Any, torch.Tensor], Any], values: torch.Tensor, state: Any) -> Any:
    """The named tuple after ``step(state, value)`` for each value in turn, stacked."""
    states = [state := step(state, value) for value in values]
    return type(state)(*map(torch.stack, zip(*states, strict=True)))


def where_active(term: Term, inputs: Any, weights: torch.Tensor, tail: Sequence[int]) -> Complex:
    """``term`` of all rows, ``[rows, 1, *tail]``, times ``weights`` that are zero in many."""
    active = (weights != 0).flatten(1).any(1)
    active[:1].fill_(True)  # So that no tensor is ever empty.
    rows = xp.arange(len(active)) if active.is_meta else active.nonzero()[:, 0]
    (total,) = term(rows, inputs).scaled(weights.index_select(0, rows))
    return Complex(total.new_zeros(len(active), 1, *tail).index_copy_(0, rows, total))


def _recomputing(step: Step, inputs: Any) -> Callable[[Any], Sequence[torch.Tensor]]:
    # The backward pass may run in another thread, and after the call has returned.
    context = xp.running.device, xp.running.generating

    def run(which: Any) -> Sequence[torch.Tensor]:
        with execution.running(*context):
            return step(which, inputs)

    if not (torch.is_grad_enabled() and any(leaf.requires_grad for leaf in tensors_in(inputs))):
        return run
    return lambda which: checkpoint(run, which, use_reentrant=False, preserve_rng_state=False)
