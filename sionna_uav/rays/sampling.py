"""The random part of a ray: where on its surface it scatters, and with what phases."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sionna_uav.backend import Complex, Table, Tensor, xp
from sionna_uav.core import random
from sionna_uav.core.numerics import phasor
from sionna_uav.geometry.angles import azimuth_quantile
from sionna_uav.geometry.frames import Vec
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.rays.kernel import Radio

# Quantiles come from a table: that is exact in every execution mode, and needs no trigonometry.
_LEVELS = 2**14

# Steps of the sequences that spread a ray's other coordinates evenly against its azimuth.
_SPREAD = ((5**0.5 - 1) / 2, 2**0.5 - 1, 3**0.5 - 1)


def sample_surface(
    radio: Radio, surface: Surface, key: Tensor, stream: int, count: int, end: int
) -> Vec:
    """The azimuth's cosine and sine, and the second coordinate, of ``count`` rays for each key.

    ``end`` is 0 for a ray's first scatterer and 1 for its second, which is paired differently.
    """
    strata = _strata(count)[2 * end : 2 * end + 2]
    if radio.ray_sampling == "mev":
        # The method of equal volume: non-stationary (54).
        azimuth, second = (strata + 0.75) / count
        return Vec(*(xp.asarray(part[None]) for part in _quantiles(surface, azimuth, second)))
    # One ray a stratum, with jitter. Shifting all strata at random makes each ray's coordinates
    # uniform and independent, so statistics are unbiased for any count.
    draws = random.short_integers(key, (stream << 32) + np.arange(count + 1)[None], 2)
    azimuth, second = (
        xp.bitwise_and(
            xp.bitwise_right_shift(draw[:, :-1] * (_LEVELS // count), 16)
            + xp.asarray(stratum * _LEVELS // count, dtype=xp.int32)
            + draw[:, -1:],
            _LEVELS - 1,
        )
        for draw, stratum in zip(draws, strata, strict=True)
    )
    cos, sin, other = (table.get() for table in _table(surface))
    return Vec(xp.take(cos, azimuth), xp.take(sin, azimuth), xp.take(other, second))


def sample_matrix(radio: Radio, key: Tensor, stream: int, powers: np.ndarray) -> Complex:
    """The polarisation matrices of TR 38.901 (7.5-22), scaled to the rays' powers.

    They are ``[rows, 4, rays]``: θθ, θφ, φθ and φφ. Plain elements need only the first.
    """
    levels: Sequence[float] = (1, radio.leakage, radio.leakage, 1)
    if radio.uav.plain and radio.ground.plain:
        levels = levels[:1]
    index = (stream << 32) + np.arange(len(powers))[None]
    draws = xp.stack(random.short_integers(key, index, len(levels)), 1)
    amplitudes = xp.asarray(np.sqrt(np.outer(levels, powers)), dtype=radio.dtype)
    return phasor(xp.astype(draws, radio.dtype) * 2.0**-16, radio.dtype).scaled(amplitudes)


def _strata(count: int) -> np.ndarray:
    """Each ray's stratum in the four coordinates of a double bounce, ``[4, count]``."""
    index = np.arange(count)
    return np.stack([index, *(np.argsort(np.argsort(index * step % 1)) for step in _SPREAD)])


def _quantiles(surface: Surface, azimuth: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    angle = azimuth_quantile(surface.angles, azimuth)
    return [np.cos(angle), np.sin(angle), surface.second_coordinate(second)]


@lru_cache(maxsize=64)
def _table(surface: Surface) -> list[Table]:
    middles = (np.arange(_LEVELS) + 0.5) / _LEVELS
    return [Table(part) for part in _quantiles(surface, middles, middles)]
