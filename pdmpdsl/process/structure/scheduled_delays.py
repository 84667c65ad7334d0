"""Finds the fixed delays that only ever start at calendar times, and so end at calendar times too."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

from pdmpdsl.core.terms import ONE, TRUE, ZERO, const
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine


def with_dated_delays(model: FlatModel) -> FlatModel:
    """The numeric model, with `dates` and `period` set on such delays. They then need no clock."""
    delays = [each for each in model.transitions if each.trigger == "delay" and not each.dates]
    if not any(each.dates for each in model.transitions):
        return model
    for delay in delays:
        if dated := _after_calendar(model, delay):
            transitions = tuple(dated if each is delay else each for each in model.transitions)
            return with_dated_delays(replace(model, transitions=transitions))  # its end may start another
    return model


def runs_freely(delay: FlatTransition) -> bool:
    """Whether its age is just the time since it started."""
    return not delay.clock and (delay.guard, delay.speed, delay.initial_age) == (TRUE, ONE, ZERO)


def _after_calendar(model: FlatModel, delay: FlatTransition) -> FlatTransition | None:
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


_MOST_CYCLES = 2000


def with_dated_phases(model: FlatModel, horizon: float) -> FlatModel:
    """The numeric model, with `dates` and `period` set on such delays."""
    if not any(each.trigger == "delay" for each in model.transitions):
        return model
    fired = {path for each in model.transitions for path in each.fire}
    jumps = [each for each in model.transitions if each.machine is None and _is_fixed(each) and each.path not in fired]
    periods = {each: each.value.value for each in jumps if horizon <= _MOST_CYCLES * each.value.value}
    dated = {each.path: _dated(each, period, period) for each, period in periods.items()}
    for machine in model.machines:
        own = [each for each in model.transitions if each.machine == machine.path]
        entered = {target for each in own for target, _ in each.branches}
        # A mode that nothing enters is only ever timed from the start. What follows it is dated with the other delays.
        dated |= {
            each.path: _dated(each, each.value.value) for each in own if _is_fixed(each) and each.source not in entered
        }
        if all(_is_fixed(each) and each.path not in fired for each in own):
            dated |= _cycle(machine, own, horizon)
    return (
        replace(model, transitions=tuple(dated.get(each.path, each) for each in model.transitions)) if dated else model
    )


def _is_fixed(transition: FlatTransition) -> bool:
    return transition.trigger == "delay" and runs_freely(transition) and 0 < transition.value.value < math.inf


def _dated(delay: FlatTransition, first: float, period: float | None = None) -> FlatTransition:
    return replace(delay, dates=(const(first),), period=None if period is None else const(period))


def _cycle(machine: Machine, delays: list[FlatTransition], horizon: float) -> dict[str, FlatTransition]:
    """The dated delays of a machine that takes one certain path into a cycle; none if it does not."""
    leaving = {each.source: each for each in delays}
    if ONE not in machine.initial or len(leaving) < len(delays) or any(len(each.branches) > 1 for each in delays):
        return {}
    mode, now, entries = machine.modes[machine.initial.index(ONE)], 0.0, dict[str, float]()
    while mode in leaving and mode not in entries:
        entries[mode], now = now, now + leaving[mode].value.value
        mode = leaving[mode].branches[0][0]
    if mode not in entries or horizon > _MOST_CYCLES * (period := now - entries[mode]):
        return {}
    return {
        leaving[each].path: _dated(
            leaving[each], entry + leaving[each].value.value, period if entry >= entries[mode] else None
        )
        for each, entry in entries.items()
    }
