"""What changes between calls, kept so that eager code, graphs and gradients all see it."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import tensorflow as tf

#: A named tuple of float64 tensors, each with the batch on its first axis.
Terminals = Any
Arguments = Mapping[str, tf.Tensor]


class Cell:
    """One float64 tensor of a fixed shape."""

    def __init__(self, value: tf.Tensor) -> None:
        self._variable = tf.Variable(value, trainable=False)

    def get(self) -> tf.Tensor:
        return self._variable.read_value()

    def set(self, value: tf.Tensor) -> None:
        self._variable.assign(value)


@dataclass
class _Traced:
    """Terminals that were set inside ``graph``, and the nested graphs that have read them."""

    graph: tf.Graph
    terminals: Terminals
    given: Arguments
    readers: list[tf.Graph] = field(default_factory=list)


class TerminalStore:
    """Holds ``Terminals``: as tensors for gradients, and in variables for traced functions.

    TensorFlow traces a nested function or a loop's body once, and then reuses it. Wherever that
    would silently keep an earlier topology, tracing raises.
    """

    def __init__(self, terminals: Terminals, given: Arguments) -> None:
        # Never replaced, since traced functions hold on to them.
        with tf.init_scope():
            self._variables = [
                tf.Variable(x, False, shape=[*[None] * (x.ndim - 1), x.shape[-1]])
                for x in terminals
            ]
        self._eager, self._given = terminals, given
        # By thread, since the replicas of a strategy trace side by side.
        self._traced: dict[int, _Traced] = {}
        self._last_reader: tf.Graph | None = None

    @property
    def eager(self) -> Terminals | None:
        """The terminals, if they were last set eagerly."""
        return None if self._traced else self._eager

    @property
    def given(self) -> Arguments:
        """The arguments that made the terminals. Only their names and shapes are sure to hold."""
        traced = self._in_this_trace(_enclosing_graphs())
        return self._given if traced is None else traced.given

    def set(self, terminals: Terminals, given: Arguments) -> None:
        if tf.executing_eagerly():
            for variable, value in zip(self._variables, terminals, strict=True):
                variable.assign(value)
            self._eager, self._given, self._traced = terminals, given, {}
            return
        graph, thread = tf.compat.v1.get_default_graph(), threading.get_ident()
        earlier = self._traced.get(thread)
        set_here = earlier is not None and earlier.graph is graph
        if _is_loop_body(graph) and self._last_reader is graph and not set_here:
            raise RuntimeError(
                "a topology that is set in a loop's body does not reach the next turn: call "
                "set_topology before the model, at the top of the body"
            )
        if earlier is not None and set_here and any(map(_is_function, earlier.readers)):
            raise RuntimeError(
                "a nested tf.function has used the topology, and would keep it: call set_topology "
                "inside that function, or remove its tf.function"
            )
        self._traced.pop(thread, None)
        self._traced[thread] = _Traced(graph, terminals, given)
        self._refuse_stale_calls(graph)

    def get(self) -> Terminals:
        return self._current(to_replace=False)

    def argument(self, name: str) -> tf.Tensor:
        # What was given once for all stays so, and fits another batch or number of terminals.
        once = tuple(slice(1 if size == 1 else None) for size in self.given[name].shape)
        return self._current(to_replace=True).argument(name)[once]

    def _current(self, to_replace: bool) -> Terminals:
        graphs = _enclosing_graphs()
        if not to_replace:
            self._last_reader = graphs[0] if graphs else None
        if (traced := self._in_this_trace(graphs)) is not None:
            traced.readers += graphs[: graphs.index(traced.graph)]
            return traced.terminals
        if self._traced and not to_replace:
            raise RuntimeError(
                "the topology was last set inside a traced function, and held for that function "
                "only: call set_topology again"
            )
        if not graphs:
            return self._eager
        # ensure_shape raises under XLA too, where an assertion would be dropped.
        name = "the_number_of_terminals_has_changed_since_tracing"
        return type(self._eager)(
            *(
                tf.ensure_shape(variable.read_value(), [None, *value.shape[1:]], name=name)
                for variable, value in zip(self._variables, self._eager, strict=True)
            )
        )

    def _in_this_trace(self, graphs: list[tf.Graph]) -> _Traced | None:
        latest = list(self._traced.values())[-1:]
        candidates = [self._traced.get(threading.get_ident()), *latest]
        return next((x for x in candidates if x is not None and x.graph in graphs), None)

    def _refuse_stale_calls(self, graph: tf.Graph) -> None:
        """At the end of the trace, looks for later operations that read the eager topology."""
        first, handle = len(graph.get_operations()), self._variables[0].handle

        def check() -> None:
            captured = [inner for outer, inner in graph.captures if outer is handle]
            later = graph.get_operations()[first:]
            if any(x is inner for inner in captured for op in later for x in op.inputs):
                raise RuntimeError(
                    "after set_topology, this function calls a tf.function that was traced earlier "
                    "and would keep the earlier topology: call set_topology inside that one, or "
                    "remove its tf.function"
                )

        # TensorFlow has no public hook for this. Without it, only the check is lost.
        getattr(graph, "_add_scope_exit_callback", lambda _: None)(check)


def _enclosing_graphs() -> list[tf.Graph]:
    """The graphs that are being traced, innermost first."""
    graphs, graph = [], None if tf.executing_eagerly() else tf.compat.v1.get_default_graph()
    while graph is not None:
        graphs.append(graph)
        graph = getattr(graph, "outer_graph", None)
    return graphs


def _is_function(graph: tf.Graph) -> bool:
    return not getattr(graph, "is_control_flow_graph", False)


def _is_loop_body(graph: tf.Graph) -> bool:
    return type(graph).__name__ == "WhileBodyFuncGraph"
