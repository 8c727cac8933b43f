"""The least vertical clearance of straight rays over a map's built cells.

A ray is followed from its lower end, so in each cell it is lowest where it enters. It enters across
a grid line of x or of y, and every such crossing is looked at: no wall can be stepped over.
"""

from typing import NamedTuple

import numpy as np

from sionna_uav.backend import Tensor, execution, loops, xp
from sionna_uav.large_scale.city.height_map import FAR, HeightMap

#: A ray that is no deeper than this below a roof, in m, only touches it. Single precision rounds
#: the height of a terminal on a roof by less.
TOUCHING = 1e-4

# Crossings for each axis in one step, and links × crossings in one block. With smaller ones,
# launching the operations takes most of TensorFlow's time.
_STEP, _BLOCK = 32, 2**18
# Up to so many links × cells along the map's side, a channel walks the whole side in one step.
# Asking whether the walk is over would make a GPU wait for longer than that takes.
_WITHOUT_ASKING = 2**22
# From so many times the softness above the highest roof, the logistic function is 1 in float64.
_SATURATED = 37.0


class _Search(NamedTuple):
    """After ``done`` crossings: the least clearance and its crossing, each ``[links, 2]``."""

    done: Tensor
    least: Tensor
    crossing: Tensor


def least_clearance(grid: HeightMap, uav: Tensor, ground: Tensor, softness: float) -> Tensor:
    """In m, ``[links]``, for ends ``[links, 3]``. It is negative in a shadow.

    Without ``softness`` only its sign counts. With it, it has gradients, and discounts the roofs
    under the ends.
    """
    rising = uav[:, 2:] >= ground[:, 2:]
    low, high = xp.where(rising, ground, uav), xp.where(rising, uav, ground)
    total, side = xp.shape(low)[0], int(grid.counts.max())
    at_once = not execution.eager() and isinstance(total, int) and total * side <= _WITHOUT_ASKING
    width = side if at_once else min(_STEP, side)

    def block(rows: Tensor, ends: list[Tensor]) -> list[Tensor]:
        rays = _Rays(grid, xp.take(ends[0], rows), xp.take(ends[1], rows), softness)
        return [xp.stop_gradient(x) for x in _search(rays, width, width == side)]

    ends, limit = (xp.stop_gradient(low), xp.stop_gradient(high)), max(_BLOCK // width, 1)
    order = _by_reach(grid, *ends, softness) if execution.eager() and total > limit else None
    if order is not None:
        ends = xp.take(ends[0], order), xp.take(ends[1], order)
    least, crossing = loops.in_blocks(block, ends, total, limit, [xp.float64] * 2)
    if order is not None:
        least, crossing = (xp.take(x, np.argsort(order)) for x in (least, crossing))
    if softness:
        # The minimum's gradient is that of its one crossing, so the search needs none.
        rays = _Rays(grid, low, high, softness)
        least = rays.clearance(xp.stop_gradient(crossing)[..., None])[..., 0]
    # The lower end's own cell is never entered. It counts only if that end is inside a building.
    own = low[:, 2] - grid.roof(_index_under(grid, low))
    return xp.minimum(xp.min(least, 1), xp.where(own < -TOUCHING, own, FAR))


def _low_share(grid: HeightMap, rise: Tensor, bottom: Tensor, softness: float) -> Tensor:
    """The share of a ray that is low enough to matter."""
    ceiling = grid.top + _SATURATED * softness + 1
    return xp.clip((ceiling - bottom) / xp.maximum(rise, 1e-9), 0.0, 1.0)


def _by_reach(grid: HeightMap, low: Tensor, high: Tensor, softness: float) -> np.ndarray:
    """The links in the order of their walks' lengths, as a block waits for its longest."""
    run = high - low
    reach = xp.max(xp.abs(run[:, :2]), 1) * _low_share(grid, run[:, 2], low[:, 2], softness)
    return np.argsort(xp.to_numpy(reach))


def _search(rays: "_Rays", width: int, in_one_step: bool) -> list[Tensor]:
    def step(now: _Search) -> _Search:
        values = rays.clearance(now.done + xp.arange(width, dtype=xp.float64))
        least, crossing = xp.min(values, 2), now.crossing
        if rays.softness:
            best = now.done + xp.astype(xp.argmin(values, 2), xp.float64)
            crossing = xp.where(least < now.least, best, crossing)
        return _Search(now.done + width, xp.minimum(least, now.least), crossing)

    def unfinished(now: _Search) -> Tensor:
        return xp.any(rays.count > now.done)

    zeros = xp.zeros_like(rays.count[..., 0])
    start = _Search(xp.zeros([]), zeros + FAR, zeros)
    found = step(start) if in_one_step else loops.repeat_while(unfinished, step, start)
    return [found.least, found.crossing]


class _Rays:
    """Rays' crossings of the grid lines. Tensors are ``[links, 2, 1]``: lines of x, and of y."""

    def __init__(self, grid: HeightMap, low: Tensor, high: Tensor, softness: float) -> None:
        self.grid, self.softness = grid, softness
        start, end = (grid.in_cells(x[:, :2])[..., None] for x in (low, high))
        bottom, top = low[:, 2:, None], high[:, 2:, None]
        run, rise = end - start, top - bottom
        share = _low_share(grid, rise, bottom, softness)
        here, there = (xp.floor(xp.stop_gradient(x)) for x in (start, start + share * run))
        edge, forward = xp.asarray(grid.counts[:, None] - 1.0), run >= 0
        first = xp.where(forward, xp.maximum(here + 1, 0.0), xp.minimum(here - 1, edge))
        last = xp.where(forward, xp.minimum(there, edge), xp.maximum(there, 0.0))
        sign = xp.where(forward, 1.0, -1.0)
        self.count = (last - first) * sign + 1
        self._last = xp.maximum(self.count - 1, 0.0)

        # Crossing k enters cell first + k·sign of its own axis, at t = t₀ + k·Δt along the ray.
        pace = 1 / xp.maximum(xp.abs(run), 1e-12)
        t = xp.where(self.count > 0, (first + (1 - sign) / 2 - start) * sign * pace, 0.0)
        other_start, other_run = (xp.take(x, [1, 0], axis=1) for x in (start, run))
        across, drift = other_start + t * other_run, pace * other_run
        of_x = xp.asarray([[True], [False]])
        # Each of these is the pair (at the first crossing, from one crossing to the next).
        self._column = xp.where(of_x, first, across), xp.where(of_x, sign, drift)
        self._row = xp.where(of_x, across, first), xp.where(of_x, drift, sign)
        self._height = xp.where(self.count > 0, bottom + t * rise, FAR), pace * rise
        self._ends = [
            (x[:, 2:, None], grid.building(_index_under(grid, x))[:, None, None])
            for x in ((low, high) if softness else ())
        ]

    def clearance(self, crossing: Tensor) -> Tensor:
        """The height over the roof at these crossings. Any past the last stands for the last."""
        k = xp.minimum(self._last, crossing)
        column, row, height = (x + k * step for x, step in (self._column, self._row, self._height))
        index = self.grid.index(column, row)
        roof = self.grid.roof(index)
        clearance = height - roof
        return self._discounted(clearance, roof, index) if self.softness else clearance

    def _discounted(self, clearance: Tensor, roof: Tensor, index: Tensor) -> Tensor:
        """The roof under an end counts only as far as the ray dips from that end toward it.

        With the end m above the roof, a clearance c > 0 becomes c·m/(m − c). That is c where the
        roof is about to block the ray, and grows without bound as the ray levels out.
        """
        building = self.grid.building(index)
        (bottom, under_low), (top, under_high) = self._ends
        mast = top - roof
        stretched = clearance * mast / xp.maximum(mast - clearance, 1e-9)
        dipping = (building == under_high) & (clearance > 0) & (mast > 0)
        # From the lower end the ray only rises.
        harmless = (building == under_low) & (roof <= bottom + TOUCHING)
        return xp.where(harmless, FAR, xp.where(dipping, stretched, clearance))


def _index_under(grid: HeightMap, loc: Tensor) -> Tensor:
    return grid.index(*xp.unstack(grid.in_cells(xp.stop_gradient(loc)[:, :2]), axis=1))
