"""The instants that the calendar fixes: `at=` times, and the times at which a condition on `now` changes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.cycles import AT_ONCE, Cycle, common_period, cycle_of
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.shapes import is_stepped
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.steps import Steps, all_times
from pdmpdsl.core.terms import NOW, ONE, ZERO, Term, const, is_random, substitute, var, walk
from pdmpdsl.core.timetables import parts_in, steps_until, timetable
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable

_MOST_CALENDAR_EVENTS = 200_000
"""Of a calendar that is listed. Each costs the deterministic engines a product with a matrix."""
TIME_AS_VARIABLE = {NOW: var("now")}


class Switch(NamedTuple):
    """The value of a signal on an instant, and just after it. At 5, `now > 5` is false and then true."""

    on: float
    after: float


class CalendarEvent(NamedTuple):
    """What happens at one instant: the signals switch, and the listed transitions are due.

    A signal is a step function of time, such as a condition. If any of them switches, all are listed.
    """

    signals: tuple[Switch, ...]
    due: tuple[str, ...]
    time: float = 0.0
    """Set only where it matters; see `timed_kinds`."""


@dataclass(frozen=True)
class Calendar:
    """Events in order of time. In the long run, those after `settled` repeat every `period`; one cycle is listed."""

    start: tuple[Switch, ...]
    """The signals at time 0, which no event lists."""
    calendar_events: tuple[tuple[float, CalendarEvent], ...]
    settled: float = 0.0
    period: float | None = None


def make_calendar(
    model: FlatModel, signals: Sequence[Term], horizon: float | None, terms: Iterable[Term] = ()
) -> Calendar:
    """The calendar up to `horizon`, or for the long run if that is None; its cycle is then that of `terms` too."""
    settled, period = (0.0, None) if horizon is not None else long_run_cycle(model, signals, terms)
    end = horizon if horizon is not None else settled + (period or 0.0)
    dates = {each.path: _dates(each, end * (1 + ROUNDING)) for each in model.transitions if each.dates}
    steps = [steps_until(signal, end) for signal in signals]
    times = all_times([*dates.values(), *(each.times for each in steps)], ROUNDING)
    _require_short(len(times), "the calendar has", "instants")

    def numbers(instants: Floats) -> list[int]:
        return (np.searchsorted(times, instants, "right") - 1).tolist()

    due: dict[int, tuple[str, ...]] = {}
    for path, own in dates.items():
        due |= {number: (*due.get(number, ()), path) for number in numbers(own)}
    switching = sorted({0, *(number for each in steps for number in numbers(each.times))})
    # Each step goes to its instant. A reading within a tolerance of that could pass over a short window.
    steps = [replace(each, times=times[numbers(each.times)]).merged(0.0) for each in steps]
    switches = dict(zip(switching, _switches(steps, times[switching]), strict=True))
    start = switches.pop(0)
    events = tuple(
        (time, CalendarEvent(switches.get(number, ()), due.get(number, ())))
        for number, time in enumerate(times.tolist())
        if number in due or number in switches
    )
    return Calendar(start, events, settled, period)


def _dates(transition: FlatTransition, end: float) -> Floats:
    firsts = np.array([date.value for date in transition.dates if date.value <= end])
    if transition.period is None or not firsts.size:
        return firsts
    repeats = (end - firsts.min()) // transition.period.value + 1
    _require_short(repeats * len(firsts), f"{transition.path} is due", "times")
    dates = (firsts[:, None] + transition.period.value * np.arange(repeats)).ravel()
    return dates[dates <= end]


def _require_short(count: float, subject: str, unit: str) -> None:
    if count > _MOST_CALENDAR_EVENTS:
        raise UnsupportedModelError(f"{subject} more than {_MOST_CALENDAR_EVENTS:,} {unit}.")


def _switches(steps: Sequence[Steps], times: Floats) -> list[tuple[Switch, ...]]:
    """The signals at each of the times. Every nan is the same object, so that states compare equal."""
    if not steps:
        return [()] * len(times)
    values = np.stack([np.column_stack(each.at(times, 0.0)) for each in steps], axis=1)
    kinds, index = np.unique(np.nan_to_num(values, nan=-np.inf), axis=0, return_inverse=True)
    listed = [
        tuple(Switch(*(value if value > -math.inf else math.nan for value in pair)) for pair in kind)
        for kind in kinds.tolist()
    ]
    return [listed[each] for each in index.ravel().tolist()]


def periods(terms: Iterable[Term]) -> list[float]:
    """The periods of the waves and the repeated steps in time that the terms hold."""
    calls = (node for term in terms if NOW in term.leaves for node in walk(term) if node.op in ("call", "table"))
    return [period for node in calls if (period := _period(node))]


def _period(term: Term) -> float | None:
    return cycle.period if (cycle := cycle_of(term)) else None


def waits_of(model: FlatModel) -> list[float]:
    """How long each expression of time in a numeric model takes to settle, and then to come round once."""
    cycles = (cycle_of(node) for part in parts_in(all_terms(model)) for node in walk(part))
    return [cycle.settled + (cycle.period or 0.0) for cycle in cycles if cycle]


def is_periodic(term: Term) -> bool:
    """Whether the term ends by repeating itself, or by keeping one value."""
    return (cycle := cycle_of(term)) is not None and not cycle.drift


def with_time_as_variable(model: FlatModel) -> FlatModel:
    """The model with `now` as an ordinary variable, which makes it independent of time."""
    changed = model.mapped(lambda term: substitute(term, TIME_AS_VARIABLE))
    return replace(changed, variables=(*changed.variables, FlatVariable("now", ZERO, ZERO, const(math.inf), ONE)))


def all_terms(model: FlatModel) -> list[Term]:
    found: list[Term] = []

    def collect(term: Term) -> Term:
        found.append(term)
        return term

    model.mapped(collect)
    return found


def long_run_cycle(model: FlatModel, signals: Sequence[Term], terms: Iterable[Term] = ()) -> tuple[float, float | None]:
    """The time after which the model repeats itself, and its period if it has one."""
    for signal in signals:
        if timetable(signal) is None or not is_periodic(signal):
            raise UnsupportedModelError(f"`{signal}` neither settles nor repeats in a known way.")
    timed = [*signals, *parts_in(all_terms(model)), *(term for term in terms if NOW in term.leaves)]
    cycles = [_shortest_cycle(term) for term in timed if is_periodic(term)]
    for each in model.transitions:
        cycles += [Cycle(date.value, each.period.value if each.period else None) for date in each.dates]
    period = common_period(each.period for each in cycles)
    if period == math.inf:
        lengths = sorted({each.period for each in cycles if each.period})
        raise UnsupportedModelError(f"the periods {', '.join(f'{each:g}' for each in lengths)} have no common cycle.")
    return max([0.0, *(each.settled for each in cycles if each.settled > AT_ONCE)]), period


def _shortest_cycle(term: Term) -> Cycle:
    """The cycle of a periodic term. For a step function it starts on a step, and has no period if the steps end."""
    steps = timetable(term) if term.leaves == {NOW} and is_stepped(term) and not is_random(term) else None
    if steps is None:
        return cycle_of(term) or Cycle()
    repeats = steps.period < math.inf
    return Cycle(float(steps.times[steps.first_repeated if repeats else -1]), steps.period if repeats else None)
