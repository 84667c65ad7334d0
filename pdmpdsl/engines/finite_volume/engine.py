"""The engine that meshes every clock and variable, and refines the mesh until `rtol` holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.contract import Estimate, Plan, Request
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.memory_estimate import MemoryWatch
from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.engines.finite_volume.refinement import FEWEST_LEVELS, Refined
from pdmpdsl.engines.finite_volume.truncation import refine_widening
from pdmpdsl.engines.locations import TooCostly, explore, kept_by_mode
from pdmpdsl.engines.readings import as_estimate, read
from pdmpdsl.engines.settings import Settings
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location

NAME = "finite_volume"
FIXED_ORDER = 2
"""The order on a mesh that the user fixed, unless that is fixed too."""
_SECONDS_BY_AXES = (0.001, 0.004, 0.015, 0.08, 4.0, 60.0)
"""What one location adds to the first three meshes of a long run, by its number of axes. More are out of reach."""
_FACTOR_BY_VARIABLES = (1, 1, 2, 40)
"""Axes that are variables cost more than ages: probability flows both ways along them, so the solver must factorise."""
_CURVE_FACTOR = 2.0
_SECONDS_BY_STOP, _SECONDS_BY_BATCHED_STOP, _MOST_BATCHED = 4e-3, 5e-5, 24
"""Each step of a time series ends a time step. A chain of few states takes them all at once."""


def obstacle(task: Task) -> str | None:
    return "it is a Markov chain, which needs no mesh." if task.is_for_arrays else None


def seconds(task: Task, ceiling: float) -> float:
    variables = {each.path for each in task.request.model.variables}
    variables -= {each.clock for each in task.request.model.transitions}

    def cost(location: Location) -> float:
        return _location_seconds(task, len(location.spans), sum(span.name in variables for span in location.spans))

    if task.layout is None:
        if _location_seconds(task, task.clocks, 0) > ceiling:
            return math.inf
        memory, total = MemoryWatch(task.request.model.name, _exploring(task.settings)), 0.0

        def watch(locations: Sequence[Location]) -> None:
            nonlocal total
            total = total * (len(locations) > 1) + cost(locations[-1])
            if total > ceiling:
                raise TooCostly
            memory.watch(locations)

        try:
            task.layout = explore(task.request, task.stop, task.settings, watch, symmetries=task.symmetries)
        except TooCostly:
            return math.inf
    return sum(map(cost, task.layout.locations)) + _stop_seconds(task.layout)


def _location_seconds(task: Task, axes: int, variables: int) -> float:
    if axes >= len(_SECONDS_BY_AXES):
        return math.inf
    factor = _FACTOR_BY_VARIABLES[min(variables, len(_FACTOR_BY_VARIABLES) - 1)]
    return factor * _SECONDS_BY_AXES[axes] * (1.0 if task.request.steady or not axes else _CURVE_FACTOR)


def _stop_seconds(layout: Layout) -> float:
    if not layout.depends_on_time:
        return 0.0
    is_batched = not layout.dimension and len(layout.locations) <= _MOST_BATCHED
    return len(layout.stops) * (_SECONDS_BY_BATCHED_STOP if is_batched else _SECONDS_BY_STOP)


def plan(task: Task) -> Plan:
    problem = _problem(task, {})
    unknowns, memory = problem.require_memory(problem.mesher.mesh(problem.resolution(FEWEST_LEVELS - 1)))
    variables = kept_by_mode(problem.layout)
    note = "Unknowns and memory are those of the first mesh that can meet rtol; refinement may need more."
    return Plan(None, len(variables), variables, unknowns=unknowns, memory=memory, notes=(note,))


def solve(task: Task) -> Found:
    problem, refined = refine_widening(lambda reach: _problem(task, reach))
    estimates = refined.estimates if task.settings.cells is None else _on_fixed_mesh(problem, refined, task.settings)
    size, order = refined.run.system.size, problem.resolution(refined.level).order
    account = f"order {order} on {size:,} unknowns, the finest of {refined.level + 1} meshes."
    return Found(
        estimates, account if problem.layout.dimension else f"a Markov chain of {size:,} states.", refined.advice
    )


def _problem(task: Task, reach: dict[str, int]) -> Problem:
    layout = None if reach else task.layout
    return Problem(task.request, task.stop, _exploring(task.settings), (), reach, task.symmetries, layout=layout)


def _exploring(settings: Settings) -> Settings:
    """A mesh that the user fixed is judged against refined ones, whose order is free."""
    return settings if settings.cells is None else replace(settings, order=None)


def _fixed_resolution(settings: Settings) -> Resolution:
    return Resolution(FIXED_ORDER if settings.order is None else settings.order, 1.0, 2)


def _on_fixed_mesh(problem: Problem, reference: Refined, settings: Settings) -> dict[str, Estimate]:
    """The figures of the user's own mesh, with their distance from the refined ones as their error."""
    request, accuracy = problem.request, Accuracy(max(1e-3 * problem.request.rtol, 1e-11))
    run = problem.run(_fixed_resolution(settings), request.times, accuracy, is_fixed=True)
    estimates = {}
    for name, measure in request.model.measures.items():
        reading = read(measure, name, run.assembly.outputs.index, run.curves, request.times)
        own, best = as_estimate(measure, reading), reference.estimates[name]
        with np.errstate(invalid="ignore"):
            distance = np.nan_to_num(np.abs(own.value - best.value), posinf=np.inf)
        estimates[name] = replace(own, error=distance + best.error)
    return estimates


def whole_assembly(request: Request, settings: Settings) -> Assembly:
    """The plain product model, on the user's mesh if there is one, and else on the one that refinement ends with."""
    request = replace(request, model=request.model.numeric)
    if settings.cells is not None:
        problem = Problem(request, FALSE, settings)
        return problem.assemble(problem.mesh(_fixed_resolution(settings), is_fixed=True))
    problem, refined = refine_widening(lambda reach: Problem(request, FALSE, settings, (), reach, exact_delays=False))
    return problem.assemble(problem.mesh(problem.resolution(refined.level)))
