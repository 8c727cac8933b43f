"""Where on its surface each ray scatters: a random azimuth, and a second coordinate."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Table, Tensor, constant, xp
from sionna_uav.core import random
from sionna_uav.geometry.angles import azimuth_quantile
from sionna_uav.geometry.surfaces import Surface
from sionna_uav.geometry.vectors import Angle, parts

# Quantiles come from a table: that is exact in every execution mode, and needs no trigonometry.
_LEVELS = 2**14

# Steps of the sequences that spread a ray's other coordinates evenly against its azimuth.
_SPREAD = ((5**0.5 - 1) / 2, 2**0.5 - 1, 3**0.5 - 1)


class Request(NamedTuple):
    """``count`` scatterers on a surface, for the first (0) or last (1) ``end`` of a bounce."""

    surface: Surface
    bounce: int
    end: int
    num_rays: int


class Sample(NamedTuple):
    """Azimuths from the direction of the other terminal, and the surface's second coordinates."""

    azimuth: Angle
    second: Tensor


def sample(requests: Sequence[Request], key: Tensor, method: str) -> list[Sample]:
    """A sample for each request, all drawn at once from each path's ``key``."""
    plan = _plan(tuple(requests), method)
    if method == "mev":
        zeros = xp.zeros_like(key, dtype=xp.int32)
        levels = zeros + constant(plan.strata, xp.int32)
    else:
        # One ray a stratum, with jitter. Shifting all strata at random makes each ray's
        # coordinates uniform and independent, so statistics are unbiased for any count.
        draws = xp.concat(random.short_integers(key, plan.words, 2), -2)
        jitter, shifts = xp.split(draws, [len(plan.widths), len(requests)], -1)
        if len(requests) > 1:
            shifts = xp.take(shifts, constant(plan.owners), axis=-1)
        jitter = xp.bitwise_right_shift(jitter * constant(plan.widths, xp.int32), 16)
        levels = xp.bitwise_and(jitter + constant(plan.strata, xp.int32) + shifts, _LEVELS - 1)
        if len(requests) > 1:
            levels = levels + constant(plan.owners * _LEVELS, xp.int32)
    azimuth, second = parts(levels)
    cos, sin, other = (
        xp.split(xp.take(table.get(), level), [x.num_rays for x in requests], -1)
        for table, level in zip(plan.tables, (azimuth, azimuth, second), strict=True)
    )
    return list(map(Sample, map(Angle, cos, sin), other))


class _Plan(NamedTuple):
    """For the rays of all requests side by side.

    Attributes:
        tables: The azimuths' cosines and sines, and the second coordinates, by level.
        strata, widths: Each ray's first level in both coordinates, and how many follow it.
        owners: Each ray's request.
        words: The numbers of the random words: one for each ray, and then one for each request.
    """

    tables: list[Table]
    strata: np.ndarray
    widths: np.ndarray
    owners: np.ndarray
    words: np.ndarray


@lru_cache(maxsize=64)
def _plan(requests: tuple[Request, ...], method: str) -> _Plan:
    counts = np.array([x.num_rays for x in requests])
    owners = np.repeat(np.arange(len(requests)), counts)
    strata = [_strata(x.num_rays)[2 * x.end : 2 * x.end + 2] for x in requests]
    if method == "mev":
        # The method of equal volume, non-stationary (54): the quantiles (i − ¼)/N.
        chances = [(x + 0.75) / x.shape[1] for x in strata]
        first = np.tile(np.arange(counts.sum()), (2, 1))
    else:
        chances = [np.tile((np.arange(_LEVELS) + 0.5) / _LEVELS, (2, 1))] * len(requests)
        first = np.hstack([x * _LEVELS // x.shape[1] for x in strata])
    columns = []
    for request, (across, up) in zip(requests, chances, strict=True):
        azimuth = azimuth_quantile(request.surface.angles, across)
        columns.append([np.cos(azimuth), np.sin(azimuth), request.surface.second_coordinate(up)])
    streams = np.array([(2 + 2 * x.bounce + x.end) << 32 for x in requests])
    words = np.append(streams[owners] + np.hstack([np.arange(n) for n in counts]), streams + counts)
    tables = [Table(row) for row in np.hstack(columns)]
    return _Plan(tables, first, _LEVELS // counts[owners], owners, words)


def _strata(count: int) -> np.ndarray:
    """Each ray's stratum in the four coordinates of a double bounce, ``[4, count]``."""
    index = np.arange(count)
    return np.stack([index, *(np.argsort(np.argsort(index * step % 1)) for step in _SPREAD)])
