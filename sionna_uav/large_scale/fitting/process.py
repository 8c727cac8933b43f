"""Learning a site's Gaussian process: rows are averaged in cells, and the cells set the scales."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from sionna_uav.large_scale import site_covariance as site
from sionna_uav.large_scale.fitting.folds import cells

# A call costs this many kernels a link. More cells predicted no better.
MOST_CELLS = 600
_ROWS_A_CELL = 4
_DB = 10 / math.log(10)

# The exponent's prior is free space's, and its bounds keep the trend physical.
EXPONENT_STD = 0.5
_EXPONENTS = 1.5, 4.0
# Every scale has a log-normal prior of this width, which decides only where the data does not.
_PRIOR_WIDTH = 1.2
# Each is above this share of its first guess. A length that the cells cannot resolve is noise.
_LEAST_SHARE = 0.05


def learn(offset: np.ndarray, loss_db: np.ndarray) -> dict[str, Any]:
    """`MeasuredLaw`'s arguments that describe the trend and the process."""
    along = site.coordinates(np, offset)
    reach = float(np.exp(np.median(along["out"])))
    # Where the search starts: lobes are narrower in elevation, and a site's features in height.
    lengths = {"around": 0.5, "up": 0.15, "out": 1.0, "horizontal": reach / 2, "vertical": 20.0}
    points = np.stack([x / lengths[name] for name in along for x in along[name]], -1)
    index = cells(points, min(MOST_CELLS, max(len(offset) // _ROWS_A_CELL, 20)))
    counts = np.bincount(index)
    centres = np.stack([np.bincount(index, x) / counts for x in offset.T], -1).round(2)
    excess = loss_db - 2 * _DB * along["out"][0]
    means = np.bincount(index, excess) / counts
    within = np.sum((excess - means[index]) ** 2) / max(len(index) - len(counts), 1)

    at = site.coordinates(np, centres)
    std = max(float(excess.std()), 0.1) / 3
    start = [x for names in site.PARTS.values() for x in (std, *(lengths[n] for n in names))]
    spread = _DB * (at["out"][0] - at["out"][0].mean())
    likelihood = _Likelihood(at, means - means.mean(), within / counts, spread, [*start, std])
    scales, cell_std, weights = likelihood.maximise()

    exponent = float(np.clip(2 + EXPONENT_STD**2 * spread @ weights, *_EXPONENTS))
    means = means - (exponent - 2) * _DB * at["out"][0]
    noise = cell_std**2 + within / counts
    matrix = site.covariance(np, likelihood.squares, scales) + np.diag(noise)
    shares = linalg.solve(matrix, np.ones_like(means), assume_a="pos")
    level = float(shares @ means / shares.sum())
    return {
        "reference_loss_db": level,
        "path_loss_exponent": exponent,
        "scales": scales,
        "cells": np.column_stack([centres, (means - level).round(3), np.sqrt(noise).round(3)]),
        "noise_std_db": math.sqrt(cell_std**2 + within),
    }


class _Likelihood:
    """Of the cells' means, with the trend's level and slope integrated out.

    Its arguments, ``logs``, are the logarithms of the scales over their first ``guesses``.
    """

    def __init__(
        self,
        at: site.Coordinates,
        means: np.ndarray,
        noise: np.ndarray,
        spread: np.ndarray,
        guesses: list[float],
    ) -> None:
        self.squares, self._means, self._guesses = site.separations(at, at), means, guesses
        self._fixed = np.diag(noise) + 30.0**2 + EXPONENT_STD**2 * np.outer(spread, spread)

    def maximise(self) -> tuple[dict[str, list[float]], float, np.ndarray]:
        """The process's scales, the deviation that is each cell's own, and the cells' weights.

        Newton steps on the average information need few factorisations.
        """
        logs = np.zeros(len(self._guesses))
        cost, factor, weights = self._cost(logs)
        for _ in range(20):
            step = self._step(logs, factor, weights)
            step = step / max(1, np.abs(step).max())
            for size in (1, 0.4, 0.1):
                if (trial := self._cost(logs + size * step))[0] < cost:
                    break
            else:
                break
            gain, logs, (cost, factor, weights) = cost - trial[0], logs + size * step, trial
            if gain < 0.2:
                break
        return *self._scales(logs), weights

    def _scales(self, logs: np.ndarray) -> tuple[dict[str, list[float]], float]:
        values = iter(((_LEAST_SHARE + np.exp(logs)) * self._guesses).tolist())
        scales = {part: [next(values) for _ in range(1 + len(x))] for part, x in site.PARTS.items()}
        return scales, next(values)

    def _cost(self, logs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        scales, cell_std = self._scales(logs)
        matrix = site.covariance(np, self.squares, scales) + self._fixed
        matrix[np.diag_indices_from(matrix)] += cell_std**2
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        weights = linalg.cho_solve((factor, True), self._means, check_finite=False)
        misfit = self._means @ weights + logs @ logs / _PRIOR_WIDTH**2
        return misfit / 2 + np.log(np.diag(factor)).sum(), factor, weights

    def _step(self, logs: np.ndarray, factor: np.ndarray, weights: np.ndarray) -> np.ndarray:
        scales, cell_std = self._scales(logs)
        inverse = np.tril(linalg.lapack.dpotri(factor, lower=True)[0])
        inverse = inverse + np.tril(inverse, -1).T
        traces, pushes, shares = [], [], iter(1 / (1 + _LEAST_SHARE * np.exp(-logs)))

        def add(slope: np.ndarray, size: float) -> None:
            """The matrix's slope in the next scale's logarithm is ``size * slope``."""
            size = size * next(shares)
            traces.append(size * np.vdot(inverse, slope))
            pushes.append(size * (slope @ weights))

        for part, (std, *lengths) in scales.items():
            r, falling = site.decay(np, self.squares, part, lengths)
            add((1 + r) * falling, 2 * std**2)
            for name, length in zip(site.PARTS[part], lengths, strict=True):
                add(self.squares[name] * falling, 3 * (std / length) ** 2)
        add(np.eye(len(weights)), 2 * cell_std**2)
        push = np.array(pushes)
        gradient = (traces - push @ weights) / 2 + logs / _PRIOR_WIDTH**2
        information = push @ inverse @ push.T / 2 + np.eye(len(logs)) / _PRIOR_WIDTH**2
        return -np.linalg.solve(information, gradient)
