"""What both back ends conform to: a tensor, the array namespace, and an object with state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

DType: TypeAlias = Any
#: A tensor, or a Python or NumPy value, which takes the dtype of a tensor beside it.
Operand: TypeAlias = "Tensor | complex | np.ndarray"
#: Each size is an int, or under TensorFlow may be a tensor.
Shape: TypeAlias = Sequence[Any]
Unary: TypeAlias = "Callable[[Operand], Tensor]"
Binary: TypeAlias = "Callable[[Operand, Operand], Tensor]"


class Tensor(Protocol):
    """What both frameworks' tensors can do. For all else, there is ``xp``."""

    @property
    def shape(self) -> Any: ...
    @property
    def ndim(self) -> int: ...
    @property
    def dtype(self) -> DType: ...
    def __getitem__(self, index: Any, /) -> Tensor: ...
    def __iter__(self) -> Iterator[Tensor]: ...
    def __float__(self) -> float: ...
    def __neg__(self) -> Tensor: ...
    def __invert__(self) -> Tensor: ...
    def __add__(self, other: Operand, /) -> Tensor: ...
    def __radd__(self, other: float, /) -> Tensor: ...
    def __sub__(self, other: Operand, /) -> Tensor: ...
    def __rsub__(self, other: float, /) -> Tensor: ...
    def __mul__(self, other: Operand, /) -> Tensor: ...
    def __rmul__(self, other: float, /) -> Tensor: ...
    def __truediv__(self, other: Operand, /) -> Tensor: ...
    def __rtruediv__(self, other: float, /) -> Tensor: ...
    def __floordiv__(self, other: Operand, /) -> Tensor: ...
    def __mod__(self, other: Operand, /) -> Tensor: ...
    def __pow__(self, other: Operand, /) -> Tensor: ...
    def __rpow__(self, other: float, /) -> Tensor: ...
    def __matmul__(self, other: Tensor, /) -> Tensor: ...
    def __and__(self, other: Operand, /) -> Tensor: ...
    def __or__(self, other: Operand, /) -> Tensor: ...
    def __lt__(self, other: Tensor | float, /) -> Tensor: ...
    def __le__(self, other: Tensor | float, /) -> Tensor: ...
    def __gt__(self, other: Tensor | float, /) -> Tensor: ...
    def __ge__(self, other: Tensor | float, /) -> Tensor: ...
    def __eq__(self, other: object, /) -> Any: ...
    def __ne__(self, other: object, /) -> Any: ...


class Reduction(Protocol):
    def __call__(
        self, x: Tensor, /, axis: int | tuple[int, ...] | None = None, keepdims: bool = False
    ) -> Tensor: ...


class Namespace(Protocol):
    """``xp``: the Python array API standard's names, and from ``sigmoid`` on, some of ours."""

    e: float
    inf: float
    nan: float
    pi: float
    newaxis: None
    bool: DType
    complex128: DType
    complex64: DType
    float32: DType
    float64: DType
    index: DType
    int32: DType
    int64: DType
    word: DType

    abs: Unary
    acos: Unary
    acosh: Unary
    asin: Unary
    asinh: Unary
    atan: Unary
    atanh: Unary
    ceil: Unary
    conj: Unary
    cos: Unary
    cosh: Unary
    exp: Unary
    expm1: Unary
    floor: Unary
    imag: Unary
    isfinite: Unary
    isinf: Unary
    isnan: Unary
    log: Unary
    log10: Unary
    log1p: Unary
    log2: Unary
    logical_not: Unary
    negative: Unary
    positive: Unary
    real: Unary
    reciprocal: Unary
    round: Unary
    sign: Unary
    signbit: Unary
    sin: Unary
    sinh: Unary
    sqrt: Unary
    square: Unary
    tan: Unary
    tanh: Unary
    trunc: Unary

    add: Binary
    atan2: Binary
    bitwise_and: Binary
    bitwise_right_shift: Binary
    bitwise_xor: Binary
    copysign: Binary
    divide: Binary
    equal: Binary
    floor_divide: Binary
    greater: Binary
    greater_equal: Binary
    hypot: Binary
    less: Binary
    less_equal: Binary
    logaddexp: Binary
    logical_and: Binary
    logical_or: Binary
    logical_xor: Binary
    maximum: Binary
    minimum: Binary
    multiply: Binary
    nextafter: Binary
    not_equal: Binary
    pow: Binary
    remainder: Binary
    subtract: Binary

    any: Reduction
    max: Reduction
    mean: Reduction
    min: Reduction
    sum: Reduction

    def asarray(
        self, values: Any, /, *, dtype: DType = None, device: Any = None, copy: Any = None
    ) -> Tensor: ...
    def astype(self, x: Tensor, dtype: DType, /) -> Tensor: ...
    def arange(self, stop: Any, /, *, dtype: DType = ...) -> Tensor: ...
    def zeros(self, shape: Shape, *, dtype: DType = ...) -> Tensor: ...
    def ones(self, shape: Shape, *, dtype: DType = ...) -> Tensor: ...
    def zeros_like(self, x: Operand, /, *, dtype: DType = None, device: Any = None) -> Tensor: ...
    def ones_like(self, x: Operand, /, *, dtype: DType = None, device: Any = None) -> Tensor: ...
    def empty_like(self, x: Operand, /, *, dtype: DType = None, device: Any = None) -> Tensor: ...
    def full_like(
        self, x: Operand, /, fill_value: Any, *, dtype: DType = None, device: Any = None
    ) -> Tensor: ...
    def where(self, condition: Operand, x: Operand, y: Operand, /) -> Tensor: ...
    def clip(
        self, x: Operand, /, min: Operand | None = None, max: Operand | None = None
    ) -> Tensor: ...
    def reshape(self, x: Tensor, shape: Shape, /) -> Tensor: ...
    def broadcast_to(self, x: Tensor, shape: Shape, /) -> Tensor: ...
    def broadcast_arrays(self, *arrays: Tensor) -> Sequence[Tensor]: ...
    def permute_dims(self, x: Tensor, axes: Sequence[int], /) -> Tensor: ...
    def matrix_transpose(self, x: Tensor, /) -> Tensor: ...
    def matmul(self, x: Tensor, y: Tensor, /) -> Tensor: ...
    def expand_dims(self, x: Tensor, /, axis: int = 0) -> Tensor: ...
    def stack(self, arrays: Sequence[Operand], /, axis: int = 0) -> Tensor: ...
    def concat(self, arrays: Sequence[Operand], /, axis: int = 0) -> Tensor: ...
    def unstack(self, x: Tensor, /, axis: int = 0) -> Sequence[Tensor]: ...
    def take(self, x: Tensor, indices: Operand | list[int], /, axis: int = 0) -> Tensor: ...
    def argmin(self, x: Tensor, /, axis: int) -> Tensor: ...

    sigmoid: Unary
    rsqrt: Unary
    erfc: Unary

    def stop_gradient(self, x: Tensor, /) -> Tensor: ...
    def complex(self, real: Tensor, imag: Tensor, /) -> Tensor: ...
    def logical_right_shift(self, x: Tensor, bits: int, /) -> Tensor: ...
    def literal(self, value: int) -> Operand: ...
    def quarters(self, x: Tensor, count: int) -> list[Tensor]: ...
    def as_words(self, values: Any) -> Tensor: ...
    def is_tensor(self, value: object, /) -> Any: ...
    def kind(self, x: Tensor) -> str: ...
    def shape(self, x: Tensor) -> list[Any]: ...
    def unflatten(self, x: Tensor, like: Tensor, tail: Sequence[int]) -> Tensor: ...
    def split(self, x: Tensor, sizes: int | Sequence[int], axis: int) -> Sequence[Tensor]: ...
    def pad(self, x: Tensor, before: Any, after: Any, axis: int) -> Tensor: ...
    def to_numpy(self, x: Any) -> np.ndarray: ...


class Stateful(ABC):
    """An object that changes between calls. It can give its state, and take that back.

    A state is made of tensors, numbers and None, in tuples and dictionaries.
    """

    @abstractmethod
    def give(self) -> Any:
        """The whole state."""

    @abstractmethod
    def take(self, state: Any) -> None:
        """Puts back what ``give`` or ``needed`` gave."""

    def needed(self) -> Any:
        """The state, without any part that a call does not read."""
        return self.give()


#: From a method's arguments: each object that it uses, and as much of its state as it reads.
Reads: TypeAlias = Callable[..., list[tuple[Stateful, Any]]]
