"""A channel through which long work reports how far it is, to whoever is listening."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

Listener = Callable[[str, float | None], None]
_QUIET_SECONDS, _SECONDS_BETWEEN = 2.0, 0.2
_WIDTH = 78


def _nobody(task: str, fraction: float | None) -> None:
    """The listener outside any call. None, by contrast, is silence that was asked for."""


_listener: ContextVar[Listener | None] = ContextVar("progress", default=_nobody)


def report(task: str, fraction: float | None = None) -> None:
    """Say what is being done, and the share of it that is finished where that is known."""
    if listener := _listener.get():
        listener(task, fraction)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def shown() -> Iterator[None]:
    """Shows long work on one line of a terminal or a notebook, unless someone is listening. Nothing is left behind."""
    if _listener.get() is not _nobody:
        yield
        return
    line = _StatusLine()
    try:
        with listening(line.update):
            yield
    finally:
        line.clear()


class _StatusLine:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._due = self._started + _QUIET_SECONDS
        self._is_drawn = False
        self._cell: Any = None

    def update(self, task: str, fraction: float | None) -> None:
        if (now := time.monotonic()) >= self._due:
            self._due, self._is_drawn = now + _SECONDS_BETWEEN, True
            share = "" if fraction is None else f", {min(fraction, 0.99):.0%}"
            self._draw(f"[{now - self._started:.0f} s] {task}{share}")

    def clear(self) -> None:
        if self._is_drawn:
            self._draw("")

    def _draw(self, text: str) -> None:
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            self._cell = self._cell or ipython.display.display({}, raw=True, display_id=True)
            self._cell.update({"text/plain": text}, raw=True)
            return
        with suppress(OSError, ValueError, AttributeError):  # a closed or missing stream must not cost the result
            if sys.stderr.isatty():
                sys.stderr.write(f"\r{text[:_WIDTH]:{_WIDTH}}\r")
                sys.stderr.flush()
