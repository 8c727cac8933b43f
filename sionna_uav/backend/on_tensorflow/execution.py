"""Where tracing meets our code."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_uav.backend.interface import Tensor
from sionna_uav.backend.on_tensorflow import xp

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


def under_xla() -> bool:
    """Whether XLA will compile what is being traced. Only speed may depend on the answer."""
    return tf.__internal__.get_enclosing_xla_context() is not None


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

    def run(self, function: Callable[..., Any], key: Hashable, *args: Any) -> Any:
        """``function(*args)``. ``key`` tells apart everything else that the function depends on."""
        if not tf.executing_eagerly():
            return function(*args)
        tensors = [tf.convert_to_tensor(arg) for arg in args]
        specs = tuple(
            tf.TensorSpec([None, *x.shape[1:]] if x.shape.rank else [], x.dtype) for x in tensors
        )
        if (key, specs) not in self._functions:
            self._functions[key, specs] = traced(function, *specs)
        return self._functions[key, specs](*tensors)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy of a model must not run graphs that are bound to the original.
        return Traces, ()


def traced(function: Callable[..., Any], *specs: tf.TensorSpec) -> Callable[..., Any]:
    """One graph. Unlike a ``tf.function``, many of these do not set off the retracing warning."""
    return tf.function(function, autograph=False).get_concrete_function(*specs)


def fingerprint(item: Any, private: bool = True) -> Hashable:
    """A key that changes with the object's attributes, which a graph would hold as constants."""
    attributes = getattr(item, "__dict__", {})
    return _frozen({k: v for k, v in attributes.items() if private or not k.startswith("_")})


def _frozen(value: Any) -> Hashable:
    if isinstance(value, dict):
        return _frozen(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    return value if isinstance(value, float | int | str | None) else _Same(value)


class _Same:
    """Compares by identity, and keeps its object alive so that the identity is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value
