"""A power delay profile as a statistic to fit.

A sounder's profile is continuous and a model's has a few taps, so they cannot be compared delay by
delay. What both have is the share of the power that arrives later than each delay.
"""

import numpy as np
from scipy import special

from sionna_uav.fitting.draws import Draws
from sionna_uav.fitting.measures import Curve

# Delays are blurred by this much on the axis of `_position`, so that a tap's pull is smooth.
_BLUR = 0.1
_FLOOR_DB = -30
_TOLERANCE_DB = 1.5
_BINS = 512


def profile_measure(delays: np.ndarray, powers: np.ndarray) -> Curve:
    """For delays from the first arrival, and powers that sum to 1."""
    spread = np.sqrt(powers @ (delays - powers @ delays) ** 2)
    # The points go on beyond the last tap, where the model should have no power either.
    points = np.linspace(2 * _BLUR, _position(delays.max(), spread) + 5 * _BLUR, 32)
    bins = np.linspace(0, points[-1] + 5 * _BLUR, _BINS)
    is_later = special.ndtr((bins - points[:, None]) / _BLUR)

    def later_power_db(delays: np.ndarray, powers: np.ndarray) -> np.ndarray:
        place = np.minimum(_position(delays, spread) / bins[1], _BINS - 1.5)
        lower, part = place.astype(int), place % 1
        binned = np.bincount(lower, powers * (1 - part), _BINS)
        binned += np.bincount(lower + 1, powers * part, _BINS)
        return 10 * np.log10(is_later @ binned / binned.sum() + 10 ** (_FLOOR_DB / 10))

    def read(draws: Draws) -> np.ndarray:
        """The mean over links, each with unit power and with its first arrival at 0."""
        power, delay = np.abs(draws.links.gain) ** 2, draws.links.delay
        total = power.sum(1, keepdims=True)
        heard = power > total * 1e-6
        first = delay.min(1, where=heard, initial=np.inf, keepdims=True)
        share = power / np.where(total > 0, total, 1)
        return later_power_db((delay - first)[heard], share[heard])

    nanoseconds, values = np.expm1(points) * spread * 1e9, later_power_db(delays, powers)
    label = "Power after each delay"
    return Curve(label, "profile", "Delay (ns)", nanoseconds, values, read, _TOLERANCE_DB, "dB")


def _position(delays: np.ndarray, spread: float) -> np.ndarray:
    """Linear within the delay spread, and logarithmic beyond it."""
    return np.log1p(delays / spread)
