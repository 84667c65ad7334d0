"""`importance`: how much each part matters to the unavailability of the whole."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pdmpdsl.analysis.decisions.bounded_numbers import NIL, UNITY, Figure, both_ways
from pdmpdsl.analysis.decisions.events import Events
from pdmpdsl.analysis.decisions.gates import Chances, Gate, Influence, cores, independence, split, weigh
from pdmpdsl.analysis.decisions.top_event import BOUNDED_CUTS, TopEvent, of_independent_parts
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.analysis.tabular import Lookup, Tabular
from pdmpdsl.core.notices import warn
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import FALSE, TRUE, Term, make, var
from pdmpdsl.engines.arguments import moment, one_time
from pdmpdsl.engines.contract import Method, Request, Solution
from pdmpdsl.errors import ConvergenceWarning, LimitError, UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT, Limited, budget
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.structure.dependence import Dependence

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

INDICES = ("birnbaum", "criticality", "fussell_vesely", "risk_achievement", "risk_reduction")
_FEW_EVENTS = 10
"""Where no more events than this are tangled together, a question for each is quick."""

_DEFINITIONS = (
    "With U = P(system down), U+ = P(system down | part down) and U- = P(system down | part up): Birnbaum is U+ - U-, "
    "criticality 1 - U-/U, risk achievement U+/U and risk reduction U/U-. For parts that depend on one another these "
    "describe the states observed, not the effect of forcing a part up or down."
)
_WITH_CUTS = "Fussell-Vesely is the probability that a minimal cut set holding the part has failed, given system down."
_WITHOUT_CUTS = "`up` has no cut sets within reach, so Fussell-Vesely is P(part down | system down)."


class _Questions(NamedTuple):
    """The conditions whose probabilities give a part's indices. All but the first imply that its core has failed."""

    down: Term
    both_down: Term
    core_alone: Term
    cut_failed: Term


@deeply
def importance(
    model: Component,
    at: float | None = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Importance:
    """How much each basic part matters to the unavailability of the whole, by five indices.

    Args:
        model: A component with `up`, made of parts with `up`.
        at: The time. By default, the long run.
        method: As for `solve`.
        rtol: The relative error of the probabilities from which the indices are made.
        time_limit: Wall seconds for the whole call, as for `solve`.

    >>> def unit(mttf):
    ...     return Unit(life=Exponential(mean=mttf), repair=Exponential(mean=10))
    >>> ranked = importance(Series({"pump": unit(990), "valve": unit(9990)}))
    >>> round(ranked.criticality["parts[pump]"], 3)
    0.909
    """
    with budget(time_limit, method):
        return _importance(make_request(model, one_time(at), None, rtol), Limited(method, time_limit))


def _importance(request: Request, method: Method) -> Importance:
    events = Events(request.model)
    if not events.basic:
        raise UnsupportedModelError(
            f"{request.model.name} holds no part with a member `up`, so there is nothing to rank. Use sensitivity()."
        )
    tree, homes = _structure(request, events)
    is_tangled = any(len(core.leaves) > _FEW_EVENTS for core in cores(tree))
    if is_tangled and (top := of_independent_parts(events, request.steady)) and not top.has_few_cuts:
        return _by_diagram(request, top, method)
    questions, has_cuts = _questions(events, homes)
    failing = {core: make("not", events.meaning(core)) for core in cores(tree)}
    chances, solution, missed = _solved(
        request, [*failing.values(), *(c for q in questions.values() for c in q)], method
    )
    (unavailability, _), influences = weigh(tree, {core: chances[condition] for core, condition in failing.items()})
    indices = {
        path: _indices(unavailability, influences[homes[path]], questions[path], chances, homes[path] == var(path))
        if path in homes
        else (NIL, NIL, NIL, UNITY, UNITY)
        for path in events.basic
    }
    notes = [_DEFINITIONS, _WITH_CUTS if has_cuts else _WITHOUT_CUTS]
    notes += [note for note in solution.notes if "Simulated, because" in note]
    if any(math.isnan(each.value) for row in indices.values() for each in row):
        notes.append("An index is nan where it is conditional on something that has probability zero.")
    if missed and not solution.accepted:
        rtol = solution.rtol or request.rtol
        message = f"rtol={rtol:g} was not reached for {missed} of the probabilities behind importance."
        warn(f"{request.model.name}: {message} {solution.advice}".strip(), ConvergenceWarning)
    return Importance(indices, _title(request), tuple(notes), solution.method, not missed)


def _title(request: Request) -> str:
    return f"Importance in {request.model.name} {moment(request.times)}"


def _by_diagram(request: Request, top: TopEvent, method: Method) -> Importance:
    """All the indices from one pass over the decision diagram."""
    chances, solution, missed = _solved(request, list(top.conditions.values()), method)
    found, has_cuts = top.indices(chances)
    if missed and not solution.accepted:
        warn(f"{request.model.name}: rtol was not reached for {missed} parts. {solution.advice}", ConvergenceWarning)
    indices = {path: found.get(path, (NIL, NIL, NIL, UNITY, UNITY)) for path in top.events.basic}
    notes = (_DEFINITIONS, BOUNDED_CUTS if has_cuts else _WITHOUT_CUTS)
    return Importance(indices, _title(request), notes, solution.method, not missed)


def _structure(request: Request, events: Events) -> tuple[Gate | Term, dict[str, Term]]:
    """The gates of `up`, and for each part that has any bearing on it, the core that it bears on."""
    ups = [events.meanings[path] for path in events.basic]
    keys = independence(Dependence(request.model.numeric), ups, events.meanings[""], request.steady)
    tree = split(
        events.top, lambda term: keys(events.meaning(term)), lambda term: term.op == "var" or term.is_condition
    )
    owners = {key: core for core in cores(tree) for key in keys(events.meaning(core))}
    return tree, {path: owners[key] for path in events.basic for key in keys(events.meanings[path]) if key in owners}


def _questions(events: Events, homes: Mapping[str, Term]) -> tuple[dict[str, _Questions], bool]:
    try:
        cuts = {core: events.failed_cuts(core) for core in set(homes.values())} if events.has_cuts else None
    except LimitError:
        cuts = None
    questions = {}
    for path, core in homes.items():
        up, failed = events.meanings[path], make("not", events.meaning(core))
        down = make("not", up)
        both = make("and", down, failed)
        alone = FALSE if core == var(path) else make("and", up, failed)
        questions[path] = _Questions(down, both, alone, both if cuts is None else cuts[core].get(path, FALSE))
    return questions, cuts is not None


def _solved(request: Request, conditions: list[Term], method: Method) -> tuple[dict[Term, Chances], Solution, int]:
    """The chances of the conditions, and how many of them missed `rtol`."""
    names = {each: f"condition {number}" for number, each in enumerate(dict.fromkeys(conditions), 1)}
    measures = {name: FlatMeasure("probability", each) for each, name in names.items()}
    solution = method._solve(replace(request, model=request.model.numeric).asking(measures))
    missed = sum(
        solution.estimates[name].shortfall(each, solution.rtol or request.rtol) > 1 for name, each in measures.items()
    )
    chances = {each: both_ways(solution.estimates[name]) for each, name in names.items()}
    return chances | {FALSE: (NIL, UNITY), TRUE: (UNITY, NIL)}, solution, missed


def _indices(
    total: Figure, influence: Influence, asked: _Questions, chances: Mapping[Term, Chances], is_core: bool
) -> tuple[Figure, ...]:
    down, up = chances[asked.down]
    given_down = UNITY if is_core else chances[asked.both_down][0] / down
    given_up = NIL if is_core else chances[asked.core_alone][0] / up
    birnbaum = influence.critical * (given_down - given_up)
    return (
        birnbaum,
        birnbaum * down / total,
        influence.reaching * chances[asked.cut_failed][0] / total,
        (influence.regardless + influence.critical * given_down) / total,
        total / (influence.regardless + influence.critical * given_up),
    )


class Importance(Tabular):
    """`result[path][index]` and `result.error[path][index]`, by the path of a part and the name of an index.

    Each index is also an attribute, by path: `result.birnbaum["a"]`. `notes` give the definitions.
    """

    def __init__(
        self,
        indices: Mapping[str, tuple[Figure, ...]],
        title: str,
        notes: tuple[str, ...],
        method: Method,
        converged: bool,
    ) -> None:
        def by_part(field: str) -> dict[str, Lookup]:
            return {
                path: Lookup({name: getattr(each, field) for name, each in zip(INDICES, row, strict=True)}, "index")
                for path, row in indices.items()
            }

        super().__init__(by_part("value"), "part")
        self.error = Lookup(by_part("error"), "part")
        self.notes, self.method, self.converged, self._title = notes, method, converged, title
        self.birnbaum, self.criticality, self.fussell_vesely, self.risk_achievement, self.risk_reduction = (
            Lookup({path: self[path][name] for path in self}, "part") for name in INDICES
        )

    def plot(self, *indices: str, ax: Any = None) -> Any:
        """Draw the named indices as bars (criticality and Fussell-Vesely by default), and return the axes."""
        from pdmpdsl.views.plots import plot_grouped_bars

        series = {name: [self[path][name] for path in self] for name in indices or INDICES[1:3]}
        return plot_grouped_bars(list(self), series, "importance", ax)

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        paths = sorted(
            self, key=lambda path: -float(f"{self.criticality[path]:.9g}") if self.criticality[path] > -math.inf else 0
        )
        columns = [
            Column(name, [self[p][name] for p in paths], [self.error[p][name] for p in paths]) for name in INDICES
        ]
        return Table((Column("part", paths), *columns), self._title, self.notes, most_digits=6)
