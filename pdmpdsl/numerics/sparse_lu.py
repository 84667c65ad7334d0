"""A sparse LU that Ctrl-C and the time limit can cut short.

SuperLU looks at neither, so a long factorisation runs on a thread of its own while the caller waits. One that is
given up runs to its end in the background, and is then dropped.
"""

from __future__ import annotations

import ctypes
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import OutOfTime, check_deadline, is_firm, seconds_left
from pdmpdsl.numerics.system import Matrix

_SMALL = 1500  # So few unknowns take a fraction of a second, however full the factors.
_QUICK_OPERATIONS = 2e9  # Up to here a thread is not worth starting.
_OPERATIONS_BY_SECOND = 3e11  # Five times the best pace seen: the envelope overstates work, and a refusal is final.
_GLANCE = 0.05  # Seconds between two looks at the clock.


def sparse_lu(matrix: Matrix, is_ordered: bool = False) -> Callable[[Any], Any]:
    """A function from b to x. If `is_ordered`, the unknowns are eliminated as they stand."""
    from scipy.sparse.linalg import splu

    ordering, options = "NATURAL" if is_ordered else "COLAMD", {"SymmetricMode": is_ordered}
    factorise = partial(splu, matrix.tocsc(), ordering, diag_pivot_thresh=0.01, options=options)
    if matrix.shape[0] <= _SMALL or (work := operations(matrix, is_ordered)) < _QUICK_OPERATIONS:
        return factorise().solve
    if is_firm() and work / _OPERATIONS_BY_SECOND > max(seconds_left(), 1.0):
        raise OutOfTime(f"factorising {matrix.shape[0]:,} unknowns would pass the time_limit. Raise it.")
    return _Factors(factorise)


def operations(matrix: Matrix, is_ordered: bool) -> float:
    """The work of an elimination that fills the envelope, as the unknowns stand or in a narrow band."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size, entries = matrix.shape[0], matrix.tocoo()

    def within_envelope(rank: Any) -> float:
        counts = []
        for own, other in ((entries.row, entries.col), (entries.col, entries.row)):
            first = np.arange(size)
            np.minimum.at(first, rank[own], rank[other])
            counts.append(np.cumsum(np.bincount(first, minlength=size) - 1.0))
        return 2 * float(counts[0] @ counts[1])

    work = within_envelope(np.arange(size))
    if is_ordered or work < _QUICK_OPERATIONS:
        return work
    return min(work, within_envelope(np.argsort(reverse_cuthill_mckee((matrix != 0).tocsr()))))


class _Factors:
    """scipy frees SuperLU's memory only on the thread that took it, so that thread lives as long as this object."""

    def __init__(self, factorise: Callable[[], Any]) -> None:
        self._outcome: list[Any] = []
        is_done, is_dropped = threading.Event(), threading.Event()
        drop = weakref.finalize(self, is_dropped.set)
        threading.Thread(target=_hold, args=(factorise, self._outcome, is_done, is_dropped), daemon=True).start()
        try:
            while not is_done.wait(_GLANCE):
                check_deadline()
            if isinstance(self._outcome[0], Exception):
                raise self._outcome[0]
        except BaseException:
            drop()
            raise

    def __call__(self, b: Any) -> Any:
        return self._outcome[0].solve(b)


def _hold(
    factorise: Callable[[], Any], outcome: list[Any], is_done: threading.Event, is_dropped: threading.Event
) -> None:
    # scipy lists SuperLU's memory in the thread's state, and fails if Python clears that at exit while some is in use.
    state = ctypes.c_void_p(ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))())
    ctypes.pythonapi.Py_IncRef(state)
    try:
        outcome.append(factorise())
    except Exception as error:
        outcome.append(error)
    del factorise
    is_done.set()
    is_dropped.wait()
    outcome.clear()
    ctypes.pythonapi.Py_DecRef(state)
