"""`==`, `!=` and `in` where Python would give a plain True or False, which a model would take as a constant."""

from __future__ import annotations

import dis
from collections.abc import Mapping, Set
from types import FrameType
from typing import Any

from pdmpdsl.language.numbers import is_real
from pdmpdsl.language.sites import is_users, mistake

_IN = dis.opmap["CONTAINS_OP"]


class Mismatch:
    """What `==` or `!=` gives for things that cannot be equal. `if` can test it, but no slot of a model takes it."""

    def __init__(self, text: str, truth: bool, fix: str) -> None:
        self._text, self._truth = text, truth
        self._misplaced = f" That is always {truth}. {fix}"

    def __bool__(self) -> bool:
        return self._truth

    def __repr__(self) -> str:
        return f"`{self._text}`"


def refuse_search_among_numbers(subject: Any, caller: FrameType) -> None:
    """Refuse `day in {5, 6}`. A set asks only for the subject's hash, so the caller's code must show what it is for."""
    if caller.f_code.co_code[caller.f_lasti] != _IN or not is_users(caller.f_code.co_filename):
        return
    load = [step for step in dis.get_instructions(caller.f_code) if step.offset < caller.f_lasti][-1]
    if load.opname == "LOAD_CONST":
        searched = load.argval
    elif load.opname.startswith(("LOAD_NAME", "LOAD_GLOBAL", "LOAD_FAST", "LOAD_DEREF")):
        name = load.argval[-1] if isinstance(load.argval, tuple) else load.argval
        searched = caller.f_locals.get(name, caller.f_globals.get(name))
    else:
        return
    if isinstance(searched, (Set, Mapping)) and searched and all(map(is_real, searched)):
        raise mistake(
            f"`{subject}` has no value until the model runs, so `in` would never find it among {sorted(searched)}. "
            f"Write np.isin({subject}, {sorted(searched)})."
        )
