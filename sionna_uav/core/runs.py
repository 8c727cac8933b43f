"""Runs of samples between the gaps in a series of times."""

import numpy as np

# About what a UAV takes to change course, in seconds.
TURN_TIME = 2.0


def gaps(times: np.ndarray) -> np.ndarray:
    """Indices of the samples before a step that is long both in itself and for its neighbours."""
    steps = np.diff(times)
    padded = np.pad(steps, 1, constant_values=np.inf)
    shorter = np.minimum(padded[:-2], padded[2:])
    return np.flatnonzero((steps > 2 * TURN_TIME + 0.01) & (steps > 4 * shorter))


def runs(times: np.ndarray) -> list[np.ndarray]:
    """The indices of each stretch of samples between gaps."""
    return np.split(np.arange(len(times)), gaps(times) + 1)
