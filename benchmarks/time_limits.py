"""How closely calls keep to `time_limit`, and what the planner's choice costs."""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from benchmarks import study_models as models
from benchmarks.audit.families import FAMILIES, generate
from benchmarks.harness import Row, duration, table, timed
from benchmarks.studies import STUDIES
from pdmpdsl import PdmpError, PdmpWarning, report, steady_state

TITLE = "Time limits"
FOOTNOTE = "A call is repeated with the limit of 60 s only if it used most of the 5 s."
_SHORT, _LONG = 5, 60
_MODELS_BY_FAMILY = 2

Call = Callable[..., object]


def _seconds(call: Call, time_limit: float) -> tuple[float, bool]:
    """How long the call took, and whether it gave figures."""
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=PdmpWarning), suppress(PdmpError):
        call(time_limit=time_limit)
        return time.perf_counter() - started, True
    return time.perf_counter() - started, False


def _overruns(what: str, calls: Mapping[str, Call]) -> list[Row]:
    rows = []
    for limit in (_SHORT, _LONG):
        runs = {name: _seconds(call, limit) for name, call in calls.items()}
        if not runs:
            break
        slowest = max(runs, key=lambda name: runs[name][0])
        answered = f"{sum(has_figures for _, has_figures in runs.values())} gave figures"
        measured = f"the longest took {duration(runs[slowest][0])} ({slowest})"
        ratio = f"{runs[slowest][0] / limit:.2f} of the limit"
        rows.append(Row(f"{len(calls)} {what}, with a limit of {limit} s", measured, ratio=ratio, accuracy=answered))
        calls = {name: call for name, call in calls.items() if runs[name][0] > 0.7 * limit or not runs[name][1]}
    return rows


def _choosing() -> Row:
    """The method that is named has the seed that the default drew, so the two do the same work."""
    chosen, result = timed(lambda: steady_state(models.plant(1)), 1, warm_up=False)
    named, _ = timed(lambda: steady_state(models.plant(1), method=result.method), 1, warm_up=False)
    measured = f"{duration(chosen)} by default; {duration(named)} with `{type(result.method).__name__}` named"
    return Row("The 30-unit plant with one crew", measured, ratio=f"{chosen / named:.2f}")


def _report(name: str, crews: int | None) -> Row:
    seconds, page = timed(lambda: report(models.plant(crews)).to_html(), 1, warm_up=False)
    missing = re.findall(r"Left out[^:]*: ([^.]*)", page)
    accuracy = f"left out: {'; '.join(missing)}" if missing else "complete"
    return Row(
        f"The report on {name}", duration(seconds), ratio=f"{seconds / _LONG:.2f} of the limit", accuracy=accuracy
    )


def run() -> list[Row]:
    cases = {f"{family} {seed}": generate(family, seed) for family in FAMILIES for seed in range(_MODELS_BY_FAMILY)}
    return [
        *_overruns("studies", {each.name: each.solve for each in STUDIES}),
        *_overruns("models of the audit", {name: partial(case.solve, None) for name, case in cases.items()}),
        _choosing(),
        _report("the 30-unit plant with a crew for each unit", None),
        _report("the 30-unit plant with one crew", 1),
    ]


if __name__ == "__main__":
    print(table(run()))
