"""The CPU time by which the work in hand must end. Long loops check it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pdmpdsl.errors import LimitError

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def ending_by(thread_time: float) -> Iterator[None]:
    token = _deadline.set(thread_time)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_deadline() -> None:
    if time.thread_time() > _deadline.get():
        raise LimitError("solving takes longer than FiniteVolume(time_limit=) allows.")
