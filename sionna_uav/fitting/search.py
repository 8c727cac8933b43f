"""The search: bounded least squares, started again from other points while the target is missed."""

import contextlib
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sionna_uav.fitting.free import Space

# All lengths are in the steps of a `Range`.
# Differences span many links, since the percentiles of a fixed draw are rough on a small scale.
_DIFFERENCE = 0.15
_NEAR_A_BOUND = 0.05
# A weak pull toward the start keeps in place what the data does not determine.
_PULL = 0.04
_FIRST_STRIDE = 2.0
_RESTART_SCATTER = 1.2
_STEPS_A_JACOBIAN = 3
# A descent that leaves this share of the cost has found its minimum.
_STALLED = 0.9

Function = Callable[[np.ndarray], np.ndarray]


class Trial(NamedTuple):
    """A candidate's residuals, their weights, and whether it is well within every tolerance."""

    residuals: np.ndarray
    weights: np.ndarray
    is_close: bool


class Optimum(NamedTuple):
    """The best positions, and for each whether it is on a bound or left open by the data."""

    positions: np.ndarray
    on_bound: np.ndarray
    undetermined: np.ndarray


class _OutOfTrials(Exception):
    """Stops SciPy, whose own limit does not count the evaluations for a Jacobian."""


class _Slopes:
    """Jacobians along a descent. Each costs a trial for every free number, so most are updates."""

    def __init__(self, residuals: Function, jacobian: Function) -> None:
        self._residuals, self._jacobian = residuals, jacobian
        self._points: list[np.ndarray] = []

    def at(self, point: np.ndarray) -> np.ndarray:
        if len(self._points) % _STEPS_A_JACOBIAN == 0:
            self._slopes = self._jacobian(point)
        else:  # Broyden's update: the least change that explains the last step.
            step = point - self._points[-1]
            change = self._residuals(point) - self._residuals(self._points[-1])
            surprise = change - self._slopes @ step
            self._slopes = self._slopes + np.outer(surprise, step) / (step @ step)
        self._points.append(point)
        return self._slopes


class Search:
    """``evaluate`` must use the same random numbers every time."""

    def __init__(
        self, evaluate: Callable[[np.ndarray], Trial], space: Space, limit: int, progress: bool
    ) -> None:
        self._evaluate, self._space, self._limit, self._progress = evaluate, space, limit, progress
        self._trials: dict[bytes, Trial] = {}
        self._best, self._least = space.start, np.inf

    def run(self, rng: np.random.Generator) -> Optimum:
        space = self._space
        self._residuals(space.start)
        with contextlib.suppress(_OutOfTrials):
            start = self._inside(space.start)
            while True:
                earlier = self._least
                self._descend(start)
                if self._trial(self._best).is_close:
                    break
                start = self._best
                if self._least > _STALLED * earlier:
                    start = self._inside(start + rng.normal(0, _RESTART_SCATTER, len(start)))
        best = self._best
        for bound in (space.low, space.high):  # The optimiser only ever comes near one.
            best = np.where(np.abs(best - bound) < _NEAR_A_BOUND, bound, best)
        slopes = self._jacobian(lambda x: self._trial(x).residuals, best)
        # How far each can move, with the others making up for it, before the residuals show it.
        variances = np.diag(np.linalg.inv(slopes.T @ slopes + _PULL**2 * np.eye(len(best))))
        self._show("\n")
        return Optimum(best, (best == space.low) | (best == space.high), variances > 1)

    def _inside(self, positions: np.ndarray) -> np.ndarray:
        """Away from the bounds, since a deviation of 0 has no slope to follow."""
        return np.clip(positions, self._space.low + 0.5, self._space.high - 0.5)

    def _descend(self, start: np.ndarray) -> None:
        low, high = self._space.low, self._space.high
        start = np.clip(start, low + 1e-6, high - 1e-6)
        # SciPy takes the size of its first step from the size of the first point.
        origin = start - _FIRST_STRIDE
        slopes = _Slopes(self._residuals, lambda x: self._jacobian(self._residuals, x))
        optimize.least_squares(
            lambda x: self._residuals(x + origin),
            start - origin,
            lambda x: slopes.at(x + origin),
            bounds=(low - origin, high - origin),
            ftol=0.003,
            xtol=0.002,
        )

    def _residuals(self, positions: np.ndarray) -> np.ndarray:
        if len(self._trials) >= self._limit:
            raise _OutOfTrials
        trial, pull = self._trial(positions), _PULL * (positions - self._space.start)
        residuals = np.concatenate([trial.residuals * trial.weights, pull])
        if (cost := residuals @ residuals) < self._least:
            self._best, self._least = positions, cost
        return residuals

    def _jacobian(self, function: Function, at: np.ndarray) -> np.ndarray:
        steps = np.where(at + _DIFFERENCE > self._space.high, -_DIFFERENCE, _DIFFERENCE)
        here = function(at)
        return np.transpose([function(at + x) - here for x in np.diag(steps)]) / steps

    def _trial(self, positions: np.ndarray) -> Trial:
        if (key := positions.tobytes()) not in self._trials:
            self._trials[key] = self._evaluate(positions)
            if (count := len(self._trials)) % 10 == 0 and count <= self._limit:
                misfit = np.sqrt(self._least)
                self._show(
                    f"\rFitting: {count} of at most {self._limit} trials, misfit {misfit:<7.2f}"
                )
        return self._trials[key]

    def _show(self, text: str) -> None:
        if self._progress:
            print(text, end="", file=sys.stderr, flush=True)
