"""Widens the range of unbounded counters until its ends no longer matter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.finite_volume.error.total import escaped
from pdmpdsl.engines.finite_volume.mesh.pilot_runs import unbounded_in_the_long_run
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.engines.finite_volume.refinement import Refined, refine
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.locations.reset_images import FIRST_COUNTER_REACH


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
        is_exhausted = narrower is not None and len(refined.run.assembly.locations) == len(
            narrower.run.assembly.locations
        )
        for name, mass in masses.items():
            present = reach.get(name, FIRST_COUNTER_REACH)
            if request.steady and _runs_away(mass, present, refined.run.system.size, is_exhausted):
                raise unbounded_in_the_long_run(problem, name)
            if is_exhausted and present > tuning.RUNAWAY_REACH:
                raise UnsupportedModelError(f"{name} grows beyond the range of floating-point numbers.")
            reach[name] = present * (4 if mass > tuning.FAR_TOO_NARROW else 2)
        narrower = refined


def _runs_away(mass: float, reach: int, unknowns: int, is_exhausted: bool) -> bool:
    """Whether so much of the long run stands at the end of the range that no wider one is worth trying."""
    if mass > tuning.ALL_AT_END and unknowns > tuning.RUNAWAY_UNKNOWNS:
        return True
    return mass > tuning.RUNAWAY_MASS and (reach > tuning.RUNAWAY_REACH or is_exhausted)


def _is_wide_enough(problem: Problem, refined: Refined, narrower: Refined, mass: float) -> bool:
    """A rare event may lie wholly beyond the range, so the mass at its ends must be small beside each measure."""
    rtol = problem.request.rtol
    for name, measure in problem.request.model.measures.items():
        found, earlier = refined.estimates[name], narrower.estimates[name]
        allowed = found.allowed_error(measure, rtol)
        if not allowed:
            if mass > 1e-60:
                return False
            continue
        is_heavy = mass > tuning.END_SHARE * (allowed if measure.is_probability else rtol)
        # A tiny mass can carry much of a mean, and then the error keeps falling as the range grows.
        is_gaining = found.error.max() < tuning.WIDENING_GAIN * earlier.error.max()
        may_improve = mass > tuning.HOPELESS_END_SHARE * rtol or is_gaining
        has_moved = (np.abs(found.value - earlier.value) > allowed + found.error + earlier.error).any()
        if is_heavy or has_moved or (may_improve and found.shortfall(measure, rtol) > 1):
            return False
    return True
