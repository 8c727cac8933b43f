"""A trajectory's curves as tensors: one table, read in a time independent of its length."""

import numpy as np
from scipy.interpolate import PPoly

from sionna_uav.backend import Table, Tensor, xp
from sionna_uav.flight import curves

ROUNDING = 1e-9  # s; a time this far outside the span is still inside
_SPARE_BUCKETS = 2**16
_GIMBAL_LOCK = 1e-20


class PoseTable:
    """Position, velocity and quaternion as ten polynomials on shared knots."""

    def __init__(self, position: PPoly, attitude: PPoly, terrain: bool = False) -> None:
        self._lowest = np.array([-np.inf, -np.inf, -np.inf if terrain else 0])
        self._start, self._end = start, end = float(position.x[0]), float(position.x[-1])
        knots = np.union1d(position.x, np.clip(attitude.x, start, end))
        parts = [curves.on_knots(c, knots).c for c in (position, position.derivative(), attitude)]

        # A sorted search is a linear scan under XLA. Even buckets give the piece to within a few,
        # and a bisection of fixed depth does the rest.
        wanted = 1.01 * (end - start) / np.diff(knots).min()
        self._buckets = int(min(wanted + 1, 4 * len(knots) + _SPARE_BUCKETS))
        self._rate = self._buckets / (end - start)
        inner = ((knots[1:-1] - start) * self._rate).astype(np.int64)
        crowds = np.bincount(inner, minlength=self._buckets + 1)
        self._depth = int(crowds.max()).bit_length()

        self._first = Table(np.cumsum(crowds) - crowds)
        self._starts = Table(np.append(knots[:-1], np.full(2**self._depth, np.inf)))
        self._coefficients = Table(np.concatenate(parts, axis=-1).swapaxes(0, 1))

    def __call__(self, times: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Position ``[n, 3]``, velocity ``[n, 3]`` and quaternion ``[n, 4]`` at ``[n]`` times."""
        held = xp.minimum(xp.maximum(times, self._start), self._end)
        bucket = xp.astype((held - self._start) * self._rate, xp.index)
        # Only a time that is NaN needs this clip; it then gives NaN, not a failed look-up.
        piece = xp.take(self._first.get(), xp.minimum(xp.maximum(bucket, 0), self._buckets))
        for level in reversed(range(self._depth)):
            later = piece + 2**level
            piece = xp.where(xp.take(self._starts.get(), later) <= held, later, piece)

        elapsed = xp.expand_dims(held - xp.take(self._starts.get(), piece), 1)
        values, *lower = xp.unstack(xp.take(self._coefficients.get(), piece), 1)
        for coefficient in lower:
            values = values * elapsed + coefficient
        position, velocity, quaternion = xp.split(values, [3, 3, 4], axis=1)
        inside = xp.astype(xp.abs(times - held) <= ROUNDING, xp.float64)
        # The curve is above a flat ground, but its rounding need not be.
        position = xp.maximum(position, self._lowest)
        return position, velocity * xp.expand_dims(inside, 1), quaternion


def _quadratic_form() -> np.ndarray:
    """``[16, 10]``: from a quaternion's products to its matrix times |q|², and to |q|²."""
    x, y, z, w = range(4)
    form = np.zeros((4, 4, 10))
    form[..., 9] = np.eye(4)
    for i, j, k in ((x, y, z), (y, z, x), (z, x, y)):
        form[[w, i, j, k], [w, i, j, k], 4 * i] = 1, 1, -1, -1
        form[[i, k], [j, w], 3 * i + j] = 2, -2
        form[[i, k], [j, w], 3 * j + i] = 2, 2
    return form.reshape(16, 10)


_FORM = _quadratic_form()


def matrices(quaternion: Tensor) -> Tensor:
    """Rotation matrices, row by row as ``[n, 9]``, of ``[n, 4]`` quaternions of any length."""
    products = xp.reshape(xp.expand_dims(quaternion, 2) * xp.expand_dims(quaternion, 1), [-1, 16])
    scaled, norm = xp.split(xp.matmul(products, xp.asarray(_FORM)), [9, 1], axis=1)
    return scaled / norm


def angles(quaternion: Tensor) -> Tensor:
    """Bearing, downtilt and slant, ``[n, 3]``. Facing straight up or down, the slant is zero."""
    x, y, z, w = xp.unstack(quaternion, 1)

    def polar(real: Tensor, imag: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        lost = real**2 + imag**2 < _GIMBAL_LOCK
        real = xp.where(lost, xp.ones_like(real), real)  # keeps gradients finite
        length = xp.where(lost, xp.zeros_like(real), xp.sqrt(real**2 + imag**2))
        return length, xp.atan2(imag, real), lost

    # Half the sum and half the difference of bearing and slant. Unlike entries of the matrix,
    # the one that matters stays accurate for an array that faces down.
    not_down, total, down = polar(w - y, z + x)
    not_up, difference, up = polar(w + y, z - x)
    total, difference = xp.where(down, difference, total), xp.where(up, total, difference)
    downtilt = 2 * xp.atan2(not_up, not_down) - np.pi / 2
    result = xp.stack([total + difference, downtilt, total - difference], axis=1)
    return xp.atan2(xp.sin(result), xp.cos(result))
