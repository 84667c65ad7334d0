"""The figures that can be asked of a model."""

from __future__ import annotations

from typing import Any, NoReturn

from pdmpdsl.core.terms import ONE, ZERO, Term, const, make
from pdmpdsl.language.expressions import as_amount, as_term, now
from pdmpdsl.language.members import Member, Named, Transition
from pdmpdsl.language.numbers import is_boolean, is_real
from pdmpdsl.language.signatures import checked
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
    """The probability that a condition holds.

    Args:
        condition: A mode, a comparison, or several of these joined by &, | and ~.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> round(steady_state(pump, {"stopped": Probability(pump.down)})["stopped"], 4)
    0.1
    """

    @checked("Write Probability(level > 0).")
    def __init__(self, condition: Any) -> None:
        super().__init__()
        self._condition = as_term(condition, "the condition of Probability")


class Mean(Measure):
    """The expected value of an expression.

    Args:
        expression: A formula of modes, variables and `now`. A condition counts as 0 or 1.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> round(steady_state(pump, {"flow": Mean(50 * pump.up)})["flow"], 3)
    45.0
    """

    @checked("Write Mean(level).")
    def __init__(self, expression: Any) -> None:
        super().__init__()
        self._expression = as_term(expression, "the expression of Mean")


class Frequency(Measure):
    """How often, per unit time, a condition starts to hold or a transition is taken.

    Args:
        event: A condition or a transition.
        lasting: Count only the stays in the condition that reach this length, each at the moment that it does.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> round(steady_state(pump, {"stops": Frequency(pump.down)})["stops"], 4)
    0.01
    >>> round(steady_state(pump, {"long stops": Frequency(pump.down, lasting=10)})["long stops"], 5)
    0.00368
    """

    @checked("Write Frequency(~model.up, lasting=8).")
    def __init__(self, event: Any, *, lasting: Any = None) -> None:
        super().__init__()
        self._lasting = ZERO if lasting is None else as_amount(lasting, "lasting=")
        self._event = event if isinstance(event, Transition) else as_term(event, "the event of Frequency")


class Reached(Measure):
    """The probability that a condition has held at some time by now. In the long run, that it ever does.

    Args:
        condition: What is to be reached.
        before: It counts only if it is reached no later than this: another condition, or a time.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> round(steady_state(pump, {"early": Reached(pump.down, before=90)})["early"], 3)
    0.632
    """

    @checked("Write Reached(level <= 0, before=1000).")
    def __init__(self, condition: Any, before: Any = None) -> None:
        super().__init__()
        self._condition = as_term(condition, "the condition of Reached")
        if is_real(before) and not is_boolean(before):
            before = now > before  # so that a jump at that very time counts
        self._before = as_term(False if before is None else before, "before=")


class MeanTimeTo(Measure):
    """The mean time until a condition first holds, which is infinite unless that is certain. Ask `steady_state`.

    Args:
        condition: What is waited for.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> round(steady_state(pump, {"first stop": MeanTimeTo(pump.down)})["first stop"])
    90
    """

    @checked("Write MeanTimeTo(level <= 0).")
    def __init__(self, condition: Any) -> None:
        super().__init__()
        self._condition = as_term(condition, "the condition of MeanTimeTo")


class OverTime(Measure):
    @checked("Give it one measure, or the name of one.")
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
    """The integral of a measure over [0, t]: the time spent, the number of events or the cost.

    Args:
        measure: A Probability, a Mean, a Frequency, a sum of these, or the name of one.
        discount: A continuous rate per unit of time: what happens at time s counts for exp(-discount * s). For 8% a
            year, in hours, it is log(1.08) / 8760. In the long run, a discounted total is that of all time to come.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> print(solve(pump, 8760, {"down time": Cumulative("unavailability")})["down time"].round())
    [875.]
    >>> round(steady_state(pump, {"cost": Cumulative(500 * Frequency(pump.fail), discount=1e-3)})["cost"])
    5005
    """

    @checked("Write Cumulative(model.cost, discount=0.08 / 8760).")
    def __init__(self, measure: Any, *, discount: Any = None) -> None:
        super().__init__(measure)
        self._discount = ZERO if discount is None else as_amount(discount, "discount=")


class Average(OverTime):
    """The average of a measure over [0, t].

    Args:
        measure: A Probability, a Mean, a Frequency, a sum of these, or the name of one.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    >>> print(solve(pump, 100, {"share up": Average("availability")})["share up"].round(3))
    [0.909]
    """
