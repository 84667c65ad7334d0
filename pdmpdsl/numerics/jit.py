"""Compiles loops over arrays with numba."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numba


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


def compiled(function: Any) -> Any:
    try:
        dispatcher: Any = numba.njit(cache=True, fastmath=True, nogil=True)(function)
        dispatcher._cache = _Forgiving(dispatcher._cache)
    except (RuntimeError, OSError, AttributeError):  # nowhere to keep a cache, or a numba that keeps it otherwise
        return numba.njit(fastmath=True, nogil=True)(function)
    return dispatcher
