"""Frequencies that are infinite at time 0, as under a Weibull shape below 1. No sum of smooth terms can show that."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, const, mode, substitute
from pdmpdsl.engines.contract import Estimate, Request, Solution
from pdmpdsl.process.flat import FlatMeasure, FlatModel


def with_infinite_starts(request: Request, solution: Solution) -> Solution:
    if request.times is None or request.times[0] > 0:
        return solution
    estimates = dict(solution.estimates)
    for name, found in solution.estimates.items():
        measure = request.model.measures.get(name)
        is_frequency = measure is not None and measure.over != "cumulative" and (measure.entries or measure.firings)
        model = request.model.compact if is_frequency and math.isfinite(found.value[0]) else None
        if model is not None and _starts_infinite(model, model.measures[name]):
            estimates[name] = Estimate(np.append(np.inf, found.value[1:]), np.append(0.0, found.error[1:]))
    return replace(solution, estimates=estimates)


def _starts_infinite(model: FlatModel, measure: FlatMeasure) -> bool:
    """Only where that is plain: no jump can follow at once, and the modes at the start decide."""
    may_follow = any(
        each.trigger in ("when", "at") or each.fire or (each.trigger == "delay" and each.value == ZERO)
        for each in model.transitions
    )
    if may_follow or any(weight.value <= 0 for weight, _ in (*measure.entries, *measure.firings)):
        return False
    tickets = {path for each in model.queues for path in each.tickets}
    start: dict[Term, Term] = {
        mode(each.path, name): weight
        for each in model.machines
        if each.path not in tickets and ONE in each.initial
        for name, weight in zip(each.modes, each.initial, strict=True)
    }
    pending = [condition for _, condition in measure.entries if substitute(condition, start) == FALSE]
    for each in model.transitions:
        is_new = each.trigger == "law" and not each.clock and (each.initial_age, each.speed) == (ZERO, ONE)
        if not is_new or distribution(each.value).hazard(0.0) < math.inf or substitute(each.enabled, start) != TRUE:
            continue
        if any(path == each.path for _, path in measure.firings):
            return True
        for target in (target for target, weight in each.branches if weight.is_const and weight.value > 0):
            after = start | {each.in_source: const(False), mode(each.machine or "", target): TRUE}
            if any(substitute(condition, after) == TRUE for condition in pending):
                return True
    return False
