"""What finite volumes would keep and need, worked out before any solving."""

from __future__ import annotations

from collections.abc import Sequence

from pdmpdsl.analysis.finite_volume.chains import ChainProblem
from pdmpdsl.analysis.finite_volume.problem import Problem
from pdmpdsl.analysis.finite_volume.refinement import FEWEST_LEVELS
from pdmpdsl.analysis.request import Method, Plan
from pdmpdsl.compiler.renewal import is_renewal


def chain_plan(method: Method, problems: Sequence[ChainProblem]) -> Plan:
    states, memory = max((each.exploration.chain.size, each.exploration.memory) for each in problems)
    note = "A Markov chain, explored in arrays; a mode here includes the values of its counters."
    return Plan(method, states, unknowns=states, memory=memory, notes=(note,))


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
