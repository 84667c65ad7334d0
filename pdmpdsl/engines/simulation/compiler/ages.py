"""Turns the hidden age of an `after=` transition into a variable, where a question or a law needs one."""

from __future__ import annotations

import math
from dataclasses import replace

from pdmpdsl.core.terms import AGE, ZERO, call, const, make, substitute, var
from pdmpdsl.engines.simulation.compiler.law_tables import fits_a_table
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable


def with_age(model: FlatModel, timed: FlatTransition) -> FlatModel:
    """The model with a variable for the transition's age, under the transition's own path."""
    if any(each.path == timed.path for each in model.variables):
        return model

    def restarts(other: FlatTransition) -> bool:
        if timed.machine is None:
            return other.path == timed.path
        return other.machine == timed.machine and any(target == timed.source for target, _ in other.branches)

    velocity = make("where", timed.enabled, timed.speed, ZERO)
    age = FlatVariable(timed.path, timed.initial_age, ZERO, const(math.inf), velocity)
    transitions = tuple(
        replace(each, resets=(*each.resets, (age.path, ZERO))) if restarts(each) else each for each in model.transitions
    )
    return replace(model, variables=(*model.variables, age), transitions=transitions)


def with_hazards_as_rates(model: FlatModel) -> FlatModel:
    """The model with each `Hazard` that no table can hold as a rate, which switches and the integrator follow."""
    number = model.inliner()
    for index, timed in enumerate(model.transitions):
        if timed.trigger != "law" or fits_a_table(number(timed.value)):
            continue
        model = model if timed.clock else with_age(model, timed)
        (age,) = (each for each in model.variables if each.path == (timed.clock or timed.path))
        as_rate = replace(
            model.transitions[index],
            trigger="rate",
            value=substitute(timed.value.args[0], {AGE: var(age.path)}),
            speed=call("Max", age.velocity, ZERO) if timed.clock else timed.speed,
            clock=None,
            initial_age=ZERO,
        )
        model = replace(model, transitions=(*model.transitions[:index], as_rate, *model.transitions[index + 1 :]))
    return model
