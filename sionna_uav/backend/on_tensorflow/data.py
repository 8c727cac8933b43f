"""Files in TensorFlow's input pipelines and graphs."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_uav.backend.on_tensorflow import execution

_PIECE_BYTES = 2**24


def examples(file: Any) -> tf.data.Dataset:
    """The framework's data set of a ``dataset.format.File``, read a piece at a time."""
    total, shapes, dtypes = len(file), file.shapes, file.dtypes
    specs = {name: tf.TensorSpec([None, *shapes[name][1:]], dtypes[name]) for name in shapes}
    each = sum(math.prod(shapes[name][1:]) * dtypes[name].itemsize for name in shapes)
    size = max(1, _PIECE_BYTES // each)

    def pieces() -> Iterator[dict[str, np.ndarray]]:
        for start in range(0, total, size):
            yield file.read(np.arange(start, min(start + size, total)))

    found = tf.data.Dataset.from_generator(pieces, output_signature=specs).unbatch()
    return found.apply(tf.data.experimental.assert_cardinality(total))


def from_numpy(
    function: Callable[..., Sequence[np.ndarray]],
    args: Sequence[Any],
    dtypes: Sequence[tf.DType],
    shapes: Sequence[Sequence[Any]],
) -> list[tf.Tensor]:
    """What ``function(*args)`` gives each time that this runs, in a graph too."""

    def cast(*values: Any) -> list[np.ndarray]:
        return [x.astype(t.as_numpy_dtype) for x, t in zip(function(*values), dtypes, strict=True)]

    if tf.executing_eagerly():  # So that an error keeps its type.
        return [tf.constant(x) for x in cast(*map(np.asarray, args))]
    tensors = tf.numpy_function(cast, args, dtypes, stateful=True)
    return [execution.ensure_shape(x, shape) for x, shape in zip(tensors, shapes, strict=True)]
