"""Arithmetic on numbers that carry a bound on their error."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdmpdsl.engines.contract import Estimate


@dataclass(frozen=True, slots=True)
class Figure:
    value: float
    error: float = 0.0

    def __add__(self, other: Figure) -> Figure:
        return Figure(self.value + other.value, self.error + other.error)

    def __sub__(self, other: Figure) -> Figure:
        return Figure(self.value - other.value, self.error + other.error)

    def __mul__(self, other: Figure) -> Figure:
        if NIL in (self, other):
            return NIL
        error = abs(self.value) * other.error + (abs(other.value) + other.error) * self.error
        return Figure(self.value * other.value, math.inf if math.isnan(error) else error)

    def __truediv__(self, other: Figure) -> Figure:
        """A ratio over zero is infinite, and zero over zero is nan."""
        if not other.value:
            is_sure = not other.error and abs(self.value) > self.error
            return Figure(self.value * math.inf, 0.0 if is_sure else math.inf)
        ratio, least = self.value / other.value, abs(other.value) - other.error
        return Figure(ratio, (self.error + abs(ratio) * other.error) / least if least > 0 else math.inf)


NIL, UNITY = Figure(0.0), Figure(1.0)


def both_ways(estimate: Estimate) -> tuple[Figure, Figure]:
    """A probability at its one time, and its complement."""
    value, error = float(estimate.value[0]), float(estimate.error[0])
    other = 1 - value if estimate.complement is None else float(estimate.complement[0])
    return Figure(value, error), Figure(other, error)
