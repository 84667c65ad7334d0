"""Turns the fixed delays that run from time 0 into dates: the phases of a mission, or a cycle of shifts.

On a mesh their clock would be a point mass in every history, and be smeared.
"""

from __future__ import annotations

import math
from dataclasses import replace

from pdmpdsl.core.terms import ONE, const
from pdmpdsl.process.dated_delays import runs_freely
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine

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
