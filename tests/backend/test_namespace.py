"""``extend.xp`` against NumPy, which follows the same standard."""

import numpy as np
import pytest
from framework import dtype_of

from sionna_uav.extend import xp

UNARY = """abs acos acosh asin asinh atan atanh ceil cos cosh exp expm1 floor isfinite isinf isnan
log log1p log2 log10 negative positive reciprocal round sign signbit sin sinh sqrt square tan tanh
trunc zeros_like ones_like"""
BINARY = """add atan2 copysign divide equal floor_divide greater greater_equal hypot less less_equal
logaddexp maximum minimum multiply nextafter not_equal pow remainder subtract"""
X, Y = np.array([-2.5, -0.7, -0.0, 0.3, 1.0, 1.5]), np.array([[0.7], [-2.0]])

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def same(ours, expected):
    assert dtype_of(ours) == np.asarray(expected).dtype
    np.testing.assert_allclose(xp.to_numpy(ours), expected, rtol=1e-14, atol=1e-15)


def numpys(name):
    """NumPy 1 has older names for some."""
    older = "power" if name == "pow" else f"arc{name[1:]}"
    return getattr(np, name, None) or getattr(np, older)


@pytest.mark.parametrize("name", UNARY.split())
def test_one_operand(name):
    same(getattr(xp, name)(xp.asarray(X)), numpys(name)(X))
    same(getattr(xp, name)(0.3), numpys(name)(0.3))


@pytest.mark.parametrize("name", BINARY.split())
def test_two_operands_of_any_kind(name):
    ours, x, y = getattr(xp, name), xp.asarray(X), xp.asarray(Y)
    for operands in [(x, y), (x, Y), (X, y)]:
        same(ours(*operands), numpys(name)(X, Y))
    same(ours(x, 0.7), numpys(name)(X, 0.7))
    same(ours(2, y), numpys(name)(2.0, Y))


def test_the_rest():
    x, y = xp.asarray(X), xp.asarray(Y)
    same(xp.where(x > 0, 0.1, 2), np.where(X > 0, 0.1, 2))
    same(xp.where(x > 0, y, 0.1), np.where(X > 0, Y, 0.1))
    same(xp.clip(x, -1, y + 3), np.clip(X, -1, Y + 3))
    same(xp.clip(x, max=0.1), np.minimum(X, 0.1))
    same(xp.stack([x, x], axis=1), np.stack([X, X], 1))
    same(xp.concat([y, y], axis=-1), np.concatenate([Y, Y], -1))
    same(xp.sum(x * y, axis=0, keepdims=True), np.sum(X * Y, 0, keepdims=True))
    same(xp.sum(x), X.sum())
    same(xp.full_like(x, 0.1), np.full_like(X, 0.1))
    same(xp.asarray([x[0], 0.1]), [-2.5, 0.1])
    same(xp.logical_and(x > 0, xp.logical_not(x > 1)), (X > 0) & (X <= 1))
    same(xp.maximum(xp.asarray(X, dtype=xp.float32), 0.5), np.maximum(X, 0.5).astype(np.float32))
