"""Slopes, flows that come to rest, and gaps that close at a steady pace."""

import math
import subprocess
import sys

import numpy as np
import pytest
import sympy
from scipy.integrate import quad

from pdmpdsl import Component, Cumulative, Flow, Jump, Mean, Mode, MonteCarlo, Variable, solve, trajectory
from pdmpdsl.core.terms import call, const, make, name, var
from pdmpdsl.engines.simulation.compiler.calculus import derivative
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.engines.simulation.compiler.values import values_of
from pdmpdsl.process.flattening.flatten import flatten

ONCE = MonteCarlo(histories=1, seed=0)
X, P = var("x"), name("p")
SCALED = make("div", X, const(3))
CHOICE = make("where", make("lt", P, const(3)), make("mul", X, X), X)


@pytest.mark.parametrize(
    "term",
    [
        make("pow", SCALED, P),
        make("pow", P, SCALED),
        make("div", call("sin", X), make("add", P, call("exp", CHOICE))),
        make("mul", X, call("gamma", SCALED), call("atan2", X, P)),
    ],
)
def test_derivatives_match_differences(term):
    x, step = np.array([0.7, 1.9]), 1e-6
    ahead, behind = (values_of(term, {X: x + each, P: 2.5}) for each in (step, -step))
    assert values_of(derivative(term, X), {X: x, P: 2.5}) == pytest.approx((ahead - behind) / (2 * step), rel=1e-7)


def test_a_power_has_a_slope_at_zero():
    assert values_of(derivative(make("pow", SCALED, P), X), {X: 0.0, P: 2.5}) == 0


def test_linear_flows_need_no_sympy():
    script = (
        "import sys; from models.gas_plant import GasPlant; from pdmpdsl.process.flattening.flatten import flatten;"
        "from pdmpdsl.engines.simulation.compiler.program import compile_model;"
        "compile_model(flatten(GasPlant())); sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def tanks(flow, bounds=(0, 4), **leak):
    class Tanks(Component):
        a, b = Variable(4, bounds), Variable(0, bounds)
        tight, leaking = Mode(initial=True), Mode()
        burst = tight.to(leaking, **leak)
        flows = [Flow(a, -flow(a - b), during=leaking), Flow(b, flow(a - b), during=leaking)]
        level = Mean(a)
        moved = Cumulative(Mean(leaking * flow(a - b)))

    return Tanks()


def level_after(span):
    return 2 + max(2 - span / 4, 0) ** 2 / 2


FLOWS = {
    "clipped": lambda head: 0.25 * sympy.sqrt(sympy.Max(head, 0)),
    "both ways": lambda head: sympy.sign(head) * sympy.sqrt(abs(head) / 16),
    "bare": lambda head: 0.25 * head**0.5,
}


@pytest.mark.parametrize("flow", FLOWS)
def test_two_tanks_come_level_and_stay_so(flow):
    times = [3, 8.9, 9, 9.1, 50, 1e6]
    result = solve(tanks(FLOWS[flow], None, after=1), times, ["level", "moved"], ONCE)
    expected = np.array([level_after(time - 1) for time in times])
    assert result["level"] == pytest.approx(expected, abs=2e-6)
    assert result["moved"] == pytest.approx(4 - expected, abs=2e-6)


def test_two_tanks_after_a_random_leak():
    result = solve(tanks(FLOWS["clipped"], rate=0.1), [20], ["level"], MonteCarlo(4000, seed=1, workers=1))
    exact = 4 * math.exp(-2) + quad(lambda t: 0.1 * math.exp(-0.1 * t) * level_after(20 - t), 0, 20, points=[12])[0]
    assert abs(result["level"][0] - exact) < 2 * result.error["level"][0] < 0.05


@pytest.mark.parametrize("power", [0.5, 0.2, 0.9])
def test_a_tank_without_bounds_rests_at_zero_until_it_is_filled(power):
    class Tank(Component):
        h = Variable(1)
        drain = Flow(h, -0.5 * h**power)
        fill = Jump(at=[100], reset={h: 1})
        level = Mean(h)

    after_one = (1 - 0.5 * (1 - power)) ** (1 / (1 - power))
    result = solve(Tank(), [1, 99, 101, 1000], method=ONCE)
    assert result["level"] == pytest.approx([after_one, 0, after_one, 0], abs=1e-7)


def test_a_gap_between_steady_flows_closes_by_formula():
    class Race(Component):
        x, y = Variable(0), Variable(6, bounds=(5, None))
        behind, ahead = Mode(initial=True), Mode()
        flows = [Flow(x, 0.3), Flow(y, -0.1)]
        overtake = behind.to(ahead, when=x > y)
        again = ahead.to(behind, after=1, reset={x: 2})

    assert compile_model(flatten(Race())).executable.tables["components"] == 0
    times = [event.time for event in trajectory(Race(), 30).events]
    assert times == pytest.approx([50 / 3, 53 / 3, 83 / 3, 86 / 3], rel=1e-12)
