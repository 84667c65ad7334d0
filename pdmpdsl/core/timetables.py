"""What the engines ask about terms of time or age: their steps, for a while or for ever, and their breakpoints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pdmpdsl.core.cycles import cycle_of
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.shapes import is_piecewise, is_stepped
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.steps import Steps, TooManySteps, all_times, require_few
from pdmpdsl.core.tables import NOISE
from pdmpdsl.core.terms import NOW, Term, is_random
from pdmpdsl.core.tracing import Tracer

_OVERSHOOT = 1.001
"""Terms are followed a little too far, so that a step at the very end has a value after it."""


def parts_in(terms: Iterable[Term], leaf: Term = NOW) -> Iterator[Term]:
    """The largest parts of the terms that depend on the leaf and on nothing else."""
    seen, stack = set(), list(terms)
    while stack:
        node = stack.pop()
        if leaf in node.leaves and node not in seen:
            seen.add(node)
            if len(node.leaves) == 1 and not is_random(node):
                yield node
            else:
                stack += node.args


@lru_cache(maxsize=256)
def timetable(term: Term, leaf: Term = NOW) -> Steps | None:
    """A stepped term for all time; None if it has no cycle, or too many steps in one."""
    if (cycle := cycle_of(term, leaf)) is None:
        return None
    settled, period = cycle.settled, cycle.period
    reach = settled + (period * (2 if settled else 1) if period else 1.0)
    try:
        steps = Tracer(leaf, _OVERSHOOT * reach).steps(term)
    except TooManySteps:
        return None
    first = int(np.searchsorted(steps.times, settled))
    if period is None or first == len(steps.times):
        return steps
    settled, end = steps.times[first], steps.times[first] + period
    count = np.searchsorted(steps.times, end * (1 - 2 * NOISE))
    cut = Steps(steps.times[:count], steps.on[:count], steps.after[:count], first)
    gain = float(np.diff(steps.at(np.array([settled, end]))[1])[0]) if cycle.drift else 0.0
    is_level = cut.first_repeated == len(cut.times) - 1 and cut.on[-1] == cut.after[-1] and not gain
    return cut if is_level else replace(cut, period=period, gain=gain)


@lru_cache(maxsize=256)
def steps_until(term: Term, end: float, leaf: Term = NOW) -> Steps:
    """A stepped term from 0 to `end`. Steps that differ only by rounding are one."""
    steps = timetable(term, leaf) if _repeats_by(term, end, leaf) else None
    steps = steps or Tracer(leaf, _OVERSHOOT * end or 1e-6).steps(term)
    return steps.until(end * (1 + ROUNDING), term).merged(ROUNDING)


def breakpoints(terms: Iterable[Term], end: float, leaf: Term = NOW) -> Floats:
    """The sorted times in (0, end) at which the terms' parts in the leaf alone have a step or a corner."""
    times = all_times((_breaks(part, end, leaf) for part in parts_in(terms, leaf) if is_piecewise(part)), ROUNDING)
    return times[(times > 0) & (times < end * (1 - ROUNDING))]


def _breaks(term: Term, end: float, leaf: Term) -> Floats:
    if is_stepped(term, leaf):
        return steps_until(term, end, leaf).times
    cycle = cycle_of(term, leaf)
    if cycle is None or not _repeats_by(term, end, leaf):
        return Tracer(leaf, _OVERSHOOT * end or 1e-6).breaks(term)
    times = Tracer(leaf, _OVERSHOOT * (cycle.settled + (cycle.period or 0.0)) or 1e-6).breaks(term)
    if cycle.period is None:
        return times
    repeated = times[(times > cycle.settled) & (times <= (cycle.settled + cycle.period) * (1 + ROUNDING))]
    cycles = (end - cycle.settled) // cycle.period + 1
    require_few(cycles * len(repeated), term)
    return np.append(times, repeated + cycle.period * np.arange(cycles if len(repeated) else 0)[:, None])


def _repeats_by(term: Term, end: float, leaf: Term) -> bool:
    cycle = cycle_of(term, leaf)
    return cycle is not None and cycle.settled + (cycle.period or 0.0) <= end
