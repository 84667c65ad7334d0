"""The expansion over clocks, as the planner sees it. Requests are numeric, and their measures share `stop`."""

from __future__ import annotations

from collections import Counter

from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate, Request
from pdmpdsl.engines.finite_volume.expansion.adaptivity import Expansion, Placement
from pdmpdsl.engines.finite_volume.expansion.form import obstacle, seconds
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.settings import Settings
from pdmpdsl.errors import UnsupportedModelError

__all__ = ["expanded", "obstacle", "seconds", "solve"]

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


def expanded(request: Request, stop: Term, settings: Settings, lump: bool = True) -> Expansion:
    """The expansion, refined as far as the request and the time allow."""
    if (reason := obstacle(request, stop, settings)) is not None:
        raise UnsupportedModelError(reason)
    problem = Problem(request, stop, lump and settings.lump)
    placement = Placement(getattr(settings, "workers", None), getattr(settings, "executor", None))
    expansion = Expansion(problem, settings.max_memory, placement)
    expansion.refine()
    is_early = problem.held_from < _SETTLED * max((each.mean for each in problem.lives), default=0.0)
    if is_early and expansion.ledger.figures.survival_at(problem.held_from) > _HELD_SURVIVAL:
        raise UnsupportedModelError("its histories last far longer than their mean field.")
    return expansion


def solve(request: Request, stop: Term, settings: Settings) -> tuple[dict[str, Estimate], str, str]:
    """The estimates, how they were obtained, and why they miss `rtol` if they do."""
    expansion = expanded(request, stop, settings)
    ledger = expansion.ledger
    return ledger.figures.estimates(ledger.errors), _account(expansion), _advice(expansion)


def _account(expansion: Expansion) -> str:
    problem, terms = expansion.problem, expansion.ledger.terms
    survey = problem.surveys(True)[terms[()].corner.graph]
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
