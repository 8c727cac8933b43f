"""XML, element by element, for GPX and KML. No entity is ever expanded."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from sionna_uav.files import cells, dates
from sionna_uav.files.source import CUT_OFF

CHUNK = 2**16  # characters
# A small file can unpack or expand to more than memory holds. These bound the work on any file.
MAX_POINTS = 500_000  # 13 hours at 10 Hz
MAX_NODES = 2_500_000  # elements and attributes
_DEEPEST = 200
_LONGEST_TAG = 2**20  # bytes
_LONGEST_TEXT = 200  # characters that are kept; a time or a place has fewer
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


Chunks = Callable[[], Iterator[str]]  # gives a text piece by piece, from its start


def chunks(text: str) -> Chunks:
    return lambda: (text[at : at + CHUNK] for at in range(0, len(text), CHUNK))


def elements(path: str, text: Chunks, notes: list[str]) -> Iterator[Element]:
    """Each element as it ends, so children before their parent."""
    # Counting is a hundred times as quick as parsing, so it comes first.
    counts = (part.count("<") - part.count("</") + part.count("=") for part in text())
    if any(total > MAX_NODES for total in itertools.accumulate(counts)):
        raise ValueError(
            f"{path} has over {MAX_NODES:,} elements and attributes, which is the limit. Split it"
        )
    parser = expat.ParserCreate(intern=None)
    opened: list[tuple[str, dict[str, str], int]] = [("", {}, 0)]
    texts = [""]
    ended: list[Element] = []
    fed = 0

    def refuse(cause: str) -> None:
        raise ValueError(f"{path}, line {parser.CurrentLineNumber}: {cause}")

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(opened) > _DEEPEST:
            refuse(f"elements are nested more than {_DEEPEST} deep")
        if attributes:
            attributes = {key.lower(): value for key, value in attributes.items()}
        opened.append((name.rpartition(":")[2].lower(), attributes, parser.CurrentLineNumber))
        texts.append("")

    def characters(part: str) -> None:
        texts[-1] = (texts[-1] + part).lstrip()[:_LONGEST_TEXT]

    def end(_: str) -> None:
        name, attributes, line = opened.pop()
        ended.append(Element(name, opened[-1][0], attributes, texts.pop().rstrip(), line))

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = lambda *_: refuse("it declares an XML entity, and none is expanded")
    parser.AttlistDeclHandler = lambda *_: refuse(
        "its DOCTYPE declares attributes, whose defaults can grow without limit. Remove it"
    )
    for chunk in itertools.chain(filter(None, text()), [""]):
        if not fed:
            # The text is decoded already, and its declaration may no longer be true, or come first.
            chunk = re.sub(
                r"(?i)\A\s*<\?xml\s[^>]*>", lambda x: " " + "\n" * x[0].count("\n"), chunk
            )
        try:
            parser.Parse(chunk, not chunk)
        except expat.ExpatError as error:
            if error.code not in _ENDS_EARLY:
                cause = expat.ErrorString(error.code)
                raise ValueError(f"{path}, line {error.lineno}: damaged XML: {cause}") from None
            notes.append(CUT_OFF)
        fed += len(chunk.encode())
        if fed - parser.CurrentByteIndex > _LONGEST_TAG:
            refuse(f"a tag or comment is over the limit of {_LONGEST_TAG / 2**20:g} MiB")
        yield from ended
        ended.clear()


def check_points(path: str, count: int) -> None:
    """Refuses a track that is too long."""
    if count > MAX_POINTS:
        raise ValueError(f"{path} has over {MAX_POINTS:,} points, which is the limit. Split it")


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
