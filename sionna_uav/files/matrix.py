"""A pattern with one angle down the side and the other along the top, as a row a direction."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sionna_uav.files.cells import fold
from sionna_uav.files.table import Column, Table

_ANGLE = re.compile(r"(?<![a-z])(?:theta|phi|azimuth|elevation)(?![a-z])")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:e[-+]?\d+)?")
# HFSS names each column: dB(GainTotal) [] - Freq='2.4GHz' Phi='10deg'.
_SWEPT = re.compile(r"(theta|phi)='([^']*)deg'")


@dataclass(frozen=True)
class _Matrix(Table):
    _cells: list[tuple[int, list[str]]] = field(repr=False)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        return iter(self._cells)


def find(path: str, text: str) -> Table | None:
    """The matrix, if the text has one. Of a chamber's several, that of the total gain."""
    if not re.search(r"(?i)phi|azimuth", text):
        return None
    separator = max(";\t,", key=lambda mark: text.count(mark) * (1 if mark == "," else 2))
    try:
        reader = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
        found = list(_blocks(path, separator, reader))
    except csv.Error:
        return None
    totals = [matrix for title, matrix in found if re.search("total|^gain", title)]
    if len(found) > 1 and len(totals) != 1:
        raise ValueError(
            f"{path} has {len(found)} matrices of gains. Keep one frequency, and the total gain"
        )
    if found and not totals and re.search("theta|phi|horiz|vert|hcp", found[0][0]):
        raise ValueError(f"{path} has only {found[0][0]!r}. Export the total gain")
    return totals[0] if totals else found[0][1] if found else None


def _blocks(path: str, separator: str, reader: Iterator[list[str]]) -> Iterator[tuple[str, Table]]:
    """Each matrix, with the last title in the first column before it."""
    title, gain, at = "", "", 0
    side, top = None, Column(1, "", "")
    angles: list[str] = []
    cells: list[tuple[int, list[str]]] = []
    for line, row in enumerate(reader, 1):
        titled = bool(row) and row[0][:1].isalpha()
        if side and not titled and len(row) > at and _NUMBER.fullmatch(fold(row[at])):
            if not cells:
                columns = side, top, Column(2, gain, "".join(re.findall(r"\(([^()]*)\)$", gain)))
                yield title, _Matrix(path, columns, separator, "\n", 0, False, cells)
            if any(row[at + 1 + len(angles) :]):
                raise ValueError(f"{path}, line {line} has more gains than there are angles")
            gains = row[at + 1 :] + [""] * len(angles)
            cells += [(line, [row[at], *pair]) for pair in zip(angles, gains, strict=False)]
            continue
        if not row or _NUMBER.match(row[0]):
            continue
        row = [fold(cell) for cell in row]
        while row and not row[-1]:
            row.pop()
        place = next((i for i, cell in enumerate(row) if _ANGLE.search(cell)), len(row))
        label, after = "".join(row[place : place + 1]), row[place + 1 :]
        names, unit = _ANGLE.findall(label), "".join(re.findall("rad|deg", label)[:1])
        swept = [match for cell in after if (match := _SWEPT.search(cell))]
        if len(after) > 2 and len(swept) == len(after):
            side, top = Column(0, names[0], unit), Column(1, swept[0][1], "deg")
            angles, gain = [match[2] for match in swept], after[0].partition(" - ")[0]
            at, cells = place, []
        elif len(after) > 2 and all(map(_NUMBER.fullmatch, after)):
            # A corner such as "theta\phi" names the side first. Otherwise the next row names it.
            side = Column(0, names[0], unit) if len(names) > 1 else None
            top, at, angles, gain, cells = Column(1, names[-1], unit), place, after, "gain", []
        elif angles and not side and place == at and len(set(after)) == 1:
            side, gain = Column(0, names[0], unit), after[0]
        elif titled:
            title, side, angles = row[0], None, []
