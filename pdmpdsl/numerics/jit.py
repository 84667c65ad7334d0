"""Compiles loops over arrays with numba."""

from __future__ import annotations

import inspect
import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from types import ModuleType
from typing import Any

import numba

from pdmpdsl.core.deadline import OutOfTime, check_deadline
from pdmpdsl.core.progress import report
from pdmpdsl.errors import UnsupportedModelError

_POLL_SECONDS = 0.05


class _Forgiving:
    """numba's cache of one function, where a damaged file or a full disk only costs time."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._cache.load_overload(*key)
        except Exception:  # damage shows as any of a dozen errors
            with suppress(OSError):
                self._cache.flush()  # an empty index, which the next save can add to
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*entry)


def compiled(function: Any, using: Iterable[ModuleType] = (), **options: Any) -> Any:
    """numba notices only changes to the function's own file, so the other modules that it is `using` name its cache."""
    options |= {"fastmath": True, "nogil": True}
    try:
        function.__qualname__ += "".join(f"_{zlib.crc32(inspect.getsource(each).encode()):x}" for each in using)
        dispatcher: Any = numba.njit(cache=True, **options)(function)
        dispatcher._cache = _Forgiving(dispatcher._cache)
    except (RuntimeError, OSError, AttributeError):  # nowhere to keep a cache, or a numba that keeps it otherwise
        return numba.njit(**options)(function)
    return dispatcher


def have_compiled(dispatcher: Any, arguments: Iterable[Any], what: str) -> None:
    """Compiles on another thread. If the time limit ends the wait, that goes on, and leaves its result for later."""
    compiler = ThreadPoolExecutor(1, "pdmpdsl-compiler")
    done = compiler.submit(dispatcher.compile, tuple(map(numba.typeof, arguments)))
    compiler.shutdown(wait=False)
    while wait([done], _POLL_SECONDS).not_done:
        report(f"Compiling {what}")
        try:
            check_deadline()
        except OutOfTime:
            raise OutOfTime(
                f"time_limit ran out while {what} was being compiled. That is done once, takes about ten seconds and "
                "goes on in the background: call again shortly, or raise time_limit."
            ) from None
    if isinstance(done.exception(), numba.core.errors.NumbaError):
        raise UnsupportedModelError(f"{what} cannot be compiled with numba {numba.__version__}.") from done.exception()
    done.result()
