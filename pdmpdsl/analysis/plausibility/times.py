"""Conditions on time that never hold, such as a night shift from 22 to 6 that is written with `&`."""

from __future__ import annotations

import numpy as np

from pdmpdsl.core.cycles import common_period
from pdmpdsl.core.shapes import is_straight
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.steps import Steps, TooManySteps
from pdmpdsl.core.terms import COMPARISONS, NOW, Term, make, walk
from pdmpdsl.core.timetables import timetable
from pdmpdsl.process.flat import FlatTransition

_MOST_DATES = 10_000
"""A calendar with more before it repeats is not checked."""


def _steps_in_time(condition: Term) -> Steps | None:
    """When the factors that depend on time alone all hold, if that is known exactly."""
    if NOW not in condition.leaves:
        return None
    factors = condition.args if condition.op == "and" else (condition,)
    timed = make("and", *(each for each in factors if each.leaves == {NOW}))
    searched = (arg for node in walk(timed) if node.op in COMPARISONS or node.op == "call" for arg in node.args)
    return timetable(timed) if timed.leaves and all(map(is_straight, searched)) else None


def has_a_time(condition: Term) -> bool:
    steps = _steps_in_time(condition)
    return steps is None or bool(steps.on.any() or steps.after.any())


def has_a_date(transition: FlatTransition) -> bool:
    """Whether the guard may hold on one of the dates, if it has any."""
    if not transition.dates or (steps := _steps_in_time(transition.guard)) is None:
        return True
    dates = np.array([each.value for each in transition.dates])
    if transition.period is not None:
        period = transition.period.value
        cycle = common_period([period, steps.period if steps.period < np.inf else None]) or period
        if not (count := (steps.times[-1] + cycle) / period + 2) < _MOST_DATES:
            return True
        dates = dates[0] + period * np.arange(int(count))
    try:
        listed = steps.until(dates.max() * (1 + ROUNDING), transition.guard).merged(ROUNDING)
    except TooManySteps:
        return True
    return bool(listed.at(dates, ROUNDING)[0].any())
