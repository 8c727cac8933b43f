"""Cuts each link's track where it enters another cell of space, or another state."""

from collections.abc import Callable

import numpy as np

from sionna_uav.backend import Table, Tensor, constant, xp
from sionna_uav.core import random
from sionna_uav.geometry.vectors import Endpoints, Positions
from sionna_uav.randomness import cells
from sionna_uav.rays.link import Stretches

# Metres. A station has walls close by, so its rays change over a shorter way than the UAV's.
_SIZES = cells.SIZE, 12.0
_EVEN_AND_ODD = np.array([0, 1])

#: From links ``[n]`` and both ends' places ``[n, m, 6]``, a smooth field's values ``[n, m]``.
Field = Callable[[Tensor, Tensor], Tensor]


class StretchTable:
    """For links with these ``owners`` of their fields, at ``places``, ``[links, metres, 6]``.

    ``states`` is ``[links, metres]``.
    """

    #: What one link takes for a metre, while the table is built.
    BYTES = 200

    def __init__(
        self, owners: Tensor, places: np.ndarray, states: np.ndarray, field: Field
    ) -> None:
        self._metres, self._field = states.shape[1], field
        uav, ground = xp.split(xp.asarray(places), 2, -1)
        cell = cells.at_both_ends(owners[:, None], uav, ground, _SIZES)
        keys = random.fold(cell.key, xp.astype(xp.asarray(states), xp.int64))
        words = xp.to_numpy(keys)
        is_new = np.c_[np.ones(len(words), bool), words[:, 1:] != words[:, :-1]].ravel()
        first = np.flatnonzero(is_new)
        last, number = np.append(first[1:], len(is_new)) - 1, np.cumsum(is_new) - 1

        places = places.reshape(-1, 6)
        middle = places[(first + last) // 2]
        away = np.linalg.norm((places - middle[number]).reshape(-1, 2, 3), axis=-1)
        # A stretch is still heard during the step that leaves it.
        steps = np.linalg.norm(
            np.diff(places, axis=0, prepend=places[:1]).reshape(-1, 2, 3), axis=-1
        )
        steps[:: self._metres] = 0
        reach = np.maximum.reduceat(away, first) + np.maximum.reduceat(steps, first)
        centre = xp.take(xp.reshape(xp.concat([cell.uav, cell.ground], -1), [-1, 6]), first)
        at_centre = field(xp.asarray(first // self._metres), centre[:, None])
        columns = [
            states.ravel()[first],
            xp.to_numpy(at_centre),
            reach,
            xp.to_numpy(centre),
            middle,
        ]
        self._numbers, self._columns = Table(number), Table(np.column_stack(columns))
        # Even and odd count from a link's own first stretch, so that no other link matters.
        self._parity = Table((np.arange(len(first)) - number[first - first % self._metres]) % 2)
        self._keys = Table(xp.take(xp.reshape(keys, [-1]), first))

    def at(self, links: Tensor, travelled: Tensor, terminals: Tensor) -> Stretches:
        """For ``links``, ``[rows]``, after ``[rows, times]`` metres, at ``[rows, times, 6]``."""
        metre = xp.minimum(xp.floor(travelled[:, :1]), self._metres - 2.0)
        row = links[:, None] * self._metres + xp.astype(metre, xp.index)
        behind, ahead = (xp.take(self._numbers.get(), x) for x in (row, row + 1))
        is_behind, is_ahead = (
            xp.equal(xp.take(self._parity.get(), x), constant(_EVEN_AND_ODD))
            for x in (behind, ahead)
        )
        numbers, progress = xp.where(is_behind, behind, ahead), xp.minimum(travelled - metre, 1.0)
        before, after = (xp.astype(x, xp.float64)[..., None] for x in (is_behind, is_ahead))
        columns = xp.take(self._columns.get(), numbers)[:, :, None]
        numbers_only, centre, middle = xp.split(columns, [4, 6, 6], -1)
        los, field, *reach = xp.unstack(numbers_only, -1)
        return Stretches(
            presence=before + (after - before) * progress[:, None],
            los=los,
            key=xp.take(self._keys.get(), numbers)[..., None],
            centre=_endpoints(centre),
            middle=_endpoints(middle),
            reach=tuple(reach),
            field=field,
            field_here=self._field(links, terminals)[:, None],
        )


def _endpoints(columns: Tensor) -> Endpoints:
    return Positions.of_columns(columns).for_scene()
