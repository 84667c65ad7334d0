"""`mdt`, `mut` and `mtbf`: a long-run share of the time, over the frequency of failures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdmpdsl.core.terms import TRUE, ZERO
from pdmpdsl.engines.contract import Estimate, Request, Solution
from pdmpdsl.errors import NoSteadyStateError
from pdmpdsl.process.flat import FlatMeasure

CERTAIN = FlatMeasure("probability", TRUE)
_NO_SHARE = 1e-9


def share_and_frequency(measure: FlatMeasure) -> tuple[FlatMeasure, FlatMeasure]:
    return FlatMeasure("probability", measure.value), FlatMeasure("mean", ZERO, entries=measure.entries)


def plain(request: Request) -> tuple[Request, dict[FlatMeasure, str]]:
    """The request with the two parts of each mean stay in its place, and the name under which each is asked."""
    wanted = request.model.measures
    measures = {name: each for name, each in wanted.items() if each.kind != "mean_stay"}
    names = {each: name for name, each in measures.items()}
    for name, each in wanted.items():
        for role, part in zip(("share", "frequency"), share_and_frequency(each), strict=True):
            if each.kind == "mean_stay" and part != CERTAIN and part not in names:
                names[part] = f"the {role} behind {name}"
                measures[names[part]] = part
    return request.asking(measures), names


def solve(request: Request, solver: Callable[[Request], Solution]) -> Solution:
    asked, names = plain(request)
    solution = solver(asked)
    known = {each: solution.estimates[name] for each, name in names.items()}
    known[CERTAIN] = Estimate(np.ones(1), np.zeros(1))
    estimates = {}
    for name, each in request.model.measures.items():
        if each.kind != "mean_stay":
            estimates[name] = solution.estimates[name]
            continue
        share, frequency = (known[part] for part in share_and_frequency(each))
        is_nil = frequency.value[0] == 0 and frequency.error[0] < _NO_SHARE**2
        estimates[name] = _without_failures(request, name, solver) if is_nil else quotient(share, frequency)
    return replace(solution, estimates=estimates)


def quotient(above: Estimate, below: Estimate) -> Estimate:
    """The errors are added, which holds however the two figures are correlated."""
    with np.errstate(all="ignore"):
        value, least = above.value / below.value, np.abs(below.value) - below.error
        return Estimate(value, np.where(least > 0, (above.error + np.abs(value) * below.error) / least, math.inf))


def _without_failures(request: Request, name: str, solver: Callable[[Request], Solution]) -> Estimate:
    measure = request.model.measures[name]
    down = measure.entries[0][1]
    is_ever_down = solver(request.asking({name: FlatMeasure("probability", down)})).estimates[name].value[0] > _NO_SHARE
    if is_ever_down == (measure.value == down):
        return Estimate(np.array([math.inf]), np.zeros(1))
    reason = (
        "it ends down for good. For the time to its first failure, ask for 'mttf'" if is_ever_down else "it stays up"
    )
    raise NoSteadyStateError(
        f"{request.model.name}: {name} needs failures and repairs that go on for ever, but in the long run {reason}."
    )
