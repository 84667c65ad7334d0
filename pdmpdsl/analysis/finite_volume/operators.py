"""The assembly that `discretize` shows."""

from __future__ import annotations

from dataclasses import replace

from pdmpdsl.analysis.finite_volume.counters import refine_widening
from pdmpdsl.analysis.finite_volume.problem import Problem
from pdmpdsl.analysis.finite_volume.settings import Settings
from pdmpdsl.analysis.request import Request
from pdmpdsl.compiler.assembly import Assembly
from pdmpdsl.compiler.meshing import Resolution
from pdmpdsl.core.terms import FALSE


def whole_assembly(request: Request, settings: Settings, fixed: Resolution) -> Assembly:
    """The plain product model, on the user's mesh if there is one, and else on the one that refinement ends with."""
    request = replace(request, model=request.model.numeric)
    if settings.cells is not None:
        problem = Problem(request, FALSE, settings)
        return problem.assemble(problem.mesh(fixed, is_fixed=True))
    problem, refined = refine_widening(lambda reach: Problem(request, FALSE, settings, (), reach, exact_delays=False))
    return problem.assemble(problem.mesh(problem.resolution(refined.level)))
