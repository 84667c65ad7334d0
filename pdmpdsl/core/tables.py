"""Tables of numbers, which a term holds as one node however long they are."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term, call, const, make, subtract

NOISE = 1e-14
"""The share of a number's size that a few operations on it may have lost. Larger would swallow short windows."""


@dataclass(frozen=True, eq=False)
class Levels:
    """Sorted points on the line, which repeat both ways if `period` is finite. The first is number 0."""

    points: Floats
    period: float = math.inf

    def __getitem__(self, number: Any) -> Floats:
        if self.period == math.inf:
            return self.points[number]
        cycles, within = np.divmod(number, len(self.points))
        return self.points[within] + cycles * self.period

    def last_before(self, x: Any, side: Literal["left", "right"] = "right") -> Floats:
        """The number of the last point up to `x`, or with side="left", below it."""
        if self.period == math.inf:
            return np.searchsorted(self.points, x, side) - 1.0
        cycles = np.floor((x - self.points[0]) / self.period)
        return cycles * len(self.points) + np.searchsorted(self.points, x - cycles * self.period, side) - 1

    def position(self, x: Any, noise: Any) -> Floats:
        """2k on point k, to within `noise`, and 2k + 1 between it and the next."""
        return np.where(np.isnan(x), np.nan, self.last_before(x + noise) + self.last_before(x - noise, "left") + 1)


class Table:
    """The `value` of a table term: `values` at `points`, held until the next point or joined by straight lines.

    It repeats if `period` is finite, and is otherwise level beyond its ends. Tables are compared by content.
    """

    def __init__(self, points: Any, values: Any, is_linear: bool = False, period: float = math.inf) -> None:
        self.points, self.values = np.array(points, dtype=float), np.array(values, dtype=float)
        self.is_linear, self.period = is_linear, float(period)
        self.levels = Levels(self.points, self.period)
        content = np.concatenate([self.points, self.values, [is_linear, period]])
        self.digest = hashlib.sha256(content.tobytes()).hexdigest()

    def __hash__(self) -> int:
        return int(self.digest[:15], 16)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.digest == other.digest

    def __str__(self) -> str:
        return f"profile_{self.digest[:4]}"

    def __repr__(self) -> str:
        return f"Table({self.digest})"

    def __call__(self, x: Any) -> Floats:
        x = np.asarray(x, dtype=float)
        if not self.is_linear:
            return self.held(self.levels.last_before(x + NOISE * np.abs(x)))
        if self.period < math.inf:
            x = x - np.floor((x - self.points[0]) / self.period) * self.period
        return np.interp(x, *self.closed)

    def held(self, numbers: Floats) -> Floats:
        """The values at the points with these numbers."""
        is_known = np.isfinite(numbers)
        index = np.where(is_known, numbers, 0).astype(int)
        index = index % len(self.values) if self.period < math.inf else np.maximum(index, 0)
        return np.where(is_known, self.values[index], np.nan)

    @cached_property
    def closed(self) -> tuple[Floats, Floats]:
        """The points and values, with the end of the last line."""
        if self.period == math.inf:
            return np.append(self.points, self.points[-1] + abs(self.points[-1]) + 1), np.r_[
                self.values, self.values[-1]
            ]
        return np.append(self.points, self.points[0] + self.period), np.append(self.values, self.values[0])

    @cached_property
    def _lines(self) -> tuple[Table, Table, Table]:
        """Held tables of where each line starts, its value there, and its slope."""
        points, slopes = self.points, np.diff(self.closed[1]) / np.diff(self.closed[0])
        starts, values = (Table(points, each, period=self.period) for each in (points, self.values))
        if self.period == math.inf:
            points, slopes = np.append(points[0] - abs(points[0]) - 1, points), np.append(0, slopes)
        return starts, values, Table(points, slopes, period=self.period)

    def phase(self, x: Term) -> Term:
        """`x`, brought into the first cycle."""
        if self.period == math.inf:
            return x
        first = const(self.points[0])
        return make("add", call("Mod", subtract(x, first), const(self.period)), first)

    def by_held_tables(self, x: Term) -> Term:
        """A linear table at `x`."""
        start, value, slope = (look_up(each, x) for each in self._lines)
        return make("add", value, make("mul", slope, subtract(self.phase(x), start)))

    def by_comparisons(self, x: Term) -> Term:
        """A held table at `x`."""
        values = [*map(const, self.values)]
        return chosen(self.phase(x), [*map(const, self.points[1:])], values)


def look_up(table: Table, x: Term) -> Term:
    return make("table", x, value=table)


def chosen(x: Term, knots: Sequence[Term], pieces: Sequence[Term]) -> Term:
    """The piece between whose knots `x` lies, found by bisection so that a long table does not nest deeply."""
    if not knots:
        return pieces[0]
    half = len(knots) // 2
    below, above = chosen(x, knots[:half], pieces[: half + 1]), chosen(x, knots[half + 1 :], pieces[half + 1 :])
    return make("where", make("lt", x, knots[half]), below, above)
