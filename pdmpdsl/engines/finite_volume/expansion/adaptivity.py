"""Grows the expansion, always where the error falls most for the cost, until it is accurate enough."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.deadline import OutOfTime, seconds_left
from pdmpdsl.core.progress import report
from pdmpdsl.engines.finite_volume.expansion.changes import Change, Terms, changed, directions_of, new_term
from pdmpdsl.engines.finite_volume.expansion.costs import Costs
from pdmpdsl.engines.finite_volume.expansion.graph import LANES
from pdmpdsl.engines.finite_volume.expansion.keys import Key
from pdmpdsl.engines.finite_volume.expansion.ledger import Ledger
from pdmpdsl.engines.finite_volume.expansion.patience import Patience
from pdmpdsl.engines.finite_volume.expansion.problem import Mapper, Problem
from pdmpdsl.engines.finite_volume.expansion.terms import Term
from pdmpdsl.engines.finite_volume.expansion.tiers import Tiers
from pdmpdsl.errors import LimitError, UnsupportedModelError
from pdmpdsl.numerics.executors import ordered_map

_ROUGH, _ROUGH_LEVELS = 0.3, 3
"""Terms begin on the first graph whose relative error is below this, or else at that level."""
_FIRST_ERROR = 0.02
"""The same for the first figures of the mean field."""
_ROUND_GAIN, _AIM, _STEP_GAIN = 3.0, 0.92, 0.75
"""A round tries to divide the error by so much, or to bring it to this share of rtol; a change removes that share."""
_LEAST_GAIN = 0.2
"""A round that must be cut down to this share of what was wanted is not worth making."""
_WORTH_A_THREAD = 0.02
"""The seconds of a solve below which threads would only wait for the interpreter."""
_TOO_SLOW = "the expansion over its clocks converges too slowly."


class Placement(NamedTuple):
    workers: int | None = None
    executor: Any = None


class Expansion:
    """`ledger` always has figures with their errors. `reason` says why rtol was missed, if it was."""

    def __init__(self, problem: Problem, max_memory: float, placement: Placement, patience: Patience) -> None:
        """Raises UnsupportedModelError as soon as it is clear that the first figures are too costly or too rough."""
        self._patience = patience
        problem.surveys(0)  # compiles, which says nothing of the machine's speed
        self.problem, self._max_memory, self._placement = problem, max_memory, placement
        self._costs, self._spent, self._began, self.reason = Costs(problem), 0.0, time.monotonic(), ""
        terms: dict[tuple[int, ...], Term] = {(): self._mean_field()}
        level = self._rough_level(1, _ROUGH, _ROUGH_LEVELS) if problem.expanded else 0
        self._tiers = Tiers(problem, level)
        for each in self._tiers.candidates(1) if problem.expanded else ():
            terms[each.meshed] = new_term(problem, self._tiers, each, level)
        self.ledger = self._opened(terms, patience.opening)
        if (pairs := self.ledger.opening(2)) is not None:
            if patience.is_hopeless(self._error, self._spent):
                raise UnsupportedModelError(_TOO_SLOW)
            self.ledger = self._opened(changed(problem, terms, pairs) or terms, patience.seconds)

    def _opened(self, terms: Terms, affordable: float) -> Ledger:
        if self._spent + self._costs.of(_keys(terms)) > affordable:
            raise LimitError("the expansion over its clocks would be too slow to give any figures.")
        return self._solved(terms)

    def _rough_level(self, tier: int, error: float, most: int) -> int:
        surveys, judged = self.problem.surveys(tier), self.problem.setting.judged
        for level in range(most):
            survey = surveys[level]
            scales = np.nan_to_num(survey.pilot.scales, posinf=0.0)
            if not survey.paths or (survey.errors[judged] < error * scales).all():
                return level
        return most

    def _mean_field(self) -> Term:
        term = Term.new((), 1, self._rough_level(0, _ROUGH / 3, _ROUGH_LEVELS))
        level = self._rough_level(0, max(_FIRST_ERROR, self.problem.request.rtol), _ROUGH_LEVELS)
        term = replace(term, corner=term.corner._replace(graph=level), directions=directions_of(self.problem, term))
        for direction in term.directions:
            term = term.refined(direction) or term
        return term

    def _solved(self, terms: Terms) -> Ledger:
        keys = _keys(terms)
        cost, count = self._costs.of(keys), len(self.problem.missing(keys))
        self.problem.solve(keys, self._mapper(cost / max(count, 1)) if count > 1 else map)
        self._spent = self._costs.spent
        return Ledger(self.problem, terms, self._tiers)

    def _mapper(self, seconds: float) -> Mapper:
        workers, executor = self._placement
        if executor is not None:
            return lambda run, solves: ordered_map(run, solves, executor=executor)
        if workers == 1 or seconds < _WORTH_A_THREAD:
            return map
        context = copy_context()  # carries the deadline
        return lambda run, solves: ordered_map(lambda solve: context.copy().run(run, solve), solves, workers)

    def refine(self, most_seconds: float) -> None:
        """Raises UnsupportedModelError if the error does not come down to a useful level."""
        with suppress(OutOfTime):
            self.reason = "time"
            while self.ledger.shortfall > 1:
                report(f"Expanding over clocks: {len(self.ledger.terms)} terms")
                if (terms := self._next_round(most_seconds)) is None:
                    break
                try:
                    self.ledger = self._solved(terms)
                except OutOfTime:
                    raise
                except UnsupportedModelError:
                    if self._error > self._patience.useful:
                        raise
                    self.reason = "limit"
                    break
        if self._error > self._patience.useful:
            raise UnsupportedModelError(_TOO_SLOW)

    @property
    def _error(self) -> float:
        """The largest relative one."""
        return self.ledger.shortfall * self.problem.request.rtol

    def _next_round(self, most_seconds: float) -> Terms | None:
        """As many of the best changes as are wanted and fit."""
        gains, changes = self._best_changes()
        self.reason = "limit"
        while sum(gains[: len(changes)]) > _LEAST_GAIN * min(sum(gains), self.ledger.shortfall - _AIM):
            terms = self.ledger.terms
            for change in changes:
                terms = changed(self.problem, terms, change) or terms
            cost = self._costs.of(keys := _keys(terms))
            if self._costs.memory(keys) > self._max_memory:
                self.reason = "memory"
            elif cost * (time.monotonic() - self._began) / max(self._spent, 0.5) > seconds_left():
                self.reason = "time"
            elif not self._is_worth(cost, most_seconds):
                self.reason = "trend"
            else:
                return terms
            changes = changes[: len(changes) * 2 // 3]
        return None

    def _is_worth(self, cost: float, most_seconds: float) -> bool:
        if self._spent + cost > most_seconds and self._error <= self._patience.useful:
            return False
        return self._patience.allows(self._spent, cost, self._error, self.ledger.shortfall)

    def _best_changes(self) -> tuple[list[float], list[Change]]:
        """The error that each bears on, and the changes."""
        ledger, offers, stuck = self.ledger, [], 0.0
        for gain, change in _bundled(ledger):
            terms = changed(self.problem, ledger.terms, change) if change else None
            if terms is None or change is None:
                stuck += gain
            elif gain > 0:
                new = [each for meshed, each in terms.items() if each is not ledger.terms.get(meshed)]
                cost = self._costs.of(key for each in new for key in each.keys)
                offers.append((gain / (cost + 1e-4), gain, change))
        total = stuck + sum(gain for _, gain, _ in offers)
        if stuck > max(0.75 * total, _AIM):
            return [], []
        wanted = total * (1 - max(_AIM / min(ledger.shortfall, 1e100), 1 / _ROUND_GAIN))
        wanted, changes = min(wanted, 0.9 * _STEP_GAIN * (total - stuck)), []
        gains = []
        for _, gain, change in sorted(offers, key=lambda offer: -offer[0]):
            gains.append(gain)
            changes.append(change)
            if (wanted := wanted - _STEP_GAIN * gain) <= 0:
                break
        return gains, changes


def _bundled(ledger: Ledger) -> Iterator[tuple[float, Change | None]]:
    """Each change with the error that it bears on. Like terms take a step together, a batch at a time."""
    alike: dict[Hashable, list[tuple[float, Change]]] = defaultdict(list)
    for _, error, change in ledger.entries:
        gain = min(ledger.figures.shortfall(error), 1e100)
        if change is None or change.added:
            yield gain, change
        else:
            term = ledger.terms[change.refined[0]]
            alike[len(term.meshed), term.first, term.corner, change.direction].append((gain, change))
    for changes in alike.values():
        changes.sort(key=lambda each: -each[0])
        for batch in (changes[at : at + LANES] for at in range(0, len(changes), LANES)):
            refined = tuple(change.refined[0] for _, change in batch)
            yield sum(gain for gain, _ in batch), batch[0][1]._replace(refined=refined)


def _keys(terms: Terms) -> list[Key]:
    return list(dict.fromkeys(key for term in terms.values() for key in term.keys))
