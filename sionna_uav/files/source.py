"""What every reader starts with: a file of a bearable size, its text, and any package it needs."""

import codecs
import importlib
import os
import re
import warnings
from collections.abc import Iterator
from types import ModuleType

from sionna_uav.core import checks

MAX_TEXT_BYTES = 256 * 2**20
MAX_BINARY_BYTES = 2 * 2**30
CUT_OFF = "the file is cut off, and is read as far as it goes"

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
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


def check_size(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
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


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, whatever its encoding."""
    name = check_size(path, max_bytes)
    with open(name, "rb") as file:
        return decode(name, file.read())


def decode(path: str, data: bytes) -> str:
    """The text, with every line end as a line feed."""
    for start, kind in _PACKED.items():
        if data.startswith(start):
            raise ValueError(f"{path} is {kind}, not text. Unpack it, or save it as text")
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Which code page it is cannot be known, but all of them write numbers alike.
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text[:200]:
        raise ValueError(f"{path} is a binary file of no known format. Export it as text")
    return text.replace("\x00", "\ufffd").replace("\r\n", "\n").replace("\r", "\n")


def wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that the data starts with, if any."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and abs(head[::2].count(0) - head[1::2].count(0)) > len(head) / 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return encoding


def lines(text: str) -> Iterator[str]:
    """Each line with its end, without a copy of them all."""
    return (match.group() for match in _LINE.finditer(text))


def optional(module: str, extra: str, path: str) -> ModuleType:
    """A module that one of our extras installs."""
    try:
        importlib.import_module(package := module.partition(".")[0])
        return importlib.import_module(module)
    except ImportError as error:
        # Naming one of our distributions in the command could install the other framework.
        raise ImportError(
            f"Reading {path} needs {package}: pip install {package}. It is the extra of "
            f"sionna-uav[{extra}] and of sionna-uav-pytorch[{extra}]"
        ) from error


def counted(number: int, noun: str) -> str:
    """Such as "1 row" or "2 rows"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def tell(path: str | os.PathLike[str], notes: list[str]) -> None:
    """One warning with all that was repaired or assumed in a file, if anything was."""
    if notes:
        warnings.warn(f"{os.fspath(path)}: {'; '.join(notes)}.", stacklevel=checks.callers_level())
