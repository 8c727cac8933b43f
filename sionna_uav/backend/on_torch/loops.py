"""Loops that hold one step in memory at a time. The backward pass computes each step again."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.utils import _pytree
from torch.utils.checkpoint import checkpoint

from sionna_uav.backend.on_torch import execution, xp
from sionna_uav.backend.on_torch.complexes import Complex

Step = Callable[[Any, Any], Sequence[torch.Tensor]]
#: From row numbers, the inputs and a factor, those rows' coefficients times the factor.
Rows = Callable[[torch.Tensor, Any, Any], Complex]

map_structure = _pytree.tree_map


def in_blocks(
    function: Step, inputs: Any, total: int, limit: int, dtypes: Sequence[torch.dtype]
) -> list[torch.Tensor]:
    """``function(range(total), inputs)``, computed for at most ``limit`` rows at a time."""
    if total <= limit:
        return list(function(xp.arange(total), inputs))
    step = _recomputing(function, inputs)
    blocks = [step(rows) for rows in xp.arange(total).tensor_split(-(-total // limit))]
    return [torch.cat(parts) for parts in zip(*blocks, strict=True)]


def summed(
    step: Step, inputs: Any, count: torch.Tensor, zeros: Sequence[torch.Tensor]
) -> list[torch.Tensor]:
    """The sum of ``step(i, inputs)`` over ``i < count``."""
    sums, recomputed = list(zeros), _recomputing(step, inputs)
    for index in xp.arange(int(count)):
        sums = [total + part for total, part in zip(sums, recomputed(index), strict=True)]
    return sums


def repeat_while(condition: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    """``step`` of a named tuple, again and again while the condition holds."""
    while condition(state):
        state = step(state)
    return state


def scan(step: Callable[[Any, torch.Tensor], Any], values: torch.Tensor, state: Any) -> Any:
    """The named tuple after ``step(state, value)`` for each value in turn, stacked."""
    states = [state := step(state, value) for value in values]
    return type(state)(*map(torch.stack, zip(*states, strict=True)))


def where_lit(function: Rows, inputs: Any, amplitude: torch.Tensor, num_pairs: int) -> Complex:
    """``function`` of all rows, for an ``amplitude`` ``[rows, 1, times]`` that is zero in many."""
    lit = (amplitude != 0).any((1, 2))
    lit[0] = True  # So that no tensor is ever empty.
    rows = lit.nonzero()[:, 0]
    (total,) = function(rows, inputs, amplitude[rows])
    return Complex(total.new_zeros(len(lit), *total.shape[1:]).index_copy_(0, rows, total))


def _recomputing(step: Step, inputs: Any) -> Callable[[Any], Sequence[torch.Tensor]]:
    # The backward pass may run in another thread, and after the call has returned.
    context = xp.running.device, xp.running.generating

    def run(which: Any) -> Sequence[torch.Tensor]:
        with execution.running(*context):
            return step(which, inputs)

    leaves = filter(xp.is_tensor, _pytree.tree_leaves(inputs))
    if not (torch.is_grad_enabled() and any(leaf.requires_grad for leaf in leaves)):
        return run
    return lambda which: checkpoint(run, which, use_reentrant=False, preserve_rng_state=False)
