"""Probability that lies on points or lines, which a mesh would blur."""

import math

import numpy as np
import pytest
from scipy import special, stats

from pdmpdsl import (
    Component,
    Every,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Jump,
    Mean,
    MeanTimeTo,
    Mode,
    NoSteadyStateError,
    Parameter,
    Probability,
    Reached,
    Uniform,
    Unit,
    UnsupportedModelError,
    Variable,
    now,
    solve,
    steady_state,
)


class Serviced(Component):
    up = Mode(initial=True)
    service = Mode()
    hours = Variable()
    running = Flow(hours, 1, during=up)
    stop = up.to(service, after=10)
    resume = service.to(up, rate=1)


@pytest.mark.parametrize(("hours", "truth"), [(20, 21), (25, 27)])
def test_running_hours_keep_in_step_with_a_fixed_delay(holds, hours, truth):
    model = Serviced()
    holds(model, MeanTimeTo(model.hours >= hours), None, truth)


def test_two_hour_meters_keep_in_step_through_random_stops(holds):
    class Engine(Component):
        up, service, overhaul, down = Mode(initial=True), Mode(), Mode(), Mode()
        since_overhaul, since_service = Variable(), Variable()
        first_meter = Flow(since_overhaul, 1, during=up)
        second_meter = Flow(since_service, 1, during=up)
        wear_out = up.to(overhaul, when=since_overhaul >= 1000)
        stop = up.to(service, when=since_service >= 250)
        resume = service.to(up, rate=0.5, reset={since_service: 0})
        renew = overhaul.to(up, rate=0.05, reset={since_overhaul: 0, since_service: 0})
        fail = up.to(down, rate=0.01)
        repair = down.to(up, rate=1)

    model, stopped = Engine(), 3 * 2 + 20 + 10
    holds(model, Probability(~model.up), None, stopped / (1000 + stopped))


def test_a_tank_that_holds_exactly_three_runs_is_empty_after_the_third(holds):
    class Generator(Component):
        idle, running = Mode(initial=True), Mode()
        fuel = Variable(initial=12, bounds=(0, 12))
        burn = Flow(fuel, -1, during=running)
        start = idle.to(running, rate=0.01)
        stop = running.to(idle, after=4)

    model = Generator()
    holds(model, MeanTimeTo(model.fuel <= 0), None, 3 * 104)


def test_running_hours_keep_in_step_beside_a_calendar():
    class Shifts(Serviced):
        resume = Serviced.service.to(Serviced.up, at=Every(12))
        turn_over = Jump(when=Serviced.hours >= 70, reset={Serviced.hours: 0})
        early = Serviced.service.to(Serviced.up, rate=1e-9)

    model = Shifts()
    found = steady_state(model, {"reached": Reached(model.hours > 35)}, FiniteVolume(order=1, cells=2))
    assert found["reached"] == pytest.approx(1, abs=1e-12)


def test_a_tie_that_only_some_histories_have_is_refused():
    class Interrupted(Serviced):
        trip = Serviced.up.to(Serviced.service, rate=0.01)

    model = Interrupted()
    with pytest.raises(UnsupportedModelError, match="keep in step"):
        steady_state(model, {"time": MeanTimeTo(model.hours >= 20)}, FiniteVolume())


def test_a_store_that_all_but_outlasts_a_fixed_repair_is_refused():
    class Stored(Component):
        supply = Unit(life=Exponential(mean=100), repair=4)
        level = Variable(initial=3.999, bounds=(0, 3.999))
        balance = Flow(level, 2 * supply.up - 1)
        stops = Frequency(level <= 0)

    with pytest.raises(UnsupportedModelError, match="or nearly"):
        steady_state(Stored(), ["stops"], FiniteVolume())


def test_a_threshold_that_is_reached_on_the_day_of_an_inspection_is_refused():
    class Inspected(Component):
        up, down = Mode(initial=True), Mode()
        age = Variable()
        ageing = Flow(age, 1, during=up)
        renew = up.to(up, at=Every(5), guard=age >= 10, reset={age: 0})
        fail = up.to(down, rate=0.05)
        repair = down.to(up, at=Every(5), reset={age: 0})
        renewals = Frequency(renew)

    with pytest.raises(UnsupportedModelError, match="the calendar"):
        steady_state(Inspected(), ["renewals"], FiniteVolume())


def test_a_tie_on_one_branch_only_is_refused():
    class Tested(Component):
        up, service, down = Mode(initial=True), Mode(), Mode()
        stop = up.to({service: 0.7, down: 0.3}, after=4)
        resume = service.to(up, rate=1)
        repair = down.to(up, at=Every(4))

    with pytest.raises(UnsupportedModelError, match="the calendar"):
        steady_state(Tested(), method=FiniteVolume())


def test_a_meter_that_the_calendar_only_starts_and_stops_is_refused_in_the_long_run():
    class Shifts(Serviced):
        resume = Serviced.service.to(Serviced.up, at=Every(12))
        turn_over = Jump(when=Serviced.hours >= 70, reset={Serviced.hours: 0})
        reading = Mean(Serviced.hours)

    with pytest.raises(UnsupportedModelError, match="fixed phase"):
        steady_state(Shifts(), ["reading"], FiniteVolume())


class Stepped(Component):
    start, factor, step = Parameter(1), Parameter(1), Parameter(0)
    x = Variable(initial=start)
    shock = Jump(rate=1, reset={x: factor * x + step})


def test_a_strength_that_each_shock_multiplies_takes_a_whole_number_of_them(holds):
    model = Stepped(factor=0.95)
    holds(model, MeanTimeTo(model.x <= 0.1), None, math.ceil(math.log(0.1) / math.log(0.95)))


def test_fixed_steps_from_a_narrow_start_are_counted(holds):
    model = Stepped(start=Uniform(low=0, high=0.1), step=1)
    holds(model, MeanTimeTo(model.x >= 20.5), None, 21)


def test_a_value_that_doubles_has_a_mean_but_no_long_run(holds):
    model = Stepped(factor=2)
    holds(model, Mean(model.x), [10], math.exp(10))
    with pytest.raises(NoSteadyStateError):
        steady_state(model, {"mean": Mean(model.x)})


def test_a_trap_far_up_a_queue_decides_its_long_run(holds):
    class Queue(Component):
        length = Variable()
        arrive = Jump(rate=1, guard=length < 70, reset={length: length + 1})
        leave = Jump(rate=2, guard=(length > 0) & (length < 70), reset={length: length - 1})

    model = Queue()
    holds(model, Mean(model.length), None, 70)


def test_steps_keep_their_digits(holds):
    thirds, tiny = Stepped(start=0, step=1 / 3), Stepped(start=0, step=2.5e-13)
    holds(thirds, MeanTimeTo(thirds.x >= 100), None, 300)
    holds(tiny, Mean(tiny.x), [30], 7.5e-12)


@pytest.mark.parametrize(("trigger", "size"), [({"rate": 0.9}, 1), ({"after": 1 / 0.9}, Exponential(mean=1))])
def test_a_backlog_with_fixed_jobs_or_fixed_arrivals_settles(holds, trigger, size):
    class Backlog(Component):
        work = Variable(bounds=(0, None))
        serve = Flow(work, -1)
        arrive = Jump(**trigger, reset={work: work + size})

    model = Backlog()
    holds(model, Probability(model.work <= 0), None, 0.1)


def test_steady_wear_with_fixed_shocks_is_a_comb_of_atoms(holds):
    class Worn(Component):
        wear = Variable()
        use = Flow(wear, 0.2)
        shock = Jump(rate=0.5, reset={wear: wear + 1.3})

    model, times = Worn(), np.array([6, 15, 27])
    survived = np.ceil((10 - 0.2 * times) / 1.3) - 1
    holds(model, Reached(model.wear >= 10), times, stats.poisson.sf(survived, 0.5 * times))


class Job(Component):
    machine = Unit(life=Exponential(mean=5), repair=Exponential(mean=1))
    working, done = Mode(initial=True), Mode()
    finish = working.to(done, after=10, guard=machine.up)


def done_by(time):
    stops = np.arange(1, 60)
    late = stats.poisson.pmf(stops, 2) @ special.gammainc(stops, max(time - 10, 0))
    return (time >= 10) * (math.exp(-2) + late)


@pytest.mark.parametrize("times", [[5, 10, 15, 20], [10]])
def test_a_kink_at_a_time_that_is_asked_for_meets_rtol(holds, times):
    model = Job()
    holds(model, Probability(model.done), times, [done_by(time) for time in times], rtol=3e-4)


@pytest.mark.parametrize("time", [9.99, 10.01])
def test_a_kink_just_beside_such_a_time_is_not_taken_to_be_on_it(holds, time):
    model = Job()
    holds(model, Reached(model.done), [time, 20], [done_by(time), done_by(20)], loosely=True)


def test_a_measure_may_compare_a_variable_with_the_time():
    model = Serviced()
    assert solve(model, [0], {"ahead": Probability(model.hours >= 0.9 * now)})["ahead"] == [1]
