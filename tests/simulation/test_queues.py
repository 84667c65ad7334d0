"""Queues, as the simulator runs them and as they are spelt out for the other engines, against chains written here."""

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Exponential,
    FiniteVolume,
    Mean,
    Mode,
    MonteCarlo,
    Parallel,
    Probability,
    Throttle,
    Unit,
    Weibull,
    steady_state,
    where,
)
from pdmpdsl.library.queues import queue
from pdmpdsl.process.flattening.flatten import flatten

FAIL, MEND, GIVE_UP, TURN = (0.5, 0.8, 1.3), (2.0, 1.1, 3.0), 0.4, 0.7
JOBS = range(3)


class Job(Component):
    """It may also give up, whether it waits or is served."""

    up = Mode(initial=True)
    down = Mode()
    give_up = down.to(up, rate=GIVE_UP)

    def __init__(self, index):
        self.fail = self.up.to(self.down, rate=FAIL[index])
        self.mend = self.down.to(self.up, rate=MEND[index])


class Shop(Component):
    """`sizes` and `ranks` are those by day and by night."""

    day = Mode(initial=True)
    night = Mode()
    turns = [day.to(night, rate=TURN), night.to(day, rate=TURN)]

    def __init__(self, sizes, ranks, first_come, preemptive):
        self.jobs = [Job(index) for index in JOBS]
        ranks = ranks and [where(self.day, *pair) for pair in zip(*ranks, strict=True)]
        pending, size = [job.down for job in self.jobs], where(self.day, *sizes)
        made = queue(pending, size, ranks=ranks, first_come=first_come, preemptive=preemptive)
        self.tickets, self.queue = made["tickets"], made["queue"]
        self.holds = [Throttle(self.jobs[i].mend, guard=self.tickets[i].served) for i in JOBS]
        self.first_down = Probability(self.jobs[0].down)
        self.last_idle = Probability(self.tickets[-1].idle)
        self.backlog = Mean(sum(ticket.waiting for ticket in self.tickets))


def exact(sizes, ranks, first_come, preemptive):
    def settled(night, served, waiting):
        if preemptive:
            served, waiting = frozenset(), (*served, *waiting)
        line = list(waiting if first_come else sorted(waiting))
        called = sorted(line, key=lambda i: ranks[night][i] if ranks else 0)[: max(sizes[night] - len(served), 0)]
        return night, served | frozenset(called), tuple(i for i in line if i not in called)

    def moves(night, served, waiting):
        yield TURN, settled(1 - night, served, waiting)
        for i in JOBS:
            if i in served or i in waiting:
                rest = tuple(j for j in waiting if j != i)
                yield GIVE_UP + MEND[i] * (i in served), settled(night, served - {i}, rest)
            else:
                yield FAIL[i], settled(night, served, (*waiting, i))

    states, rates = [(0, frozenset(), ())], np.zeros((200, 200))
    for source, state in enumerate(states):
        for rate, target in moves(*state):
            states += [target] * (target not in states)
            rates[source, states.index(target)] += rate
    rates = rates[: len(states), : len(states)]
    system = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(len(states))])
    shares = np.linalg.lstsq(system, np.eye(len(system))[-1], rcond=None)[0]
    figures = [(0 in (*served, *line), 2 not in (*served, *line), len(line)) for _, served, line in states]
    return dict(zip(["first_down", "last_idle", "backlog"], shares @ np.array(figures, float), strict=True))


RANKS = (1, 1, 0), (0, 1, 1)
DISCIPLINES = {
    "first come": ((1, 1), None, True, False),
    "first come, closed at night": ((2, 0), None, True, False),
    "ranks, then first come": ((1, 0), RANKS, True, False),
    "the list": ((2, 1), None, False, False),
    "ranks, then the list": ((1, 0), RANKS, False, False),
    "preemptive": ((2, 1), None, False, True),
    "preemptive by rank": ((1, 2), RANKS, False, True),
}


@pytest.mark.parametrize("is_long", [False, True], ids=["short", "long"])
@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_both_spellings_follow_the_discipline(discipline, is_long, monkeypatch):
    if is_long:
        monkeypatch.setattr("pdmpdsl.process.queues.MOST_IN_MODES", 0)
        monkeypatch.setattr("pdmpdsl.process.queues.MOST_LUMPED", 0)
    result = steady_state(Shop(*DISCIPLINES[discipline]), method=FiniteVolume(), rtol=1e-8)
    for name, value in exact(*DISCIPLINES[discipline]).items():
        assert result[name] == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_the_simulator_follows_the_discipline(discipline):
    result = steady_state(Shop(*DISCIPLINES[discipline]), method=MonteCarlo(seed=1, workers=1), rtol=1e-2)
    for name, value in exact(*DISCIPLINES[discipline]).items():
        assert abs(result[name] - value) <= 2 * result.error[name] <= 0.03 * value


@pytest.mark.parametrize("discipline", ["first come", "ranks, then first come", "the list"])
def test_a_queue_that_was_spelt_out_can_be_taken_back(discipline):
    flat = flatten(Shop(*DISCIPLINES[discipline]))
    again = flat.numeric.compact
    assert (again.machines, again.transitions, again.queues) == (
        flat.compact.machines,
        flat.compact.transitions,
        flat.compact.queues,
    )
    own = {each.path for each in flat.transitions}
    assert {each.path for each in flat.numeric.transitions} - flat.numeric.bookkeeping == own


def test_a_long_queue_grows_linearly_unless_it_can_be_lumped():
    def flat(life):
        return flatten(Parallel([Unit(life=life, repair=Exponential(mean=1)) for _ in range(30)], crews=2))

    ageing, memoryless = flat(Weibull(shape=2, scale=9)), flat(Exponential(mean=9))
    assert len(ageing.transitions) == len(memoryless.transitions) == 2 * 30
    assert max(len(each.value.leaves) for each in ageing.numeric.transitions) <= 2
    assert len(ageing.numeric.transitions) == 6 * 30 + 1
    assert not memoryless.numeric.variables
