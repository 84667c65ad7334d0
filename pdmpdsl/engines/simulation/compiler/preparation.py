"""Restates a model's transitions and measures in terms of switches, ready to be laid out in tables."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, call, const, is_random, make, var
from pdmpdsl.engines.simulation.compiler.calculus import along, magnitude
from pdmpdsl.engines.simulation.compiler.switches import Dynamics
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatQueue, FlatTransition, FlatVariable, Machine, Rewriter

GAP = "#gap"
_LEVEL = 1e-12
"""Speeds that cancel but for this share of their size are equal."""


@dataclass(frozen=True)
class Prepared:
    """`transitions` are the model's own, after the `hidden` ones that track floor(), and before the `starters`.

    The `speed` of a rate, a law or a delay is here its whole pace, and a delay on a clock is a `when` of low priority.
    """

    model: FlatModel
    dynamics: Dynamics
    transitions: list[FlatTransition]
    hidden: int
    starters: int
    late: frozenset[str]
    running: dict[str, Term]
    """For each law on a clock, the condition that the clock runs forward."""
    measures: dict[str, FlatMeasure]
    queues: list[FlatQueue]
    """Those that the kernels run."""


def prepare(model: FlatModel) -> Prepared:
    dynamics = Dynamics(model)
    own = [_transition(each, dynamics) for each in model.transitions]
    clocked = [each for each in own if each.clock and each.trigger == "law"]
    running = {each.path: dynamics.smooth(make("lt", ZERO, each.speed)) for each in clocked}
    measures = {name: _measure(each, dynamics) for name, each in model.measures.items()}
    measures = {
        name: replace(each, value=dynamics.at_instant(each.value)) if _is_sampled(each) else each
        for name, each in measures.items()
    }
    queues = [_queue(each, dynamics) for each in model.queues if not each.is_spelt_out]
    hidden, starters = dynamics.whole_part_jumps(), _starters(model, dynamics)
    _follow_linear_gaps(dynamics)
    late = frozenset(each.path for each in model.transitions if each.trigger == "delay") | dynamics.late_jumps
    transitions = [*hidden, *own, *starters]
    return Prepared(model, dynamics, transitions, len(hidden), len(starters), late, running, measures, queues)


def _follow_linear_gaps(dynamics: Dynamics) -> None:
    """A gap that changes at a steady pace between events becomes a variable, which meets 0 by formula."""
    for index, each in enumerate(dynamics.switches):
        moving = each.gap.leaves & dynamics.velocities.keys() if each.variable is None else ()
        if not moving or any(dynamics.moves(dynamics.velocities[leaf]) for leaf in moving):
            continue
        if not dynamics.moves(pace := along(each.gap, dynamics.velocities)):
            rounding = make("mul", const(_LEVEL), magnitude(pace, lambda term: True))
            pace, path = make("where", make("le", call("Abs", pace), rounding), ZERO, pace), f"{GAP}{index}"
            dynamics.variables.append(FlatVariable(path, ZERO, const(-math.inf), const(math.inf), pace))
            dynamics.velocities[var(path)] = pace
            dynamics.switches[index] = replace(each, variable=var(path), threshold=ZERO)


def _queue(queue: FlatQueue, dynamics: Dynamics) -> FlatQueue:
    """Only the whole number of servers matters, and that changes at events even if the size flows."""
    smooth = queue.mapped(dynamics.smooth)
    return replace(smooth, size=dynamics.smooth(call("ceiling", queue.size))) if dynamics.moves(smooth.size) else smooth


def _transition(transition: FlatTransition, dynamics: Dynamics) -> FlatTransition:
    trigger, value, guard, speed = transition.trigger, transition.value, transition.guard, transition.speed
    if trigger == "rate":
        value, speed = ONE, make("mul", value, speed)
    elif transition.clock and trigger == "delay":
        trigger, value = "when", make("le", value, var(transition.clock))
    elif transition.clock:
        speed = dynamics.velocities.get(var(transition.clock), ZERO)
    return replace(
        transition,
        trigger=trigger,
        value=dynamics.smooth(value) if trigger == "when" else value,
        guard=dynamics.smooth(guard),
        speed=dynamics.smooth(speed),
        branches=tuple((target, dynamics.timed(weight)) for target, weight in transition.branches),
        resets=tuple((path, dynamics.timed(new)) for path, new in transition.resets),
    )


def _is_sampled(measure: FlatMeasure) -> bool:
    return measure.over == "instant" and not measure.is_first_passage


def _measure(measure: FlatMeasure, dynamics: Dynamics) -> FlatMeasure:
    return replace(
        measure,
        value=measure.value if _is_sampled(measure) else dynamics.smooth(measure.value),
        before=dynamics.smooth(measure.before),
        entries=tuple((weight, dynamics.smooth(condition)) for weight, condition in measure.entries),
    )


def first_mode(machine: Machine, number: Rewriter) -> str:
    """The mode that a machine is in before its initial mode is drawn. `number` puts in the parameters' values."""
    return next(name for name, weight in zip(machine.modes, machine.initial, strict=True) if number(weight).value > 0)


def _starters(model: FlatModel, dynamics: Dynamics) -> list[FlatTransition]:
    """The jumps that draw the initial modes and values."""
    starters = []
    for machine in model.machines:
        weights: list[tuple[str, Term]] = list(zip(machine.modes, map(dynamics.number, machine.initial), strict=True))
        if len(branches := tuple(each for each in weights if each[1].value > 0)) > 1:
            source = first_mode(machine, dynamics.number)
            starters.append(FlatTransition(machine.path, machine.path, source, branches, "fired", TRUE))
    for each in model.variables:
        if is_random(each.initial):
            starters.append(
                FlatTransition(each.path, None, None, (), "fired", TRUE, resets=((each.path, each.initial),))
            )
    return starters
