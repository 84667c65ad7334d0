"""Sums the flows, and reduces `after=` to the few forms that the engines know."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from pdmpdsl.core.law_forms import broken_rule, canonical_arguments
from pdmpdsl.core.terms import AGE, ONE, ZERO, Term, call, const, make, substitute, subtract, var
from pdmpdsl.language.expressions import is_written_boolean
from pdmpdsl.process.flat import FlatTransition, FlatVariable
from pdmpdsl.process.flattening.random_ages import clock_random_ages
from pdmpdsl.process.flattening.scope import Scope


def lower_ageing(
    scope: Scope,
    variables: Mapping[str, FlatVariable],
    flows: Iterable[tuple[str, Term]],
    transitions: Iterable[FlatTransition],
) -> tuple[tuple[FlatVariable, ...], tuple[FlatTransition, ...]]:
    """The variables with their velocities, and the transitions with only laws that are fixed and not exponential."""
    variables, transitions = dict(variables), list(transitions)
    clock_random_ages(scope, variables, transitions)
    velocities: dict[str, Term] = {}
    for path, velocity in flows:
        velocities[path] = make("add", velocities.get(path, ZERO), velocity)
    users: dict[str, list[FlatTransition]] = {}
    neighbours: dict[str | None, list[int]] = {}
    for index, each in enumerate(transitions):
        _refuse_booleans(scope, each)
        neighbours.setdefault(each.machine, []).append(index)
        if each.clock:
            users.setdefault(each.clock, []).append(each)
    for path in users:
        velocities[path] = _clock_velocity(scope, path, velocities.get(path), users[path])

    for index in range(len(transitions)):
        each = transitions[index]
        hazard = _hazard_formula(scope, each) if each.trigger == "law" else None
        if hazard is None:
            continue
        if each.clock:
            ageing = call("Max", velocities[each.clock], ZERO)
            each = replace(each, speed=ageing, value=substitute(hazard, {AGE: var(each.clock)}))
        elif AGE in hazard.leaves:
            velocities[each.path] = make("where", each.enabled, each.speed, ZERO)
            variables[each.path] = FlatVariable(each.path, each.initial_age, ZERO, const(math.inf), ZERO)
            for other in [index] if each.machine is None else neighbours[each.machine]:
                transitions[other] = _restarting(transitions[other], each)
            each = replace(transitions[index], value=substitute(hazard, {AGE: var(each.path)}))
        else:
            each = replace(each, value=hazard)
        transitions[index] = replace(each, trigger="rate", clock=None, initial_age=ZERO)
    return tuple(replace(v, velocity=velocities.get(path, ZERO)) for path, v in variables.items()), tuple(transitions)


def _refuse_booleans(scope: Scope, transition: FlatTransition) -> None:
    """`repair=False` would be a repair that takes no time."""
    times = [("a time in at=", date) for date in transition.dates] + [("initial_age=", transition.initial_age)]
    for slot, time in times + [("the duration", transition.value)] * (transition.trigger == "delay"):
        if is_written_boolean(value := scope.unwrap(time)):
            raise scope.error(
                time.value if time.op == "name" else transition.path,
                f"{slot} must be a number, but is {bool(value.value)}. Give the number, or leave the option out.",
            )


def _clock_velocity(scope: Scope, path: str, flows: Term | None, users: list[FlatTransition]) -> Term:
    paces: dict[Term, Term] = {}
    for each in users:
        pace = make("where", each.guard, each.speed, ZERO)
        if paces.setdefault(each.in_source, pace) != pace or each.machine != users[0].machine and pace != ONE:
            raise scope.error(
                each.path,
                f"transitions that share clock={path} must age it alike, but their guard= or speed= differ. "
                "Give each its own clock, or move the condition into a Flow on the clock.",
            )
        if each.initial_age != ZERO:
            raise scope.error(each.path, f"initial_age= does not apply with clock=. Set initial= on {path} instead.")
    factor = ZERO if flows is None else ONE
    for in_source, pace in paces.items():
        factor = make("where", in_source, pace, factor)
    return factor if flows is None else make("mul", factor, flows)


def _hazard_formula(scope: Scope, transition: FlatTransition) -> Term | None:
    """The hazard as a term in AGE, for a law that is exponential or depends on the state."""
    inlined = scope.inline(transition.value)
    family = inlined.value.family
    if family != "Exponential" and inlined.leaves <= {AGE}:
        return None
    if rule := broken_rule(inlined):
        raise scope.error(transition.path, rule)
    law = scope.unwrap(transition.value)
    arguments = canonical_arguments(law if law.op == "law" else inlined)
    if family in ("Exponential", "Hazard"):
        return arguments[0]
    if family == "Weibull":
        shape, scale = arguments
        return make("mul", make("div", shape, scale), make("pow", make("div", AGE, scale), subtract(shape, ONE)))
    raise scope.error(
        transition.path,
        f"the arguments of {inlined} change with the state, which only Exponential, Weibull and Hazard allow. "
        "Keep the law fixed and scale its ageing with speed=.",
    )


def _restarting(transition: FlatTransition, timed: FlatTransition) -> FlatTransition:
    """A transition of the same component, made to set the age of `timed` to zero if it starts or ends that wait."""
    starts = timed.initial_age != ZERO and any(target == timed.source for target, _ in transition.branches)
    if starts or transition.source == timed.source:
        return replace(transition, resets=(*transition.resets, (timed.path, ZERO)))
    return transition
