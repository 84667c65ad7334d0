"""A part with two modes and constant rates has closed forms. A fault tree may have thousands of unlike ones."""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, Term, const, mode, substitute
from pdmpdsl.engines.contract import Estimate, Plan
from pdmpdsl.engines.locations import explore, kept_by_mode
from pdmpdsl.engines.readings import probability_estimate
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.process.flat import FlatMeasure, FlatModel

NAME = "markov_chain"
_SECONDS, _BYTES = 1e-4, 1000
_ROUNDING = 1e-14
"""The relative error of the formulas, which add only terms of one sign, for each unit of the exponent."""


def obstacle(task: Task) -> str | None:
    model = task.request.model
    if len(model.machines) != 1 or len(model.machines[0].modes) != 2 or model.variables:
        return "it is not one part with two modes."
    if any(each.trigger != "rate" or each.fire or len(each.branches) != 1 for each in model.transitions):
        return "its jumps are not plain rates."
    is_served = all(
        each.over == "instant" and each.kind != "mean_time" and each.before == FALSE for each in model.measures.values()
    )
    return None if is_served and task.settings.allows_short_cuts else "it serves only figures at an instant."


def seconds(task: Task, ceiling: float) -> float:
    return _SECONDS


def plan(task: Task) -> Plan:
    variables = kept_by_mode(explore(task.request, task.stop, task.settings, lambda locations: None))
    return Plan(None, len(variables), variables, unknowns=len(variables), memory=_BYTES)


def solve(task: Task) -> Found | None:
    """None where a rate or a measure is not a plain number in each mode, for another engine to serve or to report."""
    chain = _Chain(task.request.model, task.request.times)
    if not all(0 <= rate < math.inf for _, rate in chain.jumps.values()):
        return None
    estimates = {name: chain.estimate(each) for name, each in task.request.model.measures.items()}
    if not all(np.isfinite(each.value).all() for each in estimates.values()):
        return None
    return Found(estimates, "a Markov chain of 2 states.")


class _Chain:
    def __init__(self, model: FlatModel, times: Floats | None) -> None:
        machine, self._times = model.machines[0], times
        self._start = [each.value for each in machine.initial]
        self._cases = [
            {mode(machine.path, each): const(each == active) for each in machine.modes} for active in machine.modes
        ]
        self.jumps: dict[str, tuple[int, float]] = {}
        """The source and the rate of each transition."""
        self._leaving = [0.0, 0.0]
        for each in model.transitions:
            at = machine.modes.index(str(each.source))
            rate = math.prod(self._value(term, at) for term in (each.guard, each.value, each.speed))
            self.jumps[each.path] = at, rate
            self._leaving[at] += rate * (each.branches[0][0] != each.source)

    def _value(self, term: Term, at: int) -> float:
        found = substitute(term, self._cases[at])
        return found.value if found.is_const else math.nan

    def _law(self, leaving: list[float]) -> tuple[Floats, Floats]:
        """The probability of each mode over the times, and its error."""
        total = sum(leaving)
        limit = [leaving[1] / total, leaving[0] / total] if total else self._start
        if self._times is None:
            return np.array(limit)[:, None], _ROUNDING * np.array(limit)[:, None]
        exponent = np.minimum(total * self._times, 1000)
        kept, moved = np.outer(self._start, np.exp(-exponent)), np.outer(limit, -np.expm1(-exponent))
        return kept + moved, _ROUNDING * (kept * (1 + exponent) + moved)

    def estimate(self, measure: FlatMeasure) -> Estimate:
        values = np.array([self._value(measure.value, at) for at in (0, 1)])
        is_stopped = values * measure.is_first_passage
        law, error = self._law([0.0 if stop else rate for stop, rate in zip(is_stopped, self._leaving, strict=True)])
        if measure.is_probability:
            sides = [1 - values, values] if measure.kind == "unreached" else [values, 1 - values]
            (value, other), (own_error, other_error) = sides @ law, sides @ error
            return probability_estimate(value, other, np.where(value < other, own_error, other_error))
        for weight, condition in measure.entries:
            for at in (0, 1):
                enters = (1 - self._value(condition, at)) * self._value(condition, 1 - at)
                values[at] += self._value(weight, at) * enters * self._leaving[at]
        for weight, path in measure.firings:
            at, rate = self.jumps[path]
            values[at] += self._value(weight, at) * rate
        return Estimate(values @ law, np.abs(values) @ error)
