"""XML, element by element, for GPX and KML. No entity is ever expanded."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from sionna_uav.files import cells, dates
from sionna_uav.files.source import CUT_OFF

_CHUNK = 2**20  # characters
_DEEPEST = 200
_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


class Element(NamedTuple):
    """An element that has ended. Names are in lower case, without a prefix."""

    name: str
    parent: str
    attributes: dict[str, str]
    text: str
    line: int


def has_root(head: str, name: str) -> bool:
    """Whether this is the start of an XML document of this kind."""
    pattern = rf"<(?:!DOCTYPE |\w{{1,20}}:)?{name}[\s>\[]"
    return head.lstrip().startswith("<") and re.search(pattern, head, re.IGNORECASE) is not None


def elements(path: str, text: str, notes: list[str]) -> Iterator[Element]:
    """Each element as it ends, so children before their parent."""
    parser = expat.ParserCreate()
    opened: list[tuple[str, dict[str, str], list[str], int]] = [("", {}, [], 0)]
    ended: list[Element] = []

    def refuse(cause: str) -> None:
        raise ValueError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(opened) > _DEEPEST:
            refuse(f"elements are nested more than {_DEEPEST} deep")
        lower = {key.lower(): value for key, value in attributes.items()}
        opened.append((name.rpartition(":")[2].lower(), lower, [], parser.CurrentLineNumber))

    def end(_: str) -> None:
        name, attributes, parts, line = opened.pop()
        ended.append(Element(name, opened[-1][0], attributes, "".join(parts).strip(), line))

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda part: opened[-1][2].append(part)
    parser.EntityDeclHandler = lambda *_: refuse("it declares an XML entity, and none is expanded")
    # The text is decoded already, and its declaration may no longer be true, or come first.
    text = re.sub(r"(?i)\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
    for at in range(0, len(text), _CHUNK):
        try:
            parser.Parse(text[at : at + _CHUNK], at + _CHUNK >= len(text))
        except expat.ExpatError as error:
            if error.code not in _ENDS_EARLY:
                cause = expat.ErrorString(error.code)
                raise ValueError(f"{path}, line {error.lineno}: damaged XML: {cause}") from None
            notes.append(CUT_OFF)
        yield from ended
        ended.clear()


def number(path: str, line: int, text: str) -> float:
    """A value; NaN if it is empty."""
    value = cells.number(text)
    if text.strip().lower() not in ("", "nan") and not abs(value) < 1e30:
        raise ValueError(f"{path}, line {line}: {text[:80]!r} is not a number")
    return value


def times(path: str, stamps: Sequence[str], lines: Sequence[int]) -> np.ndarray:
    """Seconds from the first stamp; NaN where one is empty."""
    if not any(stamps):
        raise ValueError(
            f"{path} has no track with times. To fly a route at a speed, use Trajectory.waypoints"
        )
    result = dates.elapsed(path, stamps, lines)
    for row in np.flatnonzero(np.isnan(result)).tolist():
        if stamps[row]:
            raise ValueError(f"{path}, line {lines[row]}: {stamps[row][:80]!r} is not a time")
    return result
