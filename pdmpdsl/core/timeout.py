"""A limit on the time that pure Python work may take. Sympy has none of its own."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

Outcome = TypeVar("Outcome")


class _OutOfTime(BaseException):
    """Not an Exception, so that the work's own handlers let it through."""


def within(seconds: float, work: Callable[[], Outcome]) -> Outcome | None:
    """What `work` returns, or None if the process spends more than `seconds` of CPU time on it.

    An alarm signal would serve only the main thread, and not Windows, so a watcher raises in the working thread.
    """
    worker, deadline = ctypes.c_ulong(threading.get_ident()), time.process_time() + seconds
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        while not finished.wait(0.1):
            with lock:
                if time.process_time() > deadline and not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_OutOfTime))

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return work()
        finally:
            with lock:
                finished.set()
    except _OutOfTime:
        return None
    finally:
        finished.set()
