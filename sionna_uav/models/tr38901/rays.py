"""Steps 7 to 9 and the sub-clusters of step 11: from clusters to paths, and to their rays.

With N clusters there are N + 4 paths. Paths 0 to N − 1 are the clusters by rising delay. The two
strongest keep only their first sub-cluster there, and their other two are on the last four paths.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sionna_uav.backend import Table, Tensor, constant, xp
from sionna_uav.models.tr38901.clusters import Clusters
from sionna_uav.models.tr38901.tables import RAY_OFFSETS, SUB_CLUSTER_DELAYS, SUB_CLUSTER_RAYS
from sionna_uav.rays.link import Link

NUM_EXTRA_PATHS = 4
_ROWS_OF_NORMALS = 2**12
# For each sub-cluster: its rays' offsets, and its share of the cluster's power.
_OFFSETS = [RAY_OFFSETS[np.array(rays) - 1] for rays in SUB_CLUSTER_RAYS]
_SHARES = [len(rays) / len(RAY_OFFSETS) for rays in SUB_CLUSTER_RAYS]
# For each of the last four paths: its sub-cluster, and whether that is the strongest cluster's (0)
# or the next one's (1). A crossfade needs the strongest on both an even and an odd path.
_SUB_CLUSTER, _RANK = (1, 1, 2, 2), (0, 1, 1, 0)


class Paths(NamedTuple):
    """Each tensor is ``[links, paths, times]``.

    Attributes:
        delay, power, angles: As in ``Clusters``.
        is_split: Whether the path is the first sub-cluster of one of the two strongest clusters.
    """

    delay: Tensor
    power: Tensor
    is_split: Tensor
    angles: Sequence[Tensor]


class RayGroup(NamedTuple):
    """Rays of equal power, on some paths in a row.

    Attributes:
        power: Of the group's rays on each of its paths together, ``[links, paths, times]``.
        offsets: For each of the four angles, the rays' α, ``[links, paths, times, rays]``.
    """

    paths: slice
    power: Tensor
    offsets: Sequence[Tensor]

    @property
    def num_rays(self) -> int:
        return self.offsets[0].shape[-1]


def split_strongest(clusters: Clusters, c_ds: float, most_clusters: int) -> Paths:
    """The paths of (7.5-26) and Table 7.5-5. Silent ones make up ``most_clusters`` + 4."""
    count = clusters.power.shape[1]
    numbers = xp.arange(count)[:, None]
    strongest = xp.equal(numbers, xp.argmin(-clusters.power, 1)[:, None])
    second = xp.equal(numbers, xp.argmin(xp.where(strongest, 1.0, -clusters.power), 1)[:, None])
    is_split = xp.astype(xp.logical_or(strongest, second), xp.float64)

    def on_paths(values: Tensor) -> Tensor:
        two = [xp.sum(xp.where(x, values, 0.0), axis=1, keepdims=True) for x in (strongest, second)]
        padded = xp.pad(values, 0, most_clusters - count, 1)
        return xp.concat([padded, *(two[rank] for rank in _RANK)], 1)

    def by_sub_cluster(values: Sequence[float], others: float) -> Tensor:
        return constant(np.append([others] * most_clusters, np.take(values, _SUB_CLUSTER))[:, None])

    is_split = xp.pad(is_split, 0, most_clusters + NUM_EXTRA_PATHS - count, 1)
    share = xp.where(is_split > 0, _SHARES[0], by_sub_cluster(_SHARES, 1.0))
    return Paths(
        delay=on_paths(clusters.delay) + by_sub_cluster(SUB_CLUSTER_DELAYS, 0.0) * c_ds,
        power=on_paths(clusters.power) * share,
        is_split=is_split,
        angles=[on_paths(angle) for angle in clusters.angles],
    )


def coupled(link: Link, paths: Paths) -> Iterator[RayGroup]:
    """Step 8: the rays' four angles are coupled at random, within a cluster or a sub-cluster.

    Which clusters are split differs between links, but the shapes of tensors cannot. So each of the
    first N paths has two groups of ten rays, and on a split cluster's path the second is silent.
    """

    def shuffled(offsets: np.ndarray, count: int) -> list[Tensor]:
        table, orders = constant(offsets), link.ray_orders(count, len(offsets))
        return [xp.reshape(table, [1, 1, 1, -1]), *(xp.take(table, order) for order in orders)]

    count, half = paths.power.shape[1] - NUM_EXTRA_PATHS, len(_OFFSETS[0])
    power, is_split = paths.power[:, :count], paths.is_split[:, :count] > 0
    whole, first = shuffled(np.concatenate(_OFFSETS), count), shuffled(_OFFSETS[0], count)
    first_half = [
        xp.where(is_split[..., None], own, x[..., :half])
        for own, x in zip(first, whole, strict=True)
    ]
    second_half = [x[..., half:] for x in whole]
    yield RayGroup(slice(0, count), xp.where(is_split, power, power / 2), first_half)
    yield RayGroup(slice(0, count), xp.where(is_split, 0.0, power / 2), second_half)
    for start, offsets in zip((count, count + 2), _OFFSETS[1:], strict=True):
        two = slice(start, start + 2)
        yield RayGroup(two, paths.power[:, two], shuffled(offsets, 2))


def azimuths(centre: Tensor, spread: Tensor, offsets: Tensor) -> Tensor:
    """(7.5-13): φ + c·α for each ray, from degrees to radians. Both count from the direct ray."""
    centre, spread = (x[..., None] * (math.pi / 180) for x in (centre, spread))
    return centre + spread * offsets


def elevations(centre: Tensor, spread: Tensor, offsets: Tensor, direct: Tensor) -> Tensor:
    """(7.5-18), (7.5-20): θ + c·α for each ray, as radians above the direct ray.

    ``direct`` is that ray's zenith angle in radians. A zenith angle that leaves 0° to 180° is
    folded back, and keeps its azimuth.
    """
    direct, centre, spread = (x[..., None] for x in (direct, centre, spread))
    turns = (direct / (2 * math.pi) + centre / 360) + (spread / 360) * offsets
    return direct - xp.abs(turns - xp.round(turns)) * (2 * math.pi)


def xprs_db(mean: Tensor, std: Tensor, uniform: Tensor, num_rays: int) -> Tensor:
    """Step 9: each ray's XPR, which is normal in dB, from one uniform number for each path."""
    variates = xp.take(_normals(num_rays).get(), xp.astype(uniform * _ROWS_OF_NORMALS, xp.index))
    return mean[..., None] + std[..., None] * variates


@cache
def _normals(num_rays: int) -> Table:
    """Rows of standard normal numbers. Picking a row costs far less than drawing for each ray."""
    count = _ROWS_OF_NORMALS * num_rays
    # Quantiles, so that the table as a whole has no sampling error. RandomState's stream, unlike a
    # Generator's, is the same in every NumPy.
    quantiles = special.ndtri((np.random.RandomState(0).permutation(count) + 0.5) / count)
    return Table(quantiles.reshape(-1, num_rays))
