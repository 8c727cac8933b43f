"""Tensors that a loop's body replaces for its next turn, though its author did not list them.

``tf.while_loop`` traces its body, and then makes a loop variable of each tensor that the body has
captured, by appending it unchanged to the body's outputs. We append its replacement instead. So it
is an ordinary loop variable: gradients pass through it, and nothing outlives the function.
"""

from collections.abc import Iterable, Sequence

import tensorflow as tf


def captured(body: tf.Graph, tensors: Sequence[tf.Tensor]) -> list[tf.Tensor]:
    """Tensors of the graph around ``body``, as loop variables that nothing else shares."""
    with body.outer_graph.as_default():
        copies = [tf.identity(x) for x in tensors]
    return [body.capture(x) for x in copies]


def carry(body: tf.Graph, variables: Sequence[tf.Tensor], values: Sequence[tf.Tensor]) -> None:
    """Gives what ``captured`` returned these values in the next turn."""
    if not isinstance(body.outputs, _Outputs):
        body.outputs = _Outputs(body.outputs)
    for variable, value in zip(variables, values, strict=True):
        if not variable.shape.is_compatible_with(value.shape):
            raise ValueError(
                "a loop that calls the model and then set_topology must keep the batch size and "
                "the number of terminals: set a topology of the same size before the loop"
            )
        body.outputs.replacements[variable.ref()] = tf.ensure_shape(value, variable.shape)


class _Outputs(list[tf.Tensor]):
    def __init__(self, outputs: Iterable[tf.Tensor]) -> None:
        super().__init__(outputs)
        self.replacements: dict[object, tf.Tensor] = {}

    def extend(self, outputs: Iterable[tf.Tensor]) -> None:
        super().extend([self.replacements.get(x.ref(), x) for x in outputs])
