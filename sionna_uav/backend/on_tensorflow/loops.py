"""Loops that hold one step in memory at a time, in the backward pass too.

TensorFlow's own loop gradient stores every step, and under XLA reserves room for the most steps
that there could be. These loops compute each step again instead. Gradients reach only the tensors
in ``inputs``, not those that a step takes from its closure.
"""

from collections.abc import Callable, Sequence
from typing import Any

import tensorflow as tf

from sionna_uav.backend.on_tensorflow.complexes import Complex
from sionna_uav.backend.on_tensorflow.execution import traced
from sionna_uav.backend.on_tensorflow.private import under_xla

Step = Callable[[tf.Tensor, Any], Sequence[tf.Tensor]]
#: From an index or some row numbers, and the inputs.
Term = Callable[[tf.Tensor, Any], Complex]

#: How many like steps are best done as one. A graph's loop is cheap, and small steps stay cached.
AT_ONCE = CALLS_AT_ONCE = 1

map_structure = tf.nest.map_structure


def in_blocks(
    function: Step, inputs: Any, total: Any, limit: int, dtypes: Sequence[tf.DType]
) -> list[tf.Tensor]:
    """``function(range(total), inputs)``, computed for at most ``limit`` rows at a time."""
    if isinstance(total, int) and total <= limit:
        return list(function(tf.range(total), inputs))
    # XLA needs blocks of one size, so the last one repeats its last row.
    count = -(-total // limit)
    size = -(-total // count)

    def step(index: tf.Tensor, values: Any) -> Sequence[tf.Tensor]:
        return function(tf.minimum(index * size + tf.range(size), total - 1), values)

    def forward(values: Any) -> list[tf.Tensor]:
        def body(index: tf.Tensor, arrays: list[tf.TensorArray]) -> Any:
            parts = step(index, values)
            return index + 1, [a.write(index, part) for a, part in zip(arrays, parts, strict=True)]

        arrays = [tf.TensorArray(dtype, count) for dtype in dtypes]
        return [array.stack() for array in _repeat(body, count, arrays)]

    stacks = _recomputing(forward, step, count, inputs, tf.gather)
    return [tf.reshape(stack, [-1, *stack.shape[2:]])[:total] for stack in stacks]


def in_pieces(term: Callable[[Any], Complex], inputs: Any, row_size: int) -> Complex:
    """``term(inputs)``. Only PyTorch gains from cutting its rows into pieces."""
    return term(inputs)


def summed(term: Term, inputs: Any, count: tf.Tensor, shape: Any, dtype: tf.DType) -> Complex:
    """The sum of ``term(i, inputs)`` over ``i < count``, of that shape."""

    def forward(values: Any) -> list[tf.Tensor]:
        def body(index: tf.Tensor, sums: list[tf.Tensor]) -> Any:
            return index + 1, _add(sums, term(index, values))

        return _repeat(body, count, [tf.zeros(shape, dtype)] * 2)

    return Complex(*_recomputing(forward, term, count, inputs, lambda gradient, _: gradient))


def repeat_while(
    condition: Callable[[Any], tf.Tensor], step: Callable[[Any], Any], state: Any
) -> Any:
    """``step`` of a named tuple, again and again while the condition holds."""

    def body(now: Any) -> Any:
        return (map_structure(lambda x, old: tf.ensure_shape(x, old.shape), step(now), now),)

    return tf.while_loop(condition, body, (state,))[0]


def scan(step: Callable[[Any, tf.Tensor], Any], values: tf.Tensor, state: Any) -> Any:
    """The named tuple after ``step(state, value)`` for each value in turn, stacked."""
    return traced(lambda: tf.scan(step, values, state))()


def where_active(term: Term, inputs: Any, weights: tf.Tensor, tail: Sequence[int]) -> Complex:
    """``term`` of all rows, ``[rows, 1, *tail]``, times ``weights`` that are zero in many."""
    active = tf.reduce_any(weights != 0, [1, 2, 3])
    shape = [tf.size(active), 1, *tail]
    if under_xla():
        total = _by_halves(term, inputs, active, shape, weights.dtype)
        # Else this is fused into the loop that makes complex numbers, which does not vectorise.
        return total.scaled(weights).materialized()
    # Row 0 stays, so that no tensor is ever empty.
    rows = tf.cast(tf.where(active | (tf.range(tf.size(active)) == 0))[:, 0], tf.int32)
    total = term(rows, inputs).scaled(tf.gather(weights, rows))
    return total.map(lambda part: tf.scatter_nd(rows[:, None], part, shape))


def _by_halves(term: Term, inputs: Any, active: tf.Tensor, shape: Any, dtype: tf.DType) -> Complex:
    """XLA needs fixed shapes: active rows go first, and the second half runs only if it has any."""
    half = (tf.size(active) + 1) // 2
    order = tf.argsort(tf.cast(~active, tf.int32), stable=True)
    place = tf.cumsum(tf.cast(active, tf.int32), exclusive=True)

    def one_half(index: tf.Tensor, values: Any) -> Complex:
        rows = tf.gather(order, tf.minimum(index * half + tf.range(half), tf.size(active) - 1))
        found = term(rows, values).map(tf.gather, place % half)
        return found.scaled(tf.cast(active & (place // half == index), dtype)[:, None, None, None])

    count = -(-tf.reduce_sum(tf.cast(active, tf.int32)) // half)
    return summed(one_half, inputs, count, shape, dtype)


def _repeat(body: Callable[..., Any], count: Any, state: list[Any]) -> list[Any]:
    return tf.while_loop(lambda i, _: i < count, body, (0, state), parallel_iterations=1)[1]


def _add(sums: Sequence[tf.Tensor], parts: Sequence[tf.Tensor]) -> list[tf.Tensor]:
    return [
        tf.ensure_shape(total + tf.convert_to_tensor(part), total.shape)
        for total, part in zip(sums, parts, strict=True)
    ]


def _recomputing(
    forward: Callable[[Any], list[tf.Tensor]],
    step: Step,
    count: Any,
    inputs: Any,
    share_of: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
) -> list[tf.Tensor]:
    """``forward(inputs)``, whose gradient is the sum of its steps' gradients."""
    leaves = tf.nest.flatten(inputs)
    places = [i for i, leaf in enumerate(leaves) if tf.is_tensor(leaf) and leaf.dtype.is_floating]
    if not places:
        return forward(inputs)

    def rebuilt(floats: Sequence[tf.Tensor]) -> Any:
        changed = dict(zip(places, floats, strict=True))
        return tf.nest.pack_sequence_as(inputs, [changed.get(i, x) for i, x in enumerate(leaves)])

    @tf.custom_gradient
    def run(*floats: tf.Tensor) -> Any:
        @tf.autograph.experimental.do_not_convert
        def backward(*upstream: tf.Tensor) -> list[tf.Tensor]:
            dense = [tf.convert_to_tensor(gradient) for gradient in upstream]

            def body(index: tf.Tensor, sums: list[tf.Tensor]) -> Any:
                copies = [tf.identity(x) for x in floats]
                with tf.GradientTape(watch_accessed_variables=False) as tape:
                    tape.watch(copies)
                    parts = list(step(index, rebuilt(copies)))
                shares = [share_of(gradient, index) for gradient in dense]
                gradients = tape.gradient(parts, copies, shares, unconnected_gradients="zero")
                return index + 1, _add(sums, gradients)

            return _repeat(body, count, [tf.zeros_like(x) for x in floats])

        return forward(rebuilt(floats)), backward

    return list(run(*[leaves[i] for i in places]))
