"""An `initial_age=` that is a law: the age becomes a variable, whose initial value is drawn."""

from __future__ import annotations

import math
from dataclasses import replace

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.law_forms import broken_rule
from pdmpdsl.core.terms import AGE, ZERO, Term, const, is_random
from pdmpdsl.process.flat import FlatTransition, FlatVariable
from pdmpdsl.process.flattening.scope import Scope


def clock_random_ages(scope: Scope, variables: dict[str, FlatVariable], transitions: list[FlatTransition]) -> None:
    """Change the two in place. Transitions out of one mode with the same `initial_age=` share one draw."""
    sharing: dict[tuple[object, Term], list[int]] = {}
    for index, each in enumerate(transitions):
        if not (each.initial_age.is_const or each.clock) and is_random(scope.inline(each.initial_age)):
            _check(scope, each)
            transitions[index] = replace(each, initial_age=ZERO)
            if not _is_exponential(scope.inline(each.value)):
                wait = each.path if each.machine is None else each.in_source
                sharing.setdefault((wait, each.initial_age), []).append(index)
    neighbours: dict[str | None, list[int]] = {}
    for index, each in enumerate(transitions if sharing else ()):
        neighbours.setdefault(each.machine, []).append(index)
    for (_, drawn), indices in sharing.items():
        first = transitions[indices[0]]
        variables[first.path] = FlatVariable(first.path, drawn, ZERO, const(math.inf), ZERO)
        for index in indices:
            if (transitions[index].guard, transitions[index].speed) != (first.guard, first.speed):
                raise scope.error(
                    transitions[index].path,
                    f"it shares a random initial_age= with {first.path}, so the two must age alike, but their guard= "
                    "or speed= differ. Throttle both, or give a number.",
                )
            transitions[index] = replace(transitions[index], clock=first.path)
        for index in indices if first.machine is None else neighbours[first.machine]:
            each = transitions[index]
            if first.machine is None or any(target == first.source for target, _ in each.branches):
                transitions[index] = replace(each, resets=(*each.resets, (first.path, ZERO)))


def _is_exponential(duration: Term) -> bool:
    return duration.op == "law" and duration.value.family == "Exponential"


def _check(scope: Scope, transition: FlatTransition) -> None:
    age, duration = scope.inline(transition.initial_age), scope.inline(transition.value)
    if age.op != "law" or age.leaves - {AGE}:
        raise scope.error(transition.path, f"initial_age= must be a number or one fixed law, but is `{age}`.")
    if rule := broken_rule(age) or (duration.op == "law" and broken_rule(duration)):
        raise scope.error(transition.path, rule)
    youngest, oldest = distribution(age).support
    if youngest < 0:
        raise scope.error(
            transition.path, f"an age cannot be negative, but initial_age={age} starts at {youngest:g}. Truncate it."
        )
    if duration.op == "law" and duration.leaves <= {AGE} and oldest > distribution(duration).support[1]:
        raise scope.error(
            transition.path, f"nothing survives under {duration} to the highest ages of initial_age={age}. Lower them."
        )
