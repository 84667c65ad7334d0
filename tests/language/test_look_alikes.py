"""Values that only look like what a slot wants are read as meant, or refused."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
import sympy

from pdmpdsl import (
    ArgumentError,
    Component,
    Empirical,
    Every,
    Exponential,
    Jump,
    LimitError,
    Mean,
    ModelError,
    ModelWarning,
    Parallel,
    Parameter,
    Probability,
    Reached,
    Throttle,
    Unit,
    Variable,
    Weibull,
    at_least,
    now,
    solve,
    steady_state,
    where,
)


class Queue(Component):
    n = Variable(initial=0, bounds=(0, 4))
    arrive = Jump(rate=1, reset={n: n + 1})
    leave = Jump(rate=sympy.Min(n, 2), reset={n: n - 1})


def test_equality_of_sympy_formulas_is_a_condition():
    queue = Queue()
    busy = sympy.Min(queue.n, 2)
    spellings = {
        "plain": Probability(busy == 2),
        "turned": Probability(2 == busy),  # noqa: SIM300
        "sympy's number": Probability(sympy.Integer(2) == busy),
        "listed": Probability(np.isin(queue.n, [2, 3, 4])),
        "numpy's function": Probability(np.exp(busy) > 7),
        "negated": Probability(~(busy != 2)),
        "joined": Probability((queue.n >= 0) & (busy == 2)),
        "counted": Mean(0.5 * (2 * busy == 4) + where(busy == 2.0, 0.5, 0)),
        "two formulas": Probability(sympy.Max(queue.n, 2) == queue.n),
    }
    assert dict(steady_state(queue, spellings)) == pytest.approx(dict.fromkeys(spellings, 7 / 23))


@pytest.mark.parametrize("write", [lambda many: Jump(at=many), Empirical, lambda many: np.isin(now, many)])
def test_an_endless_range_is_refused(write):
    with pytest.raises(LimitError, match="at most 1,000,000"):
        write(range(10**30))


def test_members_are_still_keys():
    level = Queue().n
    resets = {level: 0}
    assert level in resets and resets.get(level, RATES.get(0)) == 0 and level not in {PUMP.up}


def test_a_tie_is_rounded_as_python_rounds_it():
    times = [0.4, 0.5, 0.6, 1.5, 2.5, 2.6]
    found = solve(PUMP, times, {"round": Mean(round(now)), "rint": Mean(np.rint(-now))})
    assert found["round"] == pytest.approx([round(time) for time in times]) == -found["rint"]


def test_a_flag_of_the_program_is_still_a_guard():
    class Optional(Unit):
        mend = Unit.down.to(Unit.up, rate=1, guard=len([1, 2]) == 2)

    assert steady_state(Optional(life=Exponential(rate=1)))["availability"] == pytest.approx(0.5)


HOUR = np.timedelta64(1, "h")
PUMP = Unit(life=Exponential(rate=1))
WEEKEND, RATES = {5, 6}, {0: 0.01, 1: 0.02}
REFUSED = [
    (lambda: RATES.get(Queue().n, 0), "np.interp for a table"),
    (lambda: {0: 0.01, 1: 0.02}.get(now // 24), "np.interp for a table"),
    (lambda: Throttle(PUMP.fail, guard=0.8), "must be a condition"),
    (lambda: where(math.nan, 1, 2), "must be a condition"),
    (lambda: Weibull(shape=sympy.exp(now) > 0, scale=1), "is True"),
    (lambda: (now // 24) % 7 in {5, 6}, "np.isin"),
    (lambda: Queue().n not in WEEKEND, "np.isin"),
    (lambda: np.less(2, sympy.exp(now)), "formula of sympy's"),
    (lambda: min(2, sympy.exp(now)), "formula of sympy's"),
    (lambda: math.exp(sympy.log(now)), "formula of sympy's"),
    (lambda: round(sympy.log(now)), "formula of sympy's"),
    (lambda: Probability(PUMP.up == "up"), "always False"),
    (lambda: Probability(PUMP != "down"), "always True"),
    (lambda: Probability(PUMP.up & (PUMP.fail == 1)), "always False"),
    (lambda: Unit(life=HOUR.astype("m8[ns]")), "divide a duration"),
    (lambda: Weibull(shape=2, scale=pd.Timedelta(days=3)), "divide a duration"),
    (lambda: Every(np.array(HOUR)), "divide a duration"),
    (lambda: Reached(PUMP.down, before=HOUR), "divide a duration"),
    (lambda: now > datetime.date(2030, 1, 1), "date - start"),
    (lambda: Parameter(1, bounds=(0, HOUR)), "must be numbers"),
    (lambda: Parameter(1, integer="no"), "True or False"),
    (lambda: Parameter(np.array("5")), "without quotes"),
    (lambda: Weibull(shape=True, scale=1), "is True"),
    (lambda: solve(Unit(life=Exponential(rate=1), repair=False, failure_cost=1), 1), "repair: .* is False"),
    (lambda: Jump(at={0: 100, 1: 200}), "d.values"),
    (lambda: Jump(at=pd.DataFrame([[100, 200]])), "one column"),
    (lambda: np.interp(now, [0, 1], {0: 5, 1: 7}), "d.values"),
    (lambda: at_least(1, {0: PUMP.up, 1: PUMP.down}), "d.values"),
    (lambda: at_least(1, 2, PUMP.up), "the number 2"),
    (lambda: Empirical("1234"), "without quotes"),
    (lambda: Empirical({1: 50, 2: 70}), "d.values"),
    (lambda: Empirical(pd.DataFrame([[5, 7], [6, 8]])), "one column"),
    (lambda: Empirical(pd.Series(pd.to_timedelta([5, 7], unit="h"))), "divide a duration"),
    (lambda: Empirical([5.0, HOUR]), "divide a duration"),
    (lambda: Empirical(pd.date_range("2030-01-01", periods=3, tz="UTC")), "date - start"),
    (lambda: Empirical(np.array([5, 7, 9]) > 6), "True|False"),
    (lambda: Empirical(["5", "n/a"]), "n/a"),
]


@pytest.mark.parametrize(("write", "message"), REFUSED)
def test_refused(write, message):
    with pytest.raises(ModelError, match=message):
        write()


@pytest.mark.parametrize(
    "write",
    [
        lambda: Jump(rate=True),
        lambda: Throttle(PUMP.fail, guard=2),
        lambda: solve(Parallel([PUMP, Unit(life=Exponential(rate=1))], beta=True), 1),
    ],
)
def test_a_switch_for_a_number_or_the_reverse_is_warned_of(write):
    with pytest.warns(ModelWarning, match="taken as"):
        write()


@pytest.mark.parametrize("option", ["rtol", "time_limit"])
def test_a_duration_is_not_an_option_of_a_call(option):
    with pytest.raises(ArgumentError, match=option):
        solve(PUMP, 1, **{option: HOUR})


@pytest.mark.parametrize(
    "samples",
    [
        pd.DataFrame([[5, 7, 12]]),
        pd.DataFrame({"h": [5, 7, 12]}),
        pd.Series([5, 7, 12], dtype="Int64"),
        iter([5, 7, 12]),
    ],
)
def test_one_row_or_column_gives_its_values(samples):
    assert Empirical(samples).mean() == pytest.approx(8)


def test_samples_as_text_are_read_with_a_warning():
    with pytest.warns(ModelWarning, match="given text"):
        assert Empirical(["5", "7.5"]).mean() == 6.25


def test_the_functions_of_a_law_take_numbers():
    law = Exponential(rate=1)
    assert law.cdf(sympy.Integer(1)) == pytest.approx(1 - math.exp(-1))
    with pytest.raises(ArgumentError, match="divide a duration"):
        law.cdf(HOUR)
    with pytest.raises(ArgumentError, match="0.9 for 90%"):
        law.quantile(90)
