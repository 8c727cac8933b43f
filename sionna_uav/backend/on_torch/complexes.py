"""Complex numbers as PyTorch's own, whose product is one operation where a pair's is six."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch

atan2 = torch.atan2


class Complex(NamedTuple):
    value: torch.Tensor

    @classmethod
    def of(cls, re: torch.Tensor, im: torch.Tensor) -> "Complex":
        return cls(torch.complex(re, im))

    @property
    def shape(self) -> Any:
        return self.value.shape

    @property
    def re(self) -> torch.Tensor:
        return self.value.real

    @property
    def im(self) -> torch.Tensor:
        return self.value.imag

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.value + other.value)

    def times(self, other: "Complex") -> "Complex":
        return Complex(self.value * other.value)

    def scaled(self, factor: Any) -> "Complex":
        return Complex(self.value * factor)

    def map(self, function: Callable[..., torch.Tensor], *args: Any, **kwargs: Any) -> "Complex":
        return Complex(function(self.value, *args, **kwargs))

    def split(self, axis: int) -> list["Complex"]:
        return list(map(Complex, self.value.chunk(self.value.shape[axis], axis)))

    def materialized(self) -> "Complex":
        """Computed once, as everything is here."""
        return self

    def inner(self, other: "Complex") -> "Complex":
        """From ``[..., m, rays]`` and ``[..., n, rays]``, the products summed over rays."""
        return Complex(self.value @ other.value.mT)

    def outer(self, other: "Complex") -> "Complex":
        """``inner`` for one ray, which needs no sum."""
        return Complex(self.value * other.value.mT)

    def times_matrix(self, matrix: torch.Tensor) -> "Complex":
        """The product with one real matrix of a few rows."""
        return Complex(times_real(self.value, matrix))

    def tensor(self) -> torch.Tensor:
        return self.value


def matmul(left: torch.Tensor, right: Complex) -> torch.Tensor:
    return left @ right.value


def times_real(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """The product of a complex matrix and a real one."""
    return left @ right.to(left.dtype)


def cosine(cycles: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    """The real part of ``phasor``."""
    return torch.cos(_angle(cycles, dtype))


def phasor(cycles: torch.Tensor, dtype: torch.dtype) -> Complex:
    """exp(j2π·cycles). Whole cycles go before the cast, so float64 phases lose only rounding."""
    angle = _angle(cycles, dtype)
    # torch.polar does not vectorise.
    return Complex.of(torch.cos(angle), torch.sin(angle))


def _angle(cycles: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    if cycles.dtype == dtype:
        return cycles * (2 * math.pi)
    return torch.frac(cycles).to(dtype).mul_(2 * math.pi)
