"""`==`, `!=` and `in` where Python would give a plain True or False, which a model would take as a constant."""

from __future__ import annotations

import dis
from collections.abc import Collection, Mapping, Set
from types import FrameType
from typing import Any

from pdmpdsl.language.numbers import is_real
from pdmpdsl.language.sites import is_users, mistake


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
    """Refuse `day in {5, 6}` and `rates.get(level, 0)`, which would find nothing.

    A set or a dict asks only for the subject's hash, so the caller's code must show what is being searched.
    """
    operation = dis.opname[caller.f_code.co_code[caller.f_lasti]]
    if operation not in ("CONTAINS_OP", "PRECALL", "CALL") or not is_users(caller.f_code.co_filename):
        return
    steps = [step for step in dis.get_instructions(caller.f_code) if step.offset <= caller.f_lasti]
    if operation != "CONTAINS_OP":  # go back to the `.get` that this very call begins with
        gets = [at for at, step in enumerate(steps) if step.argval == "get" and _start(step) == _start(steps[-1])]
        steps = steps[: gets[-1] + 1] if gets else []
    if len(steps) > 2 and (keys := _loaded_keys(steps[:-1], caller)) and all(map(is_real, keys)):
        raise mistake(
            f"`{subject}` has no value until the model runs, so Python would never find it among {sorted(keys)}. "
            f"Write np.isin({subject}, {sorted(keys)}) for `in`, and where() or np.interp for a table."
        )


def _start(step: dis.Instruction) -> Any:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _loaded_keys(steps: list[dis.Instruction], frame: FrameType) -> Collection[Any]:
    """Those of the set or dict that the last step gives, if it is written out or has a name."""
    last, found = steps[-1], None
    if last.opname == "BUILD_CONST_KEY_MAP":
        return tuple(steps[-2].argval)
    if last.opname == "LOAD_CONST":
        found = last.argval
    elif last.opname.startswith(("LOAD_NAME", "LOAD_GLOBAL", "LOAD_FAST", "LOAD_DEREF")):
        name = last.argval[-1] if isinstance(last.argval, tuple) else last.argval
        found = frame.f_locals.get(name, frame.f_globals.get(name))
    return found if isinstance(found, (Set, Mapping)) else ()
