"""The steps of a scheme, and its outputs at the times asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report

Event = TypeVar("Event")

ON_TIME = 1e-6
"""A time within this share of a step of its end is at its end."""


def steps(
    length: float | Callable[[float], float], events: Iterable[tuple[float, Event]]
) -> Iterator[tuple[float, float, list[Event]]]:
    """Endless steps from 0, each with the events at its end. An event within a step cuts it in two."""
    pending, now, planned, count = list(events)[::-1], 0.0, 0.0, 0
    while True:
        if now == planned:
            count += 1
            planned = now + length(now) if callable(length) else count * length
        slack = ON_TIME * (planned - now)
        end = pending[-1][0] if pending and pending[-1][0] < planned - slack else planned
        due = []
        while pending and pending[-1][0] <= end + slack:
            due.append(pending.pop()[1])
        yield now, end, due
        now = end


def steps_before(times: Floats, step: float) -> np.ndarray:
    """The number of whole steps up to each time."""
    return np.floor(times / step + ON_TIME).astype(np.int64)


class Recorder:
    """As in the papers, a solution is constant from the start of a step to its end."""

    def __init__(self, times: Floats, total: Floats) -> None:
        self.times, self.total = times, total.copy()
        self.values, self.integrals = np.zeros((2, len(total), len(times)))
        self._next, self._reported = 0, -math.inf

    @property
    def is_done(self) -> bool:
        return self._next == len(self.times)

    def ends_before(self, start: float, end: float) -> bool:
        """Whether the last time falls within this step."""
        return bool(self.times[-1] < end - ON_TIME * (end - start))

    def hold(self, start: float, end: float, values: Floats, rates: Floats) -> None:
        """The outputs are `values` during a step, and their integrals grow at `rates`."""
        while not self.is_done and self.times[self._next] < end - ON_TIME * (end - start):
            self.values[:, self._next] = values
            self.integrals[:, self._next] = self.total + max(self.times[self._next] - start, 0) * rates
            self._next += 1
        self.total += (end - start) * rates
        if not self.is_done and end > self._reported + self.times[-1] / 100:
            self._reported = end
            report("Stepping", min(end / self.times[-1], 1.0))
