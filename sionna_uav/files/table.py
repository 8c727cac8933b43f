"""Delimited text tables, as people and spreadsheets really save them.

    table = read_table(path, ["time", "height"])
    columns = [table.find("time", "t"), table.find("height")]     # None where there is none
    rows = table.read(columns)
    rows.values, rows.lines, columns[1].unit

What cannot be read in exactly one way raises a ValueError that names the line and the cause.
"""

import codecs
import csv
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

MAX_BYTES = 256 * 2**20
_HEADER_WITHIN = 200  # lines
_SEPARATORS = ",;\t| "
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_UNIT = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "a gzip archive",
}
# For each decimal mark, a number that may have the other mark, spaces or ' between thousands.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class Column(NamedTuple):
    """A column's place, its name as written, and its unit in lower case ("" if it has none)."""

    place: int
    name: str
    unit: str


class Rows(NamedTuple):
    """Some columns of every row that is not empty or a comment."""

    values: np.ndarray  # [rows, columns] float64, NaN where a cell is not a finite number
    lines: np.ndarray  # [rows] line numbers in the file, from 1
    cells: list[list[str]]  # [columns][rows] the text itself


@dataclass(frozen=True)
class Table:
    """A table whose header has been found. Only the columns asked for are ever converted."""

    path: str
    columns: tuple[Column, ...]
    _separator: str
    _body: str = field(repr=False)
    _header_line: int

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that the table has.

        Letter case, spaces and punctuation do not count. A name without a unit also finds a
        column with one in brackets: "height" finds "Height (ft)".
        """
        for name in names:
            base, unit = _split(name)
            alike = [c for c in self.columns if _split(c.name)[0] == base]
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

    def read(self, columns: Sequence[Column]) -> Rows:
        """These columns as numbers. Ask for all at once: together they show the decimal mark."""
        lines: list[int] = []
        cells: list[list[str]] = [[] for _ in columns]
        for line, row in self._rows():
            lines.append(line)
            for texts, column in zip(cells, columns, strict=True):
                texts.append(row[column.place].strip() if column.place < len(row) else "")
        if not lines:
            raise ValueError(f"{self.path} has a header but no rows")

        # [columns, rows, 2]: each cell read with a decimal point, and with a decimal comma.
        both = np.array([[_readings(text) for text in texts] for texts in cells])
        point, comma = both[..., 0], both[..., 1]
        only_point = (np.isnan(comma) & ~np.isnan(point)).any(axis=1)
        only_comma = (np.isnan(point) & ~np.isnan(comma)).any(axis=1)
        values = np.where(np.isnan(point), comma, point)
        for i, column in enumerate(columns):
            unclear = np.flatnonzero(np.abs(point[i] - comma[i]) > 0)
            if not unclear.size:
                continue
            is_point, is_comma = only_point[i], only_comma[i]
            if not (is_point or is_comma):
                is_point, is_comma = only_point.any(), only_comma.any()
            if not (is_point or is_comma):
                # Only spreadsheets that use decimal commas group with points, and they write ";".
                is_point = self._separator != ";" and all("." in cells[i][k] for k in unclear)
            if is_point == is_comma:
                k = unclear[0]
                raise ValueError(
                    f"{self.path}, line {lines[k]}: {cells[i][k]!r} in column {column.name!r} "
                    f"could be {point[i, k]:g} or {comma[i, k]:g}. Save the file with commas "
                    "between columns, decimal points and no thousands separators"
                )
            values[i, unclear] = (point if is_point else comma)[i, unclear]
        return Rows(values.T, np.array(lines), cells)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        header = [c.name for c in self.columns]
        reader = csv.reader(
            (_tidy(line, self._separator) for line in _lines(self._body)),
            delimiter=self._separator,
            skipinitialspace=True,
        )
        done = width = 0
        try:
            for row in reader:
                line, spanned = self._header_line + done + 1, reader.line_num - done
                done = reader.line_num
                if not any(cell.strip() for cell in row) or (
                    row[0].strip() == header[0] and [c.strip() for c in row] == header
                ):
                    continue
                where = f"{self.path}, line {line}"
                if spanned > 1 and any(
                    part.count(self._separator) >= len(header) - 1 > 0
                    for cell in row
                    for part in cell.splitlines()[1:]
                ):
                    raise ValueError(f"{where}: a quote is not closed, and hides the next rows")
                if any(cell.strip() for cell in row[len(header) :]):
                    raise ValueError(
                        f"{where} has {len(row)} cells, but the header has {len(header)}. Text or "
                        f"numbers that hold the separator {self._separator!r} need quotes"
                    )
                # A file cut off in mid-row may end in half a number.
                if len(row) < width and self._body.endswith(self._separator.join(row)):
                    row[-1] = ""
                width = len(row)
                yield line, row
        except csv.Error as error:
            raise ValueError(
                f"{self.path}, line {self._header_line + done + 1}: {error}. Is a quote not closed?"
            ) from None


def check_size(path: str | os.PathLike[str], max_bytes: int = MAX_BYTES) -> str:
    """The path as a string, if its file is no larger than ``max_bytes``. Reads nothing."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file; got {path!r}")
    name = os.fspath(path)
    size = os.stat(name).st_size
    if not os.path.isfile(name):
        raise ValueError(f"path must be a file; {name} is not one")
    if size > max_bytes:
        raise ValueError(
            f"{name} has {size:,} bytes, over the limit of {max_bytes / 2**20:g} MiB. "
            "Split it, or leave out what is not needed"
        )
    return name


def read_table(
    path: str | os.PathLike[str], names: Collection[str], max_bytes: int = MAX_BYTES
) -> Table:
    """Open a table. Its header is the first line that holds the most of the column ``names``."""
    path = check_size(path, max_bytes)
    with open(path, "rb") as file:
        text = _decode(path, file.read())
    top = list(itertools.islice(_lines(text), _HEADER_WITHIN))
    wanted = {_split(name)[0] for name in names}
    best, at, separator, header = 0, 0, ",", [""]
    for number, line in enumerate(top):
        for candidate in _SEPARATORS:
            cells = _cells(line.lstrip("#% "), candidate)
            score = len(wanted & {_split(cell)[0] for cell in cells})
            # Any sentence splits at spaces, so those count only above a row of numbers.
            if score > best and (candidate != " " or _spaced(top[number + 1 :], len(cells))):
                best, at, separator, header = score, number, candidate, cells
    if not best:
        first = next((line.strip() for line in top if line.strip()), None)
        if first is None:
            raise ValueError(f"{path} is empty")
        some = ", ".join(map(repr, list(dict.fromkeys(names))[:12]))
        raise ValueError(
            f"{path} has no header with a column such as {some} in its first {_HEADER_WITHIN} "
            f"lines. It starts with {first[:120]!r}"
        )

    units = [_split(name)[1] for name in header]
    below = _cells(top[at + 1], separator) if at + 1 < len(top) else []
    if (
        len(below) == len(header)
        and not any(re.match(r"[-+−.,]*\d|#", cell) for cell in below)
        and any(cell.casefold() not in _MISSING for cell in below)
    ):
        # A second header row gives units. Dropping it as text would read feet as metres.
        for i, cell in enumerate(below):
            unit = _fold(cell).strip("[]()")
            units[i] = units[i] or ("" if unit in _MISSING else unit)
        at += 1
    columns = tuple(map(Column, range(len(header)), header, units))
    return Table(path, columns, separator, text[sum(map(len, top[: at + 1])) :], at + 1)


def _decode(path: str, data: bytes) -> str:
    for start, kind in _PACKED.items():
        if data.startswith(start):
            raise ValueError(f"{path} is {kind}, not text. Save or unpack it as CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and abs(head[::2].count(0) - head[1::2].count(0)) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Which code page it is cannot be known, but all of them write numbers alike.
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text[:200]:
        raise ValueError(f"{path} is a binary file, not a text table. Export it as CSV")
    return text.replace("\x00", "\ufffd")


def _lines(text: str) -> Iterator[str]:
    return (match.group() for match in _LINE.finditer(text))


def _tidy(line: str, separator: str) -> str:
    """The line as the csv module wants it. Comments become empty; "#N/A" is a cell."""
    if line.startswith("#") and not re.match(r"#[A-Z/0]+[!?]?[,;\t|]", line):
        return "\n"
    return line.strip().replace("\t", " ") if separator == " " else line


def _cells(line: str, separator: str) -> list[str]:
    try:
        reader = csv.reader([_tidy(line, separator)], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader)]
    except csv.Error:
        return []


def _spaced(lines: list[str], width: int) -> bool:
    rows = [cells for line in lines[:5] if (cells := _cells(line, " "))]
    return any(len(row) == width and np.isfinite(_readings(row[-1])).any() for row in rows)


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _split(name: str) -> tuple[str, str]:
    """("osdheight", "ft") from "OSD.height [ft]"."""
    name = _fold(name[:200])
    match = _UNIT.fullmatch(name)
    base, unit = match.groups() if match else (name, "")
    return re.sub(r"[\W_]", "", base), unit.strip()


def _readings(text: str) -> tuple[float, float]:
    """The cell's value if the decimal mark is a point, and if it is a comma; else NaN."""
    if not text.isascii():
        text = _fold(text).replace("−", "-").replace("–", "-").replace("’", "'")
    text = text.removeprefix("'").removeprefix('="').removesuffix('"')  # a spreadsheet's "as text"
    point = comma = math.nan
    if _NUMBER["."].fullmatch(text):
        point = float(re.sub("[, ']", "", text))
    if _NUMBER[","].fullmatch(text):
        comma = float(re.sub("[. ']", "", text).replace(",", "."))
    return (math.nan, math.nan) if math.isinf(point) or math.isinf(comma) else (point, comma)
