"""Variables that never turn back, such as wear, and the levels that they may yet reach.

However slowly it comes, such a level changes the long run, and a history that ends short of it has not shown that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from pdmpdsl.core.terms import COMPARISONS, TRUE, ZERO, Term, const, make, substitute, subtract, var, walk
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable

_NEAR = 1e-6
"""With this share of the way left, a variable is as good as there: some levels are only approached."""


@dataclass(frozen=True)
class Approach:
    """A variable that moves in `direction` (1 or -1) towards a level just past `mark`, wherever `moves` holds."""

    variable: str
    direction: int
    mark: float
    moves: Term


def _driving_terms(model: FlatModel) -> Iterator[tuple[str, Term]]:
    """The terms that decide how a model moves and what it shows, each with the variable that it moves, if any."""
    yield from ((each.path, each.velocity) for each in model.variables)
    for measure in model.measures.values():
        yield from (("", term) for term in (measure.value, *(condition for _, condition in measure.entries)))
    yield from (("", term) for each in model.queues for term in (each.size, *each.ranks))
    for each in model.transitions:
        yield from (("", term) for term in (each.value, each.guard, each.speed, *(w for _, w in each.branches)))
        yield from each.resets
        if each.clock and each.trigger == "delay":
            yield "", make("le", each.value, var(each.clock))


def levels_of(model: FlatModel) -> dict[Term, set[float]]:
    """For each leaf that anything but itself depends on, the numbers that it is compared with."""
    levels: dict[Term, set[float]] = {}
    for moved, term in _driving_terms(model):
        for leaf in term.leaves - {var(moved)}:
            levels.setdefault(leaf, set())
        for node in walk(term):
            if node.op in COMPARISONS:
                for leaf, other in node.args, node.args[::-1]:
                    if leaf in levels and other.is_const:
                        levels[leaf].add(other.value)
    return levels


def approaches(possibilities: Possibilities) -> list[Approach]:
    model, found = possibilities.model, []
    levels = levels_of(model)
    resets: dict[str, list[tuple[FlatTransition, Term]]] = {each.path: [] for each in model.variables}
    for transition in model.transitions:
        for path, new in transition.resets:
            resets[path].append((transition, new))
    for each in model.variables:
        leaf, values = var(each.path), [new for _, new in resets[each.path]]
        if leaf not in levels or not (direction := _direction(possibilities, each, values)):
            continue
        flows = make("lt", ZERO, make("mul", const(direction), each.velocity))
        moves = make("or", flows, *(_may_be_taken(transition) for transition, _ in resets[each.path]))
        start = each.initial.value if each.initial.is_const else 0.0
        ends = [new.value for new in values if new.is_const] or [*levels[leaf], each.low.value, each.high.value]
        for level in sorted(filter(math.isfinite, set(ends))):
            mark = level - direction * _NEAR * abs(level - start)
            there = moves if any(new.is_const for new in values) else substitute(moves, {leaf: const(mark)})
            found.append(Approach(each.path, direction, mark, there))
    return found


def _direction(possibilities: Possibilities, variable: FlatVariable, values: list[Term]) -> int:
    """1 or -1 if the flow and the resets to these values can move the variable that way only, and otherwise 0."""
    leaf = var(variable.path)
    if variable.velocity == ZERO and len(set(values)) == 1 and values[0].is_const:  # a flag that is set for good
        changes = [subtract(values[0], variable.initial)]
    elif all(new.op == "add" and new.args.count(leaf) == 1 for new in values):
        changes = [variable.velocity, *(make("add", *(arg for arg in new.args if arg != leaf)) for new in values)]
    else:
        return 0
    lows, highs = zip(*(possibilities.interval(each, possibilities.from_start) for each in changes), strict=True)
    return int(max(highs) > 0) - int(min(lows) < 0)


def _may_be_taken(transition: FlatTransition) -> Term:
    is_set_off = make("lt", ZERO, transition.value) if transition.trigger in ("rate", "when") else TRUE
    return make("and", transition.enabled, is_set_off)
