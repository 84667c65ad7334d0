"""The assembly that `discretize` shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.contract import Method, Plan, Request
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.engines.finite_volume.refinement import FEWEST_LEVELS
from pdmpdsl.engines.finite_volume.truncation import refine_widening
from pdmpdsl.engines.laplace.kernel import is_renewal
from pdmpdsl.engines.settings import Settings


def whole_assembly(request: Request, settings: Settings, fixed: Resolution) -> Assembly:
    """The plain product model, on the user's mesh if there is one, and else on the one that refinement ends with."""
    request = replace(request, model=request.model.numeric)
    if settings.cells is not None:
        problem = Problem(request, FALSE, settings)
        return problem.assemble(problem.mesh(fixed, is_fixed=True))
    problem, refined = refine_widening(lambda reach: Problem(request, FALSE, settings, (), reach, exact_delays=False))
    return problem.assemble(problem.mesh(problem.resolution(refined.level)))


def mesh_plan(method: Method, problems: Sequence[Problem], may_transform: bool) -> Plan:
    sizes = [each.require_memory(each.mesher.mesh(each.resolution(FEWEST_LEVELS - 1))) for each in problems]
    unknowns, memory = max(sizes, default=(0, 0))
    kept: dict[str, dict[str, None]] = {}
    for layout in (each.layout for each in problems):
        for location in layout.locations:
            if location.state is not None:
                label = layout.dynamics.stepper.label(location.state.modes)
                kept.setdefault(label, {}).update(dict.fromkeys(span.name for span in location.spans))
    notes = ["Unknowns and memory are those of the first mesh that can meet rtol; refinement may need more."]
    if may_transform and any(not each.request.steady and is_renewal(each.layout) for each in problems):
        notes.append("A semi-Markov process needs no mesh where Laplace inversion meets rtol.")
    variables = {label: tuple(names) for label, names in kept.items()}
    return Plan(method, len(variables), variables, unknowns=unknowns, memory=memory, notes=tuple(notes))
