"""All that a report computes, in order of worth and within one budget. A figure that cannot be had becomes a remark."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pdmpdsl.analysis.cut_sets import CutSets, cut_sets
from pdmpdsl.analysis.importances import Importance, importance
from pdmpdsl.analysis.result import Result
from pdmpdsl.analysis.sensitivities import Sensitivity, sensitivity
from pdmpdsl.analysis.sensitivities.result import _movable
from pdmpdsl.analysis.solving import checked_times, make_request, solve, steady_state
from pdmpdsl.core.deadline import OutOfTime, allowance, allowing, seconds_left
from pdmpdsl.core.notices import collecting
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError, ConvergenceWarning, PdmpError, SolverError, UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Average
from pdmpdsl.library.fault_tree import FaultTree
from pdmpdsl.planner.budget import LeftOut
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.flatten import Wanted, flatten
from pdmpdsl.views.horizon import natural_horizon, recorded_span, rounded_up, settling_horizon
from pdmpdsl.views.interchangeable import first_twins

Found = TypeVar("Found")
_POINTS = 101
ROUGH_RTOL = 1e-2
"""Two digits are enough to rank parts, and to draw a curve."""
_SHARES = {"long run": 0.3, "mean times": 0.3, "importance": 0.3, "curves": 0.45, "passages": 0.6, "sensitivity": 0.7}
"""The most that each stage may take of the time that is left when it starts."""
_IN_WORDS = {"mttf": "the mean time to failure", "failure_frequency": "failure frequency"}
_MANY_PARAMETERS = 30
_LEAST_SECONDS = 0.5
_MEAN_TIMES_SHOWN = 3
"""A curve of reliability ends after this many mean times to failure."""


@dataclass
class Findings:
    """`flat.measures` are the measures of the report. `remarks` say what is missing or doubtful, and why."""

    model: Component
    flat: FlatModel
    method: Method | None
    rtol: float
    curves: list[Result] = field(default_factory=list)
    long_run: list[Result] = field(default_factory=list)
    averages: Result | None = None
    """In place of the long run, for a model that follows a time series."""
    importance: Importance | None = None
    cut_sets: CutSets | None = None
    sensitivity: Sensitivity | None = None
    twins: Mapping[str, int] = field(default_factory=dict)
    """For a parameter in `sensitivity`, how many more in identical parts it stands for."""
    remarks: list[str] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)
    """Where `rtol` was missed, in words for whoever ran the report."""
    late: list[str] = field(default_factory=list)
    """What there was no time for."""
    refusal: PdmpError | None = None

    @property
    def rough_rtol(self) -> float:
        return type(self.rtol)(max(self.rtol, ROUGH_RTOL))

    def limit(self, name: str) -> Result | None:
        return next((each for each in self.long_run if name in list(each)), None)

    def average(self, name: str) -> Result | None:
        return self.averages if name in list(self.averages or ()) else None

    def curve(self, name: str) -> Result | None:
        return next((each for each in self.curves if name in list(each)), None)

    def is_foregone(self, name: str) -> bool:
        """Whether a probability ends at 0 or 1, or has no long run, so that only its curve says anything."""
        limit = self.limit(name)
        return limit is None or any(abs(limit[name] - end) <= limit.error[name] for end in (0, 1))

    def attempt(self, what: str, stage: str, work: Callable[[], Found]) -> Found | None:
        """The outcome of the work, or None and a remark. Its warnings go in the report, and on to the caller."""
        outcome, has_figures = None, bool(self.long_run or self.averages or self.curves)
        with collecting() as warnings, ExitStack() as limits:
            try:
                if has_figures and seconds_left() < _LEAST_SECONDS:
                    raise OutOfTime("")
                limits.enter_context(allowing(_SHARES[stage] * seconds_left(), has_figures, is_nominal=False))
                limits.enter_context(allowing(_SHARES[stage] * allowance(), is_firm=False))
                outcome = work()
            except (SolverError, UnsupportedModelError) as error:
                self.refusal = self.refusal or error
                self.leave_out(what, None if isinstance(error, OutOfTime) else str(error))
        for each in warnings:
            (self.misses if isinstance(each, ConvergenceWarning) else self.remarks).append(str(each))
        return outcome

    def leave_out(self, what: str, reason: str | None = None) -> None:
        if reason is None:
            self.late.append(what)
        else:
            self.remarks.append(f"Left out: {what}. {reason}")


def investigate(
    model: Component, times: Any, measures: Wanted, method: Method | None, rtol: float, ranking: bool
) -> Findings:
    make_request(model, None, None, rtol)
    wanted, times = _wanted(model, measures), None if times is None else checked_times(times)
    findings = Findings(model, flatten(model, wanted), method, rtol)

    def asked(steady: bool, passage: bool) -> dict[str, Any]:
        return {name: wanted[name] for name in _names(findings.flat, steady, passage, measures is None)}

    if span := recorded_span(findings.flat.compact):
        _add_averages(findings, asked(False, False), span if times is None else float(times.max()))
    else:  # first passages are asked for apart, so that trouble with them costs no other figure
        _add_long_run(findings, asked(True, False), "long run")
        _add_long_run(findings, asked(True, True), "mean times")
    ranks_early = ranking and not findings.is_foregone("unavailability")
    if ranks_early:
        _rank_parts(findings, None)
    for passage in (False, True):
        _add_curves(findings, asked(False, passage), times, passage)
    if not (solved := [name for name in findings.flat.measures if findings.limit(name) or findings.curve(name)]):
        raise findings.refusal or ArgumentError(f"{findings.flat.name} has no time scale of its own. Give times.")
    if ranking:
        lead = "unavailability" if "unavailability" in solved else solved[0]
        at = _telling_time(findings, lead)
        if not ranks_early:
            _rank_parts(findings, at)
        if isinstance(model, FaultTree) and len(findings.flat.parameters) > _MANY_PARAMETERS:
            findings.leave_out("sensitivities", "For a large tree, the importance of its events says as much.")
        elif findings.flat.parameters:
            work = lambda: _sensitivity(findings, {lead: wanted[lead]}, at)
            findings.sensitivity = findings.attempt("sensitivities", "sensitivity", work)
    return findings


def _sensitivity(findings: Findings, measure: dict[str, Any], at: float | None) -> Sensitivity:
    model = findings.model
    firsts = first_twins(flatten(model, measure))
    findings.twins = Counter(firsts.values())
    paths = [each for each in _movable(model, measure, None).directions if each not in firsts] if firsts else None
    return sensitivity(model, measure, at, findings.method, findings.rough_rtol, parameters=paths)


def _wanted(model: Component, measures: Wanted) -> dict[str, Any]:
    if isinstance(measures, Mapping):
        return dict(measures)
    flat = flatten(model, measures)
    names = list(flat.measures)
    if measures is None and flat.up is not None:
        names[2:2] = ["failure_frequency", "mttf", "unreliability"]
    if not names:
        raise ArgumentError(
            f"{flat.name} has no member `up` and no measure, so there is nothing to report. Declare one."
        )
    return {name: name for name in names}


def _names(flat: FlatModel, steady: bool, passage: bool, by_default: bool) -> list[str]:
    # Unasked, unreliability is of interest only as a curve, and the frequency of failures only in the long run.
    dull = ("unreliability" if steady else "failure_frequency",) if by_default else ()
    return [
        n
        for n, each in flat.measures.items()
        if each.suits(steady) and each.is_first_passage == passage and n not in dull
    ]


def _listed(names: Iterable[str]) -> str:
    return ", ".join(_IN_WORDS.get(each, each) for each in names)


def _add_long_run(findings: Findings, asked: dict[str, Any], stage: str) -> None:
    work = lambda: steady_state(findings.model, asked, findings.method, findings.rtol)
    what = _listed(asked) + " in the long run" * (list(asked) != ["mttf"])
    if asked and (result := findings.attempt(what, stage, work)):
        findings.long_run.append(result)


def _add_averages(findings: Findings, asked: dict[str, Any], until: float) -> None:
    averages = {name: Average(each) for name, each in asked.items() if findings.flat.measures[name].over == "instant"}
    if averages and until:
        work = lambda: solve(findings.model, until, averages, findings.method, findings.rtol)
        findings.averages = findings.attempt(f"the averages of {_listed(averages)}", "long run", work)


def _add_curves(findings: Findings, asked: dict[str, Any], times: Any, passage: bool) -> None:
    if not asked:
        return
    if times is None and (times := _default_times(findings, passage)) is None:
        findings.remarks.append("No curves: the model has no time scale of its own. Give times, or --until.")
        return
    rtol = findings.rough_rtol if isinstance(findings.rtol, LeftOut) else findings.rtol
    work = lambda: solve(findings.model, times, asked, findings.method, rtol)
    if result := findings.attempt(f"{_listed(asked)} over time", "passages" if passage else "curves", work):
        findings.curves.append(result)


def _default_times(findings: Findings, passage: bool) -> Any:
    """Availability is drawn until it has settled, and reliability until little of it is left."""
    model = findings.flat.compact
    horizon = natural_horizon(model) if passage or findings.is_foregone("unavailability") else settling_horizon(model)
    if horizon is None:
        return None
    if passage and (limit := findings.limit("mttf")) and 0 < limit["mttf"] < math.inf:
        horizon = min(horizon, rounded_up(_MEAN_TIMES_SHOWN * limit["mttf"]))
    return np.linspace(0, horizon, _POINTS)


def _rank_parts(findings: Findings, at: float | None) -> None:
    if findings.flat.up is not None and any(part.up is not None for part in findings.flat.parts[1:]):
        work = lambda: importance(findings.model, at, findings.method, findings.rough_rtol)
        findings.importance = findings.attempt("the causes of down time", "importance", work)
    if isinstance(findings.model, FaultTree):
        listing = lambda: cut_sets(findings.model, at, findings.method, findings.rough_rtol, top=12)
        findings.cut_sets = findings.attempt("the cut sets", "importance", listing)


def _telling_time(findings: Findings, name: str) -> float | None:
    """The long run (None), unless that is foregone or was not found: then the last time, or a time series' peak."""
    curve = findings.curve(name)
    if curve is None or curve.times is None:
        return None
    if findings.averages is not None:
        return float(curve.times[np.argmax(curve[name])])
    is_open = not findings.is_foregone(name) and not findings.flat.measures[name].is_first_passage
    return None if is_open else float(curve.times.max())
