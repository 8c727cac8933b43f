"""TensorFlow under the names of the Python array API standard, and a few more that we need.

Python and NumPy operands are taken too. Beside a tensor they get its dtype, and else float64.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_uav.backend.interface import Binary, Reduction, Unary

e, inf, nan, newaxis, pi = math.e, math.inf, math.nan, None, math.pi
float32, float64, complex64, complex128 = tf.float32, tf.float64, tf.complex64, tf.complex128
int32, int64, bool = tf.int32, tf.int64, tf.bool
#: The dtypes of indices, and of the random keys' 64 bits.
index, word = tf.int32, tf.uint64

is_tensor = tf.is_tensor


def asarray(values: Any, /, *, dtype: Any = None, device: Any = None, copy: Any = None) -> Any:
    if isinstance(values, list | tuple) and _holds_tensors(values):
        return tf.stack([asarray(item, dtype=dtype or float64) for item in values])
    if is_tensor(values):
        tensor = tf.convert_to_tensor(values)
        return tensor if dtype is None else tf.cast(tensor, dtype)
    array = np.asarray(values)
    dtype = dtype or (index if array.dtype.kind == "i" else tf.as_dtype(array.dtype))
    return tf.constant(array.astype(dtype.as_numpy_dtype, copy=False))


def _holds_tensors(values: Any) -> Any:
    return next(filter(is_tensor, tf.nest.flatten(values)), None) is not None


def _alike(x: Any, y: Any) -> list[Any]:
    """Both as tensors of one dtype: floats before integers, and the wider before the narrower."""
    dtypes = [z.dtype for z in (x, y) if is_tensor(z)]
    if len(dtypes) < 2 and not (dtypes and dtypes[0].is_floating):
        plain = {np.asarray(z).dtype.kind for z in (x, y) if not is_tensor(z)}
        dtypes += [float64] * ("f" in plain or not dtypes)
    dtype = sorted(dtypes, key=lambda d: (d.is_floating, d.size))[-1]
    return [asarray(z, dtype=dtype) for z in (x, y)]


def _signbit(x: Any) -> Any:
    return tf.bitcast(tf.stop_gradient(x), int64 if x.dtype == float64 else int32) < 0


def _unary(function: Any) -> Unary:
    return lambda x, /: function(x if is_tensor(x) else asarray(x, dtype=float64))


def _binary(function: Any) -> Binary:
    return lambda x, y, /: function(*_alike(x, y))


abs = _unary(tf.math.abs)
acos = _unary(tf.math.acos)
acosh = _unary(tf.math.acosh)
asin = _unary(tf.math.asin)
asinh = _unary(tf.math.asinh)
atan = _unary(tf.math.atan)
atanh = _unary(tf.math.atanh)
ceil = _unary(tf.math.ceil)
cos = _unary(tf.math.cos)
cosh = _unary(tf.math.cosh)
exp = _unary(tf.math.exp)
expm1 = _unary(tf.math.expm1)
floor = _unary(tf.math.floor)
isfinite = _unary(tf.math.is_finite)
isinf = _unary(tf.math.is_inf)
isnan = _unary(tf.math.is_nan)
log = _unary(tf.math.log)
log1p = _unary(tf.math.log1p)
log2 = _unary(lambda x: tf.math.log(x) / math.log(2))
log10 = _unary(lambda x: tf.math.log(x) / math.log(10))
negative = _unary(tf.math.negative)
positive = _unary(tf.identity)
reciprocal = _unary(tf.math.reciprocal)
round = _unary(tf.math.round)
sign = _unary(tf.math.sign)
signbit = _unary(_signbit)
sin = _unary(tf.math.sin)
sinh = _unary(tf.math.sinh)
sqrt = _unary(tf.math.sqrt)
square = _unary(tf.math.square)
tan = _unary(tf.math.tan)
tanh = _unary(tf.math.tanh)
trunc = _unary(lambda x: tf.sign(x) * tf.floor(tf.abs(x)))

add = _binary(tf.math.add)
atan2 = _binary(tf.math.atan2)
copysign = _binary(lambda x, y: tf.where(_signbit(y), -tf.abs(x), tf.abs(x)))
divide = _binary(tf.math.divide)
equal = _binary(tf.math.equal)
floor_divide = _binary(tf.math.floordiv)
greater = _binary(tf.math.greater)
greater_equal = _binary(tf.math.greater_equal)
hypot = _binary(lambda x, y: tf.sqrt(x * x + y * y))
less = _binary(tf.math.less)
less_equal = _binary(tf.math.less_equal)
logaddexp = _binary(lambda x, y: tf.reduce_logsumexp(tf.stack(broadcast_arrays(x, y)), 0))
logical_and = _binary(tf.math.logical_and)
logical_or = _binary(tf.math.logical_or)
logical_xor = _binary(tf.math.logical_xor)
maximum = _binary(tf.math.maximum)
minimum = _binary(tf.math.minimum)
multiply = _binary(tf.math.multiply)
nextafter = _binary(tf.math.nextafter)
not_equal = _binary(tf.math.not_equal)
pow = _binary(tf.math.pow)
remainder = _binary(tf.math.floormod)
subtract = _binary(tf.math.subtract)
logical_not, real, imag, conj = tf.logical_not, tf.math.real, tf.math.imag, tf.math.conj
bitwise_and, bitwise_xor = _binary(tf.bitwise.bitwise_and), _binary(tf.bitwise.bitwise_xor)
bitwise_right_shift = _binary(tf.bitwise.right_shift)


def where(condition: Any, x: Any, y: Any, /) -> Any:
    return tf.where(condition, *_alike(x, y))


def clip(x: Any, /, min: Any = None, max: Any = None) -> Any:
    x = asarray(x) if min is None else maximum(x, min)
    return x if max is None else minimum(x, max)


def astype(x: Any, dtype: Any, /) -> Any:
    return tf.cast(x, dtype)


def arange(stop: Any, /, *, dtype: Any = index) -> Any:
    return tf.cast(tf.range(stop), dtype)


def zeros(shape: Sequence[Any], *, dtype: Any = float64) -> Any:
    return tf.zeros(shape, dtype)


def ones(shape: Sequence[Any], *, dtype: Any = float64) -> Any:
    return tf.ones(shape, dtype)


def zeros_like(x: Any, /, *, dtype: Any = None, device: Any = None) -> Any:
    return tf.zeros_like(asarray(x), dtype)


def ones_like(x: Any, /, *, dtype: Any = None, device: Any = None) -> Any:
    return tf.ones_like(asarray(x), dtype)


def full_like(x: Any, /, fill_value: Any, *, dtype: Any = None, device: Any = None) -> Any:
    x = asarray(x)
    return tf.fill(tf.shape(x), asarray(fill_value, dtype=dtype or x.dtype))


empty_like = zeros_like
reshape, permute_dims, broadcast_to = tf.reshape, tf.transpose, tf.broadcast_to
matmul, matrix_transpose = tf.matmul, tf.linalg.matrix_transpose


def broadcast_arrays(*arrays: Any) -> list[Any]:
    sizes = tf.shape(arrays[0])
    for array in arrays[1:]:
        sizes = tf.broadcast_dynamic_shape(sizes, tf.shape(array))
    return [tf.broadcast_to(array, sizes) for array in arrays]


def expand_dims(x: Any, /, axis: int = 0) -> Any:
    return tf.expand_dims(x, axis)


def stack(arrays: Sequence[Any], /, axis: int = 0) -> Any:
    return tf.stack([asarray(x) for x in arrays], axis)


def concat(arrays: Sequence[Any], /, axis: int = 0) -> Any:
    return tf.concat([asarray(x) for x in arrays], axis)


def unstack(x: Any, /, axis: int = 0) -> list[Any]:
    return tf.unstack(x, axis=axis)


def take(x: Any, indices: Any, /, axis: int = 0) -> Any:
    """Unlike the standard's, ``indices`` may have any shape."""
    return tf.gather(x, asarray(indices), axis=axis)


def argmin(x: Any, /, axis: int) -> Any:
    return tf.argmin(x, axis, index)


def _reduction(function: Any) -> Reduction:
    return lambda x, /, axis=None, keepdims=False: function(x, axis, keepdims)


sum, mean, any = map(_reduction, (tf.reduce_sum, tf.reduce_mean, tf.reduce_any))
max, min = map(_reduction, (tf.reduce_max, tf.reduce_min))

# The rest is not in the standard.
sigmoid, rsqrt, erfc = map(_unary, (tf.sigmoid, tf.math.rsqrt, tf.math.erfc))
stop_gradient, complex = tf.stop_gradient, tf.complex


def largest(x: Any, count: int, /) -> Any:
    """The indices of so many largest values along the last axis, from the largest down."""
    return tf.math.top_k(x, count).indices


def logical_right_shift(x: Any, bits: int, /) -> Any:
    return tf.bitwise.right_shift(x, literal(bits))


def literal(value: int) -> Any:
    """A whole number below 2⁶⁴, as an operand beside a ``word``."""
    return tf.constant(np.uint64(value))


def quarters(x: Any, count: int) -> list[Any]:
    """The lowest ``count`` 16-bit fields of words, as int32."""
    fields = [logical_right_shift(x, 16 * i) if i else x for i in range(count)]
    return [tf.cast(tf.bitwise.bitwise_and(field, literal(0xFFFF)), int32) for field in fields]


def as_words(values: Any) -> Any:
    """Whole numbers modulo 2⁶⁴, as ``word``."""
    return asarray(values, dtype=word)


def kind(x: Any) -> str:
    """NumPy's letter for the kind of a tensor's dtype."""
    return "S" if x.dtype == tf.string else np.dtype(x.dtype.as_numpy_dtype).kind


def shape(x: Any) -> list[Any]:
    """Each axis's size: an int where tracing knows it, and else a tensor."""
    return [tf.shape(x)[i] if size is None else size for i, size in enumerate(x.shape)]


def unflatten(x: Any, like: Any, tail: Sequence[int]) -> Any:
    """In the shape of ``like``, whose rank need not be known, followed by ``tail``."""
    if like.shape.rank is None:
        return tf.reshape(x, tf.concat([tf.shape(like), tail], 0))
    return tf.reshape(x, [*shape(like), *tail])


def split(x: Any, sizes: int | Sequence[int], axis: int) -> list[Any]:
    """Into that many equal parts, or parts of those sizes."""
    return tf.split(x, sizes, axis)


def pad(x: Any, before: int, after: int, axis: int) -> Any:
    """With zeros at both ends of one axis."""
    return tf.pad(x, [[before, after] if i == axis % x.ndim else [0, 0] for i in range(x.ndim)])


def to_numpy(x: Any) -> np.ndarray:
    """The values of a tensor that has some, or of anything else that NumPy takes."""
    with tf.init_scope():
        return np.asarray(x)
