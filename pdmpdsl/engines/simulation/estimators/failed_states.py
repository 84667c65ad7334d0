"""The states in which histories first reach a condition."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import NOW, Term, mode, var
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.runs import UNKNOWN_WORK, Campaign
from pdmpdsl.errors import SolverError
from pdmpdsl.process.flat import FlatModel

_MOST_CELLS = 2e7
"""The values that are gathered before they are handed over, which bounds the memory."""


class Failures(NamedTuple):
    """Of so many `histories`, the state of each that failed: an array for each mode, each variable, and `now`."""

    histories: int
    states: dict[Term, Floats]


class FailureSampler:
    """For the model's one measure, which is a `reached`."""

    def __init__(self, campaign: Campaign, model: FlatModel, until: float) -> None:
        self._campaign, self._program, self._until = campaign, compile_model(model), until
        machines = Possibilities(self._program.model).model.machines
        self._leaves = [*map(var, self._program.variables), *(mode(m.path, each) for m in machines for each in m.modes)]
        self._job = campaign.job([until], campaign.longest_history, keeps=True, final_slots=len(self._leaves))
        self.histories, self.is_random = 0, False

    @property
    def work_each(self) -> float:
        return self._campaign.spent / self.histories if self.histories else UNKNOWN_WORK

    def run(self, count: int) -> Iterator[Failures]:
        rows: list[Floats] = []
        histories = 0
        for batch in self._campaign.run(self._program, self._job, self.histories, count, self.work_each):
            if batch.cut_short.any():
                raise SolverError(
                    f"{self._program.model.name}: one history needs more than {self._job.work_limit:.2g} events to "
                    f"reach t = {self._until:g}. Lower until=, or raise MonteCarlo(max_events=)."
                )
            rows.append(batch.final[batch.kept[:, 0, 0] > 0])
            histories, self.is_random = histories + batch.histories, self.is_random or batch.draws > 0
            if sum(each.size for each in rows) > _MOST_CELLS:
                yield self._gathered(histories, rows)
                rows, histories = [], 0
        if rows:
            yield self._gathered(histories, rows)

    def _gathered(self, histories: int, rows: list[Floats]) -> Failures:
        self.histories += histories
        columns = np.ascontiguousarray(np.concatenate(rows).T)
        return Failures(histories, dict(zip([*self._leaves, NOW], columns, strict=True)))
