"""Complex numbers as pairs of real tensors, and the trigonometry that makes them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_uav.backend.on_tensorflow.primitives import materialized, transform
from sionna_uav.backend.on_tensorflow.private import under_xla

_MOST_TERMS = 32


class Complex(NamedTuple):
    """Real and imaginary parts kept apart: XLA vectorises real arithmetic, and not complex."""

    re: tf.Tensor
    im: tf.Tensor

    @classmethod
    def of(cls, re: tf.Tensor, im: tf.Tensor) -> "Complex":
        return cls(re, im)

    @property
    def shape(self) -> Any:
        return self.re.shape

    def plus(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def times(self, other: "Complex") -> "Complex":
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def scaled(self, factor: Any) -> "Complex":
        return Complex(self.re * factor, self.im * factor)

    def map(self, function: Callable[..., tf.Tensor], *args: Any, **kwargs: Any) -> "Complex":
        return Complex(function(self.re, *args, **kwargs), function(self.im, *args, **kwargs))

    def split(self, axis: int) -> list["Complex"]:
        return list(map(Complex, *self.map(tf.split, self.shape[axis], axis)))

    def materialized(self) -> "Complex":
        """Computed once, for what is read many times. XLA would compute it again for each."""
        return Complex(*materialized(*self))

    def inner(self, other: "Complex") -> "Complex":
        """From ``[..., m, rays]`` and ``[..., n, rays]``, the products summed over rays."""
        # Stacking real parts on imaginary ones makes the four real products one.
        product = tf.matmul(
            *(tf.concat(x.materialized(), -2) for x in (self, other)), transpose_b=True
        )
        (re_re, re_im), (im_re, im_im) = (tf.split(x, 2, -1) for x in tf.split(product, 2, -2))
        return Complex(re_re - im_im, re_im + im_re)

    def outer(self, other: "Complex") -> "Complex":
        """``inner`` for one ray, which needs no sum."""
        if under_xla() and self.shape[1:-2] == other.shape[1:-2]:
            return Complex(*_outer(*self.materialized(), *other.materialized()))
        return self.times(other.map(tf.linalg.matrix_transpose))

    def times_matrix(self, matrix: tf.Tensor) -> "Complex":
        """The product with one real matrix of a few rows."""
        if under_xla():
            return self.materialized().map(transform, matrix)
        return self.map(tf.tensordot, matrix, 1)

    def tensor(self) -> tf.Tensor:
        return tf.complex(self.re, self.im)


@tf.custom_gradient
def _outer(*parts: tf.Tensor) -> Any:
    """XLA is slow at the sums in a broadcast's gradient, so this one uses matrix products."""
    left, right = Complex(*parts[:2]), Complex(*parts[2:]).map(tf.linalg.matrix_transpose)

    def backward(*upstream: tf.Tensor) -> Any:
        both = Complex(*upstream).materialized()
        conjugates = (Complex(x.re, -x.im) for x in (right, left.map(tf.linalg.matrix_transpose)))
        sums = map(Complex.inner, (both, both.map(tf.linalg.matrix_transpose)), conjugates)
        return [part for total in sums for part in total]

    return tuple(left.times(right)), backward


def matmul(left: tf.Tensor, right: Complex) -> tf.Tensor:
    if under_xla() and left.shape[-1] in range(1, _MOST_TERMS + 1):
        return _term_by_term(left, *right)
    return _real_products(left, right)


@tf.custom_gradient
def _term_by_term(*factors: tf.Tensor) -> Any:
    """XLA fuses a short sum into one loop, which writes the result and nothing else."""
    left = Complex(tf.math.real(factors[0]), tf.math.imag(factors[0])).materialized()
    right, count = Complex(*factors[1:]).materialized(), left.shape[-1]
    columns, rows = left.map(tf.split, count, -1), right.map(tf.split, count, -2)
    terms = map(Complex.times, map(Complex, *columns), map(Complex, *rows))

    def backward(upstream: tf.Tensor) -> Any:
        copies = [tf.identity(x) for x in factors]
        with tf.GradientTape() as tape:
            tape.watch(copies)
            product = _real_products(copies[0], Complex(*copies[1:]))
        return tape.gradient(product, copies, upstream)

    return functools.reduce(Complex.plus, terms).tensor(), backward


def _real_products(left: tf.Tensor, right: Complex) -> tf.Tensor:
    """Two real matrix products take two thirds of the time of the complex one."""
    both = tf.concat([tf.math.real(left), tf.math.imag(left)], -1)
    re, im = (tf.concat(x, -2) for x in ([right.re, -right.im], [right.im, right.re]))
    return tf.complex(tf.matmul(both, re), tf.matmul(both, im))


def times_real(left: tf.Tensor, right: tf.Tensor) -> tf.Tensor:
    """The product of a complex matrix and a real one."""
    return tf.complex(tf.matmul(tf.math.real(left), right), tf.matmul(tf.math.imag(left), right))


def cosine(cycles: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """The real part of ``phasor``. A graph drops the other."""
    return phasor(cycles, dtype).re


def phasor(cycles: tf.Tensor, dtype: tf.DType) -> Complex:
    """exp(j2π·cycles). Whole cycles go before the cast, so float64 phases lose only rounding."""
    polynomial = dtype == tf.float32 and under_xla()
    if polynomial or cycles.dtype != dtype:
        cycles = tf.cast(cycles - tf.floor(cycles + 0.5), dtype)
    if polynomial:
        return Complex(*_polynomial_phasor(cycles))
    angle = cycles * (2 * math.pi)
    return Complex(tf.cos(angle), tf.sin(angle))


@tf.custom_gradient
def _polynomial_phasor(cycles: tf.Tensor) -> Any:
    """Its derivative is itself, turned: differentiating the polynomials would store every term."""
    square = cycles * cycles
    cos, sin = _horner(_COSINE, square), cycles * _horner(_SINE, square)
    return (cos, sin), lambda of_cos, of_sin: (of_sin * cos - of_cos * sin) * (2 * math.pi)


def atan2(y: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """``tf.atan2`` anywhere but at the origin."""
    if not (x.dtype == tf.float32 and under_xla()):
        return tf.atan2(y, x)
    # The angle from the diagonal of the first quadrant has a tangent within ±1.
    x_sign, y_sign = (tf.where(part < 0, -1.0, 1.0) for part in (x, y))
    x, y = x * x_sign, y * y_sign
    tangent = (y - x) / (y + x)
    from_vertical = tangent * _horner(_ARCTANGENT, tangent * tangent) - math.pi / 4
    return y_sign * (math.pi / 2 + x_sign * from_vertical)


def _series(even: Callable[[np.ndarray], np.ndarray], reach: float, degree: int) -> list[float]:
    """Coefficients in x² of an even function on |x| ≤ reach, highest first."""
    fit = np.polynomial.Chebyshev.interpolate(lambda s: even(np.sqrt(s)), degree, (0, reach**2))
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


# XLA calls a scalar library for these three. Polynomials vectorise, and are within 1e-6.
_COSINE = _series(lambda x: np.cos(2 * np.pi * x), 0.5, 6)
_SINE = _series(lambda x: np.sin(2 * np.pi * x) / x, 0.5, 5)
_ARCTANGENT = _series(lambda x: np.arctan(x) / x, 1, 7)


def _horner(coefficients: list[float], x: tf.Tensor) -> tf.Tensor:
    result = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        result = result * x + coefficient
    return result
