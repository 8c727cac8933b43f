"""The points at which a route or a region is traced: evenly, and finer at a shadow's edge."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_uav.backend import execution, tracer, xp
from sionna_uav.core import checks
from sionna_uav.flight.trajectory import Trajectory

#: By default, the most links of routes or a region.
MAX_LINKS = 200_000
# A route's length is summed over steps of this many seconds, within these counts.
_TIME_STEP, _FEWEST_STEPS, _MOST_STEPS = 0.02, 2_000, 500_000


class Lattice(NamedTuple):
    """A route, with one axis, or a region, with three.

    Attributes:
        lengths: Of each axis, m.
        locate: From distances along the axes, ``[..., axes]``, to positions, ``[..., 3]``.
        skips_buried: Whether points in buildings and under the ground are left out.
    """

    lengths: Sequence[float]
    locate: Callable[[np.ndarray], np.ndarray]
    skips_buried: bool


def lattices(uav: Any, region: Any) -> list[Lattice]:
    """One for the region or for each route, from the arguments of `Multipath.trace`; else none."""
    if region is not None:
        if uav is not None:
            raise TypeError("Give either uav or region, and not both")
        return [_of_region(region)]
    given = uav if isinstance(uav, list | tuple) else [uav]
    routes = [x for x in given if isinstance(x, Trajectory)]
    if 0 < len(routes) < len(given):
        raise TypeError("uav must be positions or Trajectory objects, and not a mixture")
    return [_of_route(route) for route in routes]


def place_links(
    scene: Any, parts: list[Lattice], stations: np.ndarray, spacing: float, max_links: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's UAV and ground end, ``[links, 3]``: by station, and then along the lattices."""
    # This count needs no array, so that a huge request is refused at once.
    even = sum(math.prod(float(np.ceil(x / spacing - 1e-6)) + 1 for x in p.lengths) for p in parts)
    _check_count(even * len(stations), spacing, max_links)
    uavs: list[np.ndarray] = []
    for station in stations:
        points = np.concatenate([_points(scene, part, station, spacing) for part in parts])
        # Routes may close or share points, and a station may stand on one.
        first = np.unique(points.round(4), axis=0, return_index=True)[1]
        points = points[np.sort(first)]
        uavs.append(points[np.linalg.norm(points - station, axis=1) > 1e-3])
        _check_count(sum(map(len, uavs)), spacing, max_links)
    if not all(map(len, uavs)):
        raise ValueError(
            "There is no point to trace: all are in buildings, under the ground or at the station. "
            "Heights are the scene's own z, which points up"
        )
    return np.concatenate(uavs), np.repeat(stations, list(map(len, uavs)), 0)


def _check_count(links: float, spacing: float, max_links: int) -> None:
    if links > max_links:
        raise ValueError(
            f"A spacing of {spacing:g} m makes {links:,.0f} links or more, and the limit is "
            f"{max_links:,}. Raise spacing, trace a smaller region or a shorter route, or raise "
            "max_links"
        )


def _of_region(region: Any) -> Lattice:
    corners = checks.array("region", region)
    if corners.shape != (2, 3) or (corners[0] > corners[1]).any():
        raise ValueError(
            "region must be two corners, [[x, y, z], [x, y, z]], with the lower value of each "
            f"coordinate in the first; got {corners.tolist()}"
        )
    low, high = corners
    return Lattice((high - low).tolist(), lambda along: low + along, skips_buried=True)


def _of_route(route: Trajectory) -> Lattice:
    def position(times: np.ndarray) -> np.ndarray:
        with execution.outside_graphs():
            return np.array(xp.to_numpy(route.position(times)))

    steps = int(np.clip(route.duration / _TIME_STEP, _FEWEST_STEPS, _MOST_STEPS))
    times = np.linspace(route.start, route.end, steps + 1)
    flown = np.r_[0, np.linalg.norm(np.diff(position(times), axis=0), axis=1).cumsum()]

    def locate(along: np.ndarray) -> np.ndarray:
        return position(np.interp(along[..., 0], flown, times))

    return Lattice([float(flown[-1])], locate, skips_buried=False)


def _points(scene: Any, lattice: Lattice, station: np.ndarray, spacing: float) -> np.ndarray:
    """The points that are a spacing apart, and those at the edges of the station's shadows.

    The LoS state costs far less than a solve, so it is found at half the spacing. Where two such
    neighbours differ, both are traced, and so is the point between them.
    """
    # Along each axis, marks lie a quarter of the spacing apart, with a last one at its end.
    marks = [np.r_[np.arange(0, x - 1e-6 * spacing, spacing / 4), x] for x in lattice.lengths]
    counts = np.array([len(axis) for axis in marks])

    def locate(index: np.ndarray) -> np.ndarray:
        return lattice.locate(np.stack([x[index[..., i]] for i, x in enumerate(marks)], -1))

    def is_open(points: np.ndarray) -> np.ndarray:
        everywhere = np.ones(points.shape[:-1], bool)
        return ~tracer.buried(scene, points) if lattice.skips_buried else everywhere

    halves = [np.unique(np.r_[0:count:2, count - 1]) for count in counts]
    index = np.stack(np.meshgrid(*halves, indexing="ij"), -1)
    points = locate(index)
    in_the_open, los = is_open(points), tracer.visible(scene, station, points)
    chosen = [index[((index % 4 == 0) | (index == counts - 1)).all(-1)]]
    for axis in range(len(marks)):
        at, usable, state = (np.moveaxis(x, axis, 0) for x in (index, in_the_open, los))
        edge = usable[:-1] & usable[1:] & (state[:-1] != state[1:])
        before, after = at[:-1][edge], at[1:][edge]
        chosen += [before, (before + after) // 2, after]
    points = locate(np.unique(np.concatenate(chosen), axis=0))
    return points[is_open(points)]
