"""The names that a reader knows parts by, in place of their paths."""

from __future__ import annotations

import re
from collections.abc import Iterable

_STEP = re.compile(r"(\w+)((?:\[.*?\])*)(?:\.|$)", re.S)
_KEY = re.compile(r"\[(.*?)\](?=\[|$)", re.S)
_MEMORIES = {
    r"claims\[(.*?)\]\.taken_by\[.*\.spent": "{0} not free",
    r"claims\[(.*?)\]\.taken_by\[.*": "{0} in use by another gate",
    r"orders\[(.*?: .* before .*)\]\.kept": "{0}",
    r"orders\[(.*)\]\.kept": "inputs of {0} in order",
    r"effects\[(.*?): (.*)\]\.struck": "{1} brought down by {0}",
    r"effects\[(.*)\]\.struck": "{0} has struck",
    r"duties\[\d+\]\.stuck": "a switch stuck",
}
"""What a standby and the dynamic gates of a fault tree remember, in words."""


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


def cut_set_name(events: Iterable[str]) -> str:
    """The events of a cut set in words. Gates that wait for the same spare give one phrase."""
    names = [(_memory_name(each), each) for each in events]
    distinct = {phrase or event: phrase or _event_name(event) for phrase, event in names}
    return ", ".join(distinct.values())


def _event_name(event: str) -> str:
    return part_name(event) if event.startswith("parts[") and event.endswith("]") else event


def _memory_name(event: str) -> str:
    for pattern, phrase in _MEMORIES.items():
        if found := re.fullmatch(rf"(?:(.*?)\.)??{pattern}", event, re.S):
            tree, *names = found.groups()
            return phrase.format(*names) + (f" in {part_name(tree)}" if tree else "")
    return ""
