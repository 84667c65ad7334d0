"""Which layouts laws of a few states can serve, and how large each level of them is."""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.matrix_exponential.laws import ReducedAxis, reduced_delay, reduced_law
from pdmpdsl.engines.matrix_exponential.twins import twin_clocks
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Span

COUNT, FEWEST, MOST_CLOCKS = 8, 3, 5
_LONG_STATES, _SHORT_STATES = range(4, 20, 2), range(3, 11)  # Of a law, by level.
_SHORT = 0.1  # A law whose mean is below this share of the longest acts mostly through its first moments.
_LEAST_DELAYS = 50  # In the horizon. With fewer, the kinks that a fixed delay makes would show.
# Every calendar instant sends a kink down a fixed delay, so there it has cells of polynomials: so many by level.
_DELAY_CELLS, _DELAY_ORDER = (1, 2, 4, 7, 12, 20, 32, 50), 4


def has_only_ages(layout: Layout) -> bool:
    """Whether each axis is the age of one law or of one delay, and jumps only keep it or start it afresh."""
    stages, spans = [stage for outcome in layout.outcomes() for stage in outcome.stages], means(layout)
    if layout.terms or not spans or any(each.faults or each.at_limit for each in layout.locations):
        return False
    if not all(stage.is_plain and spans.keys() >= {*stage.source, *stage.target} for stage in stages):
        return False
    if not all(each.term == ZERO or each.term.op == "var" for stage in stages for each in stage.landings):
        return False
    if any(span.low or len(layout.dynamics[span.name].laws) != (span.high == math.inf) for span in spans):
        return False
    if is_dated(layout):
        return not _sends_atoms_down_delays(layout)
    longest = min(_SHORT * max(spans.values()), (layout.horizon or math.inf) / _LEAST_DELAYS)
    return not any(longest < span.high < math.inf for span in spans)


def is_dated(layout: Layout) -> bool:
    return bool(layout.calendar.calendar_events)


def _sends_atoms_down_delays(layout: Layout) -> bool:
    """Whether an instant may start a delay's clock. Only the locations that can be occupied at its time count."""
    import networkx as nx

    flows = nx.DiGraph(
        [(k, o.target) for k, each in enumerate(layout.locations) for w in each.exits for o in w.outcomes]
    )
    flows.add_nodes_from(range(len(layout.locations)))
    onward = {number: {number, *nx.descendants(flows, number)} for number in flows}
    outcomes, seen = list(layout.start), dict[object, set[int]]()
    occupied = set[int]().union(*(onward[each.target] for each in outcomes))
    for _, event in layout.calendar.calendar_events:
        if (key := (event, frozenset(occupied))) not in seen:
            groups = {number: layout.locations[number].calendar_events.get(event, ()) for number in occupied}
            outcomes += [each for group in groups.values() for each in group]
            targets = [target for k, group in groups.items() for target in [each.target for each in group] or [k]]
            seen[key] = set().union(*(onward[target] for target in targets))
        occupied = seen[key]
    landings = (each for outcome in outcomes for stage in outcome.stages for each in stage.landings)
    return any(each.span and each.span.high < math.inf and each.term.is_const for each in landings)


def means(layout: Layout) -> dict[Span, float]:
    laws = {span: layout.dynamics[span.name].laws for each in layout.locations for span in each.spans}
    return {span: distribution(own[0]).mean() if own else span.high for span, own in laws.items()}


def fastest(layout: Layout) -> float:
    return max(speed for each in layout.locations for speed in each.drifts.values())


def states(layout: Layout, level: int) -> dict[Span, int]:
    found = means(layout)
    longest, cells = max(found.values()), _DELAY_CELLS[level] * (_DELAY_ORDER + 1)
    counts = {span: (_SHORT_STATES if mean < _SHORT * longest else _LONG_STATES)[level] for span, mean in found.items()}
    return {span: cells if is_dated(layout) and span.high < math.inf else count for span, count in counts.items()}


def sizes(layout: Layout, level: int) -> tuple[int, int]:
    """The unknowns with twins merged, and before."""
    counts = {span.name: count for span, count in states(layout, level).items()}
    twins = [twin_clocks(layout, each) for each in layout.locations]
    merged = sum(math.prod(math.comb(counts[s[0]] + len(s) - 1, len(s)) for s in sets) for sets in twins)
    return merged, sum(math.prod(counts[span.name] for span in each.spans) for each in layout.locations)


def axes(layout: Layout, level: int, horizon: float) -> dict[Span, Axis]:
    found: dict[Span, Axis] = {}
    for span, count in states(layout, level).items():
        if laws := layout.dynamics[span.name].laws:
            found[span] = ReducedAxis(reduced_law(laws[0], count, horizon * fastest(layout)), MOST_CLOCKS)
        elif is_dated(layout):
            found[span] = Axis(np.linspace(0, span.high, _DELAY_CELLS[level] + 1), _DELAY_ORDER)
        else:
            found[span] = ReducedAxis(reduced_delay(span.high, count), MOST_CLOCKS)
    return found
