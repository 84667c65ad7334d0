"""The figures that can be asked of a model."""

from __future__ import annotations

import numbers
from typing import Any, NoReturn

from pdmpdsl.core.terms import ONE, Term, const, make
from pdmpdsl.language.expressions import as_term, now
from pdmpdsl.language.members import Member, Named, Transition, reject_unknown
from pdmpdsl.language.sites import mistake


class Measure(Member):
    """Base of the measures. Probabilities, means and frequencies can be scaled and added, as costs are."""

    _must_be_assigned = False
    _handles_expressions = True
    __array_ufunc__ = None
    _misplaced = " A measure is an average over all histories: ask for it, and compute with the result."

    def __add__(self, other: Any) -> Measure:
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        # A long sum must not nest.
        start = self._parts if isinstance(self, WeightedSum) and self._address.owner is None else [(ONE, self)]
        return WeightedSum([*start, (ONE, other if isinstance(other, Measure) else Mean(other))])

    def __mul__(self, factor: Any) -> Measure:
        return WeightedSum([(as_term(factor, "the factor of a measure"), self)])

    def __truediv__(self, divisor: Any) -> Measure:
        return WeightedSum([(make("div", ONE, as_term(divisor, "the divisor of a measure")), self)])

    def __neg__(self) -> Measure:
        return WeightedSum([(const(-1), self)])

    def __sub__(self, other: Any) -> Measure:
        return self + -other

    def __rsub__(self, other: Any) -> Measure:
        return -self + other

    def _refuse(self, other: Any) -> NoReturn:
        raise mistake(f"measures can only be added and scaled, but {self!r} is used otherwise.{self._misplaced}")

    __pow__ = __rtruediv__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __radd__, __rmul__ = __add__, __mul__


class WeightedSum(Measure):
    _parts: list[tuple[Term, Measure]]

    def __init__(self, parts: list[tuple[Term, Measure]]) -> None:
        super().__init__()
        self._parts = parts


class Probability(Measure):
    """The probability that the condition holds."""

    def __init__(self, condition: Any) -> None:
        super().__init__()
        self._condition = as_term(condition, "the condition of Probability")


class Mean(Measure):
    """The expected value of the expression."""

    def __init__(self, expression: Any) -> None:
        super().__init__()
        self._expression = as_term(expression, "the expression of Mean")


class Frequency(Measure):
    """How often, per unit time, a condition starts to hold or a transition is taken."""

    def __init__(self, event: Any) -> None:
        super().__init__()
        self._event = event if isinstance(event, Transition) else as_term(event, "the event of Frequency")


class Reached(Measure):
    """The probability that the condition has held by now, and no later than `before`: a condition, or a time."""

    def __init__(self, condition: Any, before: Any = None, **unknown: Any) -> None:
        reject_unknown("Reached", unknown, ["before"])
        super().__init__()
        self._condition = as_term(condition, "the condition of Reached")
        if isinstance(before, numbers.Real) and not isinstance(before, bool):
            before = now >= before
        self._before = as_term(False if before is None else before, "before=")


class MeanTimeTo(Measure):
    """The mean time until the condition first holds; infinite unless that is certain."""

    def __init__(self, condition: Any) -> None:
        super().__init__()
        self._condition = as_term(condition, "the condition of MeanTimeTo")


class OverTime(Measure):
    def __init__(self, measure: Any) -> None:
        super().__init__()
        if not (isinstance(measure, (Measure, Named, str)) or callable(measure)):
            kind = type(self).__name__
            raise mistake(
                f"{kind} takes a measure or its name, but got {measure!r}. "
                f"Write {kind}(Probability(condition)), {kind}(Mean(expression)) or {kind}(Frequency(event))."
            )
        self._measure = measure


class Cumulative(OverTime):
    """The integral of a measure over [0, t]: time spent, or the expected number of events."""


class Average(OverTime):
    """The average of a measure over [0, t]."""
