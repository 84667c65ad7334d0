"""What the schemes share: their limits, their refinement when the user fixed nothing, and their errors."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from pdmpdsl.core.deadline import seconds_left
from pdmpdsl.core.notices import warn
from pdmpdsl.core.terms import FALSE, Term
from pdmpdsl.engines.arguments import is_integer, is_number
from pdmpdsl.engines.contract import Estimate, Method, Plan, Request, Solution, by_stop
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.published.error import FigureErrors, MarginalErrors, Reference, Runner
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.engines.published.problem import Case, Fineness, Run
from pdmpdsl.errors import ArgumentError, ConvergenceWarning, LimitError, UnsupportedModelError
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.locations.reset_images import FIRST_COUNTER_REACH
from pdmpdsl.process.structure.coordinates import Dynamics
from pdmpdsl.process.structure.modes import MAX_MODES

Judged = TypeVar("Judged")

_ESCAPING = 1e-12
"""With less probability than this at its ends, a counter's range is wide enough."""
_FINEST = 2**24


@dataclass(frozen=True, repr=False, kw_only=True)
class Scheme(Method):
    max_modes: int = MAX_MODES
    max_memory: float = 4e9
    time_limit: float = 5.0

    _resolution_arguments: ClassVar[tuple[str, ...]]
    _engine: ClassVar[str] = "published"

    def __post_init__(self) -> None:
        for name in ("max_modes", "max_memory", "time_limit"):
            value = getattr(self, name)
            self._require(is_positive(value) or value == math.inf, name, "a positive number")

    def _require(self, holds: bool, name: str, rule: str) -> None:
        if not holds:
            raise ArgumentError(
                f"{type(self).__name__}({name}=) must be {rule}, but is {getattr(self, name)!r}. "
                "Correct it, or leave it out."
            )

    def __repr__(self) -> str:
        values = {
            each: getattr(self, each.name) for each in sorted(fields(self), key=lambda each: each.kw_only is True)
        }
        given = [f"{each.name}={_brief(value)}" for each, value in values.items() if value != each.default]
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    def _is_fixed(self) -> bool:
        return any(getattr(self, name) is not None for name in self._resolution_arguments)

    @property
    def _follows_the_model(self) -> bool:
        """Whether the default method solves the same process."""
        return True

    def _prepared(self, seed: int | None, reference: Callable[..., Method]) -> Method:
        prepared = copy(self)
        vars(prepared)["_make_reference"] = reference
        return prepared

    @property
    def _reference(self) -> Reference | None:
        make = vars(self).get("_make_reference") if self._follows_the_model else None
        return make and (lambda seconds: make(max_memory=self.max_memory, time_limit=seconds))

    @abstractmethod
    def _runner(self, case: Case) -> Runner:
        """What solves a case at any fineness. Raises if the case is outside the scheme's class."""

    def _case(self, request: Request, stop: Term, keep: Collection[str], reach: dict[str, int]) -> Case:
        layout = RoamingLayout(Dynamics(request.model, stop, keep), horizon(request), self.max_modes, reach)
        return Case(request, stop, keep, layout)

    @contextmanager
    def _refusing(self, request: Request) -> Iterator[None]:
        name = type(self).__name__
        try:
            yield
        except LimitError as error:
            raise LimitError(str(error).replace("FiniteVolume(max", f"{name}(max")) from None
        except UnsupportedModelError as error:
            raise UnsupportedModelError(
                f"{name} cannot serve {request.model.name}: {error} Leave method= out, and one that can is chosen."
            ) from None

    def _first_run(self, request: Request, stop: Term, keep: Collection[str]) -> tuple[Runner, Run]:
        """Unbounded counters get a wider and wider range, until its ends are out of reach."""
        reach: dict[str, int] = {}
        while True:
            case = self._case(request, stop, keep, reach)
            runner = self._runner(case)
            run = runner.run(Fineness(), request.times)
            rows = {name: case.outputs.index[name, "escape"] for name in case.layout.held_back}
            passing = run.curves.integrals[:, -1] / max(run.curves.integrals[:, -1].max(), 1e-300)
            escaped = np.maximum(run.curves.values.max(axis=1), passing)
            if not (narrow := [name for name, row in rows.items() if escaped[row] > _ESCAPING]):
                return runner, run
            reach |= {name: 4 * reach.get(name, FIRST_COUNTER_REACH) for name in narrow}

    def _refined(
        self, runner: Runner, run: Run, estimator: Callable[[Run, Fineness], tuple[Judged, float]]
    ) -> tuple[Judged, Run]:
        """Halves cells and steps until the shortfall is at most 1, unless the user fixed them."""
        times, factor, spent, cost = runner.case.request.times, 1, 0.0, 0.0
        while True:
            answer, shortfall = estimator(run, Fineness(factor, factor))
            if self._is_fixed or shortfall <= 1 or factor > _FINEST:
                break
            growth = 2.0 ** (runner.case.layout.dimension + 1)
            if cost * growth > min(self.time_limit - spent, seconds_left()):
                break
            # Skip a level when it cannot be enough and there is ample time.
            factor *= 4 if shortfall > 3 and 0 < cost * growth**3 < self.time_limit - spent else 2
            started = time.thread_time()
            try:
                run = runner.run(Fineness(factor, factor), times)
            except LimitError:
                break
            cost = time.thread_time() - started
            spent += cost
        if run.warning:
            warn(run.warning, ConvergenceWarning)
        return answer, run

    def _solve(self, request: Request) -> Solution:
        estimates: dict[str, Estimate] = {}
        notes = []
        with self._refusing(request):
            for stop, part in by_stop(request).items():
                runner, run = self._first_run(part, stop, ())
                estimator = FigureErrors(runner, self._reference)
                found, run = self._refined(runner, run, estimator)
                estimates |= found
                notes.append(f"{', '.join(part.model.measures)}: {run.account}; {estimator.account}.")
        advice = (
            f"This scheme is of first order, and a finer run would pass max_memory= or time_limit={self.time_limit:g} "
            "(in seconds). Accept the error shown, loosen rtol, or leave method= out."
        )
        return Solution(estimates, self, tuple(notes), advice, self._is_fixed)

    def _plan(self, request: Request) -> Plan:
        with self._refusing(request):
            cases = [self._case(part, stop, (), {}) for stop, part in by_stop(request).items()]
            unknowns, memory = max((self._runner(case).footprint() for case in cases), default=(0, 0))
        kept = {label: names for case in cases for label, names in case.kept_by_mode.items()}
        notes = () if self._is_fixed else ("Unknowns and memory are those of the first run; refinement may need more.",)
        return Plan(self, len(kept), kept, (), unknowns, memory, notes)

    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        # The other measures stay, as their thresholds are edges of the mesh that gave the result.
        model = request.model.numeric
        measures = {name: each for name, each in model.measures.items() if not each.is_first_passage}
        request = replace(request, model=model).asking(measures | {"given": FlatMeasure("probability", condition)})
        clock_of = Dynamics(request.model).clock_of
        names = [clock_of.get(each, each) for each in variables]
        with self._refusing(request):
            runner, run = self._first_run(request, FALSE, names)
            estimator = MarginalErrors(runner, self._reference, variables, names)
            return self._refined(runner, run, estimator)[0]


def horizon(request: Request) -> float | None:
    return None if request.times is None else float(request.times[-1])


def is_positive(value: Any) -> bool:
    return is_number(value) and value > 0


def is_count(value: Any) -> bool:
    return is_integer(value, 1)


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {_brief(each)}' for key, each in value.items())}}}"
    if isinstance(value, tuple) and len(value) > 6:
        return f"<{len(value)} edges>"
    return f"{value:.6g}" if isinstance(value, float) else getattr(value, "__name__", repr(value))
