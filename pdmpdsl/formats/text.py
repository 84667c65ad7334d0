"""Reads users' data files, within stated limits, and says where in them a fault lies."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdmpdsl.core import notices
from pdmpdsl.errors import ArgumentError, ModelError, ModelWarning, Source

MOST_BYTES = 20_000_000
MOST_EVENTS = 20_000
"""The most events of a tree, or units of a sheet."""
MOST_GATES = 50_000

# Longest first, as one mark begins another.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class FileError(ModelError):
    """A fault in a data file. The message starts with its place."""


def place(source: Source) -> str:
    return f"{Path(source[0]).name}, line {source[1]}"


def fault(source: Source, message: str) -> FileError:
    return FileError(f"{place(source)}: {message}", source)


def warn(source: Source, message: str) -> None:
    notices.warn(f"{place(source)}: {message}", ModelWarning, source)


@contextmanager
def placed(source: Source, subject: str = "") -> Iterator[None]:
    """Puts the place in the file on what the language objects to, unless its error knows a better one there."""
    try:
        yield
    except FileError:
        raise
    except ModelError as error:
        is_in_data = error.source is not None and Path(error.source[0]).suffix == Path(source[0]).suffix
        raise fault(error.source if error.source and is_in_data else source, f"{subject}{error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ArgumentError(f"cannot read '{path}': {getattr(error, 'strerror', error)}. Check the path.") from None
    if len(data) > MOST_BYTES:
        raise FileError(f"{path.name} is larger than the limit of {MOST_BYTES // 10**6} MB. Split the model.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zeros between the first letters."""
    if mark := next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None):
        return mark
    return {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get((data[:1] == b"\0", data[1:2] == b"\0"))


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text, with plain line ends. What is not Unicode is read as Western European, with a warning."""
    data = read_bytes(path)
    named = encoding or marked_encoding(data)
    try:
        text = data.decode(named or "utf-8")
    except LookupError:
        raise ArgumentError(f"encoding={encoding!r} is no encoding of text. Write 'cp1250', for example.") from None
    except UnicodeError as error:
        source = (str(path), data.count(b"\n", 0, getattr(error, "start", 0)) + 1)
        if named:
            raise fault(source, f"this is not valid {named.upper()} text. Save the file as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        warn(source, "this is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    if "\0" in text:
        raise FileError(f"{path.name} is not a text file. Save it as text, in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decimal(text: str) -> float | None:
    """The finite number that the text spells in the plain way, if it does."""
    return value if _DECIMAL.fullmatch(text) and math.isfinite(value := float(text)) else None


def check_size(source: Source, events: int, gates: int) -> None:
    if events > MOST_EVENTS or gates > MOST_GATES:
        raise fault(source, f"the tree passes the limit of {MOST_EVENTS:,} events and {MOST_GATES:,} gates. Split it.")
