"""Finds the fixed delays that only ever start at known times, and so end at calendar times, with no clock."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from pdmpdsl.core.cycles import common_period, cycle_of
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, const, make, substitute, var
from pdmpdsl.core.timetables import parts_in
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine
from pdmpdsl.process.structure.calendar import TIME_AS_VARIABLE, all_terms, is_periodic
from pdmpdsl.process.structure.dependence import changed_by, members_in

_MOST_CYCLES = 2000  # Of a cycle of delays up to the horizon. Beyond it, a clock is cheaper than so many instants.
_APART = 1e-6  # Of their common step: instants of two schedules that are nearer may meet by rounding.


class Schedule(NamedTuple):
    """Sorted instants, which repeat every `period` if there is one."""

    dates: tuple[float, ...]
    period: float | None = None

    @staticmethod
    def of(transition: FlatTransition) -> Schedule:
        period = None if transition.period is None else transition.period.value
        return Schedule(tuple(sorted(date.value for date in transition.dates)), period)

    @property
    def shortest_gap(self) -> float:
        return self.period or min((later - earlier for earlier, later in pairwise(self.dates)), default=math.inf)

    def after(self, wait: float) -> Schedule:
        return Schedule(tuple(date + wait for date in self.dates), self.period)

    def next_from(self, time: float) -> float:
        """The first instant that is not before a time, but for rounding."""
        time *= 1 - ROUNDING
        if self.period is None:
            return min((date for date in self.dates if date >= time), default=math.inf)
        return min(date + self.period * max(math.ceil((time - date) / self.period), 0) for date in self.dates)

    def meets(self, other: Schedule) -> bool:
        """Whether the two may have an instant in common."""
        if self.period is None or other.period is None:
            few, many = (self, other) if self.period is None else (other, self)
            return any(many.next_from(date) <= date * (1 + ROUNDING) for date in few.dates)
        step = self.period * other.period / (common_period([self.period, other.period]) or math.inf)
        counts = [(own - date) / step for own in self.dates for date in other.dates if step]
        return not step or any(abs(count - round(count)) < _APART for count in counts)

    def dating(self, transition: FlatTransition) -> FlatTransition:
        period = None if self.period is None else const(self.period)
        return replace(transition, dates=tuple(map(const, self.dates)), period=period)


def with_dated_delays(model: FlatModel, horizon: float | None = None) -> FlatModel:
    """The numeric model, with `dates` and `period` set on such delays. With a horizon, time 0 is a known time too."""
    while horizon is not None or any(each.dates for each in model.transitions):
        delays = [each for each in model.transitions if is_fixed(each) and not each.dates]
        found = {each.path: starts for each in delays if (starts := _starts(model, each, horizon))}
        if not found:
            break
        dated = [found[t.path].after(t.value.value).dating(t) if t.path in found else t for t in model.transitions]
        model = replace(model, transitions=tuple(dated))  # their ends may start others
    return model


def without(model: FlatModel, *triggers: str) -> FlatModel:
    """The model less some kinds of transition, for questions about the form of the rest."""
    return replace(model, transitions=tuple(each for each in model.transitions if each.trigger not in triggers))


def left_alone(model: FlatModel) -> FlatModel:
    """The model less its calendar, and less the forced jumps that use up a flag which only that can raise.

    If its expressions of time all repeat, they are part of the calendar, and `now` stands still.
    """
    model = without(model, "at")
    if (of_time := list(parts_in(all_terms(model)))) and all(map(is_periodic, of_time)):
        model = model.mapped(lambda term: substitute(term, TIME_AS_VARIABLE))
    kept = tuple(each for each in model.transitions if each.trigger != "when" or not _happens_once(model, each))
    return model if len(kept) == len(model.transitions) else left_alone(replace(model, transitions=kept))


def _happens_once(model: FlatModel, forced: FlatTransition) -> bool:
    needs = make("and", forced.guard, forced.value)
    for flag in needs.args if needs.op == "and" else (needs,):
        members = set(members_in(flag))
        changing = [each for each in model.transitions if members.intersection(changed_by(each))]
        is_lowered = any(t is forced or (t.path in forced.fire and t.enabled in (TRUE, flag)) for t in changing)
        is_flowing = any(each.velocity != ZERO for each in model.variables if each.path in flag.variables)
        if is_lowered and not is_flowing and all(_ends(each, flag) for each in changing):
            return True
    return False


def _ends(each: FlatTransition, condition: Term) -> bool:
    """Whether the condition is sure to be false after the transition."""
    resets = {var(path): value for path, value in each.resets if value.is_const}
    own = [leaf for leaf in condition.leaves if leaf.op == "mode" and leaf.value[0] == each.machine]
    afters = [resets | {leaf: const(leaf.value[1] == target) for leaf in own} for target, _ in each.branches]
    return all(substitute(condition, after) == ZERO for after in afters or [resets])


def has_period(model: FlatModel) -> bool:
    """Whether a calendar jump or an expression of time comes round for ever."""
    cycles = (cycle_of(each) for each in parts_in(all_terms(model)))
    return any(each.period is not None for each in model.transitions) or any(each and each.period for each in cycles)


def is_fixed(each: FlatTransition) -> bool:
    """Whether it is a delay whose age is just the time since it started."""
    runs_freely = not each.clock and (each.guard, each.speed, each.initial_age) == (TRUE, ONE, ZERO)
    return each.trigger == "delay" and runs_freely and 0 < each.value.value < math.inf


def _starts(model: FlatModel, delay: FlatTransition, horizon: float | None) -> Schedule | None:
    length, fired = delay.value.value, {path for each in model.transitions for path in each.fire}
    if delay.machine is None:
        is_periodic = horizon is not None and horizon <= _MOST_CYCLES * length and delay.path not in fired
        return Schedule((0.0,), length) if is_periodic else None
    machine = next(each for each in model.machines if each.path == delay.machine)
    own = [each for each in model.transitions if each.machine == delay.machine]
    is_timetable = horizon is not None and all(is_fixed(each) and each.path not in fired for each in own)
    if is_timetable and (entry := _entries(machine, own, horizon or 0.0).get(delay.source)):
        return entry
    entering = [each for each in own if delay.source in dict(each.branches)]
    if not entering and horizon is not None:
        return Schedule((0.0,))
    causes = [each for each in entering if each.trigger != "fired"]
    causes += [each for each in model.transitions if any(other.path in each.fire for other in entering)]
    if len(set(map(Schedule.of, causes))) != 1 or not (starts := Schedule.of(causes[0])).dates:
        return None
    if machine.initial[machine.modes.index(str(delay.source))] != ZERO and starts.dates[0] > 0:
        if starts.period not in (None, starts.dates[0]):
            return None
        starts = starts._replace(dates=(0.0,) if starts.period else (0.0, *starts.dates))
    # While it lasts there must be no other start, or the date would not tell which one it belongs to.
    return starts if length < starts.shortest_gap * (1 - 1e-9) else None


def _entries(machine: Machine, delays: list[FlatTransition], horizon: float) -> dict[str | None, Schedule]:
    """When each mode is entered, if the machine takes one certain path into a cycle."""
    leaving = {each.source: each for each in delays}
    if ONE not in machine.initial or len(leaving) < len(delays) or any(len(each.branches) > 1 for each in delays):
        return {}
    mode, now, entries = machine.modes[machine.initial.index(ONE)], 0.0, dict[str, float]()
    while mode in leaving and mode not in entries:
        entries[mode], now = now, now + leaving[mode].value.value
        mode = leaving[mode].branches[0][0]
    if mode not in entries or horizon > _MOST_CYCLES * (period := now - entries[mode]):
        return {}
    return {each: Schedule((time,), period if time >= entries[mode] else None) for each, time in entries.items()}
