"""Puts questions to parts, once for all the parts that are alike."""

from __future__ import annotations

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pdmpdsl.core.deadline import OutOfTime, allowance, allowing, check_deadline, seconds_left
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import listening, report
from pdmpdsl.engines.contract import SIMULATION_RTOL, Estimate, Request, Solution, roughest
from pdmpdsl.engines.settings import Settings
from pdmpdsl.planner.independent_parts.formulas import Question
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.structure.dependence import Dependence, Members, Renaming, behaviour, members_of

_SECONDS_BY_PART = 0.1
_LEAST_SECONDS = 1.0
"""However many parts share the time, each may take this long."""
_PARTS_WORTH_COUNTING = 8
"""From this many on, progress is reported by the part."""
_MARGIN, _LARGEST_CUT, _FINEST = 0.6, 1e-4, 1e-12

_SHEETS_KEPT, _FIGURES_BY_SHEET = 8, 500_000
"""Keeping more answers saves solves, and takes memory."""
_SIMULATIONS_BY_ROUND = 3
"""An integral stops refining after each simulated part has been run this often, since noise never smooths out."""

SolvePart = Callable[[Request, Request, Settings], Solution]
"""Solves one part: as the first request asks, or as the second if it must be simulated."""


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


class Demand(NamedTuple):
    """What is asked of a question if its part is simulated. By default, no more than a short pilot run."""

    rtol: float = SIMULATION_RTOL
    negligible: float = math.inf
    is_rtol_given: bool = False


@dataclass
class Desk:
    """Solves parts, and keeps what they said about their work. `names` says which measure a question serves."""

    catalogue: Catalogue
    solve: SolvePart
    settings: Settings
    names: dict[Question, str] = field(default_factory=dict)
    demands: dict[Question, Demand] = field(default_factory=dict)
    solutions: dict[Members, Solution] = field(default_factory=dict)
    """The latest of each part, without its figures."""
    simulated: dict[Question, float] = field(default_factory=dict)
    """The questions that were simulated, each with its largest error."""
    runs: Counter[Members] = field(default_factory=Counter)
    """How often each part was simulated for the present demands."""
    started: float = field(default_factory=time.thread_time)
    integrands: dict[bytes, Sheet] = field(default_factory=dict)
    """The latest answers at the nodes of integrals, by those times."""

    def integrand_sheet(self, times: Floats, questions: int) -> Sheet:
        """Measures of the same parts come to the same nodes, and share most of their questions."""
        sheet = self.integrands.pop(key := times.tobytes(), None) or Sheet(self, times, is_integrand=True)
        if len(times) * questions <= _FIGURES_BY_SHEET and not self.simulated:
            self.integrands = dict([*self.integrands.items(), (key, sheet)][-_SHEETS_KEPT:])
        return sheet

    @property
    def spent(self) -> float:
        """CPU seconds, less a little for each part solved, so that a plant is not cut short for its size alone."""
        return max(time.thread_time() - self.started - _SECONDS_BY_PART * len(self.solutions), 0.0)

    @property
    def is_late(self) -> bool:
        return self.spent > self.settings.time_limit or seconds_left() <= 0

    @property
    def is_exhausted(self) -> bool:
        """Whether to stop asking the parts for more."""
        return self.is_late or max(self.runs.values(), default=0) >= _SIMULATIONS_BY_ROUND

    def request(self, part: Members, measures: Iterable[FlatMeasure], times: Floats | None, rtol: float) -> Request:
        named: dict[str, FlatMeasure] = {}
        for measure in measures:
            name = self.names.get(Question(part, measure), "part")
            named[f"{name} ({len(named) + 1})" if name in named else name] = measure
        return Request(replace(self.catalogue.model(part), measures=named), times, rtol)

    def ask(self, part: Members, request: Request) -> Solution:
        measures = request.model.measures
        demands = {name: self.demands.get(Question(part, each), Demand()) for name, each in measures.items()}
        if_simulated = replace(
            request.asking({name: replace(measures[name], negligible=d.negligible) for name, d in demands.items()}),
            rtol=min(each.rtol for each in demands.values()),
            is_rtol_given=any(each.is_rtol_given for each in demands.values()),
        )
        check_deadline()
        solution = self.solve(request, if_simulated, self.settings.for_part(request.model, self.spent))
        if solution.statistical:
            self.runs[part] += 1
            self.integrands.clear()  # a simulated part is run again when more is demanded of it
            self.simulated |= {Question(part, m): float(solution.estimates[n].error.max()) for n, m in measures.items()}
        earlier = self.solutions.get(part, solution)
        engines = {"": roughest([*earlier.engines.values(), *solution.engines.values()])}
        kept = earlier if earlier.statistical and not solution.statistical else solution
        self.solutions[part] = replace(kept, estimates={}, engines=engines)
        return solution


class Sheet:
    """Answers at one set of times. A part is solved again only if more is asked of it than it gave."""

    def __init__(self, desk: Desk, times: Floats | None, is_integrand: bool = False) -> None:
        self.desk, self.times, self.is_integrand = desk, times, is_integrand
        self._found: dict[Question, Estimate] = {}
        self._exhausted: set[Question] = set()
        self._reopened: set[Question] = set()

    def answers(self, wanted: Mapping[Question, float]) -> dict[Question, Estimate]:
        """An estimate for each question, to its relative tolerance where that can be had."""
        catalogue = self.desk.catalogue
        due = [
            (part, measures)
            for part, measures in catalogue.by_part(wanted).items()
            if any(self._falls_short(Question(part, each), rtol) for each, rtol in measures.items())
        ]
        # Small parts go first, and leave their time to the large ones.
        for done, (part, measures) in enumerate(sorted(due, key=lambda each: len(each[0]))):
            share = 2 / (len(due) - done + 1)
            with ExitStack() as stack:
                stack.enter_context(allowing(max(share * allowance(), _LEAST_SECONDS), is_firm=False))
                stack.enter_context(allowing(max(share * seconds_left(), _LEAST_SECONDS), False, is_nominal=False))
                if len(due) >= _PARTS_WORTH_COUNTING and not self.desk.runs[part]:
                    report(f"Solving {len(due):,} independent parts", done / len(due))
                    stack.enter_context(listening(None))
                self._solve(part, measures)
        return {question: self._found[catalogue.shared(question)] for question in wanted}

    def reopen(self, questions: Iterable[Question]) -> None:
        """Have simulated questions put again, since more is now demanded of them."""
        self._reopened.update(questions)

    def _falls_short(self, question: Question, rtol: float) -> bool:
        found = self._found.get(question)
        if found is None or question in self._reopened:
            return True
        return question not in self._exhausted and found.shortfall(question.measure, rtol) > 1

    def _solve(self, part: Members, measures: Mapping[FlatMeasure, float]) -> None:
        request = self.desk.request(part, measures, self.times, min(measures.values()))
        request = replace(request, is_integrand=self.is_integrand)
        try:
            solution = self.desk.ask(part, request)
        except OutOfTime:
            if not all(Question(part, each) in self._found for each in measures):
                raise
            return
        for name, measure in request.model.measures.items():
            question, found = Question(part, measure), solution.estimates[name]
            self._reopened.discard(question)
            if solution.statistical or found.shortfall(measure, request.rtol) > 1:
                self._exhausted.add(question)
            # A run that was short of time may be far worse than an earlier one.
            if question not in self._found or not self._found[question].error.max() < found.error.max() / 4:
                self._found[question] = found


def tightened(rtol: float, answers: Mapping[Question, Estimate], shortfall: float) -> float:
    """The tolerance for the parts that should bring the whole within its own."""
    reached = max((each.shortfall(question.measure, 1.0) for question, each in answers.items()), default=rtol)
    return max(min(rtol, reached) * max(_MARGIN / shortfall, _LARGEST_CUT), _FINEST)
