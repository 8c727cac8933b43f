"""Smoothing of logged positions, whose rounding would otherwise become Doppler noise."""

import numpy as np
from scipy.interpolate import make_smoothing_spline

from sionna_uav.core.runs import runs

_SHORTEST, _LONGEST = 0.3, 1.5  # s; the range of the time constant, unless the user gives one
_COARSE = 2.0  # m; steps this large are worse than a turn rounded off
_SPEED_NOISE = 0.05  # m/s RMS; what rounded coordinates may leave
_LONGEST_HOLD = 1.5  # s; a fix repeated for longer is a UAV standing still


def smooth(
    times: np.ndarray, positions: np.ndarray, constant: float | None, gps_resolution: float | None
) -> np.ndarray:
    """``positions [n, 3]`` through the filter 1/(1 + (ω·constant)⁴), which has no delay."""
    if constant == 0:
        return positions
    horizontal = vertical = _SHORTEST if constant is None else constant
    if constant is None and gps_resolution:
        # The filter turns white noise of density N into a speed variance of N/(8√2·constant³).
        density = gps_resolution**2 / 12 * np.median(np.diff(times))
        needed = np.cbrt(density / (8 * np.sqrt(2) * _SPEED_NOISE**2))
        longest = _LONGEST if gps_resolution < _COARSE else 2 * _LONGEST
        horizontal = float(np.clip(needed, _SHORTEST, longest))
    result = positions.copy()
    for run in runs(times):
        t, plane = times[run] - times[run[0]], positions[run, :2]
        if gps_resolution is not None:
            plane = _without_holds(t, plane)
        result[run] = np.stack(
            [_spline(t, axis, horizontal) for axis in plane.T]
            + [_spline(t, positions[run, 2], vertical)],
            axis=1,
        )
    return result


def _without_holds(times: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """A log written faster than its receiver repeats each fix. Join them instead of stepping."""
    first = np.flatnonzero(np.append(True, np.diff(plane, axis=0).any(axis=1)))
    if len(first) < 3:
        return plane
    holds = np.diff(times[first], append=times[-1])
    kept = np.repeat(holds > _LONGEST_HOLD, np.diff(first, append=len(times)))
    kept[first] = True
    result = np.stack([np.interp(times, times[kept], axis[kept]) for axis in plane.T], axis=1)
    if holds[-1] < holds[-2] <= _LONGEST_HOLD:
        # The log ended before the next fix was due, which is no reason to brake.
        velocity = (plane[first[-1]] - plane[first[-2]]) / holds[-2]
        result[first[-1] :] += np.outer(times[first[-1] :] - times[first[-1]], velocity)
    return result


def _spline(times: np.ndarray, values: np.ndarray, constant: float) -> np.ndarray:
    # Samples far closer than the time constant are averaged: they would ruin the conditioning.
    if len(times) < 5:
        return values
    width = min(constant, times[-1]) / 8.3
    _, bins, sizes = np.unique(times // width, return_inverse=True, return_counts=True)
    if len(sizes) < 5:
        return values
    t, mean = np.bincount(bins, times) / sizes, np.bincount(bins, values - values[0]) / sizes
    spline = make_smoothing_spline(t, mean, w=np.gradient(t), lam=constant**4)
    return values[0] + spline(times)
