"""The statements of a Galileo file: `toplevel NAME;`, `NAME KIND INPUT...;` and `NAME key=value...;`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pdmpdsl.errors import Source
from pdmpdsl.formats.text import fault, read_text

_TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?\*/)
    | "(?P<quoted>[^"\n]*)"
    | (?P<end>;)
    | (?P<equals>=)
    | (?P<word>(?:[^\s";=/]|/(?![/*]))+)
    | (?P<unclosed>.)""",
    re.VERBOSE | re.DOTALL,
)


class Statement(NamedTuple):
    """`settings` are the pairs `key=value`, and `words` all else. `is_keyword` tells `toplevel` from `"toplevel"`."""

    source: Source
    words: list[str]
    settings: dict[str, str]
    is_keyword: bool


def statements(path: Path) -> Iterator[Statement]:
    line, start, tokens = 1, 1, list[tuple[str, str]]()
    for found in _TOKEN.finditer(read_text(path)):
        kind = str(found.lastgroup)
        if kind == "unclosed":
            raise fault((str(path), line), "a quotation mark or a comment opens here, and does not close. Close it.")
        if kind == "end" and tokens:
            yield _statement((str(path), start), tokens)
            tokens = []
        elif kind not in ("blank", "end"):
            start = start if tokens else line
            tokens.append((kind, found[kind]))
        line += found[0].count("\n")
    if tokens:
        raise fault((str(path), start), f"the statement that starts with {tokens[0][1]!r} does not end. Add a `;`.")


def _statement(source: Source, tokens: list[tuple[str, str]]) -> Statement:
    words, settings, at = list[str](), dict[str, str](), 0
    while at < len(tokens):
        kinds = [kind for kind, _ in tokens[at : at + 3]]
        if "equals" not in kinds[:2]:
            words.append(tokens[at][1])
            at += 1
            continue
        if len(kinds) < 3 or "equals" in kinds[::2] or not at:
            raise fault(source, 'an `=` must stand between a key and its value. Write "A" lambda=0.1;')
        if (key := tokens[at][1].lower()) in settings:
            raise fault(source, f"{words[0]!r} has {key}= twice. Keep one, or add the `;` that may be missing.")
        settings[key] = tokens[at + 2][1]
        at += 3
    return Statement(source, words, settings, tokens[0][0] == "word")
