"""Follows each ray from one traced point to the next, and gives it one path wherever it goes.

A *track* is one ray at all the points that have it. Its place on the path axis is fixed here, once,
since ranking rays by their power at each position would make two paths swap rays in mid-call.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sionna_uav.sites.wavefronts import Wavefronts

# How far two points' rays may differ, half-way between them, and still be one. A reflected ray does
# not differ at all, but a diffracted one has no fixed source. For each metre between the points,
# these are the radians of direction and the metres of length.
_TURN_A_METRE, _LENGTH_A_METRE = 0.05, 0.03
# And however close the points are: radians, wavelengths, and the distance between unit fields.
_TURN, _WAVELENGTHS, _FIELD = 0.01, 0.25, 1.2
_PAIRS_AT_ONCE = 2**20


class Tracks(NamedTuple):
    """For each point and path, the ray that is there and its track's number, or −1 for both."""

    ray: np.ndarray
    track: np.ndarray


def follow(
    rays: Wavefronts, places: np.ndarray, pairs: np.ndarray, wavelength: float, num_paths: int
) -> Tracks:
    """``pairs``, ``[n, 2]``, are the points that are neighbours. Track 0 is the direct ray.

    The strongest rays choose first. Each takes the path with the least power at the points around
    its track, so that only weak rays have to share a path with another ray nearby.
    """
    (total, width), step = rays.share.shape, max(1, _PAIRS_AT_ONCE // rays.share.shape[1] ** 2)
    chunks = np.split(pairs, np.arange(step, len(pairs), step))
    same = _graph(
        np.concatenate([_matches(rays, places, x, wavelength) for x in chunks]), total * width
    )
    adjacent = _graph(pairs, total)
    around = np.split(adjacent.indices, adjacent.indptr[1:-1])

    found = Tracks(*np.full((2, total, num_paths), -1, np.int32))
    power, share = np.zeros((total, num_paths)), rays.share.ravel()
    clear = rays.direct[:, 0]
    found.ray[clear, 0], found.track[clear, 0], power[clear, 0] = 0, 0, rays.share[clear, 0]
    waiting = (share > 0) & ~rays.direct.ravel()
    seeds, number = np.argsort(-share, kind="stable"), 0
    for seed in memoryview(seeds[waiting[seeds]]):
        if not waiting[seed]:
            continue
        members = _grown(seed, same, waiting, width)
        points = members // width
        taken = found.ray[points] >= 0
        # The path must be free at the seed, and should be at all other members. Path 0 comes last.
        nearby = power[np.concatenate([around[x] for x in points])].sum(0)
        nearby[0] = np.inf
        path = np.lexsort((nearby, share[members] @ taken, taken[0]))[0]
        members, points, number = members[~taken[:, path]], points[~taken[:, path]], number + 1
        found.ray[points, path], found.track[points, path] = members % width, number
        power[points, path], waiting[members] = share[members], False
    return found


def _matches(
    rays: Wavefronts, places: np.ndarray, pairs: np.ndarray, wavelength: float
) -> np.ndarray:
    """``[n, 2]``: rays, numbered through all points, that are alike and each other's best match."""
    middle, width = places[pairs].mean(1), rays.share.shape[1]
    apart = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)[:, None, None]
    turn = _TURN + _TURN_A_METRE * apart
    longer = _WAVELENGTHS * wavelength + _LENGTH_A_METRE * apart

    def features(point: np.ndarray) -> np.ndarray:
        """Each ray as seen from the middle, in units of what may differ."""
        source = rays.length[point, :, None] * rays.uav[point] + (places[point] - middle)[:, None]
        length = np.linalg.norm(source, axis=-1, keepdims=True) + 1e-9
        field = rays.field[point].reshape(len(point), width, 9).view(np.float32)
        field = field / (np.linalg.norm(field, axis=-1, keepdims=True) + 1e-30)
        parts = source / (length * turn), rays.ground[point] / turn, length / longer, field / _FIELD
        return np.concatenate(parts, -1)

    first, second = map(features, pairs.T)
    usable = [(rays.share[x] > 0) & ~rays.direct[x] for x in pairs.T]
    squares = [
        np.where(x, np.sum(y**2, -1), np.inf) for x, y in zip(usable, (first, second), strict=True)
    ]
    mismatch = squares[0][:, :, None] + squares[1][:, None] - 2 * first @ second.swapaxes(1, 2)
    best = mismatch.argmin(2)
    mutual = np.take_along_axis(mismatch.argmin(1), best, 1) == np.arange(width)
    pair, ray = np.nonzero(mutual & (mismatch.min(2) < 1))
    return (pairs[pair] * width + np.c_[ray, best[pair, ray]]).astype(np.int32)


def _graph(edges: np.ndarray, size: int) -> csr_array:
    one_way = csr_array((np.ones(len(edges), bool), tuple(edges.T)), (size, size))
    return one_way + one_way.T


def _grown(seed: int, same: csr_array, waiting: np.ndarray, width: int) -> np.ndarray:
    """The waiting rays that a chain of matches joins to the seed, with at most one at a point."""
    # Python reads single numbers from these several times faster than from arrays.
    starts, others, is_waiting = same.indptr.data, same.indices.data, waiting.data
    members, points = [seed], {seed // width}
    for member in members:
        for other in others[starts[member] : starts[member + 1]]:
            if other // width not in points and is_waiting[other]:
                members.append(other)
                points.add(other // width)
    return np.array(members)
