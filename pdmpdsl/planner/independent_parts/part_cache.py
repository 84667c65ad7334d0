"""Puts questions to parts, once for all the parts that are alike."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import listening, report
from pdmpdsl.engines.contract import Estimate, Request, Solution
from pdmpdsl.planner.independent_parts.formulas import Question
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.structure.dependence import Dependence, Members, Renaming, behaviour, members_of

_SECONDS_BY_PART = 0.1
_PARTS_WORTH_COUNTING = 8
"""From this many on, progress is reported by the part."""
_MARGIN, _LARGEST_CUT, _FINEST = 0.6, 1e-4, 1e-12

SolveWhole = Callable[[Request, float], Solution]
"""Solves a request as one process, given the CPU seconds that are already spent."""


class Catalogue:
    """The model of each part, and the first part that behaves like it. Parts with a variable in `own` are like none."""

    def __init__(self, dependence: Dependence, own: Iterable[str]) -> None:
        self.dependence, self._own = dependence, frozenset(own)
        self._models: dict[Members, FlatModel] = {}
        self._first: dict[Hashable, tuple[Members, list[str]]] = {}
        self._likeness: dict[Members, tuple[Members, Renaming | None]] = {}
        self._shared: dict[Question, Question] = {}

    def model(self, part: Members) -> FlatModel:
        if part not in self._models:
            self._models[part] = self.dependence.submodel(part)
        return self._models[part]

    def shared(self, question: Question) -> Question:
        """The same question, put to the first part of its kind."""
        if (shared := self._shared.get(question)) is None:
            first, renaming = self._first_like(question.part)
            shared = self._shared[question] = (
                Question(first, renaming.measure(question.measure)) if renaming else question
            )
        return shared

    def _first_like(self, part: Members) -> tuple[Members, Renaming | None]:
        """The first part of this one's kind, and how to get to its paths if it is another."""
        if part not in self._likeness:
            model = self.model(part)
            members = members_of(model)
            is_unique = bool(self._own) and any(path in self._own for _, path in members)
            first, paths = self._first.setdefault(
                part if is_unique else behaviour(model), (part, [path for _, path in members])
            )
            self._likeness[part] = (first, None if first == part else Renaming(dict(zip(members, paths, strict=True))))
        return self._likeness[part]

    def by_part(self, wanted: Mapping[Question, float]) -> dict[Members, dict[FlatMeasure, float]]:
        """The distinct measures of each distinct part, with the strictest of their tolerances."""
        grouped: dict[Members, dict[FlatMeasure, float]] = defaultdict(dict)
        for question, rtol in wanted.items():
            part, measure = self.shared(question)
            grouped[part][measure] = min(rtol, grouped[part].get(measure, 1.0))
        return grouped


@dataclass
class Desk:
    """Solves parts, and keeps what they said about their work. `names` says which measure a question serves."""

    catalogue: Catalogue
    solve: SolveWhole
    names: dict[Question, str] = field(default_factory=dict)
    notes: dict[Members, dict[str, None]] = field(default_factory=dict)
    advice: dict[str, None] = field(default_factory=dict)
    started: float = field(default_factory=time.thread_time)

    @property
    def spent(self) -> float:
        """CPU seconds, less a little for each part solved, so that a plant is not cut short for its size alone."""
        return max(time.thread_time() - self.started - _SECONDS_BY_PART * len(self.notes), 0.0)

    def request(self, part: Members, measures: Iterable[FlatMeasure], times: Floats | None, rtol: float) -> Request:
        named: dict[str, FlatMeasure] = {}
        for measure in measures:
            name = self.names.get(Question(part, measure), "part")
            named[f"{name} ({len(named) + 1})" if name in named else name] = measure
        return Request(replace(self.catalogue.model(part), measures=named), times, rtol)


class Sheet:
    """Answers at one set of times. A part is solved again only if more is asked of it than it gave."""

    def __init__(self, desk: Desk, times: Floats | None) -> None:
        self.desk, self.times = desk, times
        self._found: dict[Question, Estimate] = {}
        self._exhausted: set[Question] = set()

    def answers(self, wanted: Mapping[Question, float]) -> dict[Question, Estimate]:
        """An estimate for each question, to its relative tolerance where that can be had."""
        catalogue = self.desk.catalogue
        grouped = catalogue.by_part(wanted)
        for done, (part, measures) in enumerate(grouped.items()):
            if not any(self._falls_short(Question(part, each), rtol) for each, rtol in measures.items()):
                continue
            if len(grouped) < _PARTS_WORTH_COUNTING:
                self._solve(part, measures)
                continue
            report(f"Solving {len(grouped):,} independent parts", done / len(grouped))
            with listening(None):
                self._solve(part, measures)
        return {question: self._found[catalogue.shared(question)] for question in wanted}

    def _falls_short(self, question: Question, rtol: float) -> bool:
        found = self._found.get(question)
        return found is None or (question not in self._exhausted and found.shortfall(question.measure, rtol) > 1)

    def _solve(self, part: Members, measures: Mapping[FlatMeasure, float]) -> None:
        desk = self.desk
        request = desk.request(part, measures, self.times, min(measures.values()))
        solution = desk.solve(request, desk.spent)
        for name, measure in request.model.measures.items():
            question, found = Question(part, measure), solution.estimates[name]
            if found.shortfall(measure, request.rtol) > 1:
                self._exhausted.add(question)
            # A run that was short of time may be far worse than an earlier one.
            if question not in self._found or not self._found[question].error.max() < found.error.max() / 4:
                self._found[question] = found
        desk.notes[part] = dict.fromkeys(solution.notes)
        desk.advice[solution.advice] = None


def tightened(rtol: float, answers: Mapping[Question, Estimate], shortfall: float) -> float:
    """The tolerance for the parts that should bring the whole within its own."""
    reached = max((each.shortfall(question.measure, 1.0) for question, each in answers.items()), default=rtol)
    return max(min(rtol, reached) * max(_MARGIN / shortfall, _LARGEST_CUT), _FINEST)
