"""Finds a variable that moves in step with a fixed delay or with another variable, and takes it off the mesh.

Running hours beside a service every 250 hours are an example. All probability then lies on a few lines, which a mesh
would blur, and the 1,000th hour would come now before the fourth service and now after it. So the follower is written
as a counter plus a multiple of its leader. The counter takes up what the leader has gained whenever that is reset.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product

from pdmpdsl.core.terms import TRUE, ZERO, Term, const, make, substitute, subtract, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.dynamics import Coordinate, Dynamics
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable
from pdmpdsl.process.layout import Layout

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
