"""The structures that keep the cost of an event flat: counters for logic, the tournament, and deep lists of work."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.study_models import groups
from pdmpdsl import (
    Average,
    Component,
    Crew,
    Cumulative,
    Every,
    Mean,
    Mode,
    MonteCarlo,
    Parallel,
    Probability,
    Unit,
    Weibull,
    solve,
    trajectory,
)
from pdmpdsl.engines.simulation.compiler import footprints
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.engines.simulation.kernels.batches import Job
from pdmpdsl.engines.simulation.kernels.record import LOG_PATH
from pdmpdsl.process.flattening.flatten import flatten

ONCE = MonteCarlo(histories=1, seed=0)
AVERAGE = {"U": Average("unavailability")}


def test_logic_and_weighted_votes_follow_every_state():
    conditions = [
        lambda a, b, c, d: (a & ~b) | (~(c | d) & b),
        lambda a, b, c, d: 3 * a + 2 * b - 2 * c + 1 * ~d >= 2,
        lambda a, b, c, d: 1 * a + 1 * b + 1 * (c & d) < 1.5,
        lambda a, b, c, d: 1 * a + 1 * b + 1 * c > 1 * d + 1,
        lambda a, b, c, d: ~(1 * a + 1 * b + 1 * c + 1 * d == 2),
        lambda a, b, c, d: 0.5 * a + 0.25 * b + 0.5 * c <= 0.75,
    ]

    class Counter(Component):
        bits = [Unit(life=2**k, repair=2**k) for k in range(4)]

    model = Counter()
    ups = [bit.up for bit in model.bits]
    measures = {str(at): Probability(each(*ups)) for at, each in enumerate(conditions)}
    result = solve(model, np.arange(33), {name: Cumulative(each) for name, each in measures.items()}, ONCE)
    states = np.array(list(itertools.product([True, False], repeat=4)) * 2)[:, ::-1].T
    for at, each in enumerate(conditions):
        assert np.diff(result[str(at)]) == pytest.approx(each(*states) * 1.0, abs=1e-9)


class Lamp(Component):
    on, off = Mode(initial=True), Mode()

    def __init__(self, period, wait):
        self.dim = self.on.to(self.off, at=Every(period))
        self.light = self.off.to(self.on, after=wait)


def test_many_delays_and_dates_fall_in_order():
    periods, waits = [1 + (7 * k) % 11 for k in range(150)], [0.25 * (1 + k % 3) for k in range(150)]

    class Street(Component):
        lamps = [Lamp(*pair) for pair in zip(periods, waits, strict=True)]

    expected = sorted(
        (start + wait * is_delay, not is_delay, k)
        for k, (period, wait) in enumerate(zip(periods, waits, strict=True))
        for start in range(period, 24, period)
        for is_delay in (True, False)
    )
    events = trajectory(Street(), 23.9).events
    assert [(each.time, each.transition) for each in events] == [
        (time, f"lamps[{k}].{'dim' if is_date else 'light'}") for time, is_date, k in expected
    ]


@pytest.mark.parametrize("priority", [False, True])
def test_a_long_queue_serves_in_order(priority):
    lives = np.random.default_rng(1).permutation(200) / 1000 + 1
    units = [Unit(life=float(life), repair=1) for life in lives]
    history = trajectory(Parallel(units, crews=Crew(1, priority=priority)), 2.0 + 199 * (not priority) + 0.5)
    repaired = [int(each.component[6:-1]) for each in history.events if each.target == "up"]
    assert repaired == (list(np.argsort(lives)) if not priority else [lives.argmin()])
    if priority:
        assert history.modes["crews.tickets[0]"][-1] == "served"


def test_a_plant_needs_no_code_of_its_own_and_prefetching_changes_nothing(monkeypatch):
    def run(count):
        executable = compile_model(flatten(groups(count, 2), AVERAGE)).executable
        return executable, executable(Job(1, np.array([1e6]), 10**9, histories=2))

    plain, expected = run(40)
    monkeypatch.setattr(footprints, "_FEWEST_TIMERS", 1)
    prefetching, found = run(40)
    assert plain.tables["footprint_size"] == 0 < prefetching.tables["footprint_size"]
    assert np.array_equal(found.taken, expected.taken)
    assert compile_model(flatten(groups(200, 2), AVERAGE)).executable.source == plain.source


def test_variables_that_are_carried_only_when_read_take_the_same_course():
    """A trajectory carries every variable at every event, and a plain run does not."""

    def unit(index):
        return Unit(life=Weibull(shape=2, scale=50 + index), repair=3, repair_effect=0.5, replace_at=70, replacement=1)

    model = Parallel([unit(index) for index in range(12)], crews=2)
    program = compile_model(flatten(model, {"age": Mean(model.parts[5].age)}))
    job = Job(1, np.array([777.0, 2000.0]), 10**9, keeps=True, final_slots=12)
    lazy, eager = program.executable(job), program.executable(replace(job, logging=LOG_PATH))
    assert lazy.taken.sum() > 300
    assert np.array_equal(lazy.taken, eager.taken)
    assert lazy.kept == pytest.approx(eager.kept, rel=1e-9)
    assert lazy.final == pytest.approx(eager.final, rel=1e-9)
