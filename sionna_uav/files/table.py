"""Delimited text tables, as people and spreadsheets really save them.

    table = read_table(path, ["time", "height"])
    columns = [table.find("time", "t"), table.find("height")]     # None where there is none
    rows = table.read(columns)
    rows.values, rows.lines, columns[1].unit

What cannot be read in exactly one way raises a ValueError that names the line and the cause.
"""

import collections
import csv
import functools
import itertools
import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sionna_uav.files import ragged
from sionna_uav.files.cells import fold, numbers, readings
from sionna_uav.files.source import CUT_OFF, MAX_TEXT_BYTES, counted, lines, read_text

_HEADER_WITHIN = 200  # lines
_LONGEST_HEADER = 100_000  # characters
_SEPARATORS = ",;\t| "
_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_DATA = re.compile(r"[-+−.,]{0,2}\d")
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}


class Column(NamedTuple):
    """A column's place, its name as written, and its unit in lower case ("" if it has none)."""

    place: int
    name: str
    unit: str
    suffix: str = ""  # the unit, if each cell repeats it after its number


class Rows(NamedTuple):
    """Some columns of every row that is not empty or a comment."""

    values: np.ndarray  # [rows, columns] float64, NaN where a cell is not a finite number
    lines: np.ndarray  # [rows] line numbers in the file, from 1
    cells: list[list[str]]  # [columns][rows] the text itself
    notes: list[str]  # what the user should be told


@dataclass(frozen=True)
class Table:
    """A table whose layout has been found. Only the columns asked for are ever converted."""

    path: str
    columns: tuple[Column, ...]
    _separator: str
    _body: str = field(repr=False)
    _header_line: int
    _by_number: bool

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that the table has.

        Letter case, spaces and punctuation do not count. A name without a unit also finds a
        column with one in brackets: "height" finds "Height (ft)".
        """
        for name in names:
            base, unit = _split(name)
            alike = self._by_base.get(base, [])
            found = (
                [c for c in alike if c.name == name.strip()]
                or [c for c in alike if c.unit == unit]
                or ([] if unit else alike)
            )
            if len(found) > 1:
                places = " and ".join(f"{c.place + 1} ({c.name!r})" for c in found)
                raise ValueError(f"{self.path}: {name!r} could be column {places}; rename one")
            if found:
                return found[0]
        return None

    def describe(self) -> str:
        """The names of the columns, for a message."""
        names = [repr(c.name) for c in self.columns if c.name]
        return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")

    def first_cells(self, column: Column) -> list[str]:
        """What the first rows have in a column, without the empty cells."""
        cells = (row[column.place].strip() for row in self._first_rows if column.place < len(row))
        return [cell for cell in cells if cell]

    def read(self, columns: Sequence[Column]) -> Rows:
        """These columns as numbers. Ask for all at once: together they show the decimal mark."""
        places, width = [column.place for column in columns], len(self.columns)
        numbered: list[int] = []
        cells: list[list[str]] = [[] for _ in columns]
        odd: dict[int, list[str]] = {}
        before = length = 0
        for line, row in self._rows():
            before, length = length, len(row)
            if length != width:
                odd[len(numbered)] = row
            numbered.append(line)
            for texts, place in zip(cells, places, strict=True):
                texts.append(row[place].strip() if place < length else "")
        if not numbered:
            raise ValueError(f"{self.path} has a header but no rows")

        notes = []
        if not self._body.endswith("\n") and self._body.count("\n") + self._header_line < line:
            # A file cut off in mid-row may end in half a number.
            last = [
                texts for texts, place in zip(cells, places, strict=True) if place == length - 1
            ]
            if length < min(before, width) or any(map(ragged.is_stump, last)):
                notes.append(CUT_OFF)
                for texts in last:
                    texts[-1] = ""
        bare = [
            [fold(text).removesuffix(c.suffix).rstrip() for text in texts] if c.suffix else texts
            for c, texts in zip(columns, cells, strict=True)
        ]
        values = numbers(self.path, [c.name for c in columns], bare, numbered, self._separator)
        if len(odd) == len(numbered):
            notes += self._without_a_whole_row(odd, places, numbered)
        elif odd and (moved := ragged.shifted(values, places, odd, width)).any():
            values[moved] = np.nan
            notes.append(
                f"{counted(moved.sum(), 'row')} of another length than {width} cells not used, "
                f"as cells seem to have moved (first: line {numbered[moved.argmax()]})"
            )
        return Rows(values, np.array(numbered), cells, notes)

    @functools.cached_property
    def _first_rows(self) -> list[list[str]]:
        return [row for _, row in itertools.islice(self._rows(), _HEADER_WITHIN)]

    @functools.cached_property
    def _by_base(self) -> dict[str, list[Column]]:
        result = collections.defaultdict(list)
        for column in self.columns:
            result[_split(column.name)[0]].append(column)
        return result

    def _without_a_whole_row(
        self, rows: dict[int, list[str]], places: list[int], numbered: list[int]
    ) -> list[str]:
        width = len(self.columns)
        first = next((i for i, row in rows.items() if "".join(row[width:]).strip()), None)
        if first is None or self._by_number:
            return []
        fact = f"line {numbered[first]} has {len(rows[first])} cells, but the header has {width}"
        if cause := ragged.doubt(list(rows.values()), places, width, self._separator):
            raise ValueError(
                f"{self.path}, {fact}. {cause}. If the extra cells are the last ones, give "
                "columns by number"
            )
        return [f"{fact}: the last cells of such rows are passed over"]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        header = [c.name for c in self.columns]
        reader = csv.reader(
            (_tidy(line, self._separator) for line in lines(self._body)),
            delimiter=self._separator,
            skipinitialspace=True,
        )
        done = 0
        try:
            for row in reader:
                line, spanned = self._header_line + done + 1, reader.line_num - done
                done = reader.line_num
                if not any(cell.strip() for cell in row) or (
                    row[0].strip() == header[0] and [c.strip() for c in row] == header
                ):
                    continue
                if spanned > 1 and any(
                    part.count(self._separator) >= len(header) - 1 > 0
                    for cell in row
                    for part in cell.splitlines()[1:]
                ):
                    raise ValueError(
                        f"{self.path}, line {line}: a quote is not closed, and hides the next rows"
                    )
                yield line, row
        except csv.Error as error:
            raise ValueError(
                f"{self.path}, line {self._header_line + done + 1}: {error}. Is a quote not closed?"
            ) from None


def read_table(
    path: str | os.PathLike[str], names: Collection[str], max_bytes: int = MAX_TEXT_BYTES
) -> Table:
    """Open a table. Its header is the first line that holds the most of the column ``names``."""
    text = read_text(path, max_bytes)
    return parse_table(os.fspath(path), text, names)


def parse_table(
    path: str, text: str, names: Collection[str], places: Collection[int] = ()
) -> Table:
    """The table in a text. Given the ``places`` of some columns, it needs no header."""
    top = list(itertools.islice(lines(text), _HEADER_WITHIN))
    layout = _by_names(top, names, places) or _by_places(top, places)
    if layout is None:
        first = next((line.strip() for line in top if line.strip()), None)
        if first is None:
            raise ValueError(f"{path} is empty")
        some = ", ".join(map(repr, list(dict.fromkeys(names))[:12]))
        lacks = (
            f"row with numbers in columns {sorted(places)}, counted from 0,"
            if places
            else f"header with a column such as {some}"
        )
        raise ValueError(
            f"{path} has no {lacks} in its first {_HEADER_WITHIN} lines. It starts with "
            f"{first[:120]!r}{'' if places else '. Without a header, give columns by number'}"
        )

    start, separator, header = layout
    units = [_split(name)[1] for name in header]
    below = _cells(top[start], separator) if start < len(top) else []
    if (
        len(below) == len(header)
        and not any(_DATA.match(cell) or cell.startswith("#") for cell in below)
        and any(cell.casefold() not in _MISSING for cell in below)
    ):
        # A second header row gives units. Dropping it as text would read feet as metres.
        for i, cell in enumerate(below):
            unit = fold(cell).strip("[]()")
            units[i] = units[i] or ("" if unit in _MISSING else unit)
        start += 1
    columns = tuple(map(Column, range(len(header)), header, units))
    return Table(path, columns, separator, text[sum(map(len, top[:start])) :], start, bool(places))


_Layout = tuple[int, str, list[str]]  # the lines before the rows, the separator, and the names


def _by_names(top: list[str], names: Collection[str], places: Collection[int]) -> _Layout | None:
    wanted = {_split(name)[0] for name in names}
    best, layout = 0, None
    for start, line in enumerate(top, 1):
        for separator in _SEPARATORS:
            cells = _header(line, separator)
            score = len(wanted & {_split(cell)[0] for cell in cells})
            # Any sentence splits at spaces, so those count only above a row of numbers.
            if (
                score > best
                and not _data(cells, places)
                and (separator != " " or _spaced(cells, top[start:]))
            ):
                best, layout = score, (start, separator, cells)
    return layout


def _by_places(top: list[str], places: Collection[int]) -> _Layout | None:
    # Commas come late, since they may be decimal marks between other separators.
    split = {separator: [_cells(line, separator) for line in top] for separator in ";\t|, "}
    scores = {separator: [_data(row, places) for row in rows] for separator, rows in split.items()}
    separator = max(scores, key=lambda candidate: sum(scores[candidate]))
    filled = [i for i, score in enumerate(scores[separator]) if score]
    if not filled:
        return None
    widths = [len(split[separator][i]) for i in filled]
    width = collections.Counter(widths).most_common(1)[0][0]
    # A header in words that we do not know may still give units.
    above = [i for i in range(filled[0]) if len(_header(top[i], separator)) == width]
    if above:
        at = above[-2] if above[-2:-1] == [above[-1] - 1] else above[-1]
        return at + 1, separator, _header(top[at], separator)
    return filled[0], separator, [str(place) for place in range(width)]


def _data(cells: list[str], places: Collection[int]) -> int:
    """How many of these places hold a number or a date, if the row reaches them all."""
    reached = max(places, default=0) < len(cells)
    return sum(_DATA.match(cells[place]) is not None for place in places) if reached else 0


def _tidy(line: str, separator: str) -> str:
    """The line as the csv module wants it. Comments become empty; "#N/A" is a cell."""
    if line.startswith("#") and not re.match(r"#[A-Z/0]+[!?]?[,;\t|]", line):
        return "\n"
    return line.strip().replace("\t", " ") if separator == " " else line


def _header(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the name before it, as in "Theta [deg.]".
        line = re.sub(
            r" {0,9}[\[(][^\[\]()]{0,20}[\])]", lambda unit: unit[0].replace(" ", ""), line
        )
    return _cells(line.lstrip("#% "), separator)


def _cells(line: str, separator: str) -> list[str]:
    line = _tidy(line[:_LONGEST_HEADER], separator)
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def _spaced(header: list[str], below: list[str]) -> bool:
    if any(name.endswith((",", ";", "|")) for name in header):
        return False
    rows = [cells for line in below[:5] if (cells := _cells(line, " "))]
    return any(len(row) == len(header) and np.isfinite(readings(row[-1])).any() for row in rows)


def _split(name: str) -> tuple[str, str]:
    """("osdheight", "ft") from "OSD.height [ft]"."""
    name = fold(name[:200])
    match = _UNIT.fullmatch(name)
    base, unit = match.groups() if match else (name, "")
    return re.sub(r"[\W_]", "", base), unit.strip()
