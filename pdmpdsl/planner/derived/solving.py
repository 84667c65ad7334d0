"""The step around a method that asks it only for plain measures, and makes the derived ones of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pdmpdsl.core.deadline import OutOfTime, seconds_left
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Request, Solution, roughest
from pdmpdsl.planner.derived import discounting, mean_stays
from pdmpdsl.planner.derived.first_instant import with_infinite_starts
from pdmpdsl.planner.derived.stopwatches import with_stopwatches
from pdmpdsl.process.flat import FlatMeasure

Solver = Callable[[Request], Solution]
_FIRST_SHARE = 0.5
"""Of `rtol`, for each plain figure, since their errors add."""
_RETRY_MARGIN = 0.8


def is_derived(measure: FlatMeasure) -> bool:
    return measure.kind == "mean_stay" or measure.discount != ZERO or bool(measure.stays)


def without_derived(request: Request) -> Request:
    return request.asking({name: each for name, each in request.model.measures.items() if not is_derived(each)})


def plain_request(request: Request) -> Request:
    """What a method would first be asked."""
    request = with_stopwatches(request)
    if not any(map(is_derived, request.model.measures.values())):
        return request
    undiscounted = {name: replace(each, discount=ZERO) for name, each in request.model.measures.items()}
    suitable = {name: each for name, each in undiscounted.items() if each.suits(request.steady)}
    return mean_stays.plain(request.asking(suitable))[0] if suitable else discounting.plain(request)


def solve_derived(request: Request, solver: Solver) -> Solution:
    request = with_stopwatches(request)
    measures = request.model.measures
    if not any(map(is_derived, measures.values())):
        return with_infinite_starts(request, solver(request))
    discounted = {name: each for name, each in measures.items() if each.discount != ZERO}
    others = {name: each for name, each in measures.items() if name not in discounted}
    found = [_within_rtol(request.asking(discounted), discounting.solve, solver)] if discounted else []
    if any(map(is_derived, others.values())):
        found.append(_within_rtol(request.asking(others), mean_stays.solve, solver))
    elif others:
        found.append(solve_derived(request.asking(others), solver))
    return found[0] if len(found) == 1 else _joined(*found)


def _worst(request: Request, solution: Solution) -> float:
    """The rtol that the solution does meet."""
    return max(solution.estimates[name].shortfall(each, 1.0) for name, each in request.model.measures.items())


def _within_rtol(request: Request, derive: Callable[[Request, Solver], Solution], solver: Solver) -> Solution:
    """If the plain figures were as good as asked and the derived ones still miss, asks once more for better ones."""
    reached: list[float] = []

    def recording(plain: Request) -> Solution:
        solution = solver(plain)
        if (worst := _worst(plain, solution)) <= (solution.rtol or plain.rtol):
            reached.append(worst)
        return solution

    first = derive(replace(request, rtol=_FIRST_SHARE * request.rtol), recording)
    shortfall = _worst(request, first) / (first.rtol or request.rtol)
    if not 1 < shortfall < 100 or not any(reached) or first.accepted or seconds_left() <= 0:
        return first
    try:
        second = derive(replace(request, rtol=_RETRY_MARGIN * max(reached) / shortfall, is_rtol_given=True), solver)
    except OutOfTime:
        return first
    return replace(second, rtol=first.rtol) if _worst(request, second) < _worst(request, first) else first


def _joined(one: Solution, other: Solution) -> Solution:
    engines = {
        path: roughest(each.engines[path] for each in (one, other) if path in each.engines)
        for path in (*other.engines, *one.engines)
    }
    return Solution(
        {**one.estimates, **other.estimates},
        one.method if one.statistical else other.method,
        tuple(dict.fromkeys((*other.notes, *one.notes))),
        other.advice or one.advice,
        one.accepted and other.accepted,
        one.statistical or other.statistical,
        max(one.rtol or 0.0, other.rtol or 0.0) or None,
        engines,
    )
