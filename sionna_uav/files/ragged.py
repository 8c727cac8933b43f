"""Rows of another length than the header's: are their cells still in their columns?

A modem adds a few cells for each neighbour that it hears, which moves nothing. A separator within
a cell, or a cell left out, moves all that follow.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from sionna_uav.files.cells import number


def shifted(
    values: np.ndarray, places: Sequence[int], odd: dict[int, list[str]], width: int
) -> np.ndarray:
    """``[rows]``: which of the ``odd`` rows disagree with the whole rows around them."""
    result = np.zeros(len(values), bool)
    rows = np.array(list(odd))
    whole = np.ones(len(values), bool)
    whole[rows] = False
    for column, place in zip(values.T, places, strict=True):
        known = np.flatnonzero(whole & np.isfinite(column))
        if not known.size:
            continue
        after = np.searchsorted(known, rows)
        around = known[np.clip([after - 1, after], 0, len(known) - 1)]
        middle, spread = column[around].mean(axis=0), np.ptp(column[around], axis=0)
        off = np.abs(column[rows] - middle)
        steps = np.abs(np.diff(column[np.isfinite(column)]))
        usual = np.quantile(steps, 0.25) if steps.size > 3 else 0
        for i in np.flatnonzero(off > np.maximum(1.5 * spread, 3 * usual) + np.abs(middle) / 4):
            at, row = rows[i], odd[rows[i]]
            extra = len(row) - width
            others = row[max(place + min(extra, 0), 0) : place + max(extra, 0) + 1]
            # Whole rows may be far away, so the row before must agree too, if it was believed.
            guides = [middle[i]]
            if at and not result[at - 1] and np.isfinite(column[at - 1]):
                guides.append(column[at - 1])
            displaced = any(
                all(abs(number(cell) - guide) < abs(column[at] - guide) / 4 for guide in guides)
                for cell in others
            )
            between = around[1, i] - around[0, i] == 2
            result[at] |= displaced or (between and off[i] > 4 * spread[i] + abs(middle[i]) / 2 + 1)
    return result


def doubt(rows: list[list[str]], places: Sequence[int], width: int, separator: str) -> str | None:
    """Where every row is too long, what else than cells at its end could be the cause."""
    rows = [row[: max(places) + 2] for row in rows if len(row) > width]
    if separator == "," and not any("." in cell for row in rows for cell in row):
        return "Numbers with decimal commas need quotes"
    if len(rows) > 1 and (np.diff([number(row[0]) for row in rows]) == 1).all():
        return "If rows start with their number, the header needs a name for that"
    for row in rows:
        words = [re.match(r"[^\W\d]", cell) is not None for cell in row[: max(places) + 1]]
        if any(first and second for first, second in itertools.pairwise(words)):
            return f"Text that holds the separator {separator!r} needs quotes"
    return None


def is_stump(cells: list[str]) -> bool:
    """Whether a column's last cell, which ends the file, is only the start of a number."""
    *before, last = cells
    if len(before) < 3 or len(last) >= len(before[-1]):
        return False
    decimals = {
        len(re.split("[.,]", cell)[-1]) if re.search("[.,]", cell) else 0 for cell in before
    }
    if len(decimals) == 1 and decimals != {0}:
        return not re.search(rf"[.,]\d{{{min(decimals)}}}", last)
    steps = np.abs(np.diff([number(cell) for cell in cells[-20:]]))
    return bool(
        steps[-1] > 5 * steps[:-1].max() and abs(number(last)) < abs(number(before[-1])) / 5
    )
