"""A fixed step at a random time, on a steady drift, turns an atom into a comb of atoms that all travel on.

Such a variable is split into a counter of its steps and the drift alone, which stays one atom.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import ONE, ZERO, Term, const, make, substitute, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.dynamics import Coordinate, Dynamics
from pdmpdsl.process.flat import FlatTransition, FlatVariable
from pdmpdsl.process.layout import Layout

_MOST_STEPS = 40
"""Across the thresholds. The number of locations grows as its square."""


def comb_steps(layout: Layout) -> dict[str, float]:
    """The variables that make a comb, each with its smallest step."""
    steps: dict[str, float] = {}
    for location in layout.locations:
        for _, outcome in location.jumps():
            steady = dict(location.drifts.items() & layout.locations[outcome.target].drifts.items())
            for span, term, window in outcome.stages[0].landings:
                if span and window and span.name in steady and (step := _step(term, span.name)):
                    steps[span.name] = min(abs(step), steps.get(span.name, math.inf))
    return steps


def refuse_combs(layout: Layout) -> None:
    if steps := comb_steps(layout):
        raise UnsupportedModelError(f"{min(steps)} drifts and jumps by fixed steps, so its law is point masses.")


def combed_out(layout: Layout, explore: Callable[[Dynamics], Layout]) -> Layout:
    """The layout with its comb split, where it has one that can be. Otherwise the layout as it is."""
    dynamics = layout.dynamics
    if layout.horizon is None or layout.dimension != 1 or dynamics.groups or len(steps := comb_steps(layout)) != 1:
        return layout
    if any(each.fire for each in dynamics.model.transitions):  # one reset could then replace half of another
        return layout
    ((name, step),) = steps.items()
    ends = [each for each in layout.regions.thresholds(name) if math.isfinite(each)]
    has_face = any(way.face for each in layout.locations for way in each.exits)
    if not has_face or not any(each.makes_atom for each in layout.start) or ends[-1] - ends[0] > _MOST_STEPS * step:
        return layout
    direction = _direction(layout, dynamics[name])
    try:
        return explore(_split(dynamics, dynamics[name], direction)) if direction else layout
    except UnsupportedModelError:
        return layout


def _step(term: Term, name: str) -> float | None:
    line = affine(term, var(name))
    return line[0].value if line and line[0].is_const and line[1] == ONE else None


def _direction(layout: Layout, coordinate: Coordinate) -> int | None:
    """+1 or -1, if the drift and all steps go that way and every other reset is to a number."""
    name, dynamics = coordinate.name, layout.dynamics
    if not coordinate.initial.is_const or any(leaf.op != "mode" for leaf in coordinate.velocity.leaves):
        return None
    resets = [value for each in dynamics.model.transitions for path, value in each.resets if path == name]
    moves = [_step(value, name) for value in resets if not value.is_const]
    moves += [each.drifts[name] for each in layout.locations if name in each.drifts]
    signs = {int(math.copysign(1, each)) if each else None for each in moves}
    return signs.pop() if len(signs) == 1 and name not in dynamics.clock_of.values() else None


def _split(dynamics: Dynamics, coordinate: Coordinate, direction: int) -> Dynamics:
    """The variable's name now stands for the counter. Both parts start afresh when it is reset to a number."""
    model, name, drift = dynamics.model, coordinate.name, f"{coordinate.name} (drift)"
    spelt_out = {var(name): coordinate.stopped(make("add", var(name), var(drift)), direction)}

    def rewritten(original: FlatTransition, changed: FlatTransition) -> FlatTransition:
        if (value := dict(original.resets).get(name)) is None:
            return changed
        own = {name: coordinate.clipped(value), drift: ZERO} if value.is_const else {name: value}
        return replace(changed, resets=tuple((dict(changed.resets) | own).items()))

    changed, unbounded = model.mapped(lambda term: substitute(term, spelt_out)), (const(-math.inf), const(math.inf))
    parts = [
        FlatVariable(name, coordinate.clipped(coordinate.initial), *unbounded, ZERO),
        FlatVariable(drift, ZERO, *unbounded, coordinate.velocity),
    ]
    changed = replace(
        changed,
        variables=(*(each for each in changed.variables if each.path != name), *parts),
        transitions=tuple(map(rewritten, model.transitions, changed.transitions)),
    )
    return dynamics.rewritten(changed, substitute(dynamics.stop, spelt_out), name)
