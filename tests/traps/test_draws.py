"""Resets that pass a law through a formula, or take its arguments from the state."""

import math

import pytest
import sympy

from pdmpdsl import Component, Exponential, Jump, Mean, Probability, Uniform, Variable


@pytest.mark.parametrize(
    ("draw", "level", "truth"),
    [(Uniform(low=-1, high=2) ** 2, 0.25, 2 / 3), (sympy.sin(Uniform(low=0, high=2 * math.pi)), 0.5, 1 / 3)],
    ids=["square", "sine"],
)
def test_a_formula_may_meet_a_threshold_more_than_once(holds, draw, level, truth):
    class Load(Component):
        x = Variable()
        change = Jump(rate=1, reset={x: draw})

    model = Load()
    holds(model, Probability(model.x > level), None, truth)


def test_a_law_may_depend_on_the_variable_that_it_resets(holds):
    class Load(Component):
        x = Variable(initial=1)
        change = Jump(rate=1, reset={x: Exponential(mean=1 + x / 2)})

    model = Load()
    holds(model, Mean(model.x), None, 2)
