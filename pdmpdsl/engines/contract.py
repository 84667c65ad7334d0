"""The contract between `solve` and its methods."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, Term, make
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.process.flat import FlatMeasure, FlatModel

DEFAULT_RTOL, SIMULATION_RTOL = 1e-4, 1e-2
"""What a deterministic engine and simulation aim at, when `rtol` is left out."""
SIMULATION = "simulation"
_FROM_EXACT_TO_ROUGH = ("markov_chain", "laplace", "finite_volume", SIMULATION)


def roughest(engines: Iterable[str]) -> str:
    """The name that a part goes by in `result.engines`, if its measures took several engines."""
    return max(engines, key=_FROM_EXACT_TO_ROUGH.index, default=_FROM_EXACT_TO_ROUGH[0])


@dataclass(frozen=True)
class Request:
    """Asks for `model.measures` at `times`, which are sorted and distinct; or in the long run, if `times` is None."""

    model: FlatModel
    times: Floats | None
    rtol: float
    is_rtol_given: bool = True
    """If the user left `rtol` out, simulation may settle for `SIMULATION_RTOL`."""
    is_integrand: bool = False
    """The times are the nodes of an integral, so an engine may meet `rtol` on average instead of at each."""

    def is_met_by(self, estimates: Mapping[str, Estimate]) -> bool:
        for name, measure in self.model.measures.items():
            found = estimates[name]
            if self.is_integrand and self.times is not None and self.times[-1] > self.times[0]:
                widths = np.gradient(self.times)
                found = replace(found, error=np.full(len(widths), found.error @ widths / widths.sum()))
            if not found.shortfall(measure, self.rtol) <= 1:
                return False
        return True

    @property
    def steady(self) -> bool:
        return self.times is None

    @property
    def key(self) -> Hashable:
        """Equal for two requests only if they have the same answer."""
        model, times = self.model.numeric, None if self.times is None else self.times.tobytes()
        process = model.machines, model.variables, model.transitions, model.queues
        return process, tuple(model.measures.items()), times, self.rtol, self.is_rtol_given, self.is_integrand

    def asking(self, measures: Mapping[str, FlatMeasure]) -> Request:
        return replace(self, model=replace(self.model, measures=measures))


def probability_scale(value: Floats, complement: Floats) -> float:
    """What `rtol` is relative to for a probability: the most that the smaller of p and 1 - p comes to."""
    smaller = float(np.minimum(value, complement).max())
    # A curve that only switches between 0 and 1 is measured against its step.
    return smaller if smaller > 1e-11 else float(min(value.max(), complement.max()))


@dataclass(frozen=True)
class Estimate:
    """Arrays over the times; of length 1 in the long run. `complement` is 1 - value, where that is known better."""

    value: Floats
    error: Floats
    complement: Floats | None = None

    def allowed_error(self, measure: FlatMeasure, rtol: float) -> float:
        """The largest error that meets `rtol`."""
        size = np.abs(self.value[np.isfinite(self.value)])
        largest = float(size.max(initial=0.0))
        if not measure.is_probability:
            return max(rtol * largest, measure.negligible)
        complement = 1 - self.value if self.complement is None else self.complement
        return max(rtol * probability_scale(self.value, complement) + 1e-15 * largest, measure.negligible)

    def shortfall(self, measure: FlatMeasure, rtol: float) -> float:
        """The error over the allowed error: at most 1 when `rtol` is met."""
        worst, allowed = float(self.error.max()), self.allowed_error(measure, rtol)
        return 0.0 if worst == 0 else worst / allowed if allowed > 0 and not np.isnan(worst) else np.inf


@dataclass(frozen=True)
class Solution:
    """`notes` say how the figures were obtained; `advice` says why `rtol` was missed and what to try, if it was.

    `accepted` is for a method whose effort the user fixed: a miss then clears `converged` but does not warn.
    """

    estimates: Mapping[str, Estimate]
    method: Method
    notes: tuple[str, ...] = ()
    advice: str = ""
    accepted: bool = False
    statistical: bool = False
    """Whether any of the error is a 95% half-width."""
    rtol: float | None = None
    """The tolerance that the figures are judged by, if not the request's."""
    engines: Mapping[str, str] = field(default_factory=dict)
    """The engine of each independent part, by its path; "" is the whole model."""


@dataclass(frozen=True)
class Plan:
    """What a method or an engine would do. `variables` lists, by mode label, the variables and clocks that it keeps."""

    method: Method | None
    modes: int | None = None
    variables: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    parts: tuple[tuple[str, ...], ...] = ()
    """The groups of components that are solved apart from one another."""
    unknowns: int | None = None
    memory: int | None = None
    notes: tuple[str, ...] = ()
    engines: Mapping[str, str] = field(default_factory=dict)


class Method(ABC):
    """A way of solving. Each call raises UnsupportedModelError, with the reason, for a model outside its class."""

    _engine: ClassVar[str] = SIMULATION
    """What `result.engines` calls it, unless its solutions say."""

    def _prepared(self, seed: int | None, reference: Callable[..., Method]) -> Method:
        """The method with what the planner lends it: a seed to fall back on, and a maker of accurate methods."""
        return self

    @abstractmethod
    def _solve(self, request: Request) -> Solution: ...

    @abstractmethod
    def _plan(self, request: Request) -> Plan: ...

    @abstractmethod
    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        """P(variables in ., and `condition`) at the request's one time, or in the long run.

        A variable is a declared one, or the path of an `after=` transition, which stands for its age.
        `condition` is a numeric term.
        """


def stop_condition(measure: FlatMeasure) -> Term:
    """What ends the histories that a measure looks at, in one spelling whatever the order of its parts."""
    if not measure.is_first_passage:
        return FALSE
    either = make("or", measure.value, measure.before)
    return make("or", *sorted(either.args, key=repr)) if either.op == "or" else either


def by_stop(request: Request) -> dict[Term, Request]:
    """The request in numeric form, split into those that one process each can answer."""
    numeric = replace(request, model=request.model.numeric)
    groups: dict[Term, dict[str, FlatMeasure]] = defaultdict(dict)
    for name, measure in numeric.model.measures.items():
        groups[stop_condition(measure)][name] = measure
    return {stop: numeric.asking(measures) for stop, measures in groups.items()}
