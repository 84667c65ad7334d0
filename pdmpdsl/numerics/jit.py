"""Compiles loops over arrays with numba."""

from __future__ import annotations

from typing import Any

import numba


def compiled(function: Any) -> Any:
    try:
        return numba.njit(cache=True, fastmath=True, nogil=True)(function)
    except RuntimeError:  # nowhere to keep a cache
        return numba.njit(fastmath=True, nogil=True)(function)
