"""A site's links as tables, from which a link picks one at a like elevation and distance."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sionna_uav.backend import Table, Tensor, constant, execution, xp
from sionna_uav.large_scale.free_space import NEAREST, free_space_db
from sionna_uav.large_scale.law import LargeScaleLaw
from sionna_uav.large_scale.link_geometry import LinkGeometry
from sionna_uav.sites.grid import Grid, coordinates
from sionna_uav.sites.multipath import Multipath

#: The slots for a link's scattered rays.
NUM_RAYS = 16
#: A state with fewer links than this borrows from the other.
FEWEST = 10
_NEIGHBOURS = 40
_RANKS_AVERAGED = 3.0

_made: Any = weakref.WeakKeyDictionary()


class Library(NamedTuple):
    """Every link that can be picked has two rows: as it is, and mirrored left to right.

    Attributes:
        neighbours: ``[nodes · 2 · 80]``: for each node and state, its 40 nearest links' rows, by
            rising loss. The states are blocked, 0, and line of sight, 1.
        levels: ``[rows, 2]``: the direct ray's share of the power, and dB of loss over free space.
        rays: ``[rows, 16, 10]``: each ray's share of the scattered power, its delay, and the cosine
            and sine of its four angles from the line of sight.
        means: ``[nodes, 3]``: the mean loss over free space in each state, and the share of links
            with a line of sight.
        blocked_losses: ``[nodes, 40]``: the losses of each node's blocked neighbours, rising.
        counts: How many links each state has of its own.
    """

    grid: Grid
    neighbours: Table
    levels: Table
    rays: Table
    means: Table
    blocked_losses: Table
    counts: tuple[int, int]

    def pick(self, node: Tensor, state: Tensor, uniform: Tensor) -> Tensor:
        """The row of a link near that ``node``. A higher ``uniform`` number has more loss."""
        choices = 2 * _NEIGHBOURS
        choice = xp.minimum(xp.astype(uniform * choices, xp.index), choices - 1)
        return xp.take(self.neighbours.get(), (node * 2 + state) * choices + choice)

    def blocked_loss_db(self, offset: Tensor, uniform: Tensor) -> Tensor:
        """That quantile of the blocked neighbours' losses. It is continuous in both arguments."""
        ranks_away = uniform[..., None] * _NEIGHBOURS - constant(np.arange(_NEIGHBOURS) + 0.5)
        # A mean over a few ranks, since two neighbours in rank can be 10 dB apart.
        weights = xp.maximum(_RANKS_AVERAGED - xp.abs(ranks_away), 0.0)
        losses = self.grid.interpolated(self.blocked_losses, offset)
        return xp.sum(losses * weights, -1) / xp.sum(weights, -1)


class SiteLaw(LargeScaleLaw):
    """The share of a site's nearby links that have a line of sight, and their mean loss."""

    def __init__(self, library: Library) -> None:
        self._library = library

    def _path_loss_db(self, link: LinkGeometry, carrier_frequency: Any) -> tuple[Tensor, Tensor]:
        free = free_space_db(xp.maximum(link.distance, NEAREST), carrier_frequency)
        blocked, clear, _ = self._means(link)
        return free + clear, free + blocked

    def _los_probability(self, link: LinkGeometry) -> Tensor:
        return self._means(link)[2]

    def _means(self, link: LinkGeometry) -> list[Tensor]:
        offset = link.uav_loc - link.ground_loc
        return list(xp.unstack(self._library.grid.interpolated(self._library.means, offset), -1))


def library_of(site: Multipath, needs_scatter: bool) -> Library:
    """With ``needs_scatter``, links that have only a direct ray are never picked."""
    made = _made.setdefault(site, {})
    if needs_scatter not in made:
        made[needs_scatter] = _tabulated(site.strongest(NUM_RAYS), needs_scatter)
    return made[needs_scatter]


def _tabulated(site: Multipath, needs_scatter: bool) -> Library:
    offset = site.uav_loc - site.ground_loc
    with execution.outside_graphs():
        points = xp.to_numpy(coordinates(xp.asarray(offset)))
    grid, (direct, scattered, shapes) = Grid.around(points), _relative(site)
    scatter, nodes = scattered.sum(1), grid.nodes()
    own = [~site.los & (scatter > 0), site.los & ((scatter > 0) | (not needs_scatter))]
    if (usable := sum(map(np.count_nonzero, own))) < 2 * FEWEST or not scatter.any():
        raise ValueError(
            f"site has too few links: {usable} of its {len(site)} can be picked, and "
            f"{np.count_nonzero(scatter)} have scattered rays. It needs {2 * FEWEST} or more that "
            "have rays, some of them scattered, and does well with 1,000"
        )
    levels: list[np.ndarray] = []
    neighbours, rays, losses = [], [], []
    for state, chosen in enumerate(own):
        if chosen.sum() < FEWEST:
            chosen = chosen | (scatter > 0)
        # A borrowed link loses its direct ray, or gains one of free space.
        first = state * np.where(site.los, direct, 1.0)[chosen]
        total = first + scatter[chosen]
        loss = -10 * np.log10(total)
        near = _nearest(points[chosen], nodes)
        near = np.take_along_axis(near, np.argsort(loss[near], kind="stable"), 1)
        neighbours.append(near + sum(len(x) for x in levels))
        losses.append(loss[near])
        levels.append(np.c_[first / total, loss])
        shares = scattered[chosen] / np.maximum(scatter[chosen], 1e-300)[:, None]
        rays.append(np.concatenate([shares[..., None], shapes[chosen]], -1))
    means = [x.mean(1) for x in (*losses, site.los[_nearest(points, nodes)])]
    # The mirror image has the opposite sines of both azimuths.
    both = np.concatenate(rays)[:, None] * [[[1] * 10], [[1, 1, 1, -1, 1, 1, 1, -1, 1, 1]]]
    return Library(
        grid,
        Table((2 * np.stack(neighbours, 1)[..., None] + [0, 1]).ravel()),
        Table(np.concatenate(levels).repeat(2, 0)),
        Table(both.reshape(-1, NUM_RAYS, 10)),
        Table(np.stack(means, 1)),
        Table(losses[0]),
        (int(own[0].sum()), int(own[1].sum())),
    )


def _nearest(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """``[nodes, 40]``. Where there are fewer points, they repeat."""
    count = min(len(points), _NEIGHBOURS)
    found = KDTree(points).query(nodes, list(range(1, count + 1)))[1]
    return found[:, np.arange(_NEIGHBOURS) % count]


def _relative(site: Multipath) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Powers over free space, direct and scattered; and the latter's delays and angles."""
    offset = site.uav_loc - site.ground_loc
    distance = np.linalg.norm(offset, axis=1, keepdims=True)
    free_db = 20 * np.log10(distance) + free_space_db(1.0, site.carrier_frequency)
    bearing = np.arctan2(offset[:, 1:2], offset[:, :1])
    rise = np.arcsin(offset[:, 2:] / distance)
    angles = (
        site.uav_azimuth - bearing - np.pi,
        site.uav_elevation + rise,
        site.ground_azimuth - bearing,
        site.ground_elevation - rise,
    )
    power = np.abs(site.gain) ** 2 * 10 ** (free_db / 10)
    columns = [power, site.delay, *(part(x) for x in angles for part in (np.cos, np.sin))]
    slots = np.zeros((len(site), NUM_RAYS + 1, 10))
    # An empty slot still needs a direction.
    slots[..., 2::2] = 1
    slots[:, : power.shape[1]] = np.stack(columns, -1)
    scattered = np.where(site.los[:, None, None], slots[:, 1:], slots[:, :-1])
    return power[:, 0] * site.los, scattered[..., 0], scattered[..., 1:]
