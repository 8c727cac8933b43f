"""A curve through samples that is accurate where they are smooth and never rings."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

from sionna_uav.core.runs import TURN_TIME, gaps, runs


def interpolate(times: np.ndarray, values: np.ndarray) -> PPoly:
    """A curve with a continuous slope through ``values [n, channels]`` at rising ``times [n]``."""
    slopes = _slopes(times, values)
    for run in runs(times):
        if 3 <= len(run) < len(times):
            slopes[run] = _slopes(times[run], values[run])

    # One cubic across a gap would carry the slope at its edge far past the other side. So turn,
    # go straight, and turn again.
    before = gaps(times)
    after = before + 1
    span = (times[after] - times[before])[:, None]
    half = TURN_TIME / 2
    cruise = values[after] - values[before] - half * (slopes[before] + slopes[after])
    cruise /= span - TURN_TIME
    leave = values[before] + half * (slopes[before] + cruise)
    arrive = values[after] - half * (slopes[after] + cruise)
    knots = np.concatenate([times, times[before] + TURN_TIME, times[after] - TURN_TIME])
    order = np.argsort(knots)
    return CubicHermiteSpline(
        knots[order],
        np.concatenate([values, leave, arrive])[order],
        np.concatenate([slopes, cruise, cruise])[order],
    )


def _slopes(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A cubic spline's slopes, limited so that corners and stops do not overshoot.

    The limit of three times the secant keeps monotone data monotone. Alone it would flatten
    every smooth peak, so it is relaxed where parabolas from both sides agree on a slope.
    """
    slopes = CubicSpline(times, values)(times, 1)
    if len(times) == 2:
        return slopes
    steps = np.diff(times)[:, None]
    secants = np.diff(values, axis=0) / steps
    bends = np.diff(secants, axis=0) / (steps[:-1] + steps[1:])
    # Nothing confirms the bend of the first and last piece, unless the next one does.
    outer = bends[[1, -2]] if len(bends) > 1 else np.zeros_like(bends[[0, 0]])
    bends = np.concatenate([outer[:1], bends, outer[1:]])
    bend = _minmod(bends[:-1], bends[1:]) * steps

    def at_knots(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return _minmod(np.concatenate([starts, ends[-1:]]), np.concatenate([starts[:1], ends]))

    monotone = 3 * at_knots(secants, secants)
    smooth = 1.5 * at_knots(secants - bend, secants + bend)
    low = np.minimum(np.minimum(monotone, smooth), 0)
    return np.clip(slopes, low, np.maximum(np.maximum(monotone, smooth), 0))


def _minmod(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The one nearer to zero, or zero if their signs differ."""
    return np.clip(a, np.minimum(b, 0), np.maximum(b, 0))
