"""Timing, memory and reporting, shared by the benchmarks."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    """One line of the page. `ratio` compares with something measured in the same run."""

    work: str
    measured: str
    _: KW_ONLY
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


def growth(work: str, sizes: Sequence[Callable[[], Any]], repeats: int = 1) -> Row:
    """The time and the memory of a small and a large run, and their ratios."""
    memory = [peak_memory(each) for each in sizes]  # which also warms up
    seconds = [timed(each, repeats, warm_up=False)[0] for each in sizes]
    measured = "; ".join(f"{duration(s)}, {megabytes(m)}" for s, m in zip(seconds, memory, strict=True))
    return Row(work, measured, ratio=f"{seconds[1] / seconds[0]:.1f} in time, {memory[1] / memory[0]:.1f} in memory")


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s" if seconds < 999 else f"{seconds:,.0f} s"
    )


def megabytes(count: int) -> str:
    return f"{count / 1e6:,.0f} MB" if count >= 1e7 else f"{count / 1e6:.2g} MB"


def table(rows: Iterable[Row]) -> str:
    lines = ["| Work | Measured | Ratio | Accuracy |", "|---|---|---|---|"]
    lines += [f"| {row.work} | {row.measured} | {row.ratio} | {row.accuracy} |" for row in rows]
    return "\n".join(lines)
