"""Models that nest deeply, by blocks or by long tables."""

import math
import subprocess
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


def test_too_many_parts_are_refused():
    with pytest.raises(LimitError, match="more than 50,000 components"):
        Series([Unit(life=Exponential(rate=1))] * 50_001)


DEEP_FORMULA = """
import resource, subprocess, sys
resource.setrlimit(resource.RLIMIT_STACK, (2_000_000, resource.getrlimit(resource.RLIMIT_STACK)[1]))
sys.exit(subprocess.call([sys.executable, "-c", '''
from pdmpdsl import Exponential, LimitError, Mean, Unit, solve
unit, total = Unit(life=Exponential(rate=1)), 0
for _ in range(2000):
    total = unit.up - total
try:
    solve(unit, 1, {"total": Mean(total)})
except LimitError:
    print("refused")
''']))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the size of the stack")
def test_a_deep_formula_does_not_overrun_a_small_stack():
    ran = subprocess.run([sys.executable, "-c", DEEP_FORMULA], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (0, "refused\n")


def test_a_running_total_on_self_stays_flat():
    class Counted(Component):
        def __init__(self):
            self.x = Variable(initial=2)
            self.total = 0 * self.x
            for step in range(400):
                self.total = self.total + step * self.x
            self.mean = Mean(self.total)

    assert solve(Counted(), 1)["mean"] == pytest.approx(399 * 400)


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
