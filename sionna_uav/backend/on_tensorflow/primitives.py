"""Small operations whose fastest form differs between the frameworks."""

import functools
from typing import Any

import tensorflow as tf

from sionna_uav.backend.interface import Tensor
from sionna_uav.backend.on_tensorflow import xp
from sionna_uav.backend.on_tensorflow.private import barrier, under_xla


def constant(values: Any, dtype: Any = None) -> Tensor:
    return xp.asarray(values, dtype=dtype)


def safe_sqrt(x: Tensor) -> Tensor:
    return tf.sqrt(tf.maximum(x, xp.asarray(1e-150))) * tf.cast(x > 0, x.dtype)


def dot(a: Tensor, b: Tensor) -> Tensor:
    product = a * b
    if under_xla():  # It fuses a sum of slices, and not a reduction.
        return functools.reduce(tf.add, tf.split(product, product.shape[-2], -2))
    return tf.reduce_sum(product, -2, keepdims=True)


def transform(matrix: Tensor, vectors: Tensor) -> Tensor:
    # Not a matrix product, which a GPU may round to ten bits.
    count = matrix.shape[-1]
    terms = map(tf.multiply, tf.split(matrix, count, -1), tf.split(vectors, count, -2))
    return functools.reduce(tf.add, terms)


def materialized(*tensors: Tensor) -> Any:
    """Computed once, for what is read many times. XLA would compute it again for each."""
    return _barrier(*tensors) if under_xla() else tensors


@tf.custom_gradient
def _barrier(*tensors: Tensor) -> Any:
    return barrier(*tensors), barrier
