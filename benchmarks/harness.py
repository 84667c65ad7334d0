"""Timing, memory and reporting, shared by the benchmarks."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    """One line of the page. `ratio` compares with something measured in the same run."""

    work: str
    measured: str
    target: str = ""
    ratio: str = ""
    accuracy: str = ""


def timed(work: Callable[[], Any], repeats: int = 3, warm_up: bool = True) -> tuple[float, Any]:
    """The best wall time of `work` in seconds, and what it returned."""
    if warm_up:
        work()
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        best = min(best, time.perf_counter() - start)
    return best, outcome


def peak_memory(work: Callable[[], Any]) -> int:
    """The most bytes that Python and numpy held at once during `work`."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s" if seconds < 999 else f"{seconds:,.0f} s"
    )


def megabytes(count: int) -> str:
    return f"{count / 1e6:,.0f} MB" if count >= 1e7 else f"{count / 1e6:.2g} MB"


def table(rows: Iterable[Row]) -> str:
    lines = ["| Work | Measured | Target | Ratio | Accuracy |", "|---|---|---|---|---|"]
    lines += [f"| {row.work} | {row.measured} | {row.target} | {row.ratio} | {row.accuracy} |" for row in rows]
    return "\n".join(lines)
