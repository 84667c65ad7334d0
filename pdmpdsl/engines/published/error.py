"""The error of a scheme's own figures.

It is their distance from the default method, plus that method's error. Where that method cannot solve the same process,
it is a multiple of the change from coarser runs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate, Method
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.published.marginals import distances, histogram
from pdmpdsl.engines.published.problem import Case, Fineness, Run
from pdmpdsl.engines.readings import as_estimate, read
from pdmpdsl.errors import NoSteadyStateError, SolverError, UnsupportedModelError

_ROUNDING = 1e-13
_ROUGH_RTOL = 3e-3
_SAFETY = 3.0
"""Enough for convergence of order one half, which is that beside a step in the density."""
_SECONDS, _MARGINAL_SECONDS = 20, 6

Reference = Callable[[float], Method]
"""Makes the default method, with a time limit."""


class Runner(Protocol):
    """Solves one case by one scheme."""

    case: Case

    def run(self, fineness: Fineness, times: Floats | None) -> Run: ...

    def footprint(self) -> tuple[int, int]:
        """The cells and the bytes of the first run, if they are within the limit."""


class _ErrorEstimator:
    def __init__(self, runner: Runner, reference: Reference | None) -> None:
        self.runner, self.case, self.request = runner, runner.case, runner.case.request
        self._default = reference

    def _companions(self, run: Run, fineness: Fineness) -> Iterator[tuple[float, Run, Floats | None]]:
        """Other runs, each with the weight of its distance and its times.

        Coarser cells alone show the error that goes with cell size / step, and later times that of standing still
        within a step.
        """
        self._refuse_faults(run)
        (space, time), times = fineness, self.request.times
        for weight, wider, longer in (1, 2, 2), (1 / 4, 4, 4), (1, 2, 1):
            yield _SAFETY * weight, self.runner.run(Fineness(space / wider, time / longer), times), times
        if times is not None and run.step:
            later = times + run.step * (np.abs(times / run.step - np.rint(times / run.step)) > 1e-6)
            if (later > times).any():
                yield 1.0, self.runner.run(fineness, np.maximum.accumulate(later)), later

    def _refuse_faults(self, run: Run) -> None:
        for path, complaint in self.case.outputs.faults:
            row = self.case.outputs.index[path, complaint]
            if run.curves.values[row].max() + run.curves.integrals[row, -1] > 1e-9:
                message = (
                    f"{complaint} in a state that the scheme reaches. Correct the formula, or limit it with where()."
                )
                raise self.request.model.error(path, message)


class FigureErrors(_ErrorEstimator):
    """Gives the estimates of a run, and how far they fall short of rtol."""

    _reference: dict[str, Estimate] | None = None
    _rtol = 1.0

    @property
    def account(self) -> str:
        if self._reference is None:
            return "the error is judged from coarser runs"
        return "the error is the distance from the default method, plus that method's own"

    def figures(self, run: Run, times: Floats | None) -> dict[str, Estimate]:
        return {
            name: as_estimate(each, read(each, name, self.case.outputs.index, run.curves, times), floor=_ROUNDING)
            for name, each in self.request.model.measures.items()
        }

    def __call__(self, run: Run, fineness: Fineness) -> tuple[dict[str, Estimate], float]:
        own = self.figures(run, self.request.times)
        self._sharpen_reference(own)
        errors = {name: each.error for name, each in own.items()}
        if self._reference is not None:
            for name, best in self._reference.items():
                errors[name] = errors[name] + _distance(own[name], best) + best.error
        else:
            for weight, other, times in self._companions(run, fineness):
                for name, each in self.figures(other, times).items():
                    errors[name] = errors[name] + weight * _distance(own[name], each).max()
        found = {name: replace(each, error=errors[name]) for name, each in own.items()}
        return found, max(found[n].shortfall(m, self.request.rtol) for n, m in self.request.model.measures.items())

    def _sharpen_reference(self, own: dict[str, Estimate]) -> None:
        """Solve by the default method, as finely as it takes for its own error to be the lesser part."""
        finest = max(self.request.rtol / 4, 1e-9)
        while self._default and (self._reference is None or self._rtol > finest and self._is_blunt(own)):
            rtol = max(self._rtol / 30, min(finest, self._rtol / 3)) if self._reference else _ROUGH_RTOL
            try:
                self._reference = dict(self._default(_SECONDS)._solve(replace(self.request, rtol=rtol)).estimates)
            except NoSteadyStateError:
                raise
            except (UnsupportedModelError, SolverError):
                self._default = None
            self._rtol = rtol

    def _is_blunt(self, own: dict[str, Estimate]) -> bool:
        assert self._reference is not None
        for name, measure in self.request.model.measures.items():
            best, needed = self._reference[name], own[name].allowed_error(measure, self.request.rtol)
            if best.shortfall(measure, self._rtol) > 1:  # it cannot do better
                return False
            if best.error.max() > max(_distance(own[name], best).max(), needed) / 3:
                return True
        return False


def _distance(first: Estimate, second: Estimate) -> Floats:
    with np.errstate(invalid="ignore"):
        distance = np.where(first.value == second.value, 0.0, np.abs(first.value - second.value))
    if first.complement is None or second.complement is None:
        return distance
    return np.where(first.value > 0.5, np.abs(first.complement - second.complement), distance)


class MarginalErrors(_ErrorEstimator):
    """Gives the marginal of a run, among whose measures is the condition "given"."""

    def __init__(
        self, runner: Runner, reference: Reference | None, variables: tuple[str, ...], names: Sequence[str]
    ) -> None:
        super().__init__(runner, reference)
        self._variables, self._names = variables, names

    @cached_property
    def _reference(self) -> Marginal | None:
        request = replace(self.request, rtol=max(self.request.rtol, 1e-3))
        try:
            condition, default = request.model.measures["given"].value, self._default
            return default(_MARGINAL_SECONDS)._marginal(request, self._variables, condition) if default else None
        except NoSteadyStateError:
            raise
        except (UnsupportedModelError, SolverError):
            return None

    def __call__(self, run: Run, fineness: Fineness) -> tuple[Marginal, float]:
        own = histogram(self.case, run, self._variables, self._names)
        if self._reference is not None:
            errors = distances(own, self._reference)
        else:
            errors = own.errors
            for weight, companion, _ in self._companions(run, fineness):
                other = histogram(self.case, companion, self._variables, self._names)
                errors = errors + weight * distances(own, other).max()
        errors = np.minimum(errors, 1.0)
        # Beside an atom or a step of the density, no first-order scheme converges: leave the worst tenth out.
        return replace(own, errors=errors), float(np.quantile(errors, 0.9)) / (self.request.rtol * own.total + 1e-300)
