"""PyTorch under the names of the Python array API standard, and a few more that we need.

Python and NumPy operands are taken too. Beside a tensor they get its dtype, and else float64.
New tensors are made on the device of the call that is running.
"""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sionna.phy import config

from sionna_uav.backend.interface import Binary, Reduction, Unary

e, inf, nan, newaxis, pi = math.e, math.inf, math.nan, None, math.pi
float32, float64, complex64, complex128 = (
    torch.float32,
    torch.float64,
    torch.complex64,
    torch.complex128,
)
int32, int64, bool = torch.int32, torch.int64, torch.bool
#: The dtypes of indices, and of the random keys' 64 bits, which wrap as if they had no sign.
index = word = torch.int64

#: ``torch.is_tensor`` without its Python frame: a call asks this some hundreds of times.
is_tensor = functools.partial(type.__instancecheck__, torch.Tensor)
_NUMPYS = {float32: np.float32, float64: np.float64, int32: np.int32, int64: np.int64}


class _Running(threading.local):
    """What ``execution`` has set for this thread's call."""

    device: Any = None
    generating = False
    #: Whether a compiler is finding out shapes, on the meta device.
    rehearsing = False


running = _Running()


def current_device() -> Any:
    return running.device or config.device


def asarray(values: Any, /, *, dtype: Any = None, device: Any = None, copy: Any = None) -> Any:
    if is_tensor(values):
        return values.to(device or running.device, dtype, copy=copy is True)
    if isinstance(values, list | tuple) and _holds_tensors(values):
        return torch.stack([asarray(item, dtype=dtype or float64) for item in values])
    if running.generating and str(device or current_device()) != "cpu":
        # The caller may write to its result.
        return _constant(values, dtype, device).clone()
    return _from_numpy(np.asarray(values), dtype, device or current_device())


def _from_numpy(array: np.ndarray, dtype: Any, device: Any) -> Any:
    dtype = dtype or (index if array.dtype.kind == "i" else None)
    return torch.from_numpy(np.array(array, _NUMPYS.get(dtype), order="C")).to(device, dtype)


def _constant(values: Any, dtype: Any = None, device: Any = None) -> Any:
    """Values as a tensor that nobody writes to. Small ones are copied to each device only once."""
    array, device = np.asarray(values), device or running.device or config.device
    if array.nbytes > 2**16:
        return _from_numpy(array, dtype, device)
    return _kept(array.tobytes(), array.dtype, array.shape, dtype, device)


@functools.lru_cache(maxsize=1024)
def _kept(content: bytes, own_dtype: Any, shape: tuple[int, ...], dtype: Any, device: Any) -> Any:
    with torch.inference_mode(False):
        return _from_numpy(np.frombuffer(content, own_dtype).reshape(shape), dtype, device)


def _holds_tensors(values: Any) -> Any:
    if isinstance(values, list | tuple):
        return True in map(_holds_tensors, values)
    return is_tensor(values)


def _alike(x: Any, y: Any) -> tuple[Any, Any]:
    """Both as tensors. PyTorch promotes them, but would make float32 of a Python float."""
    if is_tensor(x) and is_tensor(y):
        return x, y
    own = next(filter(is_tensor, (x, y)), None)
    if own is None:
        return asarray(x, dtype=float64), asarray(y, dtype=float64)
    dtype = own.dtype if own.is_floating_point() else None
    other = y if own is x else x
    other = asarray(other) if _holds_tensors(other) else _constant(other, dtype, own.device)
    return (own, other) if own is x else (other, own)


def _unary(function: Any) -> Unary:
    return lambda x, /: function(x if is_tensor(x) else asarray(x, dtype=float64))


def _binary(function: Any) -> Binary:
    return lambda x, y, /: function(*_alike(x, y))


abs = _unary(torch.abs)
acos = _unary(torch.acos)
acosh = _unary(torch.acosh)
asin = _unary(torch.asin)
asinh = _unary(torch.asinh)
atan = _unary(torch.atan)
atanh = _unary(torch.atanh)
ceil = _unary(torch.ceil)
cos = _unary(torch.cos)
cosh = _unary(torch.cosh)
exp = _unary(torch.exp)
expm1 = _unary(torch.expm1)
floor = _unary(torch.floor)
isfinite = _unary(torch.isfinite)
isinf = _unary(torch.isinf)
isnan = _unary(torch.isnan)
log = _unary(torch.log)
log1p = _unary(torch.log1p)
log2 = _unary(torch.log2)
log10 = _unary(torch.log10)
negative = _unary(torch.negative)
positive = _unary(torch.positive)
reciprocal = _unary(torch.reciprocal)
round = _unary(torch.round)
sign = _unary(torch.sign)
signbit = _unary(torch.signbit)
sin = _unary(torch.sin)
sinh = _unary(torch.sinh)
sqrt = _unary(torch.sqrt)
square = _unary(torch.square)
tan = _unary(torch.tan)
tanh = _unary(torch.tanh)
trunc = _unary(torch.trunc)

add = _binary(torch.add)
atan2 = _binary(torch.atan2)
copysign = _binary(torch.copysign)
divide = _binary(torch.divide)
equal = _binary(torch.eq)
floor_divide = _binary(torch.floor_divide)
greater = _binary(torch.greater)
greater_equal = _binary(torch.greater_equal)
hypot = _binary(torch.hypot)
less = _binary(torch.less)
less_equal = _binary(torch.less_equal)
logaddexp = _binary(torch.logaddexp)
logical_and = _binary(torch.logical_and)
logical_or = _binary(torch.logical_or)
logical_xor = _binary(torch.logical_xor)
multiply = _binary(torch.multiply)
nextafter = _binary(torch.nextafter)
not_equal = _binary(torch.not_equal)
pow = _binary(torch.pow)
remainder = _binary(torch.remainder)
subtract = _binary(torch.subtract)
logical_not, real, imag, conj = torch.logical_not, torch.real, torch.imag, torch.conj_physical
bitwise_and, bitwise_xor = torch.bitwise_and, torch.bitwise_xor
bitwise_right_shift = torch.bitwise_right_shift


def _bound(clamp: Any) -> Binary:
    """Unlike ``torch.maximum``, clamping gives all of a tie's gradient to x, as TensorFlow does."""

    def bounded(x: Any, y: Any, /) -> Any:
        if is_tensor(x) and (type(y) is int or (type(y) is float and x.is_floating_point())):
            return clamp(x, y)
        x, y = _alike(x, y)
        return clamp(x.to(torch.result_type(x, y)), y)

    return bounded


maximum, minimum = _bound(torch.clamp_min), _bound(torch.clamp_max)


def where(condition: Any, x: Any, y: Any, /) -> Any:
    return torch.where(asarray(condition), *_alike(x, y))


def clip(x: Any, /, min: Any = None, max: Any = None) -> Any:
    x = asarray(x) if min is None else maximum(x, min)
    return x if max is None else minimum(x, max)


def astype(x: Any, dtype: Any, /) -> Any:
    return x if x.dtype == dtype else x.to(dtype)


def arange(stop: Any, /, *, dtype: Any = index) -> Any:
    return torch.arange(stop, dtype=dtype, device=current_device())


def zeros(shape: Sequence[Any], *, dtype: Any = float64) -> Any:
    return torch.zeros(shape, dtype=dtype, device=current_device())


def ones(shape: Sequence[Any], *, dtype: Any = float64) -> Any:
    return torch.ones(shape, dtype=dtype, device=current_device())


def zeros_like(x: Any, /, *, dtype: Any = None, device: Any = None) -> Any:
    return full_like(x, 0, dtype=dtype, device=device)


def ones_like(x: Any, /, *, dtype: Any = None, device: Any = None) -> Any:
    return full_like(x, 1, dtype=dtype, device=device)


def full_like(x: Any, /, fill_value: Any, *, dtype: Any = None, device: Any = None) -> Any:
    x = x if is_tensor(x) else asarray(x)
    return torch.full_like(x, fill_value, dtype=dtype, device=device or x.device)


empty_like = zeros_like
reshape, permute_dims, broadcast_to = torch.reshape, torch.permute, torch.broadcast_to
matmul, broadcast_arrays = torch.matmul, torch.broadcast_tensors


def matrix_transpose(x: Any, /) -> Any:
    return x.mT


def expand_dims(x: Any, /, axis: int = 0) -> Any:
    return x.unsqueeze(axis)


def stack(arrays: Sequence[Any], /, axis: int = 0) -> Any:
    return torch.stack([x if is_tensor(x) else asarray(x) for x in arrays], axis)


def concat(arrays: Sequence[Any], /, axis: int = 0) -> Any:
    return torch.cat([x if is_tensor(x) else asarray(x) for x in arrays], axis)


def unstack(x: Any, /, axis: int = 0) -> Sequence[Any]:
    return x.unbind(axis)


def take(x: Any, indices: Any, /, axis: int = 0) -> Any:
    """Unlike the standard's, ``indices`` may have any shape."""
    indices = indices if is_tensor(indices) else _constant(indices, device=x.device)
    axis %= x.ndim
    taken = x.index_select(axis, indices.reshape(-1))
    return taken.reshape(x.shape[:axis] + indices.shape + x.shape[axis + 1 :])


def argmin(x: Any, /, axis: int) -> Any:
    return x.argmin(axis)


def _reduction(function: Any) -> Reduction:
    def reduced(x: Any, /, axis: Any = None, keepdims: Any = False) -> Any:
        return function(x, tuple(range(x.ndim)) if axis is None else axis, keepdims)

    return reduced


sum, mean, any = map(_reduction, (torch.sum, torch.mean, torch.any))
max, min = map(_reduction, (torch.amax, torch.amin))

# The rest is not in the standard.
sigmoid, rsqrt, erfc = map(_unary, (torch.sigmoid, torch.rsqrt, torch.erfc))
stop_gradient, complex = torch.detach, torch.complex


def largest(x: Any, count: int, /) -> Any:
    """The indices of so many largest values along the last axis, from the largest down."""
    return x.topk(count).indices


def logical_right_shift(x: Any, bits: int, /) -> Any:
    return (x >> bits).bitwise_and_((1 << (64 - bits)) - 1)


def literal(value: int) -> Any:
    """A whole number below 2⁶⁴, as an operand beside a ``word``."""
    return value - 2**64 * (value >= 2**63)


def quarters(x: Any, count: int) -> list[Any]:
    """The lowest ``count`` 16-bit fields of words, as int32."""
    fields = x.unsqueeze(-1).view(torch.int16).movedim(-1, 0)[:count]
    return list(fields.to(int32, memory_format=torch.contiguous_format).bitwise_and_(0xFFFF))


def as_words(values: Any) -> Any:
    """Whole numbers modulo 2⁶⁴, as ``word``."""
    if is_tensor(values):
        return astype(values, word)
    return _constant(np.asarray(values).astype(np.uint64).view(np.int64))


def kind(x: Any) -> str:
    """NumPy's letter for the kind of a tensor's dtype."""
    return "f" if x.is_floating_point() else "c" if x.is_complex() else "ib"[x.dtype == bool]


def shape(x: Any) -> list[Any]:
    """Each axis's size."""
    return list(x.shape)


def unflatten(x: Any, like: Any, tail: Sequence[int]) -> Any:
    """In the shape of ``like``, followed by ``tail``."""
    return x.reshape(*like.shape, *tail)


def split(x: Any, sizes: int | Sequence[int], axis: int) -> Sequence[Any]:
    """Into that many equal parts, or parts of those sizes."""
    return x.chunk(sizes, axis) if isinstance(sizes, int) else x.split_with_sizes(sizes, axis)


def pad(x: Any, before: int, after: int, axis: int) -> Any:
    """With zeros at both ends of one axis."""
    return torch.nn.functional.pad(x, [0, 0] * (x.ndim - 1 - axis % x.ndim) + [before, after])


def to_numpy(x: Any) -> np.ndarray:
    """The values of a tensor, or of anything else that NumPy takes."""
    if is_tensor(x):
        return x.numpy(force=True)
    return np.asarray([to_numpy(item) for item in x] if _holds_tensors(x) else x)
