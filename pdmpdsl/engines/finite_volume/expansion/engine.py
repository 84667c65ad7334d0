"""The engine that meshes only a few ages at a time, on the likeliest modes: for many units that share crews."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import replace

from pdmpdsl.core.deadline import allowance, allowing, ending_by
from pdmpdsl.core.terms import FALSE, Term
from pdmpdsl.engines.contract import Plan, Request
from pdmpdsl.engines.finite_volume.expansion import form
from pdmpdsl.engines.finite_volume.expansion.adaptivity import Expansion, Placement
from pdmpdsl.engines.finite_volume.expansion.clocks import clocks_of, prepared
from pdmpdsl.engines.finite_volume.expansion.patience import Patience
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.twins import find_twins
from pdmpdsl.engines.settings import Settings
from pdmpdsl.engines.settings import most_seconds as first_seconds
from pdmpdsl.engines.task import SIMULATED_RTOL, Found, Task, is_slow_to_simulate
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.structure.size import fewest_changes

NAME = "finite_volume"
_FIRST_RTOL, _QUICK_SECONDS = 1e-2, 4.5
"""It has honest figures long before it meets rtol. Those count as its cost, but never make it look quick."""

_FEW_UNITS, _GROWTH_BY_DEPTH = 10, 3
"""Past so many units, each failure beyond two multiplies the cost by their ratio to this power."""
_UNITS_BY_GROUP, _MOST_TWINS = 4, 200
"""A group of twins costs as much as so many unlike units. Among more units than this, none are sought."""
_GROWTH_BY_SIZE = 3
"""Likewise for the units that wait, and for all units in a mean time, at tolerances that simulation reaches."""
_OPENING_SHARE = 0.4
"""The share of the time that useful figures may take. Past it, simulation is the better use of the rest."""
_LEAST_ALONE = 20.0
"""The seconds that it has for them where no other engine is waiting, however little refinement is wanted."""
_COUNTED_SHARE = 0.6
"""The seconds that are counted, over those of a slow machine."""
_HELD_SURVIVAL, _SETTLED = 1e-7, 30
"""The most histories that may be left when some solve has none to follow, unless so many mean lives have passed."""
_REASONS = {
    "time": "The expansion over clocks ran out of time. Raise time_limit",
    "trend": "The expansion over clocks would need much longer to meet the default tolerance. Give rtol= to insist",
    "memory": "The expansion over clocks reached the limit on memory. Raise FiniteVolume(max_memory=)",
    "limit": "The expansion over clocks can be refined no further. Try method=MonteCarlo()",
}
_CAUSES = {
    "modes": "the modes that were cut off",
    "ages": "the resolution of the ages",
    "time": "the time steps",
    "together": "clocks that were not meshed together",
    "rounding": "rounding",
}


def expanded(
    request: Request, stop: Term, settings: Settings, may_simulate: bool = False, most_seconds: float = math.inf
) -> Expansion:
    """The expansion, refined as far as the request and the time allow. `most_seconds` caps its estimated cost."""
    if (reason := form.obstacle(request, stop, settings)) is not None:
        raise UnsupportedModelError(reason)
    patience = Patience.of(request, may_simulate)
    available = max(_OPENING_SHARE * allowance(), _QUICK_SECONDS) if may_simulate else max(most_seconds, _LEAST_ALONE)
    cpu_seconds = first_seconds(settings.time_limit, has_figures=False)
    patience = patience._replace(seconds=min(patience.seconds, available, _COUNTED_SHARE * cpu_seconds))
    with ending_by(time.thread_time() + cpu_seconds):
        problem = Problem(request, stop, settings.lump)
        expansion = Expansion(problem, settings.max_memory, Placement(settings.workers, settings.executor), patience)
    with allowing(cpu_seconds, is_firm=True, is_nominal=False):  # by the wall clock, since threads do the work
        expansion.refine(min(most_seconds, settings.time_limit))
    if expansion.ledger.figures.has_no_end:
        raise UnsupportedModelError("it stops too rarely, or never, for the expansion over its clocks to tell when.")
    is_early = problem.held_from < _SETTLED * max((each.mean for each in problem.lives), default=0.0)
    if is_early and expansion.ledger.figures.survival_at(problem.held_from) > _HELD_SURVIVAL:
        raise UnsupportedModelError("its histories last far longer than their mean field.")
    return expansion


def obstacle(task: Task) -> str | None:
    return form.obstacle(task.request, task.stop, task.settings)


def seconds(task: Task, ceiling: float) -> float:
    rough = replace(task.request, rtol=max(task.request.rtol, _FIRST_RTOL))
    whole, first = (form.seconds(each, task.stop, task.settings) for each in (task.request, rough))
    crowding = _depth_factor(task) * _size_factor(task)
    return min(whole, max(first, _QUICK_SECONDS)) * (1.0 if crowding > 1 and _is_few_once_lumped(task) else crowding)


def _is_few_once_lumped(task: Task) -> bool:
    """A fleet of like units has few modes however many fail. Twins are sought only if few laws differ."""
    model = task.request.model
    laws = {each.value for each in model.transitions if each.trigger == "law"}
    if not task.settings.lump or len(laws) > _FEW_UNITS / 2 or task.clocks > _MOST_TWINS:
        return False
    twins = find_twins(model := prepared(model), task.stop, clocks_of(model))
    return task.clocks - sum(max(len(group) - _UNITS_BY_GROUP, 0) for group in twins) <= _FEW_UNITS


def _size_factor(task: Task) -> float:
    """With many units, queues and mean times slow even the first digits, which simulation gives sooner."""
    if task.clocks <= _FEW_UNITS or (task.request.is_rtol_given and task.request.rtol < SIMULATED_RTOL):
        return 1.0
    if is_slow_to_simulate(task.request):
        return 1.0
    is_mean_time = task.request.steady and task.stop != FALSE
    sizes = form.waiting_units(task.request.model.compact), is_mean_time * task.clocks / _FEW_UNITS
    return max(*sizes, 1.0) ** _GROWTH_BY_SIZE


def _depth_factor(task: Task) -> float:
    """The modes that matter multiply with each further unit that must fail, where there are many units to choose."""
    model = task.request.model
    conditions = [
        c for each in model.measures.values() for c in (each.value, *(entered for _, entered in each.entries))
    ]
    depth = max((fewest_changes(model, each) for each in set(conditions) if each.is_condition), default=1.0)
    return max(task.clocks / _FEW_UNITS, 1.0) ** (_GROWTH_BY_DEPTH * min(max(depth - 2, 0), 10))


def plan(task: Task) -> Plan:
    return Plan(None, notes=("An expansion over clocks, on the likeliest modes. Its size is found as it is refined.",))


def solve(task: Task) -> Found:
    expansion = expanded(task.request, task.stop, task.settings, task.may_simulate)
    ledger = expansion.ledger
    return Found(ledger.figures.estimates(ledger.errors), _account(expansion), _advice(expansion))


def _account(expansion: Expansion) -> str:
    problem, terms = expansion.problem, expansion.ledger.terms
    survey = problem.surveys(0)[terms[()].corner.graph]
    modes = f"its {survey.graph.core:,} modes"
    if survey.paths:
        modes = f"the {survey.graph.core:,} likeliest modes, with {survey.paths:,} sampled excursions for the rest"
    if not problem.clocks:
        return f"a Markov chain on {modes}."
    sizes = Counter[int]()
    for meshed, term in terms.items():
        sizes[len(meshed)] += term.count * bool(meshed)
    names = {1: "single clocks", 2: "pairs", 3: "triples", 4: "sets of four"}
    meshed_sets = ", ".join(f"{count:,} {names[size]}" for size, count in sorted(sizes.items()) if size)
    return f"an expansion over clocks on {modes}" + (f"; corrected for {meshed_sets}." if meshed_sets else ".")


def _advice(expansion: Expansion) -> str:
    ledger = expansion.ledger
    if ledger.shortfall <= 1:
        return ""
    cause = max(
        _CAUSES, key=lambda name: sum(ledger.figures.shortfall(e.error) for e in ledger.entries if e.cause == name)
    )
    return f"{_REASONS[expansion.reason]}, or accept the error shown; most of it comes from {_CAUSES[cause]}."
