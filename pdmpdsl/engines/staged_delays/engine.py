"""The engine for Markov models with short fixed delays, however many run at once, and with or without a calendar.

With k stages for a delay, the figures differ from the true ones by a series in 1 / k. Richardson's extrapolation
removes its terms one by one. Only in the first few delays after a calendar instant, where curves have kinks, it cannot.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdmpdsl.core.deadline import OutOfTime, seconds_left
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate, Plan
from pdmpdsl.engines.finite_volume import engine as finite_volume
from pdmpdsl.engines.finite_volume.error.discretisation import distance
from pdmpdsl.engines.markov_chain import engine as markov_chain
from pdmpdsl.engines.readings import Reading, as_estimate
from pdmpdsl.engines.staged_delays.tickers import lengths, staged, units
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.structure.calendar import make_calendar
from pdmpdsl.process.structure.discrete_variables import chain_bound
from pdmpdsl.process.structure.periodicity import may_cycle
from pdmpdsl.process.structure.scheduled_delays import left_alone, with_dated_delays, without

NAME = "markov_chain"
_FEWEST_LEVELS, _MOST_LEVELS = 4, 8  # More would amplify rounding by over 10,000.
_MOST_DELAYS, _MOST_MODES = 8, 3000  # Beyond these, the chains are too large.
_CHAIN_SHARE = 1e-3  # Of rtol, for each chain, since extrapolation amplifies its error.
_EARLIER_SHARE = 0.3  # Of the change before the last, which is a floor under the error since one may be small by luck.
_WINDOW = 2.5  # In sums of all delays: how long after a calendar instant curves may have kinks and steps.
_FADING = 5  # For so many windows, the tails of few stages linger. More stages would help little there.
_WINDOW_SAFETY = 3.0  # There the error is so many times the most that the stages have changed anything.
_FIRST_PROBE, _PROBE_RATIO = 0.3, 1.6  # Where that is looked for, from this share of the shortest delay on.
_SECONDS_WITH_CALENDAR, _SECONDS = 0.3, 1.5  # With no calendar, a cheap mesh goes first: it times a lone delay exactly.
_MANY_INSTANTS = 30  # From so many on, a mesh would follow the delays too slowly to be worth trying.
_OTHERS_REACH = 5e-3  # Simulation does no better than this.
_ADVICE = "Curves have kinks just after calendar instants, and fixed delays may race. Accept the error shown."


def obstacle(task: Task) -> str | None:
    model, times = task.request.model, task.request.times
    delays = [each for each in with_dated_delays(model).transitions if each.trigger == "delay" and not each.dates]
    is_dated = any(each.dates for each in model.transitions)
    if not task.settings.allows_short_cuts or not 2 - is_dated <= len(delays) <= _MOST_DELAYS:
        return "it has no fixed delays that a mesh would be slow on."
    if not 0 < (chain_bound(without(model, "delay")) or 0) <= _MOST_MODES or not units(model):
        return "it is no small Markov model with delays of a common unit."
    if may_cycle(left_alone(without(model, "rate"))):
        return "its delays can follow one another for ever, which stages would blur."
    gaps = np.diff(_instants(model, None if times is None else float(times[-1])))
    return None if gaps.min(initial=math.inf) > _window(model) else "its delays are long beside the calendar's steps."


def _instants(model: FlatModel, horizon: float | None) -> Floats:
    """Time 0 and the calendar's instants. In the long run, they cover two cycles."""
    if horizon is None:
        cycle = make_calendar(model, (), None)
        horizon = cycle.settled + 2 * (cycle.period or 0.0)
    return np.unique([0.0, *(time for time, _ in make_calendar(model, (), horizon).calendar_events)])


def _window(model: FlatModel) -> float:
    return _WINDOW * sum((lengths(model) or {}).values())


def seconds(task: Task, ceiling: float) -> float:
    return _SECONDS_WITH_CALENDAR if any(each.dates for each in task.request.model.transitions) else _SECONDS


def _chain(task: Task, stages: int, times: Floats | None) -> Task:
    model = staged(task.request.model, units(task.request.model) or [], stages)
    request = replace(task.request, model=model, times=times, rtol=_CHAIN_SHARE * task.request.rtol)
    return Task(request, task.stop, task.settings)


def plan(task: Task) -> Plan:
    note = "Fixed delays become stages, and the figures are extrapolated over Markov chains with more and more of them."
    return replace(markov_chain.plan(_chain(task, _FEWEST_LEVELS, task.request.times)), notes=(note,))


class _Windows:
    """The stretches after calendar instants that hold a time asked for, each with probes across it."""

    def __init__(self, model: FlatModel, asked: Floats | None) -> None:
        self.times, self.at, self.inside, self.count = asked, np.zeros(1, dtype=np.int64), np.zeros(1, dtype=bool), 0
        self.is_near = self.inside
        if asked is None:
            return
        instants, width = _instants(model, float(asked[-1])), _window(model)
        latest = instants[np.maximum(instants.searchsorted(asked * (1 - 1e-10)) - 1, 0)]
        self.inside, self.count = (asked > 0) & (asked < latest + width), len(instants)
        self.is_near = (asked > 0) & (asked < latest + _FADING * width)
        first = _FIRST_PROBE * min((lengths(model) or {}).values())
        probes = latest[self.inside, None] + first * _PROBE_RATIO ** np.arange(math.log(width / first, _PROBE_RATIO))
        self.times = np.union1d(asked, probes)
        self.at, self._probes = self.times.searchsorted(asked), self.times.searchsorted(probes)

    def widened(self, found: Estimate, changes: Floats) -> Estimate:
        error = found.error.copy()
        if self.inside.any():
            error[self.inside] += _WINDOW_SAFETY * changes[self._probes].max(axis=1)
        return replace(found, error=error)


def solve(task: Task) -> Found | None:
    measures, rtol = task.request.model.measures, task.request.rtol
    windows, runs, found = _Windows(task.request.model, task.request.times), list[Found](), None
    for run in _runs(task, windows.times):
        runs.append(run)
        if not all(np.isfinite(each.value).all() for each in run.estimates.values()):
            return None
        if len(runs) < _FEWEST_LEVELS:
            continue
        estimates, is_settled = {}, True
        for name, measure in measures.items():
            own = [each.estimates[name] for each in runs]
            estimate = _extrapolated(measure, own, windows.at)
            is_settled &= replace(estimate, error=estimate.error * ~windows.is_near).shortfall(measure, rtol) <= 1
            estimates[name] = windows.widened(estimate, distance(measure, _reading(own[-1]), _reading(own[0])))
        is_met = task.request.is_met_by(estimates)
        is_near = all(estimates[name].shortfall(each, _OTHERS_REACH) <= 1 for name, each in measures.items())
        is_final = task.request.is_integrand or (windows.count > _MANY_INSTANTS and is_near)
        account = f"extrapolated over fixed delays of 1 to {len(runs)} stages; the last is {run.account}"
        found = Found(estimates, account, "" if is_met else _ADVICE, is_final)
        if is_settled or is_met:
            break
    return found


def _runs(task: Task, times: Floats | None) -> Iterator[Found]:
    pattern = _chain(task, 2, times)  # with one stage, some counters would be left out
    # A few states are listed more quickly one at a time than in arrays.
    engine = finite_volume if len(task.request.model.machines) == 1 else markov_chain
    for stages in range(1, _MOST_LEVELS + 1):
        chain = _chain(task, stages, times)
        chain.lump_as(pattern)
        try:
            yield engine.solve(chain)
        except OutOfTime:
            if stages <= _FEWEST_LEVELS:
                raise
        if stages >= _FEWEST_LEVELS and seconds_left() <= 0:
            return


def _reading(found: Estimate) -> Reading:
    return Reading(found.value, found.complement)


def _weights(count: int) -> Floats:
    """The polynomial in 1 / k through the figures for k = 1 to `count` stages, at 0."""
    stages = range(1, count + 1)
    return np.array([math.prod(k / (k - other) for other in stages if other != k) for k in stages])


def _extrapolated(measure: FlatMeasure, runs: Sequence[Estimate], at: Floats) -> Estimate:
    def limit(count: int) -> Reading:
        sides = zip(*map(_reading, runs[:count]), strict=True)
        return Reading(*(_weights(count) @ np.array(each)[:, at] for each in sides if each[0] is not None))

    count = len(runs)
    last, before, earlier = (limit(count - back) for back in range(3))
    # At a kink the figures converge as the root of 1 / k, and the error is then `count` times the last change.
    error = np.maximum(count * distance(measure, last, before), _EARLIER_SHARE * distance(measure, before, earlier))
    return as_estimate(measure, last, error + np.abs(_weights(count)) @ np.array([each.error[at] for each in runs]))
