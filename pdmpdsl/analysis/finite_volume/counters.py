"""Widens the range of unbounded counters until its ends no longer matter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdmpdsl.analysis.finite_volume.domains import unbounded_in_the_long_run
from pdmpdsl.analysis.finite_volume.judgement import escaped
from pdmpdsl.analysis.finite_volume.problem import Problem
from pdmpdsl.analysis.finite_volume.refinement import Refined, refine
from pdmpdsl.process.landings import FIRST_COUNTER_REACH

_RUNAWAY_REACH = 1000


def refine_widening(make_problem: Callable[[dict[str, int]], Problem]) -> tuple[Problem, Refined]:
    """The refined solution. `make_problem` takes the number of values that each counter may have."""
    reach: dict[str, int] = {}
    narrower = None
    while True:
        problem = make_problem(reach)
        refined, request = refine(problem), problem.request
        masses = {name: escaped(refined.run, name, request.steady) for name in problem.layout.held_back}
        if not masses:
            return problem, refined
        if narrower is not None and _is_wide_enough(problem, refined, narrower, sum(masses.values())):
            return problem, refined
        for name, mass in masses.items():
            if request.steady and mass > 0.3 and reach.get(name, 0) > _RUNAWAY_REACH:
                raise unbounded_in_the_long_run(problem, name)
            reach[name] = reach.get(name, FIRST_COUNTER_REACH) * (4 if mass > 0.01 else 2)
        narrower = refined


def _is_wide_enough(problem: Problem, refined: Refined, narrower: Refined, mass: float) -> bool:
    """A rare event may lie wholly beyond the range, so the mass at its ends must be small beside each measure."""
    rtol = problem.request.rtol
    for name, measure in problem.request.model.measures.items():
        found, earlier = refined.estimates[name], narrower.estimates[name]
        allowed = found.allowed_error(measure, rtol)
        if not allowed:
            if mass > 1e-60:
                return False
        elif (
            mass > 0.01 * (allowed if measure.is_probability else rtol)
            or (mass > 1e-8 * rtol and found.shortfall(measure, rtol) > 1)
            or (np.abs(found.value - earlier.value) > allowed + found.error + earlier.error).any()
        ):
            return False
    return True
