"""An age that is a known function of time needs no axis: its hazard is a rate in `now`.

That is so for a part that never comes back up, if only the calendar or the phases of a mission set its speed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.steps import Steps
from pdmpdsl.core.tables import Table, look_up
from pdmpdsl.core.terms import (
    AGE,
    FALSE,
    NOW,
    ONE,
    TRUE,
    ZERO,
    Term,
    call,
    const,
    make,
    mode,
    substitute,
    subtract,
)
from pdmpdsl.core.timetables import is_stepped, steps_until
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine
from pdmpdsl.process.rewrites.stages import shares_age
from pdmpdsl.process.structure.scheduled_delays import Schedule, is_fixed

_MOST_PHASES = 2000  # Time steps stop at each.
_LEAST_LOG_AGE = 1e-300  # Keeps the log-normal hazard a number at age 0.
_MOST_DEVIATIONS = 30  # Beyond so many, the normal law's tail is lost in underflow.


def with_known_ages(model: FlatModel, horizon: float) -> FlatModel:
    """The same process up to the horizon. A single age is left as it is, since its axis is cheaper than such a rate."""
    entered = {mode(t.machine, target) for t in model.transitions if t.machine is not None for target, _ in t.branches}
    timed = [each for each in model.transitions if each.trigger in ("law", "delay")]
    first = [each for each in timed if each.machine is not None and each.in_source not in entered]
    if len({each.machine for each in first if each.trigger == "law"}) < 2:
        return model
    in_time = {leaf: term for each in model.machines for leaf, term in _modes_in_time(model, each, horizon).items()}
    hazards = {each.path: hazard for each in first if (hazard := _hazard_in_time(each, in_time, horizon))}
    others = [each for each in timed if each.path not in hazards]
    freed = {each.path: each.machine for each in first if not any(shares_age(each, other) for other in others)}
    changed = [
        replace(each, trigger="rate", value=hazards[each.path], initial_age=ZERO) if each.path in freed else each
        for each in model.transitions
    ]
    return replace(model, transitions=tuple(changed)) if len(set(freed.values())) > 1 else model


def _hazard_in_time(each: FlatTransition, in_time: Mapping[Term, Term], horizon: float) -> Term | None:
    speed = substitute(make("where", each.guard, each.speed, ZERO), in_time)
    is_known = each.initial_age.is_const and speed.leaves <= {NOW} and is_stepped(speed)
    if each.trigger != "law" or each.clock or not is_known:
        return None
    steps = steps_until(speed, horizon) if speed.leaves else Steps(*np.array([[0.0], [speed.value], [speed.value]]))
    # The table goes on past the horizon, since an engine may look a little further.
    times = np.append(steps.times, 2 * horizon)
    ages = each.initial_age.value + np.append(0, np.cumsum(steps.after * np.diff(times)))
    # An age that waits at 0 could stand on an infinite hazard.
    if len(steps.times) > _MOST_PHASES or not (steps.after >= 0).all() or not ages[1] > 0:
        return None
    line = make("add", each.initial_age, make("mul", const(steps.after[0]), NOW))
    hazard = _hazard(each.value, ages[-1])
    return hazard and substitute(hazard, {AGE: look_up(Table(times, ages, True), NOW) if len(times) > 2 else line})


def _hazard(law: Term, oldest: float) -> Term | None:
    """The hazard as a term in AGE, if the language can write it."""
    family, arguments = law.value.family, canonical_arguments(law)
    if family == "Weibull":
        shape, scale = arguments
        return make("mul", make("div", shape, scale), make("pow", make("div", AGE, scale), subtract(shape, ONE)))
    if family == "LogNormal" and math.log(oldest or 1) < arguments[0].value + _MOST_DEVIATIONS * arguments[1].value:
        age, (mu, sigma) = make("add", AGE, const(_LEAST_LOG_AGE)), arguments
        score = make("div", subtract(call("log", age), mu), const(sigma.value * math.sqrt(2)))
        density = call("exp", make("mul", const(-1), score, score))
        return make("div", density, make("mul", const(sigma.value * math.sqrt(math.pi / 2)), age, call("erfc", score)))
    return arguments[0] if family == "Hazard" else None


def _modes_in_time(model: FlatModel, machine: Machine, horizon: float) -> dict[Term, Term]:
    """Each mode as a condition on `now`, if nothing but the time moves the machine."""
    own = [each for each in model.transitions if each.machine == machine.path]
    fired = {path for each in model.transitions for path in each.fire}
    is_dated = lambda each: is_fixed(each) or (each.trigger == "at" and each.guard == TRUE)
    if ONE not in machine.initial or not all(is_dated(t) and t.path not in fired and len(t.branches) == 1 for t in own):
        return {}
    found = {mode(machine.path, name): FALSE for name in machine.modes}
    at, start = machine.modes[machine.initial.index(ONE)], 0.0
    for _ in range(_MOST_PHASES):
        ends = sorted((_end(each, start), each.branches[0][0]) for each in own if each.source == at)
        (end, target), (second, _) = [*ends, *[(math.inf, at)] * 2][:2]
        stay = make("and", make("le", const(start), NOW), make("lt", NOW, const(end)) if end < horizon else TRUE)
        found[mode(machine.path, at)] = make("or", found[mode(machine.path, at)], stay)
        if end >= horizon:
            return found
        if math.isclose(end, start) or math.isclose(end, second):  # the order within an instant would decide
            break
        at, start = target, end
    return {}


def _end(each: FlatTransition, start: float) -> float:
    return start + each.value.value if each.trigger == "delay" else Schedule.of(each).next_from(start)
