"""Chooses how each derivative is taken, part by part."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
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
from pdmpdsl.analysis.sensitivities.expansion_slopes import ExpansionSlopes
from pdmpdsl.analysis.sensitivities.quotients import of_mean_stay
from pdmpdsl.core.deadline import OutOfTime, check_deadline, is_firm, seconds_left
from pdmpdsl.core.progress import report
from pdmpdsl.core.terms import Term, make
from pdmpdsl.engines.contract import SIMULATION, Estimate, Method, Plan, Request
from pdmpdsl.engines.finite_volume import engine as finite_volume
from pdmpdsl.engines.finite_volume.expansion import engine as expansion
from pdmpdsl.engines.markov_chain import engine as markov_chain
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.planner.budget import Limited, budget
from pdmpdsl.planner.choice import FiniteVolume, Planner
from pdmpdsl.planner.derived.solving import is_derived
from pdmpdsl.planner.derived.stopwatches import with_stopwatches
from pdmpdsl.planner.tasks import tasks_of
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.structure.dependence import Dependence, watched_by

OUT_OF_STEP = Slope(math.nan, math.inf, 1.0, "none")


class Gradient(NamedTuple):
    """A measure, and its slopes along the directions that bear on it."""

    base: Estimate
    slopes: dict[Direction, Slope]
    method: Method
    notes: tuple[str, ...] = ()


def gradient(request: Request, asked: Limited, directions: Mapping[str, Direction]) -> Gradient:
    """The slopes of the request's one measure. `directions` are by the names that the model holds."""
    request = with_stopwatches(request)
    ((name, measure),) = request.model.measures.items()
    if measure.kind == "mean_stay":
        return of_mean_stay(request, lambda part: gradient(part, asked, directions))
    dependence = Dependence(request.model)

    def of_cone(wanted: FlatMeasure, rtol: float) -> Gradient:
        model = pruned(replace(dependence.submodel(dependence.cone(watched_by(wanted))), measures={name: wanted}))
        return _of_core(
            replace(request, model=model, rtol=rtol), asked, [directions[each] for each in model.parameters]
        )

    planner = asked.chosen
    if not (isinstance(planner, Planner) and planner.settings.decompose and not planner.settings.names_axes):
        model = pruned(request.model)
        return _of_core(replace(request, model=model), asked, [directions[each] for each in model.parameters])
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


def _of_core(request: Request, asked: Limited, directions: Sequence[Direction]) -> Gradient:
    """By the adjoint of the engine that the planner picks, if it has one, and else by solving nearby models."""
    base, notes, planner = None, tuple[str, ...](), asked.chosen
    slopes = {each: OUT_OF_STEP for each in directions if request.steady and _breaks_step(request.model, each)}
    if isinstance(planner, Planner) and not any(map(is_derived, request.model.measures.values())):
        with budget(asked.time_limit, asked.method), suppress(UnsupportedModelError):
            if adjoint := _adjoint(request, asked.chosen):
                base, slopes = adjoint.base, adjoint.slopes(directions) | slopes
    if base is not None and all(each in slopes for each in directions):
        return Gradient(base, slopes, asked.method or FiniteVolume())
    if not isinstance(asked.method, MonteCarlo):
        # A difference of deterministic figures must not meet a simulated one.
        method = asked.method or FiniteVolume()
        try:
            if asked.method is None and SIMULATION in (plan := asked._plan(request)).engines.values():
                raise UnsupportedModelError(_reason(plan))
            base = _by_solving(Differences(request, _for_many_solves(asked, method)), directions, slopes, base)
            return Gradient(base, slopes, method)
        except UnsupportedModelError as obstacle:
            if asked.method is not None:
                raise
            check_deadline()
            notes = (f"Simulated, because finite volumes cannot serve this model: {obstacle}",)
    simulation = (asked.method if isinstance(asked.method, MonteCarlo) else MonteCarlo())._seeded()
    base = _by_solving(Replication(request, simulation, asked.time_limit), directions, slopes, base)
    return Gradient(base, slopes, simulation, notes)


def _reason(plan: Plan) -> str:
    return next((note.partition(": ")[2] for note in plan.notes if note.startswith("Simulated, because")), "")


def _adjoint(request: Request, planner: Method) -> Adjoint | ChainAdjoint | ExpansionSlopes | None:
    """It works on the product of all the parts, so it is not for a large model that the planner would split."""
    assert isinstance(planner, Planner)
    model, (measure,) = request.model.numeric, request.model.measures.values()
    clocks = {
        each.machine or each.path for each in model.transitions if each.trigger in ("law", "delay") and not each.clock
    }
    is_small = len(clocks) + len(model.variables) <= 2 and len(model.machines) <= 8
    if not is_small and len(Dependence(model).parts(watched_by(measure))) > 1 and len(planner._plan(request).parts) > 1:
        return None
    (task,) = tasks_of(request, replace(planner.settings, lump=False, transform=False))
    engine = next(iter(planner.ranking(task)), None)
    if engine is expansion:
        return ExpansionSlopes(request, planner.settings)
    kind = Adjoint if engine is finite_volume else ChainAdjoint if engine is markov_chain else None
    return kind(request, planner.settings) if kind else None


def _breaks_step(model: FlatModel, direction: Direction) -> bool:
    """Whether a direction changes the ratio of two periods, which makes a long-run value jump."""
    periods = [each.period for each in model.transitions if each.period is not None]
    if len(periods) < 2 or (moved := direction.moved(model, 1e-6 * (direction.scale or 1.0))) is None:
        return False
    before, after = model.inliner(), moved.inliner()
    return bool(np.ptp([after(each).value / before(each).value for each in periods]) > 1e-12)


def _by_solving(
    solver: Differences | Replication,
    directions: Sequence[Direction],
    slopes: dict[Direction, Slope],
    base: Estimate | None,
) -> Estimate:
    """Add the missing slopes by solving nearby models. Returns the measure itself."""
    missing = [each for each in directions if each not in slopes]
    time_at_start = seconds_left()
    for done, direction in enumerate(missing):
        if (
            done > 1
            and is_firm()
            and (time_at_start - seconds_left()) / done * (len(missing) - done) > 2 * seconds_left()
        ):
            raise OutOfTime(f"varying {len(missing)} parameters would pass the time_limit.")
        report(f"Varying {direction.name}", done / len(missing))
        slopes[direction] = solver.slope(direction)
    return base or solver.base


def _for_many_solves(asked: Limited, method: Method) -> Limited:
    """The method with less time for each solve, and a memory of the parts, since a step changes few of them."""
    if isinstance(method, FiniteVolume):
        method = replace(method, time_limit=method.time_limit / 4)
    return replace(asked, method=method, known={})
