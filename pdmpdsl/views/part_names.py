"""The names that a reader knows parts by, in place of their paths."""

from __future__ import annotations

import re

_STEP = re.compile(r"(\w+)((?:\[.*?\])*)(?:\.|$)", re.S)
_KEY = re.compile(r"\[(.*?)\](?=\[|$)", re.S)


def part_name(path: str) -> str:
    """For parts[Feed pumps].parts[0] it is Feed pumps 1, and for parts[Feed].parts[P-101A], Feed / P-101A."""
    words: list[str] = []
    is_numbered = False
    for member, keys in _STEP.findall(path):
        for word in [member] * (member != "parts" or not keys) + _KEY.findall(keys):
            if word.isdecimal():
                words[-1:] = [f"{words[-1] if words else 'part'}{'.' if is_numbered else ' '}{int(word) + 1}"]
            else:
                words.append(word)
            is_numbered = word.isdecimal()
    return " / ".join(words) or path
