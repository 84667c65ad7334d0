import math

import pytest
import sympy

from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Component,
    Flow,
    Gamma,
    Jump,
    Mean,
    Mode,
    ModelError,
    MonteCarlo,
    Parameter,
    SolverError,
    Variable,
    solve,
    trajectory,
    where,
)

FEW = MonteCarlo(histories=50, seed=0)


class Drifting(Component):
    velocity = Parameter(-1)
    hazard = Parameter(0)
    x = Variable(initial=1)
    drift = Flow(x, velocity)
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=hazard)
    position = Mean(x)


@pytest.mark.parametrize(
    "hazard",
    [lambda m: 1e-3 * m.x, lambda m: where(m.x > 0, 1e-3, -1e-3), lambda m: 1e-3 * sympy.sqrt(m.x)],
    ids=["turns negative", "steps to negative", "nan"],
)
def test_a_rate_that_goes_wrong_is_named(hazard):
    class Wrong(Drifting):
        fail = Drifting.up.to(Drifting.down, rate=hazard)

    assert solve(Wrong(), [0.9], method=FEW)["availability"] > 0.9
    with pytest.raises(ModelError, match=r"Wrong\.fail: the rate must be finite, and zero or more"):
        solve(Wrong(), [3], method=FEW)


@pytest.mark.parametrize(("velocity", "time"), [(lambda m: m.x**2, "1"), (lambda m: m.x, "1000")])
def test_a_variable_that_blows_up_is_named(velocity, time):
    class Runaway(Drifting):
        drift = Flow(Drifting.x, velocity)

    with pytest.raises(ModelError, match=rf"Runaway\.x: it blows up at t = {time}\."):
        solve(Runaway(), [1000], method=FEW)


def test_weights_and_arguments_that_depend_on_the_state_are_checked():
    class Weights(Drifting):
        fail = Drifting.up.to({Drifting.down: Drifting.x, Drifting.up: 1 - Drifting.x}, at=[2])

    class Draw(Drifting):
        kick = Jump(at=[2], reset={Drifting.x: Gamma(shape=Drifting.x, scale=1)})

    class Measure(Drifting):
        root = Mean(sympy.sqrt(Drifting.x))

    for model, message in (Weights, r"fail: the weights .* is -1"), (Draw, "kick: .*Gamma"), (Measure, "root: .*nan"):
        with pytest.raises(ModelError, match=message):
            solve(model(), [3], method=FEW)


def test_a_history_too_long_for_the_budget_is_refused():
    with pytest.raises(SolverError, match="one history needs more than"):
        solve(Pump(), [1e15], method=MonteCarlo(histories=2, max_events=1e4))


@pytest.mark.parametrize(
    "arguments",
    [
        {"histories": 0}, {"histories": 1.5}, {"histories": "many"}, {"histories": True}, {"seed": -1},
        {"workers": 0}, {"executor": "localhost"}, {"max_events": math.inf},
    ],
)  # fmt: skip
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ArgumentError, match=f"{next(iter(arguments))} must be"):
        MonteCarlo(**arguments)


def test_a_trajectory_needs_a_finite_end():
    with pytest.raises(ArgumentError, match="until must be"):
        trajectory(Pump(), math.inf)
