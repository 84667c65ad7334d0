"""Refuses models that rest on an exact coincidence, which a mesh blurs in the same way however fine it is.

The chief kind is two coordinates bound to reach their thresholds together. On a mesh, such a tie comes out as either
order, half and half. Atoms are followed exactly, so this concerns only what sets out at a random time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.signs import sample_points
from pdmpdsl.core.terms import COMPARISONS, FALSE, NOW, is_random, subtract, var, walk
from pdmpdsl.engines.finite_volume.admissibility.sampled_histories import decisive_tie
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location, Outcome, travel_time
from pdmpdsl.process.structure.coordinates import Coordinate
from pdmpdsl.process.structure.dependence import Dependence

_MOST_HOPS = 24


def refuse_ties(layout: Layout, follows_atoms: bool) -> None:
    if not follows_atoms:
        _refuse_free_cycles(layout)
    crowded = [each for each in layout.locations if len(each.spans) > 1]
    for location in crowded:
        _refuse_lasting_equality(location)
    if not any(way.face for each in layout.locations for way in each.exits):
        return
    # How the model started is forgotten in the long run, unless it stops on the way.
    has_chance = any(any(each.jumps()) for each in layout.locations) and all(any(each.jumps()) for each in crowded)
    start_is_exact = follows_atoms or (layout.dynamics.stop == FALSE and has_chance)
    seen: set[object] = set()
    for outcome in layout.outcomes() if crowded else ():
        is_start = any(outcome is each for each in layout.start)
        if not (is_start and start_is_exact and (outcome.makes_atom or not follows_atoms)):
            _sample_history(layout, outcome, {}, _MOST_HOPS, seen)
    has_race = any(len(_timed_faces(each)) + bool(layout.calendar_event_kinds) > 1 for each in layout.locations)
    if has_race and (tie := decisive_tie(layout, start_is_exact)):
        first, second = (each if isinstance(each, str) else "the calendar" for each in tie)
        raise UnsupportedModelError(
            f"{first} and {second} keep in step, and can be due at the same instant, or nearly."
        )


def _timed_faces(location: Location) -> set[str]:
    return {way.face[0] for way in location.exits if way.face} & location.drifts.keys()


def free_cycles(layout: Layout) -> set[str]:
    """The axes, beside others or a calendar, that cycle with nothing random in it. A mesh blurs their lasting phase."""
    crossed = {way.face[0] for each in layout.locations for way in each.exits if way.face}
    if not crossed or (layout.calendar.period is None and layout.dimension < 2):
        return set()
    dependence = Dependence(layout.dynamics.written)
    return {name for name in crossed if _is_free_cycle(layout.dynamics[name], dependence)}


def _refuse_free_cycles(layout: Layout) -> None:
    """The phase of one matters beside another."""
    if not (cycles := free_cycles(layout)):
        return
    beside = (len(cycles & {span.name for span in each.spans}) for each in layout.locations)
    if max(beside) + (layout.calendar.period is not None) > 1:
        raise UnsupportedModelError(f"{min(cycles)} keeps a fixed phase with another cycle, which a mesh would blur.")


def _is_free_cycle(coordinate: Coordinate, dependence: Dependence) -> bool:
    cone = dependence.cone(frozenset([("jump" if coordinate.home else "var", coordinate.name)]))
    transitions = dependence.submodel(cone).transitions
    triggers = {each.trigger for each in transitions}
    if triggers & {"rate", "law"} or any(is_random(value) for each in transitions for _, value in each.resets):
        return False
    if "at" not in triggers:
        return bool(triggers & {"delay", "when"})
    # The calendar may only start and stop a steady drift, which then keeps its own count.
    if coordinate.home:
        restarts = [each for each in transitions if each.path == coordinate.name and each.machine is None]
    else:
        restarts = [each for each in transitions if coordinate.name in dict(each.resets)]
    is_steady = not coordinate.velocity.variables and math.isinf(coordinate.high)
    return (
        is_steady
        and bool(restarts)
        and all(each.trigger == "when" or each.path == coordinate.name for each in restarts)
    )


def _refuse_lasting_equality(location: Location) -> None:
    """Sides of a comparison that the flow keeps level may be exactly equal, which a mesh takes for half and half."""
    slanted = {
        node for term in location.terms() for node in walk(term) if node.op in COMPARISONS and len(node.variables) > 1
    }
    if not slanted:
        return
    here = {var(span.name): np.quantile(sample_points(span.low, span.high, 9), 0.41) for span in location.spans}
    here[NOW] = np.float64(1.0)
    speeds = {var(span.name): evaluate(v, here) for span, v in zip(location.spans, location.velocities, strict=True)}
    for node in slanted:
        gap, changes = subtract(*node.args), []
        for leaf, speed in speeds.items():
            nudge = 1e-6 * (abs(here[leaf]) or 1.0)
            changes.append(speed * (evaluate(gap, here | {leaf: here[leaf] + nudge}) - evaluate(gap, here)) / nudge)
        if abs(sum(changes)) <= 1e-5 * sum(map(abs, changes)):
            raise UnsupportedModelError(f"the two sides of `{node}` move together, so they may stay exactly equal.")


def _sample_history(layout: Layout, outcome: Outcome, known: Mapping[str, float], hops: int, seen: set[object]) -> None:
    """Follow the flow from an outcome that sets two or more coordinates, for as long as no random jump comes."""
    for stage in outcome.stages:
        known = {
            span.name: term.value if term.is_const else known[term.value]
            for span, term, _ in stage.landings
            if span and (term.is_const or (term.op == "var" and term.value in known))
        }
    key = (outcome.target, *sorted(known.items()))
    if len(known) < 2 or not hops or key in seen:
        return
    check_deadline()
    seen.add(key)
    location = layout.locations[outcome.target]
    flows = {span.name: (span, velocity) for span, velocity in zip(location.spans, location.velocities, strict=True)}
    arrivals = []
    for way in location.exits:
        if way.face and (name := way.face[0]) in known:
            span, velocity = flows[name]
            end = span.high if way.face[1] > 0 else span.low
            arrivals.append((travel_time(velocity, name, known[name], end), name, way))
    arrivals = sorted((each for each in arrivals if 0 < each[0] < math.inf), key=lambda each: each[0])
    if not arrivals:
        return
    duration, first, way = arrivals[0]
    if len(arrivals) > 1 and arrivals[1][0] <= duration * (1 + 1e-9):
        raise UnsupportedModelError(
            f"{first} and {arrivals[1][1]} set out together and reach their thresholds together."
        )
    moved = {name: x + flows[name][1].value * duration for name, x in known.items() if flows[name][1].is_const}
    for following in way.outcomes:
        _sample_history(layout, following, moved, hops - 1, seen)
