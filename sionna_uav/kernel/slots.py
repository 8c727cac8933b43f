"""Paths that are slots for clusters. About half are empty, and their rays are not computed."""

from collections.abc import Callable
from typing import Any

from sionna_uav.backend import Complex, Tensor, loops, xp
from sionna_uav.rays.source import Source


def where_filled(
    term: Callable[..., Complex], source: Source, weights: Tensor, tail: list[int], *more: Any
) -> Complex:
    """``term(source, *more)`` times ``weights``, as ``[links, paths, *tail]``.

    The weights are ``[links, paths, 1, n]``, and ``term`` runs only on paths where they are not 0.
    """
    count = len(source.paths.indices)

    def of_rows(rows: Tensor, inputs: Any) -> Complex:
        return term(*select_paths(inputs[0], rows, *inputs[1:]))

    by_row = xp.reshape(weights, [-1, 1, 1, weights.shape[-1]])
    total = loops.where_active(of_rows, (source, *more), by_row, tail)
    return total.map(xp.reshape, [-1, count, *tail])


def select_paths(source: Source, rows: Tensor, *more: Any) -> Any:
    """Row r, which is path r mod n of link r // n, becomes a link with that one path.

    The result is the source, and then each of ``more``, whose tensors are cut in the same way.
    """
    links, num_links = rows // len(source.paths.indices), xp.shape(source.paths.key)[0]

    def select(x: Any) -> Any:
        if not xp.is_tensor(x) or x.ndim < 5:
            return x
        if x.shape[0] == 1:
            x = xp.broadcast_to(x, [num_links, *x.shape[1:]])
        if x.shape[1] == 1:
            return xp.take(x, links)
        return xp.take(xp.reshape(x, [-1, 1, *x.shape[2:]]), rows)

    return loops.map_structure(select, (source, *more))
