"""`solve` and `steady_state`: check the question, choose the method, and judge the answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdmpdsl.analysis.plausibility.warnings import warn_of_doubts
from pdmpdsl.analysis.result import Result
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.notices import warn
from pdmpdsl.engines.arguments import at_most, is_number
from pdmpdsl.engines.contract import Method, Request
from pdmpdsl.errors import ArgumentError, ConvergenceWarning
from pdmpdsl.language.component import Component, Model, with_settings
from pdmpdsl.language.numbers import plain_numbers
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT, LeftOut, Limited, budget
from pdmpdsl.process.flattening.flatten import Wanted, flatten

MOST_TIMES = 1_000_000


def solve(
    model: Component,
    times: Any,
    measures: Wanted = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Result:
    """The measures at the given times, each with an estimate of its error.

    Args:
        model: The component to solve.
        times: One time, or a list of them, in the model's unit.
        measures: A list of names such as "reliability", or a dict of new measures by name. By default: availability,
            unavailability and the measures that the model declares.
        method: `FiniteVolume()`, `MonteCarlo()` or another method. By default, each independent part of the model gets
            the engine that suits it; `result.engines` says which.
        rtol: The relative error to reach; for a probability p, relative to the smaller of p and 1 - p. Left out, it is
            1e-4, or 1% where the model must be simulated. A miss gives a `ConvergenceWarning`.
        time_limit: Wall seconds for the whole call, or None for no limit. When they run out, the best figures so far
            are returned, or `LimitError` is raised if there are none. Left out, the call goes on to its first figures
            however long they take, and a `method` keeps only its own limits.

    >>> pump = Unit(life=Weibull(shape=2, scale=1000), repair=LogNormal(mean=24, cv=1))
    >>> result = solve(pump, [500, 1000], ["reliability"])
    >>> result["reliability"].round(4)
    array([0.7788, 0.3679])
    >>> result.converged
    True
    """
    with budget(time_limit, method):
        asked = checked_times(times)
        return _result(model, make_request(model, asked, measures, rtol), Limited(method, time_limit), asked)


def steady_state(
    model: Component,
    measures: Wanted = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Result:
    """Long-run values, mean times, and the probabilities of ever reaching a condition.

    Args:
        model: The component to solve.
        measures: As for `solve`. Ask here for "mttf".
        method: As for `solve`.
        rtol: The relative error to reach, as for `solve`.
        time_limit: Wall seconds for the whole call, as for `solve`.

    >>> pump = Unit(life=Weibull(shape=2, mean=990), repair=LogNormal(mean=10, cv=1))
    >>> result = steady_state(pump, ["availability", "mttf"])
    >>> round(result["availability"], 6), round(result["mttf"])
    (0.99, 990)
    """
    with budget(time_limit, method):
        return _result(model, make_request(model, None, measures, rtol), Limited(method, time_limit), None)


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy of the model with some parameters replaced.

    Args:
        model: The component, which is left as it is.
        values: The new numbers or laws, by dotted path. The arguments of a law are parameters too.

    >>> pump = Unit(life=Weibull(shape=2, mean=1000))
    >>> round(steady_state(with_parameters(pump, {"life.mean": 1500}), ["mttf"])["mttf"])
    1500
    """
    if not isinstance(model, Component) or not isinstance(values, Mapping):
        raise ArgumentError(f"with_parameters takes a component and a dict by path, but got {model!r} and {values!r}.")
    changed = with_settings(model, values)
    flatten(changed)
    return changed


def checked_times(times: Any) -> Floats:
    listed = at_most(times, MOST_TIMES, "times", "A few hundred draw a smooth curve: write np.linspace(0, 1000, 301).")
    array = np.atleast_1d(plain_numbers(listed, "times"))
    if array.ndim != 1 or not array.size:
        raise ArgumentError(f"times must be a flat list of one or more times, but has shape {array.shape}.")
    if (wrong := array[~(np.isfinite(array) & (array >= 0))]).size:
        raise ArgumentError(
            f"times must be finite, and zero or more, but one is {wrong[0]:g}. For the long run, use steady_state()."
        )
    return array


def make_request(model: Component, times: Floats | None, measures: Wanted, rtol: float | None) -> Request:
    """The checked question. Without `measures`, it asks for the declared ones that suit the call."""
    rtol = RTOL if rtol is None else rtol
    if not (is_number(rtol) and 0 < rtol < 1):
        raise ArgumentError(f"rtol must be a number between 0 and 1, but is {rtol!r}. Four digits are rtol=1e-4.")
    distinct = None if times is None else np.unique(times)
    request = Request(flatten(model, measures), distinct, float(rtol), not isinstance(rtol, LeftOut))
    suitable = {name: each for name, each in request.model.measures.items() if each.suits(request.steady)}
    if len(suitable) < len(request.model.measures):
        if measures is not None:
            name = next(name for name in request.model.measures if name not in suitable)
            raise ArgumentError(
                f"{name!r} is cumulative, so it has no long-run value. Ask for it in solve(), or use Average."
                if request.steady
                else f"{name!r} is a mean time, not a curve. Ask for it with steady_state(model, measures=[{name!r}])."
            )
        request = request.asking(suitable)
    return request


def _result(model: Component, request: Request, method: Limited, times: Floats | None) -> Result:
    if not request.model.measures:
        raise ArgumentError(
            f"{request.model.name} has no member `up` and no measure that suits this call, so there is nothing to "
            'compute. Declare one, or pass measures={"name": Probability(...)}.'
        )
    warn_of_doubts(model, request)
    solution = method._solve(request)
    result = Result(model, request, solution, times, method)
    if not result.converged and not solution.accepted:
        missed = ", ".join(
            f"{name} (error {np.max(result.error[name]):.1e})" for name, over in result._shortfalls.items() if over > 1
        )
        message = f"{request.model.name}: rtol={result.rtol:g} was not reached for {missed}. {solution.advice}"
        warn(message.strip(), ConvergenceWarning)
    return result
