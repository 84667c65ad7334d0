"""That a system is down, as a circuit over numbered events; and the importance of events that are independent."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdmpdsl.analysis.decisions.bounded_numbers import NIL, UNITY, Figure, both_ways
from pdmpdsl.analysis.decisions.events import Events
from pdmpdsl.analysis.decisions.gates import Chances, independence
from pdmpdsl.core.circuits import Circuit, NotBoolean
from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.set_families import MOST_STEPS, Families
from pdmpdsl.core.terms import FALSE, TRUE, Term, make
from pdmpdsl.engines.contract import Method, Request
from pdmpdsl.errors import LimitError
from pdmpdsl.planner.independent_parts.bounds import VALUE, spread
from pdmpdsl.planner.independent_parts.diagram_modules import Modules
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.structure.dependence import Dependence, clusters

Cut = tuple[int, ...]
_STEPS_FOR_IMPORTANCE = 500_000
"""The work on cut sets that Fussell-Vesely is worth."""
_FEW_EVENTS, _FEW_CUTS = 60, 500
"""Up to these, each cut set can be looked at, and Fussell-Vesely is exact."""
BOUNDED_CUTS = (
    "Fussell-Vesely is the probability that a minimal cut set holding the part has failed, given system down. It is "
    "given as the middle of its bounds: the criticality, and the sum over those cut sets."
)


class TopEvent:
    """The variables are numbered from 1 in the order of the model's parts, and each holds when its event does."""

    def __init__(self, events: Events, max_order: int | None = None, as_gates: bool = False) -> None:
        self.events, up = events, events.of("")
        rank = {part.path: index for index, part in enumerate(events.model.parts)}
        leaves = sorted(up.leaves, key=lambda leaf: (rank.get(leaf.value, len(rank)), leaf.value))
        self.leaves = dict(enumerate(leaves, 1))
        self._labels = {number: leaf.value or events.model.name for number, leaf in self.leaves.items()}
        try:
            self.circuit, self.root = self._read(up)
        except NotBoolean:  # such as a weighted sum
            if as_gates:
                raise
            cuts = minimal_cuts(up, max_order)
            self.circuit, self.root = self._read(make("and", *(make("or", *sorted(cut, key=repr)) for cut in cuts)))

    def _read(self, up: Term) -> tuple[Circuit, int]:
        circuit = Circuit([2] * len(self.leaves))
        return circuit, -circuit.read(
            up, {leaf: -number for number, leaf in self.leaves.items()}, lambda term: term.args
        )

    @cached_property
    def modules(self) -> Modules:
        return Modules(self.circuit, self.root)

    @cached_property
    def conditions(self) -> dict[int, Term]:
        return {number: make("not", self.events.meaning(leaf)) for number, leaf in self.leaves.items()}

    @property
    def failed(self) -> Term:
        return make("not", self.events.meanings[""])

    def named(self, cut: Iterable[int]) -> tuple[str, ...]:
        return tuple(map(self._labels.__getitem__, cut))

    def families(self, max_order: int | None, most_steps: int = MOST_STEPS) -> Families:
        return Families(self.modules.tables, self.root, max_order, most_steps)

    @cached_property
    def _affordable_families(self) -> Families | None:
        with suppress(LimitError):
            return self.families(None, _STEPS_FOR_IMPORTANCE)
        return None

    @property
    def has_few_cuts(self) -> bool:
        families = self._affordable_families if len(self.leaves) <= _FEW_EVENTS else None
        return families is not None and sum(families.counts().values()) <= _FEW_CUTS

    def keys(self, steady: bool) -> dict[int, frozenset[Hashable]]:
        """Events that share no key are independent."""
        conditions = list(self.conditions.values())
        keys = independence(Dependence(self.events.model.numeric), conditions, self.failed, steady)
        return {number: keys(condition) for number, condition in self.conditions.items()}

    def indices(self, chances: Mapping[Term, Chances]) -> tuple[dict[str, tuple[Figure, ...]], bool]:
        """By label, the five indices of independent events; and whether Fussell-Vesely comes from the cut sets."""
        own = {number: chances[condition] for number, condition in self.conditions.items()}
        rows = {number: np.array([_rows(up), _rows(down)]) for number, (down, up) in own.items()}
        total, effects = _figure(self.modules.evaluate(rows)[0][1]), self.modules.effects(rows)
        sums = None
        is_coherent = all(way > 0 for each, way in self.circuit.directions(self.root).items() if each in own)
        if is_coherent and (families := self._affordable_families):
            sums = families.sums({number: down.value + down.error for number, (down, _) in own.items()})
        indices: dict[str, tuple[Figure, ...]] = {}
        for number, (given, slope) in effects.items():
            given_up, given_down, birnbaum, down = _figure(given[0]), _figure(given[1]), _figure(slope), own[number][0]
            criticality, among = birnbaum * down / total, given_down * down / total
            if sums is not None:
                among = _between(criticality, min(among, Figure(sums[number]) / total, key=lambda each: each.value))
            indices[self._labels[number]] = (birnbaum, criticality, among, given_down / total, total / given_up)
        return indices, sums is not None


def of_independent_parts(events: Events, steady: bool) -> TopEvent | None:
    """The top event, if it is made of gates over events that are independent, and every basic part is one of them."""
    try:
        top = TopEvent(events, as_gates=True) if events.has_cuts else None
    except NotBoolean:
        return None
    if top is None or not all(leaf.value in events.parts for leaf in top.leaves.values()):
        return None
    wholes = [events.meanings[path] for path in events.basic]
    keys = [*map(independence(Dependence(events.model.numeric), wholes, top.failed, steady), wholes)]
    return top if len(clusters(keys, keys)) == len(keys) else None


def _rows(figure: Figure) -> Floats:
    return np.clip([[figure.value], [figure.value - figure.error], [figure.value + figure.error]], 0, 1)


def _figure(rows: Floats) -> Figure:
    return Figure(float(rows[VALUE, 0]), float(spread(rows)[0] + 1e-14 * abs(rows[VALUE, 0])))


def _between(low: Figure, high: Figure) -> Figure:
    return Figure((low.value + high.value) / 2, abs(high.value - low.value) / 2 + max(low.error, high.error))


def chances_of(conditions: Iterable[Term], request: Request, method: Method) -> tuple[dict[Term, Chances], str]:
    """The probabilities that conditions hold and fail; and a warning, if some missed `rtol`."""
    names = {each: f"condition {at}" for at, each in enumerate(dict.fromkeys(conditions), 1) if not each.is_const}
    measures = {name: FlatMeasure("probability", each) for each, name in names.items()}
    constants = {FALSE: (NIL, UNITY), TRUE: (UNITY, NIL)}
    if not measures:
        return constants, ""
    solution = method._solve(replace(request, model=request.model.numeric).asking(measures))
    rtol = solution.rtol or request.rtol
    missed = sum(solution.estimates[name].shortfall(each, rtol) > 1 for name, each in measures.items())
    advice = f"rtol={rtol:g} was not reached for {missed} of the probabilities of events. {solution.advice}".strip()
    chances = {each: both_ways(solution.estimates[name]) for each, name in names.items()}
    return chances | constants, advice if missed and not solution.accepted else ""
