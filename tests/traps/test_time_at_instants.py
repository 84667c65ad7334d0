"""What `now` is worth at a calendar instant, and windows of time that are easy to miss."""

import math

import pytest
import sympy

from pdmpdsl import (
    Component,
    Every,
    Flow,
    Mean,
    Mode,
    Parameter,
    Probability,
    Reached,
    Uniform,
    Variable,
    now,
    solve,
    where,
)


class Demanded(Component):
    risk = Parameter()
    up, down = Mode(initial=True), Mode()
    demand = up.to({down: risk, up: 1 - risk}, at=Every(10))
    repair = down.to(up, after=5)


def test_a_chance_of_failure_on_demand_may_grow_with_time(holds):
    model = Demanded(risk=now / 100)
    holds(model, Probability(model.down), [12, 22, 92], [0.1, 0.2, 0.9])


def test_a_seasonal_chance_of_failure_on_demand_has_a_long_run(holds):
    model = Demanded(risk=sympy.sin(math.pi * now / 40) ** 2)
    holds(model, Probability(model.down), None, 0.25)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [(Probability(now > 5), [0, 0, 1]), (Probability(now >= 5), [0, 1, 1]), (Mean(where(now <= 5, now, 0)), [4, 5, 0])],
)
def test_a_measure_sees_the_time_on_its_threshold(holds, measure, truth):
    holds(Demanded(risk=0.1), measure, [4, 5, 6], truth)


def test_the_time_gets_to_a_threshold_before_it_is_past_it(holds):
    holds(Demanded(risk=0.1), Reached(now > 5, before=now >= 5), [6], 0)


def test_a_weight_keeps_its_time_after_a_draw(holds):
    class Redrawn(Component):
        up, checking, down, spared = Mode(initial=True), Mode(), Mode(), Mode()
        x = Variable()
        drift = Flow(x, 1, during=up)
        check = up.to(checking, when=x >= 3, reset={x: Uniform(low=0, high=1)})
        decide = checking.to({down: now / 10, spared: 1 - now / 10}, when=True)

    model = Redrawn()
    holds(model, Mean(model.x * model.down), [3.5], 0.5 * 0.3)


@pytest.mark.parametrize(("window", "length"), [(now % 8760 < 0.01, 1.15), ((now - 512_345) ** 2 < 0.25, 1)])
def test_a_short_window_in_a_long_run_is_found(window, length):
    class Exposed(Component):
        up, down = Mode(initial=True), Mode()
        fail = up.to(down, rate=where(window, 1, 0))

    assert solve(Exposed(), [1e6])["availability"] == pytest.approx([math.exp(-length)], rel=1e-6)
