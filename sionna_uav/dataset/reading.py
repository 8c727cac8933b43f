"""Reading a data set: its description, a ``tf.data.Dataset``, or a ``ChannelModel``."""

import json
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel

from sionna_uav.core import checks
from sionna_uav.dataset import format
from sionna_uav.rays import layout

_PIECE_BYTES = 2**24


def info(path: format.Path) -> dict[str, Any]:
    """The file's attributes, with ``parameters`` parsed, and each array's shape in ``shapes``."""
    file = format.File(path)
    parameters = json.loads(file.attributes["parameters"])
    return file.attributes | {"parameters": parameters, "shapes": file.shapes}


def load(path: format.Path) -> tf.data.Dataset:
    """The examples in order, each a dictionary of the file's arrays, read a piece at a time."""
    file = format.File(path)
    total, dtypes = len(file), file.dtypes
    specs = {n: tf.TensorSpec([None, *shape[1:]], dtypes[n]) for n, shape in file.shapes.items()}
    size = max(1, _PIECE_BYTES // (math.prod(file.shapes["a"][1:]) * dtypes["a"].itemsize))

    def pieces() -> Iterator[dict[str, np.ndarray]]:
        for start in range(0, total, size):
            yield file.read(np.arange(start, min(start + size, total)))

    examples = tf.data.Dataset.from_generator(pieces, output_signature=specs).unbatch()
    return examples.apply(tf.data.experimental.assert_cardinality(total))


class StoredChannel(ChannelModel):
    """A file's channels in order, starting over after the last. Works in a graph, but not in XLA.

    A call must be at the file's sampling frequency, and gets the first of its time steps.

    Args:
        path: A file from ``write``.
        precision: ``"single"`` or ``"double"``; by default Sionna's ``config.precision``.
    """

    def __init__(self, path: format.Path, *, precision: str | None = None) -> None:
        super().__init__(precision=precision)
        self._file = format.File(path)
        self._next, self._lock = 0, threading.Lock()

    @tf.autograph.experimental.do_not_convert
    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The next ``batch_size`` examples' ``a`` and ``tau``; ``None`` is one."""
        batch = layout.size_argument("batch_size", 1 if batch_size is None else batch_size)
        samples = layout.size_argument("num_time_steps", num_time_steps)
        rate = checks.as_float64("sampling_frequency", sampling_frequency)
        if isinstance(samples, int) and checks.known(rate) is not None:
            self._check(samples, checks.positive("sampling_frequency", rate))
        dtypes = [self.cdtype, self.rdtype]
        a, tau = tf.numpy_function(self._read, [batch, samples, rate], dtypes, stateful=True)
        batch, samples = (x if isinstance(x, int) else None for x in (batch, samples))
        shapes = self._file.shapes
        a = tf.ensure_shape(a, [batch, *shapes["a"][1:-1], samples])
        return a, tf.ensure_shape(tau, [batch, *shapes["tau"][1:]])

    def _check(self, samples: int, rate: float) -> None:
        stored, own_rate = self._file.shapes["a"][-1], self._file.attributes["sampling_frequency"]
        if samples > stored:
            raise ValueError(f"num_time_steps is {samples}, but {self._file.path} holds {stored}")
        if samples > 1 and not math.isclose(rate, own_rate, rel_tol=1e-6):
            raise ValueError(
                f"sampling_frequency is {rate:.9g} Hz, but {self._file.path} was sampled at "
                f"{own_rate:.9g} Hz"
            )

    def _read(self, count: int, samples: int, rate: float) -> list[np.ndarray]:
        self._check(samples, rate)
        total = len(self._file)
        with self._lock:
            start, self._next = self._next, (self._next + int(count)) % total
        a, tau = self._file.read((start + np.arange(count)) % total, ("a", "tau")).values()
        return [
            a[..., :samples].astype(self.cdtype.as_numpy_dtype),
            tau.astype(self.rdtype.as_numpy_dtype),
        ]
