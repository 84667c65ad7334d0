"""Which fixed delays count the ticks of one Poisson process.

Delays that count the same ticks keep their order, and end together if they start together, as true delays do.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations

from pdmpdsl.core.cycles import common_period
from pdmpdsl.core.terms import TRUE, ZERO, const, make
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.rewrites.calendar_starts import is_delay, origins, with_calendar_starts
from pdmpdsl.process.rewrites.stages import Ticker, pace, with_stages
from pdmpdsl.process.structure.dependence import clusters

_MOST_UNITS = 12  # The longest delay of a ticker, in their common unit. The states grow with it.


def lengths(model: FlatModel) -> dict[FlatTransition, float] | None:
    """How long each fixed delay takes, if all start at age 0 and have only one speed."""
    found = {}
    for each in filter(is_delay, model.transitions):
        if each.clock or each.initial_age != ZERO or not (own := pace(each.speed)) or not own[0] > 0:
            return None
        found[each] = each.value.value / own[0]
    return found


def units(model: FlatModel) -> list[tuple[float, list[str]]] | None:
    """The delays that must share a ticker, with the longest time that divides them all; None if that is too short."""
    if not (durations := lengths(model)):
        return None
    starts, links = origins(model).starts, {each: list[object]() for each in durations}
    for one, other in combinations(durations, 2):
        may_overlap = one.machine is None or one.machine != other.machine or one.source == other.source
        if may_overlap and set(starts[one.path]) & set(starts[other.path]):
            links[one].append((one, other))
            links[other].append((one, other))
    found = []
    for group in clusters(list(links), list(links.values())):
        unit = 1 / (common_period(1 / durations[each] for each in group) or math.inf)
        if not max(durations[each] for each in group) <= (_MOST_UNITS + 0.5) * unit:
            return None
        found.append((unit, [each.path for each in group]))
    return found


def staged(model: FlatModel, groups: list[tuple[float, list[str]]], stages: int) -> FlatModel:
    """The Markov chain with so many stages in each unit of time. Delays that the calendar starts stay exact."""
    model = with_calendar_starts(model)
    by_path, tickers = {each.path: each for each in model.transitions}, []
    for unit, paths in groups:
        counting = []
        for each in map(by_path.__getitem__, paths):
            speed, is_ageing = pace(each.speed) or (math.nan, TRUE)
            counting.append(
                (each, stages * round(each.value.value / speed / unit), make("and", each.enabled, is_ageing))
            )
        tickers.append(Ticker(const(stages / unit), counting))
    model = with_stages(model, tickers)
    # What delays are left take no time, or never end.
    forced = [
        replace(each, trigger="when", value=const(each.value == ZERO)) if each.trigger == "delay" else each
        for each in model.transitions
    ]
    return replace(model, transitions=tuple(forced))
