"""`solve` and `steady_state`: check the question, choose the method, and judge the answer."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pdmpdsl.analysis.result import Result
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.arguments import check_method
from pdmpdsl.engines.contract import Method, Plan, Request, Solution
from pdmpdsl.errors import ArgumentError, ConvergenceWarning, UnsupportedModelError
from pdmpdsl.language.component import Component, Model, with_settings
from pdmpdsl.process.flattening.flatten import Wanted, flatten

Answer = TypeVar("Answer", Solution, Plan)
_SIMULATION_REACH = 5e-3
"""About the relative error that simulation reaches within its default budget."""


def solve(
    model: Component, times: Any, measures: Wanted = None, method: Method | None = None, rtol: float = 1e-4
) -> Result:
    """The measures at the given times, each with an estimate of its error."""
    asked = checked_times(times)
    return _result(model, make_request(model, asked, measures, rtol), method, asked)


def steady_state(model: Component, measures: Wanted = None, method: Method | None = None, rtol: float = 1e-4) -> Result:
    """Long-run values, mean times, and the probabilities of ever reaching a condition."""
    return _result(model, make_request(model, None, measures, rtol), method, None)


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy of the model with parameters replaced by dotted path, such as {"a.life.shape": 3}."""
    if not isinstance(model, Component) or not isinstance(values, Mapping):
        raise ArgumentError(f"with_parameters takes a component and a dict by path, but got {model!r} and {values!r}.")
    changed = with_settings(model, values)
    flatten(changed)
    return changed


def checked_times(times: Any) -> Floats:
    try:
        array = np.array(
            times if np.ndim(times) or isinstance(times, (numbers.Real, np.ndarray)) else list(times), float
        )
    except (TypeError, ValueError):
        raise ArgumentError(f"times must be numbers, but is {times!r}. Write np.linspace(0, 1000, 101).") from None
    array = np.atleast_1d(array)
    if array.ndim != 1 or not array.size:
        raise ArgumentError(f"times must be a flat list of one or more times, but has shape {array.shape}.")
    if (wrong := array[~(np.isfinite(array) & (array >= 0))]).size:
        raise ArgumentError(
            f"times must be finite, and zero or more, but one is {wrong[0]:g}. For the long run, use steady_state()."
        )
    return array


def make_request(model: Component, times: Floats | None, measures: Wanted, rtol: float) -> Request:
    """The checked question. Without `measures`, it asks for the declared ones that suit the call."""
    if isinstance(rtol, bool) or not isinstance(rtol, numbers.Real) or not 0 < float(rtol) < 1:
        raise ArgumentError(f"rtol must be a number between 0 and 1, but is {rtol!r}. Four digits are rtol=1e-4.")
    request = Request(flatten(model, measures), None if times is None else np.unique(times), float(rtol))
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


def by_any_method(method: Method | None, act: Callable[[Method], Answer]) -> Answer:
    """Act with the given method. With none, use finite volumes, or simulation where they cannot serve."""
    if method is not None:
        check_method(method)
        return act(method)
    from pdmpdsl.planner.choice import FiniteVolume

    try:
        return act(FiniteVolume())
    except UnsupportedModelError as obstacle:
        note = f"Simulated, because finite volumes cannot serve this model: {obstacle}"
    from pdmpdsl.engines.simulation.engine import MonteCarlo

    simulated: Answer = act(MonteCarlo())
    return replace(simulated, notes=(note, *simulated.notes))


@deeply
def answer(
    request: Request, method: Method | None, prepare: Callable[[Method], Method] = lambda each: each
) -> Solution:
    """The solution by the given method, or else by the better of the two engines. Each goes through `prepare` first."""
    solution = by_any_method(method, lambda chosen: prepare(chosen)._solve(request))
    if method is not None or _worst_error(request, solution) <= max(request.rtol, _SIMULATION_REACH):
        return solution
    from pdmpdsl.engines.simulation.engine import MonteCarlo

    if isinstance(solution.method, MonteCarlo):
        return solution
    try:
        simulated = prepare(MonteCarlo())._solve(request)
    except UnsupportedModelError:
        return solution
    note = f"Simulated, because finite volumes fell far short of rtol. {solution.advice.split('. ')[0]}."
    is_better = _worst_error(request, simulated) < _worst_error(request, solution)
    return replace(simulated, notes=(note, *simulated.notes)) if is_better else solution


def _worst_error(request: Request, solution: Solution) -> float:
    """The rtol that the solution does meet, leaving out errors so small that simulation could not see them."""
    visible = ((solution.estimates[name], each) for name, each in request.model.measures.items())
    return max((e.shortfall(m, 1.0) for e, m in visible if not m.is_probability or e.error.max() > 1e-6), default=0.0)


def _result(model: Component, request: Request, method: Method | None, times: Floats | None) -> Result:
    if not request.model.measures:
        raise ArgumentError(
            f"{request.model.name} has no member `up` and no measure that suits this call, so there is nothing to "
            'compute. Declare one, or pass measures={"name": Probability(...)}.'
        )
    solution = answer(request, method)
    result = Result(model, request, solution, times)
    if not result.converged and not solution.accepted:
        missed = ", ".join(
            f"{name} (error {np.max(result.error[name]):.1e})" for name, over in result._shortfalls.items() if over > 1
        )
        message = f"{request.model.name}: rtol={request.rtol:g} was not reached for {missed}. {solution.advice}"
        warnings.warn(message.strip(), ConvergenceWarning, stacklevel=3)
    return result
