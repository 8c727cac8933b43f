"""The fit of `MeasuredLaw`: learn it without each fold to know its error, then from all rows."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sionna_uav.backend import xp
from sionna_uav.core import checks
from sionna_uav.large_scale import fitted_range
from sionna_uav.large_scale.fitting import process
from sionna_uav.large_scale.fitting.folds import make_folds
from sionna_uav.large_scale.fitting.result import FitResult
from sionna_uav.large_scale.fitting.samples import SAME_STATION, Samples, read_samples
from sionna_uav.large_scale.fitting.scores import rms, score
from sionna_uav.large_scale.law import LargeScaleLaw, unchecked

_FEWEST_ROWS = 50
_FEWEST_PLACES = 20
_SMALLEST_SURVEY = 10.0  # m
_LONG_FIT = 2000  # rows
_WITHIN_ONE_STD = 0.68
_LEAST_FACTOR = 0.5


def fit_survey(
    make_law: Callable[..., LargeScaleLaw],
    uav_loc: Any,
    ground_loc: Any,
    path_loss_db: Any,
    carrier_frequency: float,
    progress: bool | None,
) -> FitResult:
    """`MeasuredLaw.fit`, with that class as ``make_law``."""
    carrier = checks.carrier(carrier_frequency)
    samples = read_samples(uav_loc, ground_loc, path_loss_db, None, _FEWEST_ROWS)
    station = _the_station(samples)
    offset, loss = samples.uav - station, samples.path_loss_db
    _check_places(offset)
    shown = len(loss) >= _LONG_FIT if progress is None else checks.flag("progress", progress)
    folds = make_folds(offset)
    masks = folds.held_out()

    def learn(step: int, rows: Any, **settings: float) -> LargeScaleLaw:
        if shown:
            print(f"MeasuredLaw.fit: step {step} of {len(masks) + 1}", file=sys.stderr, flush=True)
        return make_law(
            station=station,
            carrier_frequency=carrier,
            fitted_range=fitted_range.of(offset[rows], carrier),
            **process.learn(offset[rows], loss[rows]),
            **settings,
        )

    errors, stds = np.empty_like(loss), np.empty_like(loss)
    with unchecked():
        for step, held in enumerate(masks, 1):
            law, uav = learn(step, ~held), samples.uav[held]
            errors[held] = loss[held] - xp.to_numpy(law.path_loss_db(uav, station, carrier))
            stds[held] = xp.to_numpy(law.shadow_std_db(uav, station))
        # A quantile, which a few deep fades do not rule.
        factor = max(float(np.quantile(np.abs(errors) / stds, _WITHIN_ONE_STD)), _LEAST_FACTOR)
        # Each fold is little more than one flight's luck, so few of them count for less.
        factor **= len(masks) / (len(masks) + 2)
        distance = _correlation_distance(offset, errors / stds)
        law = learn(
            len(masks) + 1, slice(None), error_factor=factor, shadow_correlation_distance=distance
        )
        rmse = rms(loss - xp.to_numpy(law.path_loss_db(samples.uav, station, carrier)))

    notes = (
        repr(law).strip("<>") + ".",
        *samples.notes(carrier),
        f"shadow_std_db is scaled by {factor:.2f}, by the errors on unseen rows.",
        "The loss includes the survey's antennas, and shadow_std_db its fast fading.",
    )
    scores = score(samples, carrier, folds, errors)
    return FitResult(law, rmse, len(loss), samples.num_dropped, {}, (), (), notes, *scores)


def _the_station(samples: Samples) -> np.ndarray:
    station = np.median(samples.ground, 0)
    if (apart := np.linalg.norm(samples.ground - station, axis=-1).max()) > SAME_STATION:
        raise ValueError(
            f"ground_loc must be one station, but its rows lie up to {apart:.3g} m from their "
            "middle: fit a MeasuredLaw to each station's rows, or ElevationAware to all"
        )
    return station


def _check_places(offset: np.ndarray) -> None:
    places, extent = len(np.unique(np.round(offset), axis=0)), np.ptp(offset, axis=0).max()
    if places < _FEWEST_PLACES or extent < _SMALLEST_SURVEY:
        found = "one place" if places == 1 else f"{places} places within {extent:.3g} m"
        raise ValueError(
            f"uav_loc holds {found}: a survey needs at least {_FEWEST_PLACES} places, spread over "
            f"{_SMALLEST_SURVEY:g} m or more"
        )


def _correlation_distance(offset: np.ndarray, errors: np.ndarray) -> float:
    """Where the errors' correlation falls to 1/e, from ever farther neighbours of some rows."""
    some = slice(None, None, -(-len(errors) // 2000))
    ranks = np.unique(np.geomspace(2, min(len(errors) // 4, 2000), 24).astype(int))
    distances, others = KDTree(offset).query(offset[some], ranks)
    correlations = 1 - np.mean((errors[some, None] - errors[others]) ** 2, 0) / (
        2 * np.mean(errors**2) + 1e-12
    )
    first = np.argmax([*(correlations[:-1] < 1 / math.e), True])
    decays = -math.log(np.clip(correlations[first], 0.05, 1 / math.e))
    return max(float(np.median(distances[:, first])) / decays, 1.0)
