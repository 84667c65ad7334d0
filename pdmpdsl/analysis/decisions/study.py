"""One question, put to a model for many values of its parameters."""

from __future__ import annotations

import secrets
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from pdmpdsl.analysis.solving import make_request
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.notices import warn
from pdmpdsl.core.progress import listening, report, shown
from pdmpdsl.engines.contract import Estimate, Method, Request
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import ArgumentError, ConvergenceWarning, ModelError, PdmpError, PdmpWarning, SolverError
from pdmpdsl.language.component import Component, with_settings
from pdmpdsl.language.expressions import as_term, is_scipy_law
from pdmpdsl.numerics.executors import available_cores, check_placement, ordered_map
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT, Limited
from pdmpdsl.process.flattening.flatten import Wanted

Point = Mapping[str, Any]

# Starting processes takes a second or two, so less work than this is done in place.
_WORTH_PROCESSES = 5.0
MOST_POINTS = 1_000_000
"""Of a sweep, or samples of a propagation: each is a solve."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Outcome:
    """The figures at one point, or why there are none. `advice` is set if `rtol` was missed unexpectedly."""

    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    failure: str | None = None
    converged: bool = False
    advice: str | None = None
    is_simulated: bool = False


@dataclass(frozen=True)
class _Solver:
    method: Limited

    def __call__(self, request: Request | Outcome) -> Outcome:
        if isinstance(request, Outcome):
            return request
        try:
            with listening(None):
                solution = self.method._solve(request)
        except Exception as error:  # whatever went wrong here must cost no other point
            return Outcome(failure=str(error) if isinstance(error, PdmpError) else repr(error))
        estimates, measures, rtol = solution.estimates, request.model.measures, solution.rtol or request.rtol
        converged = all(estimates[name].shortfall(each, rtol) <= 1 for name, each in measures.items())
        advice = None if converged or solution.accepted else solution.advice
        ordered = {name: estimates[name] for name in measures}
        return Outcome(ordered, None, converged, advice, solution.statistical)


class Study:
    """Solves at points, given as values by path: in this process, on local processes, or on an executor."""

    def __init__(
        self,
        model: Component,
        times: Floats | None,
        measures: Wanted,
        method: Method | None,
        rtol: float | None,
        workers: int | None = None,
        executor: Any = None,
        seed: int | None = None,
        time_limit: float | None = TIME_LIMIT,
    ) -> None:
        check_placement(workers, executor)
        # Every simulation starts from one seed, so that differences between points are less noisy than the points.
        self._solver = _Solver(Limited(method, time_limit, secrets.randbits(32) if seed is None else seed))
        if isinstance(method, MonteCarlo) and method.executor is not None and (executor or (workers or 1) > 1):
            raise ArgumentError(
                "MonteCarlo(executor=) shares out histories, and this call points. Keep one of the two."
            )
        self.model, self.times, self.rtol, self.name = (
            model,
            times,
            RTOL if rtol is None else rtol,
            type(model).__name__,
        )
        self._measures = list(measures) if isinstance(measures, Iterator) else measures
        self._workers = workers or (1 if isinstance(method, MonteCarlo) else None)  # it uses every core by itself
        self._executor = executor

    def request(self, point: Point) -> Request:
        request = make_request(with_settings(self.model, point), self.times, self._measures, self.rtol)
        if not request.model.measures:
            raise ArgumentError(f"{self.name} has no member `up` and no measure that suits this call. Pass measures=.")
        return request

    def first_request(self, points: Sequence[Point]) -> Request:
        """The request at the first point where the model is valid. If there is none, the mistake is the caller's."""
        mistake = None
        for point in points:
            try:
                return self.request(point)
            except ModelError as error:
                mistake = mistake or error
        assert mistake is not None
        raise mistake

    def solve(self, point: Point) -> Outcome:
        return self._solver(self._task(point))

    def solve_all(self, points: Sequence[Point], task: str) -> list[Outcome]:
        outcomes: list[Outcome] = []
        with shown(), closing(self._stream(points)) as stream:
            report(task, 0.0)
            for outcome in stream:
                outcomes.append(outcome)
                report(task, len(outcomes) / len(points))
        return outcomes

    def _task(self, point: Point) -> Request | Outcome:
        try:
            return self.request(point)
        except PdmpError as error:
            return Outcome(failure=str(error))

    def _stream(self, points: Sequence[Point]) -> Generator[Outcome, None, None]:
        if self._executor is not None:
            done, loss = yield from self._on(self._executor, points)
            yield from [Outcome(failure=loss)] * (len(points) - done)
            return
        done, workers, began = 0, self._workers or available_cores(), time.perf_counter()
        while done < len(points) and (self._workers is None or workers == 1):
            started = time.perf_counter()
            yield self.solve(points[done])
            done, now = done + 1, time.perf_counter()
            # The first points pay for imports and compilation, so they say little about the rest.
            is_telling = done > 1 and now - began > 1 or now - began > 2 * _WORTH_PROCESSES
            left = len(points) - done
            if workers > 1 and left > 1 and is_telling and (now - started) * left > _WORTH_PROCESSES:
                break
        yield from self._on_processes(points[done:], workers)

    def _on(self, executor: Any, points: Sequence[Point]) -> Generator[Outcome, None, tuple[int, str]]:
        """Yields outcomes until the executor breaks. Returns their number, and what broke it."""
        done = 0
        try:
            with closing(ordered_map(self._solver, map(self._task, points), executor=executor)) as outcomes:
                for outcome in outcomes:
                    yield outcome
                    done += 1
        except Exception as error:
            return done, str(error) if isinstance(error, SolverError) else f"the executor failed: {error!r}"
        return done, ""

    def _on_processes(self, points: Sequence[Point], workers: int) -> Iterator[Outcome]:
        """A lost process takes all the points under way with it, so the first of them is then tried alone."""
        is_alone = False
        while points:
            try:
                pool = _process_pool(1 if is_alone else min(workers, len(points)))
            except (ImportError, OSError, NotImplementedError):  # this system allows no processes
                yield from map(self.solve, points)
                return
            try:
                done, loss = yield from self._on(pool, points[:1] if is_alone else points)
            finally:
                pool.shutdown(kill_workers=True)
            if loss and is_alone:
                if not _processes_work():
                    yield from map(self.solve, points)
                    return
                yield Outcome(failure="its process died, as happens when memory runs out. Solve this point alone.")
                done = 1
            points, is_alone = points[done:], bool(loss) and not is_alone


def _process_pool(workers: int) -> Any:
    # Unlike those of the standard library, these processes neither fork this one nor run the user's script again.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(workers, env=_ONE_THREAD)


def _processes_work() -> bool:
    try:
        with _process_pool(1) as pool:
            return bool(pool.submit(available_cores).result())
    except Exception:
        return False


def legible(value: Any) -> Any:
    """The value of a parameter, in a form that prints well: a scipy law prints only its address."""
    return as_term(value) if is_scipy_law(value) else value


def spelt(point: Point) -> str:
    return ", ".join(
        f"{path} = {value:g}" if isinstance(value, float) else f"{path} = {legible(value)}"
        for path, value in point.items()
    )


def announce(study: Study, points: Sequence[Point], outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    """Warn of points that failed or missed `rtol`, and return the notes for the result."""
    notes, pairs = [], list(zip(points, outcomes, strict=True))
    if failed := [(point, each.failure) for point, each in pairs if each.failure is not None]:
        notes.append(
            f"{len(failed)} of {len(pairs)} points failed; the first, at {spelt(failed[0][0])}: {failed[0][1]}"
        )
        warn(f"{study.name}: {notes[-1]}", PdmpWarning)
    if missed := [(point, each.advice) for point, each in pairs if each.advice is not None]:
        notes.append(
            f"rtol={study.rtol:g} was not reached at {len(missed)} of {len(pairs)} points, the first being "
            f"{spelt(missed[0][0])}. {missed[0][1]}".strip()
        )
        warn(f"{study.name}: {notes[-1]}", ConvergenceWarning)
    if simulated := sum(each.is_simulated for each in outcomes):
        notes.append(
            f"{simulated} of {len(pairs)} points were simulated, from one seed; their errors are 95% half-widths."
        )
    return tuple(notes)
