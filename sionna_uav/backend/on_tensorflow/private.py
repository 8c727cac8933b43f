"""Every private name of TensorFlow's that we use, and what happens where it is missing."""

import importlib
import warnings
from collections.abc import Callable
from typing import Any

import tensorflow as tf


def _find(module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(f"tensorflow.{module}"), name, None)
    except ImportError:
        return None


_LOOP_BODY = _find("python.ops.control_flow_v2_func_graphs", "WhileBodyFuncGraph")
_BARRIER = _find("compiler.tf2xla.python.xla", "optimization_barrier")
_RECORDED = _find("python.eager.record", "should_record_backprop")
_XLA_CONTEXT = _find("__internal__", "get_enclosing_xla_context")


def under_xla() -> bool:
    """Whether XLA will compile what is being traced. Without it, XLA gets the slower plain code."""
    return _XLA_CONTEXT is not None and _XLA_CONTEXT() is not None


def barrier(*tensors: Any) -> list[Any]:
    """Keeps XLA from computing the tensors again for each use. Without it, XLA may do that."""
    return list(_BARRIER(*tensors) if _BARRIER else tensors)


def is_watched(tensor: tf.Tensor) -> bool:
    """Whether a tape records the tensor. Without it, only a warning of a lost gradient is lost."""
    return _RECORDED is not None and _RECORDED([tensor])


def enclosing_graphs() -> list[tf.Graph]:
    """The graphs that are being traced, innermost first."""
    graphs, graph = [], None if tf.executing_eagerly() else tf.compat.v1.get_default_graph()
    while graph is not None:
        graphs.append(graph)
        graph = _attribute(graph, "outer_graph") if graph.building_function else None
    return graphs


def is_function(graph: tf.Graph) -> bool:
    """Whether it is a function's own graph, and not that of a loop or a branch in it."""
    return not (graph.building_function and _attribute(graph, "is_control_flow_graph"))


def is_loop_body(graph: tf.Graph) -> bool:
    if is_function(graph):
        return False
    if _LOOP_BODY is None:
        raise _missing("WhileBodyFuncGraph")
    return isinstance(graph, _LOOP_BODY)


def after_tracing(graph: tf.Graph, check: Callable[[], None]) -> None:
    """Runs the check once the graph is whole. Without it, a warning takes the check's place."""
    if hasattr(graph, "_add_scope_exit_callback"):
        graph._add_scope_exit_callback(check)
        return
    warnings.warn(
        f"under TensorFlow {tf.__version__}, sionna_uav cannot check that a topology that is set "
        "inside a tf.function reaches the functions that this one calls",
        stacklevel=2,
    )


def _attribute(graph: tf.Graph, name: str) -> Any:
    if not hasattr(graph, name):
        raise _missing(name)
    return getattr(graph, name)


def _missing(name: str) -> RuntimeError:
    return RuntimeError(
        f"TensorFlow {tf.__version__} lacks the private name {name}, without which traced code "
        "could keep an earlier topology. Call the model eagerly, or upgrade sionna-uav"
    )
