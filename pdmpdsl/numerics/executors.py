"""An ordered map over local cores, a `concurrent.futures` executor or a Dask client."""

from __future__ import annotations

import numbers
import os
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from pdmpdsl.errors import ArgumentError, SolverError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_placement(workers: Any, executor: Any) -> None:
    """Raise an ArgumentError unless `workers=` and `executor=` say where to run."""
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, numbers.Integral) or workers < 1):
        raise ArgumentError(f"workers must be a whole number, 1 or more, but is {workers!r}. Omit it for all cores.")
    if executor is not None and not (isinstance(executor, Executor) or _is_dask(executor)):
        raise ArgumentError(
            f"executor must be a concurrent.futures executor or a Dask client, but is {executor!r}. "
            "For an address, write dask.distributed.Client(address)."
        )
    if workers is not None and executor is not None:
        raise ArgumentError("workers= counts local cores, and an executor has its own. Give one or the other.")


def ordered_map(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    workers: int | None = None,
    executor: Any = None,
    interrupt: Callable[[], None] | None = None,
) -> Generator[Outcome, None, None]:
    """`function(task)` for each task, in order, with only a few tasks in characteristic.

    With no executor the work runs on `workers` threads, which suits work that releases the interpreter lock. If the
    map ends early, by an error, Ctrl-C or `close()`, waiting tasks are cancelled and `interrupt` is called so that
    running ones can stop. Functions and tasks travel by cloudpickle, so they may hold lambdas and local classes.
    """
    check_placement(workers, executor)
    pool = ThreadPoolExecutor(workers or available_cores(), "pdmpdsl") if executor is None else executor
    pending: deque[Any] = deque()
    width = 4 * _width(pool)
    try:
        for task in tasks:
            pending.append(_submit(pool, function, task))
            if len(pending) >= width:
                yield _first_outcome(pending)
        while pending:
            yield _first_outcome(pending)
    except BrokenExecutor as error:
        raise SolverError(f"the executor lost a worker and cannot go on ({error}). Run again with a new one.") from None
    except RuntimeError as error:
        if "after shutdown" not in str(error):
            raise
        raise SolverError("the executor has been shut down. Keep it open until the work is done.") from None
    finally:
        for future in pending:
            future.cancel()
        if pending and interrupt:
            interrupt()
        if executor is None:
            pool.shutdown(wait=False)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info") and hasattr(executor, "submit")


def _width(pool: Any) -> int:
    if _is_dask(pool):
        return max(sum(pool.nthreads().values()), 1)
    return getattr(pool, "_max_workers", None) or max(available_cores(), 16)


def _submit(pool: Any, function: Callable[[Any], Any], task: Any) -> Any:
    if isinstance(pool, ThreadPoolExecutor):
        return pool.submit(function, task)
    import cloudpickle

    parcel = cloudpickle.dumps((function, task))
    return pool.submit(_open_and_call, parcel, **({"pure": False} if _is_dask(pool) else {}))


def _open_and_call(parcel: bytes) -> Any:
    function, task = pickle.loads(parcel)
    return function(task)


def _first_outcome(pending: deque[Any]) -> Any:
    future = pending[0]
    # An endless wait on a lock does not see Ctrl-C on every platform.
    while not hasattr(future, "client") and not future.done():
        wait([future], timeout=0.2)
    outcome = future.result()
    pending.popleft()
    return outcome
