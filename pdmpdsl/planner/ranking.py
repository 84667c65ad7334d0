"""Ranks the deterministic engines for one task by their estimated cost, and goes down that ranking."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pdmpdsl.core.deadline import allowance, seconds_left
from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.contract import Plan
from pdmpdsl.engines.task import Engine, Found, Task
from pdmpdsl.errors import LimitError, UnsupportedModelError
from pdmpdsl.planner.engine_list import engines, name_of, uses_sizing
from pdmpdsl.planner.tasks import worst_error
from pdmpdsl.process.structure.pools import pooled_clocks

_CEILINGS = (1.0, 4.0)
"""Engines are asked in turn whether they would take less than each of these seconds, so sizing up costs little."""
_AFFORDABLE_SHARE = 0.5
"""Simulation takes over from an engine whose first figures would need more than this share of the time."""
_MOST_POOLED = 4
"""With more orders under way at once, each on a clock, no mesh will do, and finding that out takes long."""
SIMULATION_SECONDS = 4.0
"""Simulation takes about this long, so no engine hands over to it to save less."""


class Choice(NamedTuple):
    engine: str
    found: Found


class Ranking:
    """The engines that suit a task, cheapest first. Why the others do not is kept in `refusals`.

    Unless it `may_simulate`, even an engine that looks far too slow gets its turn.
    """

    def __init__(self, task: Task, may_simulate: bool) -> None:
        self.task, task.may_simulate = task, may_simulate
        self.refusals: list[UnsupportedModelError] = []
        self._tried: list[Engine] = []

    def __iter__(self) -> Iterator[Engine]:
        self.task.is_sizing = True
        for engine in self._by_cost():
            if uses_sizing(engine) and not self.task.end_sizing():
                yield from self
                return
            if engine not in self._tried:
                self._tried.append(engine)
                yield engine
            self.task.is_sizing = True

    def _by_cost(self) -> Iterator[Engine]:
        affordable = max(_AFFORDABLE_SHARE * allowance(), SIMULATION_SECONDS)
        candidates: Iterable[Engine] = engines(self.task)
        # A stop may come before many orders are under way, so a method that the user named still gets its turn.
        pooled = pooled_clocks(self.task.request.model) if self.task.may_simulate or self.task.stop == FALSE else 0
        if pooled > _MOST_POOLED:
            candidates = engines(self.task, among=["insensitive"])
        for ceiling in (*_CEILINGS, affordable, *[math.inf] * (not self.task.may_simulate)):
            waiting = []
            for engine in candidates:
                try:
                    seconds = engine.seconds(self.task, ceiling)
                except UnsupportedModelError as refusal:
                    self.refusals.append(refusal)
                    continue
                if seconds <= ceiling:
                    yield engine
                else:
                    waiting.append((seconds, engine))
            candidates = [engine for _, engine in sorted(waiting, key=lambda each: each[0])]
        self.refusals.append(self._too_costly(affordable, max(self.task.clocks, pooled)))

    def _too_costly(self, seconds: float, clocks: int) -> LimitError:
        name = self.task.request.model.name
        cause = f"{clocks} ages run at once and depend on one another" if clocks > 3 else "it has many modes and axes"
        return LimitError(f"{name} would take more than {seconds:.0f} seconds, since {cause}.")

    def solve(self) -> Choice | None:
        """The first figures that meet `rtol`, or else the best that time allows."""
        tried: list[Choice] = []
        for engine in self:
            try:
                found = engine.solve(self.task)
            except UnsupportedModelError as refusal:
                self.refusals.append(refusal)
                continue
            if found is not None:
                tried.append(Choice(name_of(engine, self.task), found))
                if not found.advice or found.is_final or seconds_left() <= 0:
                    break
        if len(tried) > 1:
            return min(tried, key=lambda each: worst_error(self.task.request, each.found.estimates))
        return tried[0] if tried else None

    def plan(self) -> tuple[str, Plan] | None:
        """The engine that would run first, and what it would do."""
        for engine in self:
            try:
                plan = engine.plan(self.task)
            except UnsupportedModelError as refusal:
                self.refusals.append(refusal)
            else:
                return name_of(engine, self.task), plan
        return None
