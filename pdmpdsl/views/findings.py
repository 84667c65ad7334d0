"""All that a report computes. A figure that cannot be had becomes a remark, and loses no other."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pdmpdsl.analysis.importances import Importance, importance
from pdmpdsl.analysis.result import Result
from pdmpdsl.analysis.sensitivities import Sensitivity, sensitivity
from pdmpdsl.analysis.solving import checked_times, make_request, solve, steady_state
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError, PdmpError, PdmpWarning, SolverError, UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.flatten import Wanted, flatten
from pdmpdsl.views.horizon import natural_horizon

Found = TypeVar("Found")
_POINTS = 101
RANKING_RTOL = 1e-2


@dataclass
class Findings:
    """`flat.measures` are the measures of the report. `remarks` say what is missing or doubtful, and why."""

    model: Component
    flat: FlatModel
    rtol: float
    curves: list[Result] = field(default_factory=list)
    long_run: list[Result] = field(default_factory=list)
    importance: Importance | None = None
    sensitivity: Sensitivity | None = None
    remarks: list[str] = field(default_factory=list)
    refusal: PdmpError | None = None

    def attempt(self, what: str, work: Callable[[], Found]) -> Found | None:
        """The outcome of the work, or None and a remark. Its warnings go in the report, and on to the caller."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PdmpWarning)
            try:
                outcome = work()
            except (SolverError, UnsupportedModelError) as error:
                outcome, self.refusal = None, self.refusal or error
                self.remarks.append(f"Left out: {what}. {error}")
        for each in caught:
            self.remarks += [str(each.message)] if issubclass(each.category, PdmpWarning) else []
            warnings.warn(each.message, stacklevel=6)
        return outcome


def investigate(
    model: Component, times: Any, measures: Wanted, method: Method | None, rtol: float, ranking: bool
) -> Findings:
    make_request(model, None, None, rtol)
    wanted = _wanted(model, measures)
    findings = Findings(model, flatten(model, wanted), rtol)
    times = _default_times(findings) if times is None else checked_times(times)
    # First passages are asked for apart, so that trouble with them costs no other figure.
    for steady in (True, False) if times is not None else (True,):
        for passage in (False, True):
            asked = {name: wanted[name] for name in _names(findings.flat, steady, passage, measures is None)}
            if asked:
                _add_result(findings, asked, None if steady else times, method)
    if findings.refusal and not findings.curves + findings.long_run:
        raise findings.refusal
    if ranking:
        _rank(findings, wanted, method)
    return findings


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


def _default_times(findings: Findings) -> Any:
    horizon = natural_horizon(findings.flat.numeric)
    if horizon is None:
        findings.remarks.append("No curves: the model has no time scale of its own. Give times, or --until.")
        return None
    return np.linspace(0, horizon, _POINTS)


def _add_result(findings: Findings, asked: dict[str, Any], times: Any, method: Method | None) -> None:
    model, rtol, names = findings.model, findings.rtol, ", ".join(asked)
    if times is None:
        result = findings.attempt(f"{names} in the long run", lambda: steady_state(model, asked, method, rtol))
    else:
        result = findings.attempt(f"{names} over time", lambda: solve(model, times, asked, method, rtol))
    if result is not None:
        (findings.long_run if times is None else findings.curves).append(result)


def _rank(findings: Findings, wanted: dict[str, Any], method: Method | None) -> None:
    """Rank the parts, and the parameters by their effect on the leading measure. Two digits are enough for that."""
    model, flat, rtol = findings.model, findings.flat, max(findings.rtol, RANKING_RTOL)
    solved = [name for name in flat.measures if any(name in list(each) for each in findings.long_run + findings.curves)]
    lead = "unavailability" if "unavailability" in solved else solved[0]
    at = _telling_time(findings, lead)
    if flat.up is not None and any(part.up is not None for part in flat.parts[1:]):
        findings.importance = findings.attempt("importance", lambda: importance(model, at, method, rtol))
    if flat.parameters:
        asked = {lead: wanted[lead]}
        findings.sensitivity = findings.attempt("sensitivities", lambda: sensitivity(model, asked, at, method, rtol))


def _telling_time(findings: Findings, name: str) -> float | None:
    """The long run (None), unless that is a foregone conclusion or was not found; then the last time."""
    curve = next((each for each in findings.curves if name in list(each)), None)
    limit = next((each for each in findings.long_run if name in list(each)), None)
    if curve is None or curve.times is None:
        return None
    is_open = limit is not None and all(abs(limit[name] - end) > limit.error[name] for end in (0, 1))
    return None if is_open and not findings.flat.measures[name].is_first_passage else float(curve.times.max())
