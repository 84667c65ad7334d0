"""The time that the work in hand may take. Long loops check it.

A call has one budget of wall seconds, which all its stages share. A method may add a limit of its own on CPU time.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from pdmpdsl.errors import LimitError

_GRACE_SHARE, _GRACE_SECONDS = 0.08, 0.6
"""How far past a firm budget the step in hand may run before it is given up: the larger of the two."""


class OutOfTime(LimitError):
    """Work was given up for lack of time."""


class _Ends(NamedTuple):
    aim: float = math.inf
    cutoff: float = math.inf
    cpu_cutoff: float = math.inf
    allowance: float = math.inf


_UNLIMITED = _Ends()
_ends: ContextVar[_Ends] = ContextVar("deadline", default=_UNLIMITED)


@contextmanager
def _keeping(ends: _Ends) -> Iterator[None]:
    token = _ends.set(_Ends(*map(min, ends, _ends.get())))
    try:
        yield
    finally:
        _ends.reset(token)


@contextmanager
def allowing(seconds: float, is_firm: bool, is_nominal: bool = True) -> Iterator[None]:
    """Gives the work inside `seconds` of wall time, or what is left of an outer budget if that is less.

    When the time is up, work stops at its best figures. If it has none, it goes on unless the budget `is_firm`.
    Seconds that were read off the clock are not `is_nominal`, and leave `allowance` as it is.
    """
    aim = time.monotonic() + seconds
    cutoff = aim + max(_GRACE_SHARE * seconds, _GRACE_SECONDS) if is_firm else math.inf
    with _keeping(_Ends(aim, cutoff, allowance=seconds if is_nominal else math.inf)):
        yield


@contextmanager
def ending_by(thread_time: float) -> Iterator[None]:
    """Gives up the work inside when this thread's CPU clock reaches `thread_time`."""
    with _keeping(_Ends(cpu_cutoff=thread_time)):
        yield


def seconds_left() -> float:
    """The wall seconds until work should stop at its best figures; negative once that is past."""
    return _ends.get().aim - time.monotonic()


def allowance() -> float:
    """The seconds that the work was given. Choices rest on this and not on the clock, so that they can be repeated."""
    return _ends.get().allowance


def is_firm() -> bool:
    """Whether work that has no figures yet is given up too when the time is up."""
    return _ends.get().cutoff < math.inf


def check_deadline() -> None:
    ends = _ends.get()
    if time.monotonic() > ends.cutoff:
        raise OutOfTime("no figures were found within time_limit. Raise it, or pass time_limit=None.")
    if ends.cpu_cutoff < math.inf and time.thread_time() > ends.cpu_cutoff:
        raise OutOfTime("solving takes longer than FiniteVolume(time_limit=) allows.")
