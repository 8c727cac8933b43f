"""Dividing rows by where they were measured: into compact cells, and into folds to hold out."""

import heapq
from typing import NamedTuple

import numpy as np

_MOST_FOLDS = 5
_BLOCKS = 20
# Rows nearer in height than this, in m, count as one flight.
_LEVEL_GAP = 4.0


class Folds(NamedTuple):
    """Each row's fold, and in words what the folds are made of."""

    number: np.ndarray
    made_of: str

    def held_out(self) -> list[np.ndarray]:
        """A mask of each fold's rows; none if the rows cannot be divided."""
        masks = [self.number == fold for fold in np.unique(self.number)]
        return masks if len(masks) > 1 else []


def make_folds(offset: np.ndarray) -> Folds:
    """Whole heights or else blocks, since a flight's neighbouring rows share their errors."""
    levels = _levels(offset[:, 2])
    if levels is None:
        return Folds(cells(offset, _BLOCKS) % _MOST_FOLDS, "blocks of space")
    return Folds(levels % _MOST_FOLDS, "whole heights")


def cells(points: np.ndarray, most: int) -> np.ndarray:
    """Each point's cell, from 0. The loosest is cut in two until there are ``most``."""

    def entry(path: str, rows: np.ndarray) -> tuple[float, str, np.ndarray, np.ndarray]:
        centred = points[rows] - points[rows].mean(0)
        spread = np.mean(centred**2, 0)
        side = centred[:, np.argmax(spread)] > 0
        # The root keeps a long hover from taking the cells that a fast leg needs.
        looseness = spread.sum() * np.sqrt(len(rows)) if 0 < side.sum() < len(rows) else 0.0
        return -looseness, path, rows, side

    heap = [entry("", np.arange(len(points)))]
    while len(heap) < most and heap[0][0] < -1e-12:
        _, path, rows, side = heapq.heappop(heap)
        heapq.heappush(heap, entry(path + "0", rows[~side]))
        heapq.heappush(heap, entry(path + "1", rows[side]))
    index = np.empty(len(points), int)
    for number, (_, _, rows, _) in enumerate(sorted(heap, key=lambda cell: cell[1])):
        index[rows] = number
    return index


def _levels(height: np.ndarray) -> np.ndarray | None:
    """Each row's level from the lowest up, if the rows gather at three heights or more."""
    values, counts = np.unique(np.round(height), return_counts=True)
    peaks: list[float] = []
    for value in values[np.argsort(-counts, kind="stable")][: np.sum(counts > counts.max() / 50)]:
        if all(abs(value - peak) > _LEVEL_GAP for peak in peaks):
            peaks.append(value)
    if len(peaks) < 3:
        return None
    place = np.interp(height, sorted(peaks), np.arange(len(peaks)))
    level = np.round(place).astype(int)
    # Evenly spread heights lie a quarter of the way to the next level.
    gathered = np.median(np.abs(place - level)) < 0.15
    return level if gathered and np.bincount(level % _MOST_FOLDS).max() < 0.6 * len(level) else None
