"""Where tracing meets our code."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_uav.backend.interface import Tensor
from sionna_uav.backend.on_tensorflow import xp
from sionna_uav.backend.on_tensorflow.private import is_watched, under_xla

_MOST_TRACES = 64

#: Marks what users call. Nothing here branches on a tensor, and AutoGraph's rewriting would be most
#: of the time that tracing takes.
entry = tf.autograph.experimental.do_not_convert
#: Whether tensors have values now.
eager = tf.executing_eagerly
is_symbolic = tf.is_symbolic_tensor


@entry
def foreign(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Calls code that is not ours, with AutoGraph: it may branch on a tensor, as ``UMa`` does."""
    call = _call if tf.executing_eagerly() else tf.autograph.to_graph(_call)
    return call(function, args, kwargs)


def _call(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    return function(*args, **kwargs)


def outside_graphs(on_device: bool = False) -> AbstractContextManager[None]:
    """A context in which tensors have values, for what is looked at or kept."""
    return tf.init_scope()


def needs_gradient(tensor: tf.Tensor) -> bool:
    return tensor.trainable if isinstance(tensor, tf.Variable) else is_watched(tensor)


def known(value: Any) -> np.ndarray | None:
    """The value as an array, or None where it exists only inside a graph."""
    if isinstance(value, tf.Variable):
        return np.asarray(value.numpy()) if tf.executing_eagerly() else None
    if tf.is_tensor(value):
        value = tf.get_static_value(value)
        return None if value is None else np.asarray(value)
    return np.asarray(value)


def known_size(size: tf.Tensor) -> Any:
    """A symbolic whole number as an int32 scalar, or as an int if shape inference folds it."""
    size = tf.ensure_shape(tf.cast(size, tf.int32), [])
    static = tf.range(size).shape[0]
    return size if static is None else static


def ensure_shape(tensor: tf.Tensor, shape: Sequence[Any], name: str | None = None) -> tf.Tensor:
    """Tells tracing the sizes that are ints. A wrong one raises by ``name``, under XLA too."""
    return tf.ensure_shape(tensor, [n if isinstance(n, int) else None for n in shape], name=name)


def repeated(tensor: tf.Tensor, size: Any, name: str) -> tf.Tensor:
    """With a first axis of ``size``, which it has already, or else 1. Any other raises by name."""
    # Not tf.broadcast_to, which under XLA would repeat an axis that divides the size.
    rest = xp.shape(tensor)[1:]
    tensor = tf.add(tensor, tf.zeros([size, *[1] * len(rest)], tensor.dtype), name=name)
    return tf.reshape(tensor, [size, *rest], name=name)


def refuse(wrong: tf.Tensor, message: str, tensor: tf.Tensor) -> tf.Tensor:
    """``tensor``, unless a symbolic condition holds: then an error, or under XLA, NaN."""
    # XLA drops assertions.
    checks = [] if under_xla() else [tf.debugging.Assert(~wrong, [message])]
    with tf.control_dependencies(checks):
        return xp.where(wrong, np.nan, tensor)


def either(condition: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Any:
    """One function's result. For a symbolic condition, both are traced."""
    if is_symbolic(condition):
        return tf.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


class Table:
    """Constant values that are kept between calls.

    A graph captures an eager tensor, where it would hold its own copy of an array.
    """

    def __init__(self, values: Any, dtype: Any = None) -> None:
        with tf.init_scope():
            self._tensor = xp.asarray(values, dtype=dtype)
        self.shape = tuple(self._tensor.shape)

    def get(self) -> Tensor:
        return self._tensor

    def numpy(self) -> np.ndarray:
        return xp.to_numpy(self._tensor)


class Traces:
    """Runs an eager call as a graph, since launching its small operations would take most of it.

    The first axis of every tensor argument is left open, and nothing is compiled, so a new batch
    size or topology costs nothing.
    """

    def __init__(self) -> None:
        self._functions: dict[Hashable, Callable[..., Any]] = {}

    def run(self, function: Callable[..., Any], settings: Any, form: Hashable, *args: Any) -> Any:
        """``function(*args)``. A graph holds the model's ``settings`` as constants.

        ``form`` tells apart all else that the function depends on.
        """
        if not tf.executing_eagerly():
            return function(*args)
        tensors = [tf.convert_to_tensor(arg) for arg in args]
        key = settings, form, _open_specs(tensors)
        if key not in self._functions:
            if len(self._functions) == _MOST_TRACES:  # A sweep would keep every graph.
                del self._functions[next(iter(self._functions))]
            self._functions[key] = traced(function, *tensors)
        return self._functions[key](*tensors)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy of a model must not run graphs that are bound to the original.
        return Traces, ()


def traced(function: Callable[..., Any], *examples: tf.Tensor) -> Callable[..., Any]:
    """One graph, for tensors like these. Many such do not set off the retracing warning."""
    return tf.function(function, autograph=False).get_concrete_function(*_open_specs(examples))


def _open_specs(tensors: Sequence[tf.Tensor]) -> tuple[tf.TensorSpec, ...]:
    return tuple(
        tf.TensorSpec([None, *x.shape[1:]] if x.shape.rank else [], x.dtype) for x in tensors
    )
