"""A site's rays as tables, by traced point and path, from which `TracedChannel` blends a link."""

import weakref
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sionna_uav.backend import Table, xp
from sionna_uav.core.numerics import SPEED_OF_LIGHT
from sionna_uav.sites import tracks
from sionna_uav.sites.multipath import Multipath
from sionna_uav.sites.neighbours import Neighbours, Points, labelled
from sionna_uav.sites.wavefronts import Wavefronts, mirror, wavefronts

# Metres. A site that gives no spacing is not trusted further than this from its points.
_WIDEST_GUESS = 8.0
# Positions that agree to this many decimals of a metre are one point.
_DECIMALS = 4
_RAYS_AT_ONCE = 2**16

_made: Any = weakref.WeakKeyDictionary()


class Atlas:
    """Tables have a row for each distinct traced point, and the paths on their last axis.

    Attributes:
        spacing: The site's, or else a guess from its points, m.
        places: The points, ``[points, 3]``.
        sources: ``[points, 5, paths]``: x, y and z of each ray's source, the size of its field, and
            its track. The size is 0 where a path is empty.
        matrices: ``[points, 36, paths]``: four 3 × 3 matrices. The *turn* takes the ray's direction
            at the UAV to that at the station. The *bend* takes a move of the UAV to the change of
            direction that the source does not explain, which is 0 unless the ray is diffracted.
            The others are the field's real and imaginary parts.
    """

    def __init__(self, site: Multipath, num_paths: int) -> None:
        stations, station = np.unique(site.ground_loc.round(_DECIMALS), axis=0, return_inverse=True)
        every = labelled(site.uav_loc.round(_DECIMALS), station.ravel())
        links = np.sort(np.unique(every, axis=0, return_index=True)[1])
        self.points = Points(site.uav_loc[links], station.ravel()[links], stations)
        self._tree = self.points.tree()
        self.spacing = site.spacing or _guessed_spacing(self._tree)
        self.neighbours = Neighbours(self.points, self._tree, self.spacing)

        places, total = self.points.uav_loc, len(links)
        pieces = np.array_split(np.arange(total), -(-total * num_paths // _RAYS_AT_ONCE))
        parts = (wavefronts(site, links[x], num_paths) for x in pieces)
        rays = Wavefronts(*map(np.concatenate, zip(*parts, strict=True)))
        nearby = self._nearby()
        pairs = np.c_[np.arange(total).repeat(nearby.shape[1]), nearby.ravel()]
        pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], 1), axis=0)
        wavelength = SPEED_OF_LIGHT / site.carrier_frequency
        found = tracks.follow(rays, places, pairs, wavelength, num_paths)

        sources = np.empty((total, 5, num_paths))
        matrices = np.empty((total, 36, num_paths), np.float32)
        for piece in pieces:
            own, track = (piece[:, None], found.ray[piece]), found.track[piece]
            source = places[piece, None] + rays.length[own][..., None] * rays.uav[own]
            field = rays.field[own].reshape(*track.shape, 9) * (track >= 0)[..., None]
            fitted = _turn_and_bend(rays, places, found, piece, nearby[piece])
            sources[piece] = np.dstack([source, np.linalg.norm(field, axis=-1), track]).swapaxes(
                1, 2
            )
            matrices[piece] = np.dstack([*fitted, field.real, field.imag]).swapaxes(1, 2)
        self.places, self.sources = Table(places), Table(sources)
        self.matrices = Table(matrices, xp.float32)

    def nearest_station(self, ground_loc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For positions ``[n, 3]``: the distance to the nearest station, and its number."""
        return KDTree(self.points.stations).query(ground_loc)

    def gap(self, uav_loc: np.ndarray, station: np.ndarray) -> np.ndarray:
        """The metres to the nearest point that was traced from each of these stations."""
        return self._tree.query(labelled(uav_loc, station))[0]

    def _nearby(self) -> np.ndarray:
        """``[points, n]``: the points that each is blended with. It stands in for missing ones."""
        ranks, furthest = np.arange(self.neighbours.count + 2) + 2, 2 * self.neighbours.reach
        found = self._tree.query(self._tree.data, ranks, distance_upper_bound=furthest)[1]
        return np.where(found < len(found), found, np.arange(len(found))[:, None])


def atlas_of(site: Multipath, num_paths: int) -> Atlas:
    """Models of one site share it."""
    made = _made.setdefault(site, {})
    if num_paths not in made:
        made[num_paths] = Atlas(site, num_paths)
    return made[num_paths]


def _guessed_spacing(tree: KDTree) -> float:
    """The distance within which nine points in ten have a neighbour."""
    nearest = np.minimum(tree.query(tree.data, [2])[0], _WIDEST_GUESS)
    return float(np.percentile(nearest, 90))


def _turn_and_bend(
    rays: Wavefronts,
    places: np.ndarray,
    found: tracks.Tracks,
    piece: np.ndarray,
    nearby: np.ndarray,
) -> list[np.ndarray]:
    """The matrices of those names, ``[points, paths, 9]``, from each track at the nearby points."""
    own, theirs = (piece[:, None], found.ray[piece]), (nearby[..., None], found.ray[nearby])
    is_same = (found.track[nearby] == found.track[piece, None])[..., None]

    def by_column(values: np.ndarray) -> np.ndarray:
        """From ``[points, nearby, paths, 3]``, with 0 for another track."""
        return np.moveaxis(values * is_same, 1, -1)

    uav, at_uav = rays.uav[own], by_column(rays.uav[theirs])
    # One reflection is assumed, and holds in any way in which the ray is not seen to turn.
    assumed = mirror(uav, rays.ground[own])
    across = at_uav - uav[..., None] * (uav[..., None, :] @ at_uav)
    turn = assumed + _fitted(across, by_column(rays.ground[theirs]) - assumed @ at_uav, 1e-4)

    steps = (places[nearby] - places[piece, None])[:, :, None]
    source = (rays.length[own][..., None] * uav)[:, None] - steps
    expected = source / (np.linalg.norm(source, axis=-1, keepdims=True) + 1e-9)
    bend = _fitted(by_column(steps), at_uav - by_column(expected), 0.1)
    return [x.reshape(*uav.shape[:2], 9) for x in (turn, bend)]


def _fitted(inputs: np.ndarray, outputs: np.ndarray, least: float) -> np.ndarray:
    """The matrix from columns to columns, by least squares that ignore inputs under ``least``."""
    spread = inputs @ inputs.swapaxes(-1, -2)
    # A route's inputs lie nearly along one line, and tell nothing about the other directions.
    damping = 1e-2 * np.trace(spread, axis1=-2, axis2=-1)[..., None, None] + least**2
    solved = np.linalg.solve(spread + damping * np.eye(3), inputs @ outputs.swapaxes(-1, -2))
    return solved.swapaxes(-1, -2)
