"""Runs batches of histories and keeps account of the work.

Every decision is taken from counts, never from the number of workers, so one seed gives one result. The clock can only
cut a run short, and the notes then say so.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from pdmpdsl.core.deadline import allowing, check_deadline, is_firm, seconds_left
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
_LEAST_WORK = 5e6
"""The events that go into first figures even when the time is up, unless the user set the limit."""
_LEAST_REMAINDER = 0.05
_TELLING_WORK = 1e5
"""The events after which a run can tell whether it is hopeless."""

CUT_BY_TIME = "The time limit cut the simulation short, so the same seed may give other figures."
Outcome = TypeVar("Outcome")

UNKNOWN_WORK = float(_MOST_BATCH_WORK)
"""The guess for a history before any has run, which gives each its own batch."""
TIME_ROUNDING = 4e-16
"""The share of the time so far by which each event may be misplaced."""
MOST_GROWTH = 15
"""A round has at most this many times the histories before it."""
_MANY_HISTORIES, _CAUTIOUS_GROWTH = 1000, 3
"""The errors of fewer histories allow so much for the unseen that they overstate what it takes."""


@dataclass
class Campaign:
    """`histories` is the number that the user fixed, if any. The budgets and `spent` are in events.

    Once `rtol` holds, work goes on towards `finest_rtol` until `spare_budget` is spent.
    """

    seed: int
    histories: int | None
    budget: float
    rtol: float
    workers: int | None = None
    executor: Any = None
    spent: float = 0.0
    notes: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    finest_rtol: float = 1.0
    spare_budget: float = 0.0
    reserve: float = 0.0
    """The work beyond the budget that a run may take if that is seen to bring it to `rtol`."""
    has_figures: bool = False
    """Whether the caller has figures to fall back on, should the time be up before a run has yielded anything."""
    is_cut: bool = False
    """Whether the time limit has ended a run."""
    fewest: int = _FEWEST_HISTORIES
    """The histories that a run takes before it trusts its errors."""
    bar: float = math.inf
    """The campaign gives up once it is seen to need more work than this, since there is another way to try."""
    has_given_up: bool = False
    taken: set[str] | None = None
    """If it is given, this collects the paths of the transitions that histories take."""
    _from_finest: float = 0.0
    _has_seen_nothing: bool = False

    @property
    def left(self) -> float:
        return self.budget - self.spent

    @property
    def longest_history(self) -> float:
        """The events that one history may take to reach a given time."""
        return max(self.budget, 1e7)

    def share(self, part: float) -> Campaign:
        """A campaign with this part of the budgets, which writes to the same notes and advice."""
        budgets = {name: part * getattr(self, name) for name in ("budget", "spare_budget", "reserve")}
        return replace(self, **budgets, spent=0.0, has_figures=False, is_cut=False, has_given_up=False)

    def remainder(self, part: float = 1.0) -> Campaign:
        """A campaign with this part of what is left, which is never quite nothing."""
        return replace(self.share(part * max(self.left / self.budget, _LEAST_REMAINDER)), reserve=part * self.reserve)

    def take_notes(self, other: Campaign) -> None:
        self.notes += [each for each in other.notes if each not in self.notes]
        self.advice += other.advice

    def job(self, times: Any, work_limit: float, **options: Any) -> Job:
        key = np.random.SeedSequence(self.seed).generate_state(1, np.uint64).view(np.int64)[0]
        return Job(int(key), np.array(times, float), int(min(work_limit, 2.0**60)), **options)

    def run(self, program: Program, job: Job, first: int, count: int, work_each: float) -> Iterator[Batch]:
        """The batches of the histories from `first` on, in order. `work_each` is a guess that sizes the batches.

        When the time is up there are fewer than `count` histories, and `is_cut` is set.
        """
        cells = len(program.model.measures) * len(job.times) + job.final_slots + 1 if job.keeps else 1
        shared_out = max(count / 8, _LEAST_BATCH_WORK / work_each)  # even a small round keeps a few cores busy
        size = max(int(min(_MOST_BATCH_WORK / work_each, _MOST_BATCH_CELLS / cells, shared_out)), 1)
        job, end = replace(job, stop=np.zeros(1, np.int64)), first + count
        jobs = (replace(job, first=start, histories=min(size, end - start)) for start in range(first, end, size))
        program.executable.load()  # here, where Ctrl-C and the progress bar are
        with closing(self.map(program.executable, jobs, job.stop, lambda: first > 1)) as batches:
            for batch in batches:
                if batch.fault:
                    raise error_for(program, batch.fault)
                self.spent += cost_of(program, batch)
                if self.taken is not None:
                    self.taken.update(program.transitions[each].path for each in np.flatnonzero(batch.taken))
                first += batch.histories
                report("Simulating", min(first / self.histories if self.histories else self.spent / self.budget, 1.0))
                yield batch

    def map(
        self, work: Callable[[Any], Outcome], jobs: Iterable[Any], stop: Any, has_enough: Callable[[], bool]
    ) -> Generator[Outcome, None, None]:
        """`work(job)` for each job, in order, until the time is up and the caller `has_enough` for its figures."""

        def is_over() -> bool:
            if seconds_left() > 0:
                return False
            if (self.has_figures or has_enough()) and (is_firm() or self.spent >= _LEAST_WORK):
                self.is_cut = True
                self.notes += [CUT_BY_TIME] * (CUT_BY_TIME not in self.notes)
            else:
                check_deadline()
            return self.is_cut

        return ordered_map(work, jobs, self.workers, self.executor, lambda: stop.fill(1), is_over)

    def shortfall(self, estimates: Mapping[str, Estimate], measures: Mapping[str, FlatMeasure]) -> float:
        """The worst error over what `rtol` allows. These estimates are the ones that `aim` then goes by."""
        shortfall, self._from_finest = (
            max(each.shortfall(measures[name], rtol) for name, each in estimates.items())
            for rtol in (self.rtol, min(self.rtol, self.finest_rtol))
        )
        self._has_seen_nothing = all(np.isin(each.value, (0, 1)).all() for each in estimates.values())
        return shortfall

    def gives_up(self, shortfall: float) -> bool:
        is_telling = self.spent >= min(_TELLING_WORK, self.budget / 20) and shortfall > 1
        self.has_given_up |= self.bar == 0 or (is_telling and self.spent * min(shortfall, 1e100) ** 2 > self.bar)
        return self.has_given_up

    def aim(self, shortfall: float) -> tuple[float, float]:
        """The shortfall from the tolerance that is now aimed at, and the events that are left for it."""
        if self.is_cut or self.gives_up(shortfall):
            return shortfall, 0.0
        if shortfall > 1 or self.finest_rtol >= self.rtol:
            is_in_reach = self.spent * min(shortfall, 1e100) ** 2 < self.budget + self.reserve
            return shortfall, self.left + self.reserve * is_in_reach
        return self._from_finest, self.spare_budget - self.spent

    def further(self, done: int, work_each: float, shortfall: float) -> int:
        """How many more histories to run next."""
        if self.is_cut:
            return 0
        if self.histories:
            return self.histories - done
        shortfall, left = self.aim(shortfall) if done >= self.fewest else (shortfall, self.left)
        if shortfall <= 1 and done >= self.fewest:
            return 0
        # The error falls as the root of the count, or as the count while no history has differed from the others.
        # Aim a tenth beyond, so that one more round is mostly enough.
        growth = MOST_GROWTH if done >= _MANY_HISTORIES else _CAUTIOUS_GROWTH
        wanted = done * min(max(1.1 * min(shortfall, 100) ** (1 if self._has_seen_nothing else 2) - 1, 0.25), growth)
        affordable = left / work_each
        return int(min(max(wanted, self.fewest - done), affordable)) if affordable > 0.02 * done else 0

    def advise(self, shortfall: float) -> None:
        """Say what it would take to meet `rtol`."""
        if shortfall <= 1:
            return
        if math.isinf(shortfall) or shortfall * self.rtol > 0.5:
            need = "Too few events were seen to say what it would take"
        else:
            need = f"It reached rtol={shortfall * self.rtol:.2g} and needs about {shortfall**2:.2g} times the work"
        self.advice.append(
            f"The simulation stopped after {self.spent:.2g} events. {need}: loosen rtol, raise {self.limit}, "
            "or fix the effort with MonteCarlo(histories=)."
        )

    @property
    def limit(self) -> str:
        """The argument that would allow more work."""
        return "time_limit=" if self.is_cut else "MonteCarlo(max_events=)"


def sharing_time(part: float) -> AbstractContextManager[None]:
    """Gives the work inside this part of the time that is left."""
    return allowing(part * seconds_left(), is_firm=False)


def cost_of(program: Program, batch: Batch) -> float:
    """The batch's work, in events of a small model. The weights are rough costs of the kernels' loops."""
    tables = program.executable.tables
    carried = tables["closed"] if tables["components"] or "step_cost" in tables else 0  # else only when they are read
    passes = carried + tables["accruals"] + tables["measures"] * tables["sampled"]
    slots = len(program.executable.state["s"])
    weight = 0.5 + passes / 12 + tables["components"] / 10 + (slots / 200 if tables["frequencies"] else 0)
    weight += tables.get("step_cost", 0)  # of weighted histories
    jumps = float(batch.taken.sum()) * (0.1 if tables["key_slots"] else 0.4)
    return weight * batch.work + jumps + 0.3 * batch.draws + batch.histories * slots / 100


def numerical_error(program: Program, values: Any, is_probability: bool = False) -> float:
    """What rounding and the integrator may add to figures of this size."""
    if is_probability:
        values = np.where((values > 0) & (values < 1), np.maximum(np.minimum(values, 1 - values), 0.05), 0.0)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    return (2e-6 if program.executable.tables["components"] else 1e-11) * largest
