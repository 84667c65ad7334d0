"""Warnings that a caller inside the package can also collect. `warnings.catch_warnings` is not safe among threads."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pdmpdsl.errors import PdmpWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_collectors: ContextVar[tuple[tuple[list[PdmpWarning], bool], ...]] = ContextVar("notices", default=())


def warn(message: str, category: type[PdmpWarning], source: tuple[str, int] | None = None) -> None:
    """Warn, at `source` or else at the line of the user's that made the call."""
    for collected, is_silent in reversed(_collectors.get()):
        collected.append(category(message))
        if is_silent:
            return
    if source is not None:
        warnings.warn_explicit(message, category, *source)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting(is_silent: bool = False) -> Iterator[list[PdmpWarning]]:
    """The warnings of the work inside, on this thread. Unless `is_silent`, they reach the user too."""
    collected: list[PdmpWarning] = []
    token = _collectors.set((*_collectors.get(), (collected, is_silent)))
    try:
        yield collected
    finally:
        _collectors.reset(token)
