"""Whole parts, remainders and equalities of time and age, in both engines."""

import math

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    Flow,
    Frequency,
    Hazard,
    Jump,
    LimitError,
    Mean,
    MeanTimeTo,
    Mode,
    Parameter,
    Probability,
    Reached,
    Variable,
    now,
    solve,
    where,
)


def pump(fail=None, **repair):
    class Pump(Component):
        up, down = Mode(initial=True), Mode()
        failure = up.to(down, **(fail or {"rate": 0.01}))
        mending = down.to(up, **(repair or {"rate": 0.2}))

    return Pump()


def test_no_repairs_on_sunday(gives):
    model = pump(rate=0.2, guard=(now // 24) % 7 < 6)
    gives(model, None, up=(Probability(model.up), 0.931525828), days=(Probability((now // 24) % 7 > 0), 6 / 7))


def test_a_rate_that_rises_after_five_whole_years(gives):
    model = pump({"rate": where(now // 8760 <= 4, 1e-5, 1e-4)})
    gives(model, None, mttf=(MeanTimeTo(model.down), 1e5 - 9e4 * math.exp(-0.438)))


def test_a_rate_that_rises_with_whole_years_and_bends_with_time(gives):
    model = pump({"rate": where(now // 10 <= 4, 0, 2e-3 * (now - 50))})
    gives(model, None, mttf=(MeanTimeTo(model.down), 50 + math.sqrt(math.pi / 1e-3) / 2))


def test_a_hazard_in_whole_hundreds_of_age(gives):
    model = pump({"after": Hazard(lambda age: where(age // 100 <= 2, 0.001, 0.01))})
    gives(model, None, mttf=(MeanTimeTo(model.down), 1000 - 900 * math.exp(-0.3)))


def test_a_hazard_that_repeats_with_age(gives):
    model = pump({"after": Hazard(lambda age: where(age % 24 < 8, 0.03, 0))})
    kept = math.exp(-0.24)
    gives(model, None, mttf=(MeanTimeTo(model.down), 1 / 0.03 + 16 * kept / (1 - kept)))


def test_a_daily_round_that_skips_one_day_a_week(gives):
    model = pump(at=Every(24), guard=now % 168 > 0)
    gives(model, [150, 180], up=(Probability(model.up), np.exp([-0.06, -0.36])))


@pytest.mark.parametrize("condition", [now % 24 <= 0, now % 24 == 0, np.ceil(now / 24) == now // 24])
def test_a_condition_that_holds_on_instants_is_a_calendar(gives, condition):
    model = pump(when=condition)
    gives(model, [240, 250], up=(Probability(model.up), [1, math.exp(-0.1)]))


def test_instants_have_a_long_run(gives):
    model = pump(when=now % 24 <= 0)
    gives(model, None, up=(Probability(model.up), -math.expm1(-0.24) / 0.24))


@pytest.mark.parametrize("window", [now % 8760 < 1e-6, (now % 8760 > 0) & (now % 8760 < 1e-6)])
def test_a_window_shorter_than_the_rounding_of_time_still_opens(gives, window):
    model = pump({"rate": 1e-4}, when=window)
    gives(model, [179_580], up=(Probability(model.up), math.exp(-0.438)))


def test_measures_tell_strict_from_not_on_every_step(gives):
    gives(
        pump(),
        [0, 0.1, 0.3, 0.35, 0.4, 0.6],
        below=(Probability(now % 0.3 < 0.1), [1, 0, 1, 1, 0, 1]),
        up_to=(Probability(now % 0.3 <= 0.1), [1, 1, 1, 1, 1, 1]),
        off=(Probability(now % 0.3 != 0), [0, 1, 0, 1, 1, 0]),
        begun=(Mean(np.ceil(now / 0.3)), [0, 1, 1, 2, 2, 2]),
        met=(Reached(now % 0.3 == 0.1), [0, 1, 1, 1, 1, 1]),
        entries=(Cumulative(Frequency(now % 0.3 == 0)), [0, 0, 1, 1, 1, 2]),
    )


class Counted(Component):
    due = Parameter()
    rounds = Variable(initial=0, bounds=(0, 10))
    visit = Jump(at=Every(24, first=0), guard=due, reset={rounds: rounds + 1})


@pytest.mark.parametrize(("due", "rounds"), [(now % 48 == 0, [1, 1, 2]), (now % 48 > 0, [0, 1, 1])])
def test_time_zero_is_an_instant_like_any_other(gives, due, rounds):
    model = Counted(due=due)
    gives(model, [1, 25, 49], rounds=(Mean(model.rounds), rounds))


def test_a_flow_and_a_delay_run_in_shifts(gives):
    class Job(Component):
        busy, done = Mode(initial=True), Mode()
        finish = busy.to(done, after=20, speed=(now // 12) % 2)
        level = Variable(initial=0, bounds=(0, 100))
        filling = Flow(level, np.sign(now % 24 - 6) + 1)

    model = Job()
    gives(model, [5, 43, 45], done=(Probability(model.done), [0, 0, 1]), level=(Mean(model.level), [0, 62, 66]))


def test_many_holidays_cost_no_more_than_one(gives):
    holiday = now < 0
    for day in range(3, 60, 2):
        holiday |= now // 24 == day
    model = pump({"rate": 0.001, "guard": holiday}, rate=0)
    gives(model, [2000], up=(Probability(model.up), math.exp(-0.024 * 29)))


def test_a_calendar_jump_at_time_zero_is_an_entry(gives):
    model = pump({"at": Every(10, first=0)}, after=1)
    gives(model, [0, 15], stops=(Cumulative(Frequency(model.down)), [1, 2]))


def test_a_curve_of_reliability_is_right_on_the_steps_of_its_hazard(gives):
    hazards = [9, 0, 2, 11, 7, 11]
    model = pump({"after": Hazard(lambda age: 0.01 * np.interp(age % 6 // 1, range(6), hazards))})
    gives(model, [6, 12], failed=(Reached(model.down), -np.expm1([-0.4, -0.8])))


@pytest.mark.parametrize("repair", [{"at": Every(1e-9)}, {"rate": 0.2, "guard": now % 1e-9 < 5e-10}])
def test_a_calendar_with_too_many_instants_is_refused(repair):
    with pytest.raises(LimitError, match="1e\\+11 times by t = 100, and the limit is 10,000,000"):
        solve(pump(**repair), [100])


def test_the_zeros_of_a_sine_are_the_same_instants_in_every_cycle(gives):
    model = pump({"rate": 1e-3}, when=np.sin(np.pi * (now - 730) / 730) == 0, guard=now % 5110 > 0)
    gives(model, [10_320], up=(Probability(model.up), math.exp(-0.83)))


@pytest.mark.parametrize("repair", [{"at": Every(8)}, {"when": now == 8}])
def test_a_jump_on_the_deadline_is_in_time(gives, repair):
    class Pump(Component):
        up, down, mended = Mode(initial=True), Mode(), Mode()
        fail, mend = up.to(down, rate=0.1), down.to(mended, **repair)

    model = Pump()
    gives(model, [20], mended=(Reached(model.mended, before=8), -math.expm1(-0.8)))
