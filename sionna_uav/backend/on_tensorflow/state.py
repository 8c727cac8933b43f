"""What changes between calls, kept so that eager code, graphs and gradients all see it."""

import itertools
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import tensorflow as tf

from sionna_uav.backend.interface import Stateful
from sionna_uav.backend.on_tensorflow import carrying, execution, private
from sionna_uav.backend.on_tensorflow.private import enclosing_graphs, is_function, is_loop_body

#: A named tuple of tensors, each with the batch on its first axis.
Terminals = Any
Arguments = Mapping[str, tf.Tensor]


class Cell(Stateful):
    """One float64 tensor of a fixed shape."""

    def __init__(self, value: tf.Tensor) -> None:
        self._variable = tf.Variable(value, trainable=False)

    def give(self) -> tf.Tensor:
        return self._variable.read_value()

    def take(self, state: tf.Tensor) -> None:
        self._variable.assign(state)

    set = take


@dataclass
class _Traced:
    """Terminals that were set inside ``graph``, and the nested graphs that have read them."""

    graph: tf.Graph
    terminals: Terminals
    given: Arguments
    readers: list[tf.Graph] = field(default_factory=list)
    #: The function whose loop has carried them on from the eager terminals, if one has.
    continued_in: tf.Graph | None = None


class TerminalStore:
    """Holds ``Terminals``: as tensors for gradients, and in variables for traced functions.

    TensorFlow traces a nested function or a loop's body once, and then reuses it. Wherever that
    would silently keep an earlier topology, tracing raises. A body that reads the terminals before
    it sets them gets them as loop variables.
    """

    def __init__(self, terminals: Terminals, given: Arguments) -> None:
        # Never replaced, since traced functions hold on to them.
        with tf.init_scope():
            self._variables = [
                tf.Variable(_signed(x), False, shape=tf.TensorShape(None)) for x in terminals
            ]
        self._eager, self._given = terminals, given
        # By thread, since the replicas of a strategy trace side by side.
        self._traced: dict[int, _Traced] = {}
        #: For each loop's body that has read the terminals, those at the start of a turn.
        self._turns: Any = weakref.WeakKeyDictionary()

    @property
    def eager(self) -> Terminals | None:
        """The terminals, if they were last set eagerly."""
        return None if self._traced else self._eager

    @property
    def given(self) -> Arguments:
        """The arguments that made the terminals. Only their names and shapes are sure to hold."""
        traced = self._in_this_trace(enclosing_graphs())
        return self._given if traced is None else traced.given

    def set(self, terminals: Terminals, given: Arguments) -> None:
        if tf.executing_eagerly():
            for variable, value in zip(self._variables, terminals, strict=True):
                variable.assign(_signed(value))
            self._eager, self._given, self._traced = terminals, given, {}
            return
        graph, thread = tf.compat.v1.get_default_graph(), threading.get_ident()
        earlier = self._traced.get(thread)
        set_here = earlier is not None and earlier.graph is graph
        looped = earlier is not None and is_loop_body(graph) and graph in earlier.readers
        if earlier is not None and (set_here or looped) and any(map(is_function, earlier.readers)):
            raise RuntimeError(
                "a nested tf.function has used the topology, and would keep it: call set_topology "
                "inside that function, or remove its tf.function"
            )
        graphs = enclosing_graphs()
        before, carried = self._in_this_trace(graphs), graph in self._turns
        if carried:
            self._carry(graphs, terminals)
        continued = carried and (before is None or before.continued_in is not None)
        function = next(filter(is_function, graphs)) if continued else None
        self._traced.pop(thread, None)
        self._traced[thread] = _Traced(graph, terminals, given, continued_in=function)
        self._refuse_stale_calls(graph)

    def _carry(self, graphs: list[tf.Graph], terminals: Terminals) -> None:
        if any(outer in self._turns for outer in graphs[1:]):
            raise RuntimeError(
                "a topology that is set in an inner loop does not reach the outer loop's next "
                "turn: call set_topology at the top of the outer loop's body too"
            )
        carrying.carry(graphs[0], self._turns[graphs[0]](), terminals)

    def get(self) -> Terminals:
        return self._current(to_replace=False)

    def argument(self, name: str) -> tf.Tensor:
        # What was given once for all stays so, and fits another batch or number of terminals.
        once = tuple(slice(1 if size == 1 else None) for size in self.given[name].shape)
        return self._current(to_replace=True).argument(name)[once]

    def _current(self, to_replace: bool) -> Terminals:
        graphs = enclosing_graphs()
        if (traced := self._in_this_trace(graphs)) is not None:
            inner = graphs[: graphs.index(traced.graph)]
            traced.readers += inner
            return self._through_loops(inner, lambda: traced.terminals, to_replace)
        if not (to_replace or all(_starts_again(x, graphs) for x in self._traced.values())):
            raise RuntimeError(
                "the topology was last set inside a traced function, and held for that function "
                "only: call set_topology again"
            )
        if not graphs:
            return self._eager
        return self._through_loops(graphs, self._from_variables, to_replace)

    def _through_loops(
        self, graphs: list[tf.Graph], read: Callable[[], Terminals], to_replace: bool
    ) -> Terminals:
        """``read()``, as loop variables of each loop's body among the innermost ``graphs``."""
        flow = itertools.takewhile(lambda graph: not is_function(graph), graphs)
        body = next(filter(is_loop_body, flow), None)
        if body is None or (to_replace and body not in self._turns):
            return read()
        if body not in self._turns:
            with body.outer_graph.as_default():
                outside = self._through_loops(graphs[graphs.index(body) + 1 :], read, to_replace)
            # By name, since a tensor would keep its graph in the weak dictionary for ever.
            names, graph = [x.name for x in carrying.captured(body, outside)], weakref.proxy(body)
            self._turns[body] = lambda: [graph.get_tensor_by_name(name) for name in names]
        return type(self._eager)(*self._turns[body]())

    def _from_variables(self) -> Terminals:
        # ensure_shape raises under XLA too, where an assertion would be dropped.
        name = "the_number_of_terminals_has_changed_since_tracing"
        return type(self._eager)(
            *(
                tf.ensure_shape(_read(variable, value.dtype), self._shape_of(value), name=name)
                for variable, value in zip(self._variables, self._eager, strict=True)
            )
        )

    def _shape_of(self, value: tf.Tensor) -> Any:
        """What a traced function may count on."""
        return [None, *value.shape[1:]]

    def _in_this_trace(self, graphs: list[tf.Graph]) -> _Traced | None:
        latest = list(self._traced.values())[-1:]
        candidates = [self._traced.get(threading.get_ident()), *latest]
        return next((x for x in candidates if x is not None and x.graph in graphs), None)

    def _refuse_stale_calls(self, graph: tf.Graph) -> None:
        """At the end of the trace, looks for later operations that read the eager topology."""
        first, handle = len(graph.get_operations()), self._variables[0].handle

        def check() -> None:
            captured = [inner for outer, inner in graph.captures if outer is handle]
            earlier, later = graph.get_operations()[:first], graph.get_operations()[first:]
            if is_loop_body(graph):  # They come again, in the next turn.
                later += [op for op in earlier if op.type.endswith("PartitionedCall")]
            if any(x is inner for inner in captured for op in later for x in op.inputs):
                raise RuntimeError(
                    "after set_topology, this function calls a tf.function that was traced earlier "
                    "and would keep the earlier topology: call set_topology inside that one, or "
                    "remove its tf.function"
                )

        private.after_tracing(graph, check)


class PeerTopology:
    """The topology of one of Sionna's system-level models, and some tensors of ours beside it.

    Sionna keeps its topology in attributes, which a traced function or a loop holds for ever. Here
    they pass through a ``TerminalStore``, and so follow ``set_topology`` as our own terminals do.
    """

    def __init__(self) -> None:
        self._store: TerminalStore | None = None
        self._places: list[tuple[str, str]] = []
        self.is_set = False

    def claim(self, model: Any) -> None:
        """Only PyTorch needs it. Here, ``restore`` gives the model our topology at every use."""

    def set(self, model: Any, *args: Any, **kwargs: Any) -> None:
        execution.foreign(model.set_topology, *args, **kwargs)

    def forget(self) -> None:
        self.is_set = False

    def keep(self, model: Any, *own: tf.Tensor) -> None:
        """After the model's ``set_topology``."""
        if self._store is None:
            self._places = [
                (part, name)
                for part in ("_scenario", "_lsp_sampler", "_ray_sampler", "_lsp")
                for name, x in getattr(getattr(model, part, None), "__dict__", {}).items()
                if tf.is_tensor(x) and x.shape.rank not in (0, 1)
            ]
        theirs = (vars(getattr(model, part))[name] for part, name in self._places)
        tensors = _Tensors(*map(tf.convert_to_tensor, (*theirs, *own)))
        if self._store is None:
            with tf.init_scope():
                self._store = _PeerStore(_Tensors(*(tf.zeros([], x.dtype) for x in tensors)), {})
        self._store.set(tensors, {})
        self.is_set = True

    def restore(self, model: Any, to_replace: bool = False) -> Sequence[tf.Tensor]:
        """Before the model is used. Returns our own tensors."""
        assert self._store is not None
        tensors = self._store._current(to_replace)
        for (part, name), value in zip(self._places, tensors, strict=False):
            vars(getattr(model, part))[name] = value
        return tensors[len(self._places) :]


class _Tensors(tuple[tf.Tensor, ...]):
    def __new__(cls, *tensors: tf.Tensor) -> "_Tensors":
        return super().__new__(cls, tensors)


class _PeerStore(TerminalStore):
    def _shape_of(self, value: tf.Tensor) -> Any:
        return value.shape  # Scripts for Sionna's models count on a known batch size.


def _signed(value: tf.Tensor) -> tf.Tensor:
    """A strategy sends each new variable to its other workers, and cannot send a uint64 key."""
    return tf.bitcast(value, tf.int64) if value.dtype == tf.uint64 else value


def _read(variable: tf.Variable, dtype: tf.DType) -> tf.Tensor:
    value = variable.read_value()
    return value if value.dtype == dtype else tf.bitcast(value, dtype)


def _starts_again(traced: _Traced, graphs: list[tf.Graph]) -> bool:
    """Whether this is a new trace of a function whose loop went on from the eager terminals."""
    if traced.continued_in is None or not graphs:
        return False
    function = next(filter(is_function, graphs))
    return function is not traced.continued_in and function.name == traced.continued_in.name
