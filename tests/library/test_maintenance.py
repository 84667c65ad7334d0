"""Maintenance by the calendar, and crews with shifts, call-outs and priorities by the state."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from pdmpdsl import (
    Component,
    Crew,
    Exponential,
    Maintenance,
    Mean,
    ModelError,
    MonteCarlo,
    Parallel,
    Series,
    Unit,
    Weibull,
    now,
    sensitivity,
    solve,
    steady_state,
)
from pdmpdsl.process.flattening.flatten import flatten

NEVER = Exponential(mean=1e15)
ONE_HISTORY = MonteCarlo(2, seed=0, workers=1)


def test_block_replacement_of_a_unit_that_is_not_repaired():
    def availability(period):
        return quad(lambda age: math.exp(-((age / 100) ** 2)), 0, period - 5)[0] / period

    unit = Unit(life=Weibull(shape=2, scale=100), maintenance=Maintenance(every=60, duration=5, cost=9))
    result = steady_state(unit)
    assert [result["availability"], result["cost"]] == pytest.approx([availability(60), 9 / 60], rel=1e-4)
    slope = sensitivity(unit, "availability", parameters=["maintenance[0].every"], rtol=1e-2)["maintenance[0].every"]
    assert slope == pytest.approx((availability(60.01) - availability(59.99)) / 0.02, rel=2e-2)


@pytest.mark.parametrize("effect", [None, 0.6, 0])
def test_a_partial_renewal_removes_a_share_of_the_age(effect):
    unit = Unit(life=Weibull(shape=2, scale=100), maintenance=[Maintenance(every=30, effect=effect)])
    hazard, age = 0.0, 0.0
    for stretch in (30, 30, 20):
        hazard += ((age + stretch) ** 2 - age**2) / 100**2
        age = (age + stretch) * (0 if effect is None else 1 - effect)
    assert solve(unit, 80, ["reliability"])["reliability"] == pytest.approx([math.exp(-hazard)], rel=1e-4)


@pytest.mark.parametrize("deferred", [True, False])
def test_a_task_that_falls_due_during_a_repair_follows_it_or_is_dropped(deferred):
    # The states are up, down, down with the task due, and under maintenance. A date that finds it there is kept too.
    moves = {(0, 1): 0.5, (1, 0): 1, (2, 3): 1, (3, 0): 4, (4, 3): 4}
    generator = np.zeros((5, 5))
    for (source, target), rate in moves.items():
        generator[source, [source, target]] += -rate, rate
    date = np.eye(5)[[3, 2, 2, 4, 4] if deferred else [3, 1, 2, 3, 4]]
    expected = (expm(2 * generator) @ date @ expm(2 * generator) @ date @ expm(0.5 * generator))[0, 0]
    task = Maintenance(every=2, duration=Exponential(rate=4), deferred=deferred)
    unit = Unit(life=Exponential(rate=0.5), repair=Exponential(rate=1), maintenance=[task])
    assert solve(unit, 4.5)["availability"] == pytest.approx([expected], rel=1e-5)


def test_a_guard_defers_a_task_and_later_dates_stay():
    class Pair(Component):
        a = Unit(life=NEVER, repair=1, maintenance=[Maintenance(every=10, duration=3, guard=lambda pair: pair.b.up)])
        b = Unit(life=NEVER, repair=1, maintenance=[Maintenance(every=10, duration=2, guard=a.up)])
        up = a.up | b.up

    result = solve(Pair(), [9, 11, 14, 16, 20.5], ["availability", "a.availability", "b.availability"], ONE_HISTORY)
    assert [list(result[name]) for name in result] == [[1] * 5, [1, 0, 1, 1, 0], [1, 1, 0, 1, 1]]


@pytest.mark.parametrize(("needs_crew", "down"), [(False, 0.1), (True, 0.2)])
def test_a_shared_task_takes_the_crew_only_if_told_to(needs_crew, down):
    task = Maintenance(every=10, duration=1, needs_crew=needs_crew)
    model = Series([Unit(life=NEVER, repair=1, maintenance=[task]) for _ in range(2)], crews=1)
    assert solve(model, 19.9, ["pfd"], ONE_HISTORY)["pfd"] == pytest.approx([down * 10 / 19.9])


def test_a_crew_works_only_in_its_shift():
    def stretch(repair, hours):
        return expm(hours * np.array([[-0.01, 0.01, 0], [repair, -repair, 1], [0, 0, 0]]))

    day = stretch(0.2, 8) @ stretch(0, 16)
    start = np.linalg.matrix_power(day[:2, :2], 500)[0]
    model = Series([Unit(life=Exponential(rate=0.01), repair=Exponential(rate=0.2))], crews=Crew(shift=now % 24 < 8))
    assert steady_state(model)["unavailability"] == pytest.approx(start @ day[:2, 2] / 24, rel=1e-4)


@pytest.mark.parametrize("size", [1, 2])
def test_a_crew_that_is_called_out_stays_while_there_is_work(chain, size):
    def settled(down, coming, present):
        present = min(present, down)
        return down, max(coming, min(down, size) - present), present

    def moves(state):
        down, coming, present = state
        yield 3 - down, settled(down + 1, coming, present)
        yield 2 * coming, settled(down, coming - 1, present + 1)
        yield 5 * present, settled(down - 1, coming, present)

    units = [Unit(life=Exponential(rate=1), repair=Exponential(rate=5)) for _ in range(3)]
    crew = Crew(size, delay=Exponential(rate=2))
    reference = chain((0, 0, 0), moves, lambda state: state[0] < 3)
    result = steady_state(Parallel(units, crews=crew), {"down": "unavailability", "busy": Mean(crew.busy)})
    expected = reference.long_run() @ np.c_[~reference.up, [state[2] for state in reference.states]]
    assert [result["down"], result["busy"]] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("preemptive", [False, True])
@pytest.mark.parametrize("spelling", ["critical", "dict", "function"])
def test_first_whatever_has_stopped_production(chain, spelling, preemptive):
    fail, mend = (0.5, 0.8, 1.3, 0.3), (2.0, 1.1, 3.0, 0.7)

    def first(line):
        return max(line, key=lambda k: k ^ 1 in line)

    def settled(line, is_free):
        if not line or not (is_free or preemptive):
            return line
        head = first(sorted(line) if preemptive else line)
        return (head, *(k for k in (sorted(line) if preemptive else line) if k != head))

    def moves(line):
        yield from ((fail[k], settled((*line, k), not line)) for k in range(4) if k not in line)
        if line:
            yield mend[line[0]], settled(line[1:], True)

    units = [Unit(life=Exponential(rate=f), repair=Exponential(rate=m)) for f, m in zip(fail, mend, strict=True)]
    pairs = [Parallel(units[:2]), Parallel(units[2:])]
    priority = {
        "critical": "critical",
        "dict": {pair: ~pair.up for pair in pairs},
        "function": lambda part: ~pairs[any(part is each for each in units[2:])].up,
    }[spelling]
    reference = chain((), moves, lambda line: not any(k ^ 1 in line for k in line))
    result = steady_state(Series(pairs, crews=Crew(priority=priority, preemptive=preemptive)))
    assert result["unavailability"] == pytest.approx(reference.long_run() @ ~reference.up, rel=1e-6)


def test_the_choice_of_job_is_made_when_the_shift_begins():
    urgent, other = Unit(life=5, repair=2), Unit(life=4, repair=2)
    model = Parallel([urgent, other], crews=Crew(priority=True, shift=now >= 10))
    assert list(solve(model, [11, 13], ["parts[0].availability"], ONE_HISTORY)["parts[0].availability"]) == [0, 1]


@pytest.mark.parametrize(
    ("message", "make"),
    [
        ("maintenance= takes a Maintenance or a list of them, but is 8760", lambda: Unit(life=1, maintenance=8760)),
        (r"every: this parameter has no value", lambda: Unit(life=1, maintenance=Maintenance(duration=1))),
        ("effect: .* from 0 to 1, but is 80", lambda: Unit(life=1, maintenance=Maintenance(every=1, effect=80))),
        ("Maintenance takes keywords only", lambda: Maintenance(8760)),
        ("needs_crew=True has no effect without duration=", lambda: Maintenance(every=1, needs_crew=True)),
        ("shift= must be a condition, but is 8. Write shift=now", lambda: Crew(shift=8)),
        ("no keyword 'shifts'. Did you mean 'shift'", lambda: Crew(shifts=True)),
        ("given each part.*raised", lambda: Series([Unit(life=1, repair=1)], crews=Crew(priority=lambda: 1))),
    ],
)
def test_a_wrong_option_is_explained(message, make):
    with pytest.raises(ModelError, match=message):
        flatten(make())
