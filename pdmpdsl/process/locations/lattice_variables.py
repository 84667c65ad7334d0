"""A fixed step at a random time, on a steady drift, turns an atom into a comb of atoms that all travel on.

Such a variable is split into a counter of its steps and the drift alone, which stays one atom.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product

from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, const, make, substitute, subtract, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.structure.coordinates import Coordinate, Dynamics

_MOST_STEPS = 40
"""Across the thresholds. The number of locations grows as its square."""


def lattice_steps(layout: Layout) -> dict[str, float]:
    """The variables that make a comb, each with its smallest step."""
    steps: dict[str, float] = {}
    for location in layout.locations:
        for _, outcome in location.jumps():
            steady = dict(location.drifts.items() & layout.locations[outcome.target].drifts.items())
            for span, term, window in outcome.stages[0].landings:
                if span and window and span.name in steady and (step := _step(term, span.name)):
                    steps[span.name] = min(abs(step), steps.get(span.name, math.inf))
    return steps


def refuse_lattices(layout: Layout) -> None:
    if steps := lattice_steps(layout):
        raise UnsupportedModelError(f"{min(steps)} drifts and jumps by fixed steps, so its law is point masses.")


def with_lattice_counters(layout: Layout, explore: Callable[[Dynamics], Layout]) -> Layout:
    """The layout with its comb split, where it has one that can be. Otherwise the layout as it is."""
    dynamics = layout.dynamics
    if layout.horizon is None or layout.dimension != 1 or dynamics.groups or len(steps := lattice_steps(layout)) != 1:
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


_MOST_COMBINATIONS = 256
_MOST_MOVING = 4


def explore_in_step(dynamics: Dynamics, explore: Callable[[Dynamics], Layout]) -> Layout:
    """The layout of the process, in which as many followers as possible stand for their counters."""
    for follower, leader, ratio in _pairs(dynamics):
        following = _following(dynamics, follower, leader, ratio)
        try:
            return explore_in_step(following, explore)
        except UnsupportedModelError:  # one of the two is reset alone at a random time, which takes them out of step
            continue
    return explore(dynamics)


def _pairs(dynamics: Dynamics) -> Iterator[tuple[Coordinate, Coordinate, float]]:
    """Each possible follower with its leader and the ratio of their velocities."""
    transitions = dynamics.model.transitions
    if dynamics.groups or any(each.fire for each in transitions):
        return
    mapped = {path for each in transitions for path, value in each.resets if not value.is_const}
    plain = [each for each in dynamics.coordinates if each.initial.is_const and each.name not in mapped]
    moving = [each for each in plain if each.velocity != ZERO and not each.laws]
    if len(moving) > _MOST_MOVING:
        return
    followers = [each for each in moving if each.name not in dynamics.clock_of.values()]
    leaders = [each for each in moving if math.isinf(each.high) and (not each.home or each.initial == ZERO)]
    for follower, leader in product(followers, leaders):
        if follower is not leader and (ratio := _ratio(dynamics, follower, leader)):
            yield follower, leader, ratio


def _ratio(dynamics: Dynamics, follower: Coordinate, leader: Coordinate) -> float | None:
    """The follower's velocity over the leader's, if that is one number in all modes and neither ever turns back."""
    velocities = [follower.velocity, make("where", leader.home or TRUE, leader.velocity, ZERO)]
    leaves, machines = velocities[0].leaves | velocities[1].leaves, dynamics.model.machines
    if any(leaf.op != "mode" for leaf in leaves):
        return None
    watched = {leaf.value[0] for leaf in leaves}
    choices = [range(len(each.modes) if each.path in watched else 1) for each in machines]
    if math.prod(map(len, choices)) > _MOST_COMBINATIONS:
        return None
    pairs = {tuple(dynamics.stepper.at(each, modes).value for each in velocities) for modes in product(*choices)}
    ratios = {own / lead if lead > 0 else 0.0 for own, lead in pairs - {(0, 0)}}
    return ratios.pop() if len(ratios) == 1 else None


def _leader_after(dynamics: Dynamics, leader: Coordinate, transition: FlatTransition) -> Term | None:
    """What a jump resets the leader to, if it does."""
    if leader.home is None:
        value = dict(transition.resets).get(leader.name)
        return value and leader.clipped(value)
    owner = dynamics.stepper.transitions[leader.name]
    restarts = transition is owner or (owner.machine is not None and transition.in_source == leader.home)
    return ZERO if restarts else None


def _following(dynamics: Dynamics, follower: Coordinate, leader: Coordinate, ratio: float) -> Dynamics:
    model, name = dynamics.model, follower.name
    gain = make("mul", const(ratio), make("where", leader.home or TRUE, var(leader.name), ZERO))
    value = follower.stopped(make("add", var(name), gain), ratio)
    spelt_out: Mapping[Term, Term] = {var(name): value}

    def counter(own: Term, lead: Term) -> Term:
        return subtract(follower.clipped(own), make("mul", const(ratio), lead))

    def rewritten(original: FlatTransition, changed: FlatTransition) -> FlatTransition:
        own, lead = dict(original.resets).get(name), _leader_after(dynamics, leader, original)
        if own is None and lead is None:
            return changed
        after = subtract(counter(own or value, ZERO), gain) if lead is None else counter(own or value, lead)
        return replace(changed, resets=tuple((dict(changed.resets) | {name: after}).items()))

    changed: FlatModel = model.mapped(lambda term: substitute(term, spelt_out))
    start = counter(follower.initial, leader.clipped(leader.initial))
    own_counter = FlatVariable(name, start, const(-math.inf), const(math.inf), ZERO)
    changed = replace(
        changed,
        variables=tuple(own_counter if each.path == name else each for each in changed.variables),
        transitions=tuple(map(rewritten, model.transitions, changed.transitions)),
    )
    return dynamics.rewritten(changed, substitute(dynamics.stop, spelt_out), name)
