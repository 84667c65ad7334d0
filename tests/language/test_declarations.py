"""Each declaration, as it reaches the engines."""

import math

import numpy as np
import pytest
import sympy
from scipy import stats

from pdmpdsl import (
    Average,
    Component,
    Cumulative,
    Every,
    Exponential,
    Flow,
    Frequency,
    Hazard,
    Jump,
    Mean,
    MeanTimeTo,
    Mode,
    Parameter,
    Probability,
    Reached,
    Throttle,
    Transition,
    Uniform,
    Variable,
    Weibull,
    at_least,
    members,
    now,
    where,
)
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import NOW, mode, var
from pdmpdsl.process.flattening.flatten import flatten


class Base(Component):
    x = Variable(initial=1, bounds=(0, None))
    up = Mode(initial=True)
    down = Mode()


x, up, down = Base.x, Base.up, Base.down


def flat(**declared):
    return flatten(type("Model", (Base,), declared)()).numeric


def value(term, x=0.0, is_up=True, **ages):
    state = {var("x"): x, mode("", "up"): is_up, mode("", "down"): not is_up, NOW: 7.0}
    return float(evaluate(term, state | {var(path): age for path, age in ages.items()}))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (2 * x - 1 / x + x**2 - 2**x, 5 - 0.4 + 6.25 - 2**2.5),
        (x // 2 + x % 2 + abs(-x) + round(x + 0.1) + math.floor(x) + math.ceil(x), 1 + 0.5 + 2.5 + 3 + 2 + 3),
        (10 * up + 100 * down + (x > 2) + (x <= 2) + (x == 2.5) + (x != 2.5), 12),
        ((up & down) + 2 * (up | down) + 4 * ~down + 8 * (up ^ (x > 0)), 6),
        (where(x > 3, 1, now), 7),
        (at_least(2, up, down, x > 1) + 2 * at_least(3, [up, down, x > 1]), 1),
        (sympy.exp(-x) * sympy.Max(x, 3) + sympy.log(x, 10) + sympy.pi, 3 * math.exp(-2.5) + math.log10(2.5) + math.pi),
        (up & (sympy.sin(x) > 0), 1),
        (np.exp(x) + np.log10(x) + np.maximum(x, 4) + np.float64(2) * x, math.exp(2.5) + math.log10(2.5) + 9),
        (np.where(x > 1, 1, 2) + np.clip(x, 0, 2) + (np.array([1, 2]) * x).sum(), 10.5),
        (np.interp(x, [0, 2, 4], [0, 10, 30]) + np.interp(x, [3, 4], [1, 2]) + np.interp(x, [0, 1], [5, 6]), 22),
    ],
    ids=lambda each: "",
)
def test_expressions(expression, expected):
    assert value(flat(m=Mean(expression)).measures["m"].value, x=2.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "trigger", "text"),
    [
        ({"rate": 2 * x}, "rate", "2 * x"),
        ({"after": Exponential(mean=4)}, "rate", "0.25"),
        ({"after": stats.expon(scale=4)}, "rate", "0.25"),
        ({"after": Weibull(shape=2, scale=3)}, "law", "Weibull(shape=2, scale=3)"),
        ({"after": stats.invgauss(0.5, scale=9)}, "law", "invgauss(0.5, scale=9)"),
        ({"after": 5}, "delay", "5"),
        ({"when": x > 2}, "when", "x > 2"),
        ({"rate": lambda self: self.x + 1}, "rate", "x + 1"),
    ],
)
def test_triggers(options, trigger, text):
    (each,) = flat(go=up.to(down, **options)).transitions
    assert (each.source, each.branches[0][0], each.trigger, str(each.value)) == ("up", "down", trigger, text)


@pytest.mark.parametrize(
    ("at", "dates", "period"),
    [(Every(5), [5], 5), (Every(5, first=0), [0], 5), (np.array([3, 1, 1]), [1, 3], None), (4, [4], None)],
)
def test_calendars(at, dates, period):
    (each,) = flat(go=up.to(down, at=at)).transitions
    assert ([date.value for date in each.dates], each.period and each.period.value) == (dates, period)


def test_a_generator_serves_more_than_one_solve():
    class Model(Base):
        go = up.to(down, at=(10 * step for step in (1, 2)))

    assert len(flatten(Model()).transitions[0].dates) == len(flatten(Model()).transitions[0].dates) == 2


def test_random_targets_resets_and_common_cause():
    class Model(Base):
        p = Parameter(0.25)
        go = up.to({down: p, up: 1 - p}, reset={x: x / 2 + Uniform(low=0, high=1)})
        shock = Jump(rate=3, fire=[go])

    go, shock = flatten(Model()).numeric.transitions
    assert [(target, weight.value) for target, weight in go.branches] == [("down", 0.25), ("up", 0.75)]
    assert (go.trigger, str(go.resets)) == ("fired", "(('x', x / 2 + Uniform(low=0, high=1)),)")
    assert (shock.machine, shock.fire) == (None, ("go",))


def test_flows_add_up():
    (variable,) = flat(leak=Flow(x, -x), feed=Flow(x, 5, during=up)).variables
    assert (value(variable.velocity, x=2), value(variable.velocity, x=2, is_up=False)) == (3, -2)
    assert (variable.low.value, variable.high.value) == (0, math.inf)


def test_a_clock_runs_only_while_its_transition_is_enabled():
    (clock,) = flat(go=up.to(down, after=Weibull(shape=2, scale=1), clock=x, speed=3, guard=x < 5)).variables
    assert [value(clock.velocity, 1), value(clock.velocity, 6), value(clock.velocity, 1, is_up=False)] == [3, 0, 0]


@pytest.mark.parametrize("law", [Weibull(shape=3, scale=x), Hazard(lambda age: 3 * age**2 / x**3)])
def test_a_law_that_depends_on_the_state_becomes_a_rate_in_its_age(law):
    model = flat(go=up.to(down, after=law, initial_age=2), back=down.to(up, rate=1))
    go, back = model.transitions
    assert value(go.value, x=2, go=5) == pytest.approx(3 * 25 / 8)
    assert model.variables[1].initial.value == 2
    assert str(go.resets) == str(back.resets) == "(('go', 0),)"


def test_throttles_multiply():
    class Model(Base):
        go = up.to(down, rate=1, speed=2)
        grow = Flow(x, 4)
        slow = Throttle([go, grow], speed=0.25)
        stop = Throttle(go, guard=x < 3, speed=3)
        copy = Mean(go.rate)

    model = flatten(Model()).numeric
    assert (model.transitions[0].speed.value, str(model.transitions[0].guard)) == (1.5, "x < 3")
    assert (model.variables[0].velocity.value, model.measures["copy"].value.value) == (1, 2)


def test_measures():
    class Model(Base):
        go = up.to(down, rate=1)
        a = Probability(down)
        b = Reached(down, before=x > 2)
        c = MeanTimeTo(down)
        d = Average("unreliability")
        e = Cumulative(5 * Frequency(go) + Frequency(x > 2) / 2 - a + 1)

    measures = flatten(Model()).numeric.measures
    assert list(measures) == ["availability", "unavailability", *"abcde"]
    assert [(measures[name].kind, measures[name].over) for name in "abcde"] == [
        ("probability", "instant"),
        ("reached", "instant"),
        ("mean_time", "instant"),
        ("reached", "average"),
        ("mean", "cumulative"),
    ]
    total = measures["e"]
    assert str((measures["b"].before, total.firings, total.entries)) == "(x > 2, ((5, 'go'),), ((0.5, x > 2),))"
    assert (value(total.value), value(total.value, is_up=False)) == (1, 0)


def test_members_lists_own_declarations_however_they_were_written():
    class Model(Base):
        go = up.to(down, rate=1)
        again = go
        back = lambda self: self.down.to(self.up, rate=2)

    assert list(members(Model(), Transition)) == ["go", "back"]
    assert list(members(Model(), Mode)) == ["up", "down"]
    assert [each.path for each in flatten(Model()).transitions] == ["go", "back"]
