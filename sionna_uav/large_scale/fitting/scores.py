"""Scores on held-out rows, beside those of the standard."""

import math

import numpy as np

from sionna_uav.backend import xp
from sionna_uav.large_scale.fitting.folds import Folds
from sionna_uav.large_scale.fitting.samples import Samples
from sionna_uav.large_scale.law import unchecked
from sionna_uav.large_scale.tr36777 import TR36777


def rms(values: np.ndarray) -> float:
    return math.sqrt(np.mean(values**2))


def score(
    samples: Samples, carrier_frequency: float, folds: Folds, errors: np.ndarray
) -> tuple[float, dict[str, float], str]:
    """The RMS of a fit's held-out ``errors``; TR 36.777's by scenario; what was held out."""
    masks = folds.held_out()
    if not masks:
        return math.nan, {}, ""
    standard = {}
    for scenario in ("RMa-AV", "UMa-AV"):
        with unchecked():
            loss = TR36777(scenario).path_loss_db(samples.uav, samples.ground, carrier_frequency)
        excess = samples.path_loss_db - xp.to_numpy(loss)
        standard[scenario] = rms(np.concatenate([excess[m] - excess[~m].mean() for m in masks]))
    return rms(errors), standard, f"{folds.made_of} held out in {len(masks)} folds"
