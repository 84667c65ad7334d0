import math

import numpy as np
import pytest
from scipy import integrate

from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    Exponential,
    Frequency,
    Jump,
    Mode,
    ModelError,
    MonteCarlo,
    NoSteadyStateError,
    Parameter,
    Probability,
    Unit,
    Weibull,
    sensitivity,
    solve,
    steady_state,
    sweep,
)

YEAR = 8760


class Priced(Unit):
    rate = Parameter(1e-3)
    value = Cumulative(500 * Frequency(Unit.fail) + 20 * Probability(Unit.down), discount=rate)


PUMP = Priced(life=Exponential(mean=90), repair=Exponential(mean=10))


def present_value(time, rate):
    """The cost per hour is 7, less a term that dies away at 1/9."""
    return (7 * -np.expm1(-rate * time) / rate) - (7 - 50 / 9) * -np.expm1(-(rate + 1 / 9) * time) / (rate + 1 / 9)


def is_right(result, exact):
    return result.converged and np.all(np.abs(result["value"] - exact) <= 1.5 * result.error["value"] + 1e-12)


@pytest.mark.parametrize("method", [None, MonteCarlo(seed=1, workers=1)])
def test_costs_of_events_and_of_time(method):
    times = np.array([0, 5, 300, 2000])
    result = solve(PUMP, times, ["value", "availability"], method, rtol=method and 2e-2)
    assert is_right(result, present_value(times, 1e-3))


def test_all_time_to_come():
    assert is_right(steady_state(PUMP, ["value"]), present_value(math.inf, 1e-3))
    with pytest.raises(NoSteadyStateError, match="positive"):
        steady_state(Priced(life=Exponential(mean=90), rate=0), ["value"])


def test_the_rate_is_a_parameter_like_any_other():
    found = sweep(PUMP, {"rate": [-1e-3, 0, 1e-2]}, times=1000, measures=["value"], workers=1)["value"]
    assert found.ravel() == pytest.approx([present_value(1000, each) for each in (-1e-3, 1e-15, 1e-2)], rel=1e-4)
    slope = (present_value(1000, 1.001e-3) - present_value(1000, 0.999e-3)) / 2e-6
    assert sensitivity(PUMP, "value", at=1000, parameters=["rate"])["rate"] == pytest.approx(slope, rel=1e-3)


def test_payments_on_dates_and_at_times_that_no_calendar_shows():
    class Contract(Component):
        rate = Parameter(0.08 / YEAR)
        early, late, over = Mode(initial=True), Mode(), Mode()
        monthly = Jump(at=Every(730))
        first = early.to(late, after=31_000)
        second = late.to(over, after=47_123)
        value = Cumulative(Frequency(monthly) + 30 * Frequency(second), discount=rate)

    exact = np.exp(-0.08 / 12 * np.arange(1, 241)).sum() + 30 * math.exp(-0.08 * 78_123 / YEAR)
    assert is_right(solve(Contract(), 20 * YEAR), exact)


def test_age_replacement_against_the_renewal_formula():
    life, rate = Weibull(shape=2, scale=1000), 2e-4
    unit = Unit(life=life, repair=0, replace_at=600, failure_cost=10, replacement_cost=1)
    failed = integrate.quad(lambda age: math.exp(-rate * age) * life.density(age), 0, 600)[0]
    replaced = math.exp(-rate * 600) * life.survival(600)
    result = steady_state(unit, {"value": Cumulative("cost", discount=rate)})
    assert is_right(result, (10 * failed + replaced) / (1 - failed - replaced))


def test_totals_with_different_discounts_are_not_added():
    with pytest.raises(ModelError, match="same discount"):
        solve(PUMP, 1, {"both": Cumulative("availability", discount=0.1) + Cumulative("availability")})
