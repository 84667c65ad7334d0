"""Runs batches of histories and keeps account of the work.

Every decision is taken from counts, never from a clock or the number of workers, so one seed gives one result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdmpdsl.core.progress import report
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.faults import error_for
from pdmpdsl.engines.simulation.compiler.program import Program
from pdmpdsl.engines.simulation.kernels.batches import Batch, Job
from pdmpdsl.numerics.executors import ordered_map
from pdmpdsl.process.flat import FlatMeasure

_LEAST_BATCH_WORK, _MOST_BATCH_WORK = 50_000, 1_000_000
_MOST_BATCH_CELLS = 400_000
_FEWEST_HISTORIES = 100

UNKNOWN_WORK = float(_MOST_BATCH_WORK)
"""The guess for a history before any has run, which gives each its own batch."""
TIME_ROUNDING = 4e-16
"""The share of the time so far by which each event may be misplaced."""
MOST_GROWTH = 15
"""A round has at most this many times the histories before it."""


@dataclass
class Campaign:
    """`histories` is the number that the user fixed, if any. `budget` and `spent` are in events."""

    seed: int
    histories: int | None
    budget: float
    rtol: float
    workers: int | None = None
    executor: Any = None
    spent: float = 0.0
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    @property
    def left(self) -> float:
        return self.budget - self.spent

    @property
    def longest_history(self) -> float:
        """The events that one history may take to reach a given time."""
        return max(self.budget, 1e7)

    def job(self, times: Any, work_limit: float, **options: Any) -> Job:
        key = np.random.SeedSequence(self.seed).generate_state(1, np.uint64).view(np.int64)[0]
        return Job(int(key), np.array(times, float), int(min(work_limit, 2.0**60)), **options)

    def run(self, program: Program, job: Job, first: int, count: int, work_each: float) -> Iterator[Batch]:
        """The batches of the histories from `first` on, in order. `work_each` is a guess that sizes the batches."""
        cells = len(program.model.measures) * len(job.times) + job.final_slots + 1 if job.keeps else 1
        shared_out = max(count / 8, _LEAST_BATCH_WORK / work_each)  # even a small round keeps a few cores busy
        size = max(int(min(_MOST_BATCH_WORK / work_each, _MOST_BATCH_CELLS / cells, shared_out)), 1)
        job, end = replace(job, stop=np.zeros(1, np.int64)), first + count
        jobs = (replace(job, first=start, histories=min(size, end - start)) for start in range(first, end, size))
        program.executable.load()  # here, where Ctrl-C and the progress bar are
        batches = ordered_map(program.executable, jobs, self.workers, self.executor, lambda: job.stop.fill(1))
        with closing(batches):
            for batch in batches:
                if batch.fault:
                    raise error_for(program, batch.fault)
                self.spent += _cost(program, batch)
                first += batch.histories
                report("Simulating", min(first / self.histories if self.histories else self.spent / self.budget, 1.0))
                yield batch

    def shortfall(self, estimates: Mapping[str, Estimate], measures: Mapping[str, FlatMeasure]) -> float:
        return max(each.shortfall(measures[name], self.rtol) for name, each in estimates.items())

    def further(self, done: int, work_each: float, shortfall: float) -> int:
        """How many more histories to run next."""
        if self.histories:
            return self.histories - done
        if shortfall <= 1 and done >= _FEWEST_HISTORIES:
            return 0
        # The error falls as the root of the count. Aim a tenth beyond, so that one more round is mostly enough.
        wanted = done * min(max(1.1 * min(shortfall, 10) ** 2 - 1, 0.25), MOST_GROWTH)
        affordable = self.left / work_each
        return int(min(max(wanted, _FEWEST_HISTORIES - done), affordable)) if affordable > 0.02 * done else 0

    def advise(self, shortfall: float) -> None:
        """Say what it would take to meet `rtol`."""
        if shortfall <= 1:
            return
        if math.isinf(shortfall) or shortfall * self.rtol > 0.5:
            need = "Too few events were seen to say what it would take"
        else:
            need = f"It reached rtol={shortfall * self.rtol:.2g} and needs about {shortfall**2:.2g} times the work"
        self.advice.append(
            f"The simulation stopped after {self.spent:.2g} events. {need}: loosen rtol, raise "
            "MonteCarlo(max_events=), or fix the effort with MonteCarlo(histories=)."
        )


def _cost(program: Program, batch: Batch) -> float:
    """The batch's work, in events of a small model. The weights are rough costs of the kernels' loops."""
    tables = program.executable.tables
    passes = tables["closed"] + tables["accruals"] + tables["measures"] * tables["sampled"] + tables["deadlines"] / 100
    slots, scan = len(program.executable.state["s"]), tables["words"] / 20
    weight = 0.5 + passes / 12 + tables["components"] / 10 + scan + (slots / 200 if tables["frequencies"] else 0)
    jumps = float(batch.taken.sum()) * (0.1 if tables["key_slots"] else 0.4 + scan)
    return weight * batch.work + jumps + 0.3 * batch.draws + batch.histories * slots / 100


def numerical_error(program: Program, values: Any, is_probability: bool = False) -> float:
    """What rounding and the integrator may add to figures of this size."""
    if is_probability:
        values = np.where((values > 0) & (values < 1), np.maximum(np.minimum(values, 1 - values), 0.05), 0.0)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    return (2e-6 if program.executable.tables["components"] else 1e-11) * largest
