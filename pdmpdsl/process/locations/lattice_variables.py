"""Rewrites a variable whose probability lies on a few points or lines as a counter plus a multiple of a leader.

A mesh would blur those lines. Running hours beside a service every 250 hours have the service's clock as their leader.
Steady wear with shocks of a fixed size has a leader made for it: the wear alone. Only the leader then needs an axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product

from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, const, make, substitute, subtract, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatTransition, FlatVariable
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.structure.coordinates import Coordinate, Dynamics

_MOST_STEPS = 40  # Shocks across the thresholds. The number of locations grows as its square.
_MOST_COMBINATIONS, _MOST_MOVING = 256, 4  # Modes and coordinates among which a leader is sought.
_UNBOUNDED = (const(-math.inf), const(math.inf))

Explore = Callable[[Dynamics], Layout]


def explore_with_counters(dynamics: Dynamics, explore: Explore) -> Layout:
    """The layout of the process, in which as many variables as possible are counters."""
    if dynamics.groups or any(each.fire for each in dynamics.model.transitions):  # resets could overwrite one another
        return explore(dynamics)
    for follower, leader, ratio in _pairs(dynamics):
        with suppress(UnsupportedModelError):  # one of the two is reset alone at a random time, and falls out of step
            return explore_with_counters(_following(dynamics, follower, leader, ratio), explore)
    layout = explore(dynamics)
    with suppress(UnsupportedModelError):
        return explore(_beside_drift(dynamics, *shocked)) if (shocked := _shocked(layout)) else layout
    return layout


def refuse_lattices(layout: Layout) -> None:
    if steps := _lattice_steps(layout):
        raise UnsupportedModelError(f"{min(steps)} drifts and jumps by fixed steps, so its law is point masses.")


def _as_counter(
    dynamics: Dynamics, counter: FlatVariable, value: Term, resets: Callable[[FlatTransition], Mapping[str, Term]]
) -> Dynamics:
    """The variable's name now stands for `counter`, and all that read it read `value`. `resets` gives its new ones."""
    model, spelt_out = dynamics.model, {var(counter.path): value}
    changed = model.mapped(lambda term: substitute(term, spelt_out))
    transitions = tuple(
        replace(new, resets=tuple({**dict(new.resets), **resets(old)}.items()))
        for old, new in zip(model.transitions, changed.transitions, strict=True)
    )
    variables = [counter if each.path == counter.path else each for each in changed.variables]
    made = value.variables - dynamics.index.keys()
    variables += [FlatVariable(name, ZERO, *_UNBOUNDED, dynamics[counter.path].velocity) for name in made]
    changed = replace(changed, variables=tuple(variables), transitions=transitions)
    return dynamics.rewritten(changed, substitute(dynamics.stop, spelt_out), counter.path)


def _beside_drift(dynamics: Dynamics, follower: Coordinate, direction: int) -> Dynamics:
    """The counter takes the steps. It and the drift both start afresh when the variable is reset to a number."""
    name, drift = follower.name, f"{follower.name} (drift)"

    def resets(transition: FlatTransition) -> Mapping[str, Term]:
        if (own := dict(transition.resets).get(name)) is None:
            return {}
        return {name: follower.clipped(own), drift: ZERO} if own.is_const else {name: own}

    counter = FlatVariable(name, follower.clipped(follower.initial), *_UNBOUNDED, ZERO)
    return _as_counter(dynamics, counter, follower.stopped(make("add", var(name), var(drift)), direction), resets)


def _following(dynamics: Dynamics, follower: Coordinate, leader: Coordinate, ratio: float) -> Dynamics:
    """The counter takes up what the leader has gained whenever that is reset."""
    name, gain = follower.name, make("mul", const(ratio), make("where", leader.home or TRUE, var(leader.name), ZERO))
    value = follower.stopped(make("add", var(name), gain), ratio)

    def count(own: Term, lead: Term) -> Term:
        return subtract(follower.clipped(own), make("mul", const(ratio), lead))

    def resets(transition: FlatTransition) -> Mapping[str, Term]:
        own, lead = dict(transition.resets).get(name), _leader_after(dynamics, leader, transition)
        if lead is None:
            return {} if own is None else {name: subtract(count(own, ZERO), gain)}
        return {name: count(own or value, lead)}

    start = count(follower.initial, leader.clipped(leader.initial))
    return _as_counter(dynamics, FlatVariable(name, start, *_UNBOUNDED, ZERO), value, resets)


def _pairs(dynamics: Dynamics) -> Iterator[tuple[Coordinate, Coordinate, float]]:
    """Each possible follower with its leader and the ratio of their velocities."""
    transitions = dynamics.model.transitions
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


def _lattice_steps(layout: Layout) -> dict[str, float]:
    """The variables that jump by fixed steps on a steady drift, each with its smallest step."""
    steps: dict[str, float] = {}
    for location in layout.locations:
        for _, outcome in location.jumps():
            steady = dict(location.drifts.items() & layout.locations[outcome.target].drifts.items())
            for span, term, window in outcome.stages[0].landings:
                if span and window and span.name in steady and (step := _step(term, span.name)):
                    steps[span.name] = min(abs(step), steps.get(span.name, math.inf))
    return steps


def _step(term: Term, name: str) -> float | None:
    line = affine(term, var(name))
    return line[0].value if line and line[0].is_const and line[1] == ONE else None


def _shocked(layout: Layout) -> tuple[Coordinate, int] | None:
    """The one axis and its direction, if its drift and all its steps go one way, and other resets are to numbers."""
    if layout.horizon is None or layout.dimension != 1 or len(steps := _lattice_steps(layout)) != 1:
        return None
    ((name, step),), dynamics = steps.items(), layout.dynamics
    ends, own = [each for each in layout.regions.thresholds(name) if math.isfinite(each)], dynamics[name]
    has_face = any(way.face for each in layout.locations for way in each.exits)
    if not has_face or not any(each.makes_atom for each in layout.start) or ends[-1] - ends[0] > _MOST_STEPS * step:
        return None
    is_plain = own.initial.is_const and all(leaf.op == "mode" for leaf in own.velocity.leaves)
    resets = [value for each in dynamics.model.transitions for path, value in each.resets if path == name]
    moves = [_step(value, name) for value in resets if not value.is_const]
    moves += [each.drifts[name] for each in layout.locations if name in each.drifts]
    signs = {int(math.copysign(1, each)) if each else 0 for each in moves}
    return (own, signs.pop()) if is_plain and signs in ({1}, {-1}) and name not in dynamics.clock_of.values() else None
