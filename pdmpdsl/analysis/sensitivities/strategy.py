"""Chooses how each derivative is taken, part by part."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmpdsl.analysis.decisions.bounded_numbers import NIL, Figure, both_ways
from pdmpdsl.analysis.decisions.gates import Gate, cores, independence, split, weigh
from pdmpdsl.analysis.sensitivities.adjoint import Adjoint
from pdmpdsl.analysis.sensitivities.chain_adjoint import ChainAdjoint
from pdmpdsl.analysis.sensitivities.common_random_numbers import Replication
from pdmpdsl.analysis.sensitivities.differences import Differences
from pdmpdsl.analysis.sensitivities.directions import Direction, Slope, pruned
from pdmpdsl.core.progress import report
from pdmpdsl.core.terms import Term, make
from pdmpdsl.engines.contract import Estimate, Method, Request, Solution
from pdmpdsl.engines.markov_chain.engine import is_large_chain
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.planner.choice import FiniteVolume
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.structure.dependence import Dependence, watched_by

OUT_OF_STEP = Slope(math.nan, math.inf, 1.0, "none")


class Gradient(NamedTuple):
    """A measure, and its slopes along the directions that bear on it."""

    base: Estimate
    slopes: dict[Direction, Slope]
    method: Method
    notes: tuple[str, ...] = ()


def gradient(request: Request, method: Method | None, directions: Mapping[str, Direction]) -> Gradient:
    """The slopes of the request's one measure. `directions` are by the names that the model holds."""
    ((name, measure),) = request.model.measures.items()
    dependence = Dependence(request.model)

    def of_cone(wanted: FlatMeasure, rtol: float) -> Gradient:
        model = pruned(replace(dependence.submodel(dependence.cone(watched_by(wanted))), measures={name: wanted}))
        return _of_core(Request(model, request.times, rtol), method, [directions[each] for each in model.parameters])

    may_split = method is None or (isinstance(method, FiniteVolume) and method.decompose and not method.domain)
    may_split = may_split and getattr(method, "cells", None) is None
    if not may_split:
        model = pruned(request.model)
        return _of_core(replace(request, model=model), method, [directions[each] for each in model.parameters])
    is_failure = measure.value.op == "not"
    condition = measure.value.args[0] if is_failure else measure.value
    if measure.kind == "probability" and (measure.over == "instant" or request.steady):
        tree = split(condition, independence(dependence, [], condition, request.steady), lambda term: term.is_condition)
        if isinstance(tree, Gate):
            failing = {core: FlatMeasure("probability", make("not", core)) for core in cores(tree)}
            return _through_gates(
                tree, {core: of_cone(each, request.rtol / 4) for core, each in failing.items()}, is_failure
            )
    return of_cone(measure, request.rtol)


def _through_gates(tree: Gate, of_cores: Mapping[Term, Gradient], is_failure: bool) -> Gradient:
    """The chain rule, given the gradient of each core's probability of failing."""
    chances, influences = weigh(tree, {core: both_ways(each.base) for core, each in of_cores.items()})
    (value, other), sign = (chances, 1.0) if is_failure else (chances[::-1], -1.0)
    terms: dict[Direction, list[tuple[Figure, Slope]]] = defaultdict(list)
    for core, each in of_cores.items():
        for direction, slope in each.slopes.items():
            terms[direction].append((influences[core].critical * Figure(sign * slope.value, slope.error), slope))
    slopes = {}
    for direction, listed in terms.items():
        total, worst = sum((share for share, _ in listed), NIL), max(listed, key=lambda pair: pair[0].error)[1]
        slopes[direction] = worst._replace(value=total.value, error=total.error)
    base = Estimate(*np.array([[value.value], [min(value.error, other.error)], [other.value]]))
    methods = [each.method for each in of_cores.values()]
    notes = (
        f"Combined from {len(of_cores)} independent parts.",
        *(n for each in of_cores.values() for n in each.notes),
    )
    return Gradient(base, slopes, next((each for each in methods if isinstance(each, MonteCarlo)), methods[0]), notes)


def _of_core(request: Request, method: Method | None, directions: Sequence[Direction]) -> Gradient:
    base, notes = None, tuple[str, ...]()
    slopes = {each: OUT_OF_STEP for each in directions if request.steady and _breaks_step(request.model, each)}
    chosen = method._seeded() if isinstance(method, MonteCarlo) else method or FiniteVolume()
    if isinstance(chosen, FiniteVolume):
        with suppress(UnsupportedModelError):
            if not _is_solved_apart(request, chosen):
                adjoint = (ChainAdjoint if is_large_chain(request.model.numeric) else Adjoint)(request, chosen)
                base, slopes = adjoint.base, adjoint.slopes(directions) | slopes
    try:
        base = _by_solving(request, chosen, directions, slopes, base)
    except UnsupportedModelError as obstacle:
        if method is not None:
            raise
        chosen, notes = MonteCarlo()._seeded(), (f"Simulated, because finite volumes cannot serve: {obstacle}",)
        base = _by_solving(request, chosen, directions, slopes, base)
    return Gradient(base, slopes, chosen, notes)


def _breaks_step(model: FlatModel, direction: Direction) -> bool:
    """Whether a direction changes the ratio of two periods, which makes a long-run value jump."""
    periods = [each.period for each in model.transitions if each.period is not None]
    if len(periods) < 2 or (moved := direction.moved(model, 1e-6 * (direction.scale or 1.0))) is None:
        return False
    before, after = model.inliner(), moved.inliner()
    return bool(np.ptp([after(each).value / before(each).value for each in periods]) > 1e-12)


def _is_solved_apart(request: Request, method: FiniteVolume) -> bool:
    """Whether the product of the parts, on which the adjoint works, is large and the method would avoid it."""
    model, (measure,) = request.model.numeric, request.model.measures.values()
    clocks = {
        each.machine or each.path for each in model.transitions if each.trigger in ("law", "delay") and not each.clock
    }
    is_small = len(clocks) + len(model.variables) <= 2 and len(model.machines) <= 8
    if is_small or len(Dependence(model).parts(watched_by(measure))) == 1:
        return False
    return len(method._plan(request).parts) > 1


def _by_solving(
    request: Request,
    method: Method,
    directions: Sequence[Direction],
    slopes: dict[Direction, Slope],
    base: Estimate | None,
) -> Estimate:
    """Add the missing slopes by solving nearby models. Returns the measure itself."""
    missing = [each for each in directions if each not in slopes]
    if base is not None and not missing:
        return base
    if type(method) is FiniteVolume:
        method = _for_many_solves(method)
    solver = Replication(request, method) if isinstance(method, MonteCarlo) else Differences(request, method)
    for done, direction in enumerate(missing):
        report(f"Varying {direction.name}", done / len(missing))
        slopes[direction] = solver.slope(direction)
    return base or solver.base


def _for_many_solves(method: FiniteVolume) -> FiniteVolume:
    """The method with less patience for each solve, and a memory of the parts, since a step changes few of them."""
    known: dict[Hashable, Solution] = {}

    class Remembering(FiniteVolume):
        def _solve_part(self, request: Request, spent: float) -> Solution:
            model, times = request.model, None if request.times is None else request.times.tobytes()
            key = model.machines, model.variables, model.transitions, tuple(model.measures.items()), times, request.rtol
            if key not in known:
                known[key] = super()._solve_part(request, spent)
            return known[key]

    return replace(Remembering(**vars(method)), time_limit=method.time_limit / 4)
