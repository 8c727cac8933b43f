"""Made-up surveys: an antenna with side lobes, correlated shadowing and fading."""

import numpy as np

CARRIER = 3.5e9


def zigzag(heights, rows, rng, reach=400.0):
    """One flight for each height, back and forth beside the mast, with a GPS's jitter."""
    t = np.linspace(0, 1, rows // len(heights))
    east = reach * (np.abs(8 * t % 2 - 1) - 0.4)
    flights = [np.stack([east, reach * (1.1 * t - 0.1), h + 0 * t], -1) for h in heights]
    return np.concatenate(flights) + rng.normal(0, 0.3, (len(t) * len(heights), 3))


def mean_loss_db(uav, station, seed, shadow_db=3.0, shadow_distance=60.0):
    """Free space, a tilted column of six elements with a sector's front, and shadowing."""
    rng, offset = np.random.default_rng(seed), uav - station
    distance = np.linalg.norm(offset, axis=-1)
    phases = np.pi * (offset[:, 2] / distance + 0.1)[:, None] * np.arange(6)
    column = np.abs(np.exp(1j * phases).mean(-1)) ** 2 + 0.005
    front = 4 * offset[:, 1] / distance
    waves = rng.normal(size=(3, 200)) / np.abs(rng.normal(size=200)) / shadow_distance
    shadow = np.cos(uav @ waves + rng.uniform(0, 2 * np.pi, 200)).sum(-1) / 10
    return 43.3 + 20 * np.log10(distance) - 10 * np.log10(column) - front + shadow_db * shadow


def survey(heights, rows, mast=10.0, seed=0, k_factor=10.0, **site):
    """Positions, the station and losses. Each flight has a gain of its own, and rows fade."""
    rng, station = np.random.default_rng([seed, 1]), np.array([0, 0, mast])
    uav = zigzag(heights, rows, rng)
    scattered = rng.normal(size=(len(uav), 2)) @ [1, 1j] / np.sqrt(2)
    fading = 10 * np.log10(np.abs(k_factor**0.5 + scattered) ** 2 / (k_factor + 1))
    gains = np.repeat(rng.normal(0, 0.7, len(heights)), len(uav) // len(heights))
    return uav, station, mean_loss_db(uav, station, seed, **site) - fading + gains
