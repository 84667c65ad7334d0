"""Step functions of time or age. Each has a value of its own at every step, which tells `<` from `<=`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.tables import NOISE
from pdmpdsl.errors import LimitError

MOST_STEPS = 2_000_000
"""The longest step function that is listed: about a second's work."""


class TooManySteps(LimitError):
    """A step function is too long to list."""


def require_few(count: float, subject: object) -> None:
    if not count <= MOST_STEPS:
        raise TooManySteps(f"`{subject}` changes more than {MOST_STEPS:,} times. Use longer steps or a shorter time.")


@dataclass(frozen=True, eq=False)
class Steps:
    """A function that is worth `on[k]` at `times[k]`, and `after[k]` from there to the next. The first time is 0.

    If `period` is finite, the steps from number `first_repeated` on come again and again, higher by `gain` each time.
    """

    times: Floats
    on: Floats
    after: Floats
    first_repeated: int = 0
    period: float = math.inf
    gain: float = 0.0

    def at(self, times: Floats, tolerance: float = 2 * NOISE) -> tuple[Floats, Floats]:
        """The values at some times, and just after them. Only for a function that does not repeat."""
        last = np.searchsorted(self.times, times * (1 + tolerance), "right") - 1
        first = np.searchsorted(self.times, times * (1 - tolerance), "left")
        return np.where(first <= last, self.on[np.minimum(first, last)], self.after[last]), self.after[last]

    def pruned(self) -> Steps:
        """Without the times at which nothing changes, except the first."""
        before = np.append(np.nan, self.after[:-1])
        changes = _differ(before, self.on) | _differ(before, self.after)
        changes[0] = True
        return Steps(self.times[changes], self.on[changes], self.after[changes])

    def until(self, end: float, subject: object) -> Steps:
        """The steps up to `end`, one by one."""
        times, on, after = self.times, self.on, self.after
        first = self.first_repeated
        if end >= times[first] + self.period:
            cycles = (end - times[first]) // self.period + 1
            require_few(cycles * (len(times) - first), subject)
            times, on, after = (
                np.append(column[:first], column[first:] + rise * np.arange(cycles)[:, None])
                for column, rise in ((times, self.period), (on, self.gain), (after, self.gain))
            )
            times = np.maximum.accumulate(times)  # a window may be shorter than the rounding of a late time
        count = np.searchsorted(times, end, "right")
        return Steps(times[:count], on[:count], after[:count]).pruned()

    def merged(self, tolerance: float) -> Steps:
        """With steps that differ only by rounding as one. A window between them is then an instant."""
        firsts = np.flatnonzero(_is_distinct(self.times, tolerance))
        if len(firsts) == len(self.times):
            return self
        lasts = np.append(firsts[1:], len(self.times)) - 1
        values = np.column_stack([self.on, self.after]).ravel()
        usual = np.repeat(np.append(self.after[0], self.after[lasts[:-1]]), 2 * (lasts - firsts + 1))
        unusual = np.minimum.reduceat(np.where(values != usual, np.arange(len(values)), len(values)), 2 * firsts)
        is_window = (usual[2 * firsts] == self.after[lasts]) & (unusual < len(values))
        return Steps(self.times[firsts], values[np.where(is_window, unusual, 2 * firsts)], self.after[lasts]).pruned()


def all_times(groups: Iterable[Floats], tolerance: float = NOISE) -> Floats:
    """0 and the times of all the groups, sorted. Of those that differ only by rounding, the first stands for all."""
    times = np.unique(np.concatenate([np.zeros(1), *groups]))
    return times[_is_distinct(times, tolerance)]


def _is_distinct(times: Floats, tolerance: float) -> Floats:
    return np.append(True, np.diff(times) > tolerance * times[1:])


def _differ(first: Floats, second: Floats) -> Floats:
    return (first != second) & ~(np.isnan(first) & np.isnan(second))
