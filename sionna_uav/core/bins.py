"""Spectra on a user's grid of frequencies, with no power lost between its points."""

from typing import Any

import numpy as np

from sionna_uav.core import checks


def frequency_edges(frequencies: Any) -> np.ndarray:
    """The edges of bins around rising frequencies, halfway between neighbours."""
    grid = checks.array("frequencies", frequencies)
    if grid.ndim != 1 or len(grid) < 2 or (np.diff(grid) <= 0).any():
        raise ValueError(f"frequencies must be two or more rising values; got {frequencies!r}")
    inner = (grid[1:] + grid[:-1]) / 2
    return np.concatenate([[2 * grid[0] - inner[0]], inner, [2 * grid[-1] - inner[-1]]])


def rebinned(edges: np.ndarray, first_edge: float, width: float, powers: np.ndarray) -> np.ndarray:
    """The power between ``edges``, from that in bins of one ``width``."""
    own_edges = first_edge + width * np.arange(len(powers) + 1)
    return np.diff(np.interp(edges, own_edges, np.append(0, np.cumsum(powers))))
