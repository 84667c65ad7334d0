"""A total as a variable of the model, so that the deterministic engines can give its law as a marginal."""

from __future__ import annotations

import math
from dataclasses import replace

from pdmpdsl.core.terms import NOW, ONE, ZERO, Term, call, const, make, negative, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable, Machine

METER = "(total)"


def with_meter(model: FlatModel, until: float) -> FlatModel:
    """The model with no measure, and with the variable `METER`, which adds up its one measure."""
    (measure,) = model.measures.values()
    factor = call("exp", negative(make("mul", measure.discount, NOW)))
    factor = make("mul", factor, const(1 / until if measure.over == "average" else 1))

    def added(weight: Term) -> tuple[tuple[str, Term]]:
        return ((METER, make("add", var(METER), make("mul", factor, weight))),)

    weights: dict[str, Term] = {}
    for weight, path in measure.firings:
        weights[path] = make("add", weights.get(path, ZERO), weight)
    machines, transitions = list(model.machines), []
    for each in model.transitions:
        if sum(path in weights for path in (each.path, *each.fire)) > 1:  # of two resets in a jump, only one stands
            raise UnsupportedModelError(
                f"{each.path} fires other transitions that the total counts too, which only simulation can follow."
            )
        transitions.append(
            replace(each, resets=(*each.resets, *added(weights[each.path]))) if each.path in weights else each
        )
    for number, (weight, condition) in enumerate(measure.entries):
        path = f"{METER}[{number}]"
        machines.append(Machine(path, ("inside", "outside"), (ONE, ZERO)))
        transitions += [
            FlatTransition(
                f"{path}.enter", path, "outside", (("inside", ONE),), "delay", ZERO, condition, resets=added(weight)
            ),
            FlatTransition(f"{path}.leave", path, "inside", (("outside", ONE),), "delay", ZERO, make("not", condition)),
        ]
    low = ZERO if measure.kind == "probability" else const(-math.inf)
    meter = FlatVariable(METER, ZERO, low, const(math.inf), make("mul", factor, measure.value))
    variables = (*model.variables, meter)
    return replace(model, machines=tuple(machines), variables=variables, transitions=tuple(transitions), measures={})
