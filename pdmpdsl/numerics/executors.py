"""An ordered map over local cores, a `concurrent.futures` executor or a Dask client."""

from __future__ import annotations

import numbers
import os
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from pdmpdsl.errors import ArgumentError, SolverError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_PATIENCE = 0.1
"""The seconds of one wait. An endless wait on a lock sees no time limit, and on some platforms no Ctrl-C."""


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
    is_over: Callable[[], bool] = lambda: False,
) -> Generator[Outcome, None, None]:
    """`function(task)` for each task, in order, with only a few tasks under way.

    With no executor the work runs on `workers` threads, which suits work that releases the interpreter lock. If the
    map ends early, by an error, Ctrl-C or `close()`, waiting tasks are cancelled and `interrupt` is called so that
    running ones can stop. So it is once `is_over()`, which is asked several times a second. Functions and tasks
    travel by cloudpickle, so they may hold lambdas and local classes.
    """
    check_placement(workers, executor)
    pool = ThreadPoolExecutor(workers or available_cores(), "pdmpdsl") if executor is None else executor
    pending: deque[Any] = deque()
    waiting = iter(tasks)
    try:
        with _dask_errors(pool):
            width = 4 * _width(pool)
        while not is_over():
            with _dask_errors(pool):
                pending.extend(_submit(pool, function, task) for task in islice(waiting, width - len(pending)))
                if not pending:
                    return
                if not _finishes_soon(pending[0]):
                    continue
                outcome = pending[0].result()
            pending.popleft()
            yield outcome
    except BrokenExecutor as error:
        raise SolverError(f"the executor lost a worker and cannot go on ({error}). Run again with a new one.") from None
    except RuntimeError as error:
        if "after shutdown" not in str(error):
            raise
        raise SolverError("the executor has been shut down. Keep it open until the work is done.") from None
    finally:
        with suppress(Exception):  # a scheduler that has gone has nothing left to cancel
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


def _finishes_soon(future: Any) -> bool:
    if not hasattr(future, "client"):
        return bool(wait([future], timeout=_PATIENCE).done)
    with suppress(TimeoutError):
        future.exception(timeout=_PATIENCE)
    if future.client.status != "running":
        raise ConnectionError(f"the client is {future.client.status}")
    return bool(future.done())


@contextmanager
def _dask_errors(pool: Any) -> Iterator[None]:
    """Turns the many ways in which Dask reports a lost cluster into one error."""
    try:
        yield
    except (Exception, CancelledError) as error:
        if not _is_dask(pool):
            raise
        if type(error).__name__ == "KilledWorker":
            raise SolverError(
                "the Dask workers died each time that they took up a task. Give them more memory, or read their logs."
            ) from error
        is_from_dask = type(error).__module__.startswith("distributed")
        if pool.status == "running" and not (is_from_dask or isinstance(error, (CancelledError, ConnectionError))):
            raise
        raise SolverError(
            "the Dask client is closed, or has lost its scheduler. Connect a new Client and run again."
        ) from error


def is_open(executor: Any) -> bool:
    """Whether the executor still takes work."""
    if _is_dask(executor):
        return bool(executor.status == "running")
    try:
        executor.submit(int).cancel()
    except RuntimeError:
        return False
    return True
