"""Numbers as they are written in cells: with either decimal mark, and with thousands grouped."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

# For each decimal mark, a number that may have the other mark, spaces or ' between thousands.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_LONGEST = 400  # characters


def fold(text: str) -> str:
    """The text without differences of case or typography."""
    return unicodedata.normalize("NFKC", text).casefold().strip()


def readings(text: str) -> tuple[float, float]:
    """The cell's value if the decimal mark is a point, and if it is a comma; else NaN."""
    point = comma = math.nan
    if len(text) > _LONGEST:
        return point, comma
    if not text.isascii():
        text = fold(text).replace("−", "-").replace("–", "-").replace("’", "'")
    text = text.removeprefix("'").removeprefix('="').removesuffix('"')  # a spreadsheet's "as text"
    if _NUMBER["."].fullmatch(text):
        point = float(text.replace(",", "").replace(" ", "").replace("'", ""))
    if _NUMBER[","].fullmatch(text):
        comma = float(text.replace(".", "").replace(" ", "").replace("'", "").replace(",", "."))
    return (math.nan, math.nan) if math.isinf(point) or math.isinf(comma) else (point, comma)


def number(text: str) -> float:
    """A number of a format that never groups thousands, so that a comma is a decimal mark."""
    point, comma = readings(text.strip())
    return comma if "," in text or math.isnan(point) else point


def numbers(
    path: str, names: Sequence[str], cells: list[list[str]], lines: list[int], separator: str
) -> np.ndarray:
    """``[rows, columns]``, NaN where a cell is no number. Together they show the decimal mark."""
    # [columns, rows, 2]: each cell read with a decimal point, and with a decimal comma.
    both = np.array([[readings(text) for text in texts] for texts in cells])
    point, comma = both[..., 0], both[..., 1]
    only_point = (np.isnan(comma) & ~np.isnan(point)).any(axis=1)
    only_comma = (np.isnan(point) & ~np.isnan(comma)).any(axis=1)
    values = np.where(np.isnan(point), comma, point)
    for i, name in enumerate(names):
        unclear = np.flatnonzero(np.abs(point[i] - comma[i]) > 0)
        if not unclear.size:
            continue
        is_point, is_comma = only_point[i], only_comma[i]
        if not (is_point or is_comma):
            is_point, is_comma = only_point.any(), only_comma.any()
        if not (is_point or is_comma):
            # Only spreadsheets that use decimal commas group with points, and they write ";".
            is_point = separator != ";" and all("." in cells[i][k] for k in unclear)
        if is_point == is_comma:
            k = unclear[0]
            raise ValueError(
                f"{path}, line {lines[k]}: {cells[i][k]!r} in column {name!r} "
                f"could be {point[i, k]:g} or {comma[i, k]:g}. Save the file with commas "
                "between columns, decimal points and no thousands separators"
            )
        values[i, unclear] = (point if is_point else comma)[i, unclear]
    return values.T
