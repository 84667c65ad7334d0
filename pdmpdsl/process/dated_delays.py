"""Finds the fixed delays that only ever start at calendar times, and so end at calendar times too."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

from pdmpdsl.core.terms import ONE, TRUE, ZERO, const
from pdmpdsl.process.flat import FlatModel, FlatTransition


def with_dated_delays(model: FlatModel) -> FlatModel:
    """The numeric model, with `dates` and `period` set on such delays. They then need no clock."""
    delays = [each for each in model.transitions if each.trigger == "delay" and not each.dates]
    if not any(each.dates for each in model.transitions):
        return model
    for delay in delays:
        if dated := _dated(model, delay):
            transitions = tuple(dated if each is delay else each for each in model.transitions)
            return with_dated_delays(replace(model, transitions=transitions))  # its end may start another
    return model


def runs_freely(delay: FlatTransition) -> bool:
    """Whether its age is just the time since it started."""
    return not delay.clock and (delay.guard, delay.speed, delay.initial_age) == (TRUE, ONE, ZERO)


def _dated(model: FlatModel, delay: FlatTransition) -> FlatTransition | None:
    length = delay.value.value
    if delay.machine is None or not runs_freely(delay):
        return None
    entering = [
        each for each in model.transitions if each.machine == delay.machine and delay.source in dict(each.branches)
    ]
    causes = [each for each in entering if each.trigger != "fired"]
    causes += [each for each in model.transitions if any(other.path in each.fire for other in entering)]
    schedules = {(each.dates, each.period) for each in causes}
    if len(schedules) != 1 or not causes[0].dates or not length > 0:
        return None
    starts, period = sorted(date.value for date in causes[0].dates), causes[0].period
    machine = next(each for each in model.machines if each.path == delay.machine)
    if machine.initial[machine.modes.index(str(delay.source))] != ZERO and starts[0] > 0:
        if period is not None and starts[0] != period.value:
            return None
        starts = [0.0] if period is not None else [0.0, *starts]
    # While it lasts there must be no other start, or the date would not tell which one it belongs to.
    gaps = [period.value] if period is not None else [later - earlier for earlier, later in pairwise(starts)]
    if not length < min(gaps, default=float("inf")) * (1 - 1e-9):
        return None
    return replace(delay, dates=tuple(const(start + length) for start in starts), period=period)
