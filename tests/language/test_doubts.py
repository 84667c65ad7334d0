"""Models that are valid but probably not meant give a warning, and no others do."""

import importlib
import pkgutil

import pytest
from scipy import stats

import models
from benchmarks import study_models
from pdmpdsl import (
    Component,
    Every,
    Exponential,
    Flow,
    Mode,
    Parallel,
    Parameter,
    Series,
    Throttle,
    Unit,
    Variable,
    at_least,
    now,
    with_state,
)
from pdmpdsl.analysis.plausibility.warnings import warn_of_doubts
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.core.notices import collecting


def doubts(model, measures=None):
    request = make_request(model, None, measures, None)
    with collecting(is_silent=True) as found:
        warn_of_doubts(model, request)
    return [str(each) for each in found]


class Pump(Component):
    rate, allowed = Parameter(1), Parameter(True)
    up, down = Mode(initial=True), Mode()
    fail = up.to(down, rate=rate, guard=allowed)
    mend = down.to(up, rate=5)


class Tank(Component):
    level = Variable(initial=1, bounds=(0, 10))
    up, down = Mode(initial=True), Mode()
    filling = Flow(level, 1)


class Overflowing(Tank):
    spill = Tank.up.to(Tank.down, when=Tank.level > 10)


class Contradictory(Tank):
    spill = Tank.up.to(Tank.down, when=(Tank.level < 2) & (Tank.level > 5))


class SelfBlocking(Pump):
    trip = Pump.up.to(Pump.down, rate=1, guard=Pump.down)


class Unreached(Pump):
    worn = Mode()
    overhaul = worn.to(Pump.up, rate=1)


class Interlocked(Component):
    a, b = Pump(allowed=lambda self: self.b.up), Pump(allowed=lambda self: self.a.up)
    up = a.up | b.up


class Alarmed(Interlocked):
    up = Interlocked.a.up
    quiet, ringing = Mode(initial=True), Mode()
    ring = quiet.to(ringing, when=Interlocked.a.down & Interlocked.b.down)


class Tautology(Component):
    a, b = Pump(), Pump()
    up = a.up | a.down & b.up | b.down


class Frozen(Component):
    def __init__(self, count):
        self.pumps = [Pump() for _ in range(count)]
        self.up = at_least(count - 1, [each.up for each in self.pumps])
        self.stopped = Throttle(self.pumps, guard=self.up)


class Draining(Tank):
    spill = Tank.up.to(Tank.down, when=Tank.level < 0.5)


class OddRounds(Pump):
    mend = Pump.down.to(Pump.up, at=Every(24), guard=now % 24 == 8)


DOUBTFUL = [
    (Draining(), "from where they start"),
    (OddRounds(), "never holds on its dates"),
    (Pump(allowed=(now % 24 > 22) & (now % 24 < 6)), "can never fire"),
    (Pump(allowed=now // 24 % 7 == 7), "can never fire"),
    (Overflowing(), "spill: this transition can never fire", "`level > 10`", "bounds"),
    (Contradictory(), "spill: this transition can never fire"),
    (SelfBlocking(), "trip: this transition can never fire", "in the mode up"),
    (Unreached(), "overhaul: this transition can never fire", "nothing leads to worn"),
    (Alarmed(), "ring: this transition can never fire"),
    (Interlocked(), "up: it always holds", "although a can"),
    (Tautology(), "up: it always holds"),
    (Frozen(2), "pumps[0].mend: once the system is down"),
    (Frozen(30), "pumps[0].mend: once the system is down"),
    (Unit(life=stats.alpha(3.5), repair=1), "no finite mean"),
]


@pytest.mark.parametrize("case", DOUBTFUL, ids=lambda case: type(case[0]).__name__)
def test_one_warning_that_names_the_place(case):
    (message,) = doubts(case[0])
    assert all(part in message for part in case[1:])


class Perfect(Pump):
    fail = None


class Latched(Component):
    a, b = Pump(), Pump()
    up, lost = Mode(initial=True), Mode()
    lose = up.to(lost, when=a.down & b.down)


class Bypassed(Component):
    bypass, pump = Parameter(True), Pump()
    up = pump.up | bypass


def unit(**options):
    return Unit(life=Exponential(rate=1), **options)


MEANT = [
    Perfect(),
    Latched(),
    Bypassed(),
    Parallel([Pump(), Pump(rate=0)]),
    Parallel([Pump(), Perfect()]),
    Series([Pump(allowed=False), Pump()]),
    Series([unit(), Parallel([unit(repair=1), unit(repair=1)])], crews=1, ageing_while_down=False),
    with_state(Unreached(), {"": "worn"}),
    with_state(Parallel([unit(), unit()]), {"parts[0]": "down"}),
    study_models.plant(crews=1),
    study_models.safety_loop(),
    study_models.Mission(),
    study_models.Line(3),
    study_models.one_awkward_part(),
]


@pytest.mark.parametrize("model", MEANT, ids=lambda model: type(model).__name__)
def test_no_false_alarm(model):
    assert doubts(model) == []


def test_repairs_that_stop_with_the_system_are_fine_for_its_reliability():
    assert doubts(Frozen(2), ["mttf"]) == []


@pytest.mark.parametrize("name", [each.name for each in pkgutil.iter_modules(models.__path__)])
def test_no_alarm_on_the_examples(name):
    for each in vars(importlib.import_module(f"models.{name}")).values():
        if isinstance(each, Component):
            assert doubts(each) == []


@pytest.mark.parametrize("guard", [now % 168 == 0, (now % 24 > 22) | (now % 24 < 6), now > 1e5, now // 24 % 7 == 6])
def test_a_calendar_that_holds_on_some_date_is_not_doubted(guard):
    class Visited(Pump):
        mend = Pump.down.to(Pump.up, at=Every(24), guard=guard)

    assert not doubts(Visited())
