"""Models that nest deeply, by blocks or by long tables."""

import math
import sys

import numpy as np
import pytest

from pdmpdsl import Component, Exponential, LimitError, Mean, MonteCarlo, Series, Unit, Variable, now, solve, where


def nested(count):
    model = Unit(life=Exponential(rate=1e-3))
    for _ in range(count - 1):
        model = Series([model, Unit(life=Exponential(rate=1e-3))])
    return model


@pytest.mark.parametrize("method", [None, MonteCarlo(2000, seed=0)])
def test_deep_blocks_leave_the_recursion_limit_as_it_was(method):
    limit = sys.getrecursionlimit()
    result = solve(nested(200), 5, method=method)
    assert abs(result["availability"][0] - math.exp(-1)) <= result.error["availability"][0]
    assert sys.getrecursionlimit() == limit


def test_blocks_that_nest_too_deeply_are_refused():
    limit = sys.getrecursionlimit()
    with pytest.raises(LimitError, match="side by side"):
        solve(nested(2000), 5)
    assert sys.getrecursionlimit() == limit


def test_a_long_table_and_a_long_chain_of_choices_are_simulated():
    knots = np.linspace(0, 2, 210)

    class Tables(Component):
        x = Variable(initial=0.123)

    model, steps = Tables(), 0
    for index in range(210, 0, -1):
        steps = where(model.x < index / 1000, index, steps)
    measures = {"table": Mean(np.interp(now, knots, knots**2)), "steps": Mean(steps)}
    result = solve(model, [0.77, 3], measures, MonteCarlo(1))
    assert result["table"] == pytest.approx(np.interp([0.77, 3], knots, knots**2))
    assert result["steps"] == pytest.approx(124)
