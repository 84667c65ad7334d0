"""The instants that the calendar fixes: `at=` times, and the times at which a condition on `now` changes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate, sign_changes
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.signs import MOST_ROOTS, ROUNDING, roots_within, same, with_dips
from pdmpdsl.core.terms import NOW, ONE, ZERO, Term, const, make, substitute, var, walk
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel, FlatVariable

_MOST_CALENDAR_EVENTS = 200_000
TIME_SAMPLES = (2e5, 4e6)
"""The fewest and the most points at which a term in `now` is searched."""
TIME_AS_VARIABLE = {NOW: var("now")}


class Switch(NamedTuple):
    """A signal takes a new truth. If it `lags`, as `now > 5` does, it has the old one still at the instant itself."""

    signal: int
    truth: bool
    lags: bool


class CalendarEvent(NamedTuple):
    """What happens at one instant: signals take new values, then the listed transitions are due."""

    signals: tuple[Switch, ...]
    due: tuple[str, ...]
    time: float = 0.0
    """Set only where it matters; see `timed_calendar_events`."""


@dataclass(frozen=True)
class Calendar:
    """Events in order of time. In the long run, those after `settled` repeat every `period`; one cycle is listed."""

    initial_signals: tuple[bool, ...]
    calendar_events: tuple[tuple[float, CalendarEvent], ...]
    settled: float = 0.0
    period: float | None = None


def make_calendar(model: FlatModel, signals: Sequence[Term], horizon: float | None) -> Calendar:
    """The calendar up to `horizon`, or for the long run if that is None."""
    settled, period = (0.0, None) if horizon is not None else _cycle(model, signals)
    end = (horizon if horizon is not None else settled + (period or 0.0)) * (1 + ROUNDING)
    events: list[tuple[float, int, object]] = []
    for order, each in enumerate(model.transitions):
        for date in each.dates:
            repeats = 1 if each.period is None else max(math.floor((end - date.value) / each.period.value) + 1, 0)
            if len(events) + repeats > _MOST_CALENDAR_EVENTS:
                raise UnsupportedModelError(f"{each.path} is due more than {_MOST_CALENDAR_EVENTS:,} times.")
            step = 0.0 if each.period is None else each.period.value
            events += [(date.value + k * step, order, each.path) for k in range(repeats) if date.value <= end]
    initial = []
    for index, signal in enumerate(signals):
        times, truths = _switches(signal, end)
        initial.append(truths[0])
        for time, truth, is_on_zero in zip(times, truths[1:], _is_on_zero(signal, np.array(times)), strict=True):
            events.append((time, -1, Switch(index, truth, bool(is_on_zero) and truth != (signal.op == "le"))))
    return Calendar(tuple(initial), _grouped(events), settled, period)


def _grouped(events: list[tuple[float, int, object]]) -> tuple[tuple[float, CalendarEvent], ...]:
    instants: list[tuple[float, list[tuple[int, object]]]] = []
    for time, order, event in sorted(events, key=lambda each: each[0]):
        if not instants or not same(instants[-1][0], time):
            instants.append((time, []))
        instants[-1][1].append((order, event))
    calendar_events = []
    for time, happenings in instants:
        ordered = dict.fromkeys(event for _, event in sorted(happenings, key=lambda each: each[0]))
        signals = tuple(event for event in ordered if isinstance(event, Switch))
        calendar_events.append(
            (time, CalendarEvent(signals, tuple(event for event in ordered if isinstance(event, str))))
        )
    return tuple(calendar_events)


def _line_root(term: Term) -> float | None:
    line = affine(term, NOW)
    return -line[0].value / line[1].value if line and line[0].is_const and line[1].is_const and line[1].value else None


def _switches(signal: Term, end: float) -> tuple[list[float], list[bool]]:
    """The times in (0, end] at which a condition on time changes, and its truth before, between and after them."""
    beyond = end * 1.001 or 1.0
    if (root := _line_root(signal.args[0])) is not None:
        roots = np.array([root] if 0 < root < beyond else [])
    else:
        shortest = min(periods([signal]), default=beyond)
        count = int(np.clip(1e4 * beyond / shortest, *TIME_SAMPLES))
        grid = np.union1d(np.linspace(0, beyond, count)[1:], np.geomspace(1e-12 * beyond, beyond, 500))
        # A short window may lie just beside a step, as in `now % 8760 < 0.01`, or in a dip between two points.
        beside = np.outer(step_times([signal], beyond), [1 - 3 * ROUNDING, 1 + 3 * ROUNDING])
        grid = np.union1d(with_dips(signal.args[0], NOW, grid), beside)
        roots = sign_changes(lambda time: evaluate(signal, {NOW: time}) - 0.5, grid)
        if len(roots) > _MOST_CALENDAR_EVENTS:
            raise UnsupportedModelError(f"the condition `{signal}` changes more than {_MOST_CALENDAR_EVENTS:,} times.")
    marks = np.concatenate([[0], roots, [beyond]])
    truths = evaluate(signal, {NOW: (marks[1:] + marks[:-1]) / 2}).astype(bool).tolist()
    inside = int(np.sum(roots <= end))
    return roots[:inside].tolist(), truths[: inside + 1]


def _is_on_zero(signal: Term, times: Floats) -> Floats:
    """Whether the two sides of a comparison are equal at these times, as they are not where one of them steps."""
    near, far = (evaluate(signal.args[0], {NOW: times * (1 + share)}) for share in (ROUNDING, 10 * ROUNDING))
    return np.abs(near) < np.abs(far) / 2


def step_times(terms: Iterable[Term], end: float) -> Floats:
    """The times in (0, end) at which a `floor` or a `%` of a linear function of time steps."""
    calls = {node for term in terms for node in walk(term) if node.op == "call" and node.leaves == {NOW}}
    found = [np.empty(0)]
    for node in (each for each in calls if each.value in ("floor", "ceiling", "Mod")):
        line = affine(make("div", *node.args) if node.value == "Mod" else node.args[0], NOW)
        if line and 0 < abs(line[1].value) * end < _MOST_CALENDAR_EVENTS:
            offset, slope = line[0].value, line[1].value
            first, last = sorted([offset, offset + slope * end])
            found.append((np.arange(np.ceil(first), last) - offset) / slope)
    times = np.unique(np.concatenate(found))
    return times[times > 0]


def periods(terms: Iterable[Term]) -> list[float]:
    """The periods of the waves in time that the terms hold."""
    return [period for term in terms if NOW in term.leaves for node in walk(term) if (period := _wave(node))]


def _wave(node: Term) -> float | None:
    if node.op != "call" or node.value not in ("sin", "cos", "tan", "Mod") or NOW not in node.leaves:
        return None
    line = affine(node.args[0], NOW)
    if line is None or not line[1].is_const or not line[1].value or (node.value == "Mod" and not node.args[1].is_const):
        return None
    return abs((node.args[1].value if node.value == "Mod" else 2 * math.pi) / line[1].value)


def is_periodic(term: Term) -> bool:
    """Whether time enters only through waves."""
    return term != NOW and (NOW not in term.leaves or bool(_wave(term)) or all(map(is_periodic, term.args)))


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


def _cycle(model: FlatModel, signals: Sequence[Term]) -> tuple[float, float | None]:
    """The time after which the model repeats itself, and its period if it has one."""
    dates = [date.value for each in model.transitions for date in each.dates]
    lengths = [each.period.value for each in model.transitions if each.period is not None]
    for signal in signals:
        if is_periodic(signal):
            continue
        roots = roots_within(signal.args[0], NOW, 0, math.inf)[0]
        if periods([signal]) or len(roots) > MOST_ROOTS:
            raise UnsupportedModelError(f"the condition `{signal}` neither settles nor repeats in a known way.")
        dates += roots
    lengths += periods(all_terms(model))
    return max([0.0, *dates]), _common_multiple(lengths) if lengths else None


def _common_multiple(lengths: list[float]) -> float:
    period = lengths[0]
    for length in lengths[1:]:
        ratio = Fraction(length / period).limit_denominator(10_000)
        if not same(float(ratio), length / period):
            raise UnsupportedModelError(f"the periods {period:g} and {length:g} have no common cycle.")
        period *= ratio.numerator
    return period
