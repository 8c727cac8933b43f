"""The small random motion of a UAV that holds its course against the wind."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.spatial.transform import Rotation

from sionna_uav.core import checks
from sionna_uav.flight import attitude, curves

_TONES = 16
_PIECES_PER_CYCLE = 8


def deviations(name: str, value: Any, most: float = np.inf) -> np.ndarray:
    """One for each axis, from one number or three."""
    if np.shape(value) not in ((), (3,)):
        raise ValueError(f"{name} must be one number, or one for each of x, y and z; got {value!r}")
    values = [value] * 3 if np.shape(value) == () else value
    return np.array([checks.number(name, x, 0, most) for x in values])


def displaced(
    position: PPoly, std: np.ndarray, frequency: float, rng: np.random.Generator, terrain: bool
) -> PPoly:
    """The position, off by ``std`` metres RMS east, north and up."""
    if not std.any():
        return position
    knots = curves.even_knots(position.x[0], position.x[-1], 1 / (_PIECES_PER_CYCLE * frequency))
    offsets = std * _noise(frequency, rng)(knots - knots[0])
    # The vertical part fades out near a flat ground rather than bouncing off it.
    if std[2] and not terrain:
        offsets[:, 2] *= np.tanh(np.maximum(position(knots)[:, 2], 0) / (4 * std[2]))
    return curves.add(position, CubicSpline(knots, offsets))


def rocked(curve: PPoly, std: np.ndarray, frequency: float, rng: np.random.Generator) -> PPoly:
    """The attitude, off by ``std`` radians RMS about the body's x, y and z."""
    if not std.any():
        return curve
    noise = _noise(frequency, rng)
    knots = curves.subdivide(curve.x, np.diff(curve.x) * _PIECES_PER_CYCLE * frequency)

    def turned(times: np.ndarray) -> Rotation:
        body = Rotation.from_quat(curve(times))
        # The noise is about the world's axes. So with equal deviations, it is the same whether the
        # mount comes before or after.
        turn = body.apply(noise(times - knots[0]), inverse=True)
        return body * Rotation.from_rotvec(std * turn)

    return attitude.fit(knots, turned)


def _noise(frequency: float, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """Three signals of unit variance, each with a flat spectrum from ``frequency``/10 up to it."""
    shares = (np.arange(_TONES)[:, None] + rng.uniform(0.1, 0.9, (_TONES, 3))) / _TONES
    rates = 2 * np.pi * frequency * (0.1 + 0.9 * shares)
    phases = rng.uniform(0, 2 * np.pi, (_TONES, 3))

    def noise(times: np.ndarray) -> np.ndarray:
        total = np.zeros((len(times), 3))
        for rate, phase in zip(rates, phases, strict=True):
            total += np.sin(times[:, None] * rate + phase)
        return total * np.sqrt(2 / _TONES)

    return noise
