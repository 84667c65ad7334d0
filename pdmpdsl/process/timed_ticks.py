"""Tells calendar instants apart by their time, where what they do depends on `now`.

Instants that are due for the same reason otherwise share one matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pdmpdsl.core.terms import NOW, Term, const, substitute
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.calendar import Calendar, Tick, is_periodic
from pdmpdsl.process.locations import Location, Outcome
from pdmpdsl.process.regions import State

_MOST_TIMED_TICKS = 3000


def timed_kinds(
    locations: Sequence[Location], calendar: Calendar, at_instant: Callable[[State], Mapping[str, Term]]
) -> set[Tick]:
    """The ticks whose weights depend on the time, or at which a measure that does has a value of its own."""

    def reads_time(outcome: Outcome) -> bool:
        target = locations[outcome.target]
        if outcome.poised is None or outcome.poised == target.state:
            return False
        pairs = ((term, target.values[name]) for name, term in at_instant(outcome.poised).items())
        return any(own != after and NOW in own.leaves | after.leaves for own, after in pairs)

    outcomes = [(tick, each) for location in locations for tick, group in location.ticks.items() for each in group]
    weighted = {tick for tick, each in outcomes if any(NOW in stage.weight.leaves for stage in each.stages)}
    if sum(tick in weighted for _, tick in calendar.ticks) > _MOST_TIMED_TICKS:
        raise UnsupportedModelError(f"more than {_MOST_TIMED_TICKS:,} calendar jumps have weights that depend on now.")
    return weighted | {tick for tick, each in outcomes if len(calendar.ticks) <= _MOST_TIMED_TICKS and reads_time(each)}


def at_time(outcome: Outcome, time: float, is_long_run: bool) -> Outcome:
    """The outcome with `now` filled in. In the long run one cycle stands for all, so only waves are."""

    def fixed(weight: Term) -> Term:
        return weight if is_long_run and not is_periodic(weight) else substitute(weight, {NOW: const(time)})

    return replace(outcome, stages=tuple(replace(each, weight=fixed(each.weight)) for each in outcome.stages))
