"""Statistics estimated from any channel's samples, Sionna's own included.

``a`` is ``[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]``, and ``tau``
is ``[batch, num_rx, num_tx, num_paths]``, with or without a last axis for time. Estimates pool the
batch, the links and the elements, and concern the sum over paths: slice ``a`` to narrow them.
"""

import math
from typing import Any

import numpy as np
from scipy import fft, signal

from sionna_uav.backend import xp
from sionna_uav.core import checks
from sionna_uav.core.bins import frequency_edges, rebinned

__all__ = [
    "average_fade_duration",
    "coherence_bandwidth",
    "coherence_time",
    "correlation",
    "doppler_spectrum",
    "k_factor_db",
    "level_crossing_rate",
    "power_delay_profile",
    "rms_angle_spread",
    "rms_delay_spread",
    "stationary_interval",
]


def correlation(
    a: Any,
    sampling_frequency: float,
    lags: Any,
    rx_elements: tuple[int, int] = (0, 0),
    tx_elements: tuple[int, int] = (0, 0),
) -> np.ndarray:
    """E[h₂(t + lag)·h₁*(t)], normalised, at ``lags`` in seconds that are whole samples.

    h₁ is between the first of ``rx_elements`` and the first of ``tx_elements``, and h₂ between the
    second of each.
    """
    h = _narrowband(a)
    rx = checks.element_pair("rx_elements", rx_elements, h.shape[2])
    tx = checks.element_pair("tx_elements", tx_elements, h.shape[4])
    steps = checks.array("lags", lags) * _rate(sampling_frequency)
    whole = np.round(steps).astype(int)
    if (np.abs(steps - whole) > 1e-3).any() or (np.abs(whole) >= h.shape[-1]).any():
        raise ValueError(
            f"lags must be multiples of 1/sampling_frequency = {1 / sampling_frequency:g} s, up to "
            f"{(h.shape[-1] - 1) / sampling_frequency:g} s; got {lags!r}"
        )
    return _correlation(h[:, :, rx[0], :, tx[0]], h[:, :, rx[1], :, tx[1]], whole)


def doppler_spectrum(a: Any, sampling_frequency: float, frequencies: Any) -> np.ndarray:
    """The Doppler power density in 1/Hz, in bins as in ``theory``, from Hann periodograms."""
    h, edges = _series(a), frequency_edges(frequencies)
    size = fft.next_fast_len(4 * h.shape[-1])
    window = signal.get_window("hann", h.shape[-1] + 1)[1:]
    powers = sum(np.sum(np.abs(fft.fft(x * window, size)) ** 2, 0) for x in _pieces(h))
    width = _rate(sampling_frequency) / size
    binned = rebinned(edges, -(size // 2 + 0.5) * width, width, fft.fftshift(powers))
    return binned / np.sum(powers) / np.diff(edges)


def power_delay_profile(
    a: Any, tau: Any, bandwidth: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rising delays in seconds, and their shares of the power.

    Equal delays are merged. With a ``bandwidth`` in Hz, so are those in a bin of 1/bandwidth.
    """
    a = _coefficients(a)
    delays, powers = _delays(a, tau), np.mean(np.abs(a) ** 2, (2, 4), dtype=float)
    if delays.shape[-1] == 1:
        powers = powers.mean(-1, keepdims=True)
    delays, powers = np.broadcast_to(delays, powers.shape)[powers > 0], powers[powers > 0]
    if bandwidth is not None:
        delays = np.round(delays * checks.positive("bandwidth", bandwidth)) / bandwidth
    distinct, index = np.unique(delays, return_inverse=True)
    return distinct, np.bincount(index, powers) / powers.sum()


def rms_delay_spread(a: Any, tau: Any) -> float:
    """Seconds, of the pooled delay profile."""
    delays, powers = power_delay_profile(a, tau)
    return math.sqrt(powers @ (delays - powers @ delays) ** 2)


def rms_angle_spread(a: Any, spacing: float = 0.5, end: str = "rx") -> float:
    """The RMS spread in radians of the angle from the broadside of a uniform linear array.

    ``spacing`` is in wavelengths, at most ½, and ``end`` is ``"rx"`` or ``"tx"``. It comes from the
    correlation of neighbouring elements, and holds for one lobe up to about 15° away from end-fire.
    """
    axis = 2 if checks.choice("end", end, ("rx", "tx")) == "rx" else 4
    phase_step = 2 * math.pi * checks.number("spacing", spacing, 1e-3, 0.5)
    elements = np.moveaxis(_coefficients(a), axis, 0).astype(complex)
    if len(elements) < 2:
        raise ValueError(f"a must have two or more {end} elements; it has one")
    first, second = elements[:-1], elements[1:]
    rho = np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second))
    cosine = math.sqrt(max(1 - (np.angle(rho) / phase_step) ** 2, 1e-12))
    return math.sqrt(max(-2 * math.log(abs(rho)), 0)) / (phase_step * cosine)


def level_crossing_rate(a: Any, sampling_frequency: float, levels: Any) -> np.ndarray:
    """Upward crossings a second of linear ``levels``, relative to the RMS."""
    return _crossings(a, sampling_frequency, levels)[0]


def average_fade_duration(a: Any, sampling_frequency: float, levels: Any) -> np.ndarray:
    """The mean seconds below linear ``levels``, relative to the RMS; NaN where none is crossed."""
    rate, below = _crossings(a, sampling_frequency, levels)
    return np.divide(below, rate, out=np.full_like(rate, np.nan), where=rate > 0)


def k_factor_db(a: Any) -> float:
    """Rice's K from the mean and variance of the power; -inf if it varies as much as Rayleigh's.

    Shadowing, unequal links and a second specular ray all lower the estimate.
    """
    power = np.abs(_series(a)).astype(float) ** 2
    line = math.sqrt(max(1 - power.var() / power.mean() ** 2, 0))
    return -math.inf if line == 0 else math.inf if line == 1 else 10 * math.log10(line / (1 - line))


def coherence_time(a: Any, sampling_frequency: float, threshold: float = 0.5) -> float:
    """Seconds until the correlation first falls to ``threshold``; inf if not in half the record."""
    h = _series(a, least_steps=2)
    steps = np.arange(h.shape[-1] // 2 + 1)
    return _first_fall(steps / _rate(sampling_frequency), _correlation(h, h, steps), threshold)


def coherence_bandwidth(a: Any, tau: Any, threshold: float = 0.5) -> float:
    """Hz until the frequency correlation first falls to ``threshold``.

    It is inf if that does not happen within ten times the inverse of the RMS delay spread.
    """
    spread = rms_delay_spread(a, tau)
    if spread == 0:
        return math.inf
    delays, powers = power_delay_profile(a, tau)
    if len(delays) > 2000:
        delays, powers = power_delay_profile(a, tau, 200 / spread)
    offsets = np.linspace(0, 10 / spread, 4001)
    return _first_fall(offsets, np.exp(2j * np.pi * np.outer(offsets, delays)) @ powers, threshold)


def stationary_interval(
    a: Any,
    tau: Any,
    sampling_frequency: float,
    bandwidth: float,
    num_profiles: int = 10,
    threshold: float = 0.8,
) -> np.ndarray:
    """Seconds for which the delay profile stays alike: the non-stationary paper's (51)-(53).

    Profiles are binned at 1/``bandwidth`` and averaged ``num_profiles`` at a time. An interval ends
    at the last sample before their correlation first falls below ``threshold``.

    Returns:
        ``[batch, num_rx, num_tx, num_time_steps - num_profiles + 1]``, by the time of its start.
        NaN where the record ends first.
    """
    a, rate = _coefficients(a), _rate(sampling_frequency)
    bins = np.round(_delays(a, tau) * checks.positive("bandwidth", bandwidth)).astype(int)
    threshold = checks.number("threshold", threshold, 0, 1)
    paths, samples = a.shape[-2:]
    if checks.count("num_profiles", num_profiles) > samples:
        raise ValueError(f"num_profiles is {num_profiles}, but a has {samples} time steps")
    result = np.full((*bins.shape[:3], samples - num_profiles + 1), np.nan)
    for batch, rx, tx in np.ndindex(bins.shape[:3]):
        own = np.broadcast_to(bins[batch, rx, tx], (paths, samples))
        used, index = np.unique(own, return_inverse=True)
        taps = np.zeros((samples, len(used), a.shape[2], a.shape[4]), complex)
        where = (np.arange(samples), index.reshape(paths, samples))
        np.add.at(taps, where, a[batch, rx, :, tx].transpose(2, 3, 0, 1))
        profiles = np.mean(np.abs(taps) ** 2, (2, 3))
        averaged = np.lib.stride_tricks.sliding_window_view(profiles, num_profiles, 0).mean(-1)
        result[batch, rx, tx] = _steps_alike(averaged, threshold) / rate
    return result


def _steps_alike(profiles: np.ndarray, threshold: float) -> np.ndarray:
    energy = np.sum(profiles**2, 1)
    steps, starts = np.full(len(profiles), np.nan), np.arange(len(profiles))
    for lag in range(1, len(profiles)):
        starts = starts[starts + lag < len(profiles)]
        overlap = np.einsum("ij,ij->i", profiles[starts], profiles[starts + lag])
        fallen = overlap < threshold * np.maximum(energy[starts], energy[starts + lag])
        steps[starts[fallen]], starts = lag - 1, starts[~fallen]
    return steps


def _correlation(first: np.ndarray, second: np.ndarray, steps: np.ndarray) -> np.ndarray:
    samples = first.shape[-1]
    first, second = first.reshape(-1, samples), second.reshape(-1, samples)
    size = fft.next_fast_len(2 * samples)
    cross = sum(
        np.sum(fft.fft(y, size) * fft.fft(x, size).conj(), 0)
        for x, y in zip(_pieces(first), _pieces(second), strict=True)
    )
    powers = [np.mean(np.abs(h).astype(float) ** 2) for h in (first, second)]
    return fft.ifft(cross)[steps] / (len(first) * (samples - abs(steps)) * np.sqrt(np.prod(powers)))


def _crossings(a: Any, sampling_frequency: float, levels: Any) -> tuple[np.ndarray, np.ndarray]:
    """Crossings a second, and the share of time below."""
    envelope, levels = np.abs(_series(a, least_steps=2)).astype(float), checks.levels(levels)
    envelope /= np.sqrt(np.mean(envelope**2))
    rate, below = np.zeros(levels.shape), np.zeros(levels.shape)
    for i, level in np.ndenumerate(levels):
        under = envelope < level
        rate[i], below[i] = np.mean(under[:, :-1] & ~under[:, 1:]), under.mean()
    return rate * _rate(sampling_frequency), below


def _first_fall(x: np.ndarray, correlations: np.ndarray, threshold: float) -> float:
    threshold = checks.number("threshold", threshold, 0, 0.999)
    values = np.abs(correlations)
    (below,) = np.nonzero(values <= threshold)
    if not len(below):
        return math.inf
    around = [below[0], below[0] - 1]
    return float(np.interp(threshold, values[around], x[around]))


def _coefficients(a: Any) -> np.ndarray:
    a = xp.to_numpy(a)
    if a.ndim != 7 or not a.size:
        raise ValueError(
            "a must be [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]; "
            f"got shape {list(a.shape)}. Slice with ranges, as in a[..., 2:3, :], to keep the axes"
        )
    if not np.isfinite(a).all() or not a.any():
        raise ValueError("a must be finite, and not all zero")
    return a


def _delays(a: np.ndarray, tau: Any) -> np.ndarray:
    """``[batch, num_rx, num_tx, num_paths, num_time_steps or 1]``."""
    delays = checks.array("tau", tau)
    shape = tuple(a.shape[axis] for axis in (0, 1, 3, 5))
    if delays.shape not in (shape, (*shape, 1), (*shape, a.shape[6])):
        raise ValueError(
            f"tau must have shape {list(shape)}, with or without an axis of {a.shape[6]} times; "
            f"got {list(delays.shape)}"
        )
    return delays.reshape(*shape, -1)


def _narrowband(a: Any) -> np.ndarray:
    return _coefficients(a).sum(5)


def _series(a: Any, least_steps: int = 1) -> np.ndarray:
    h = _narrowband(a)
    if h.shape[-1] < least_steps:
        raise ValueError(f"a must have {least_steps} or more time steps; it has {h.shape[-1]}")
    return h.reshape(-1, h.shape[-1])


def _pieces(h: np.ndarray) -> list[np.ndarray]:
    """Rows in float64 portions, so that transforms stay small and nothing underflows."""
    return [x.astype(complex) for x in np.array_split(h, min(len(h), 1 + h.size // 2**20))]


def _rate(sampling_frequency: float) -> float:
    return checks.positive("sampling_frequency", sampling_frequency)
