"""One process for a scheme to solve, and one solution of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.errors import UnknownNameError, UnsupportedModelError, suggest
from pdmpdsl.numerics.system import Curves
from pdmpdsl.process.structure.calendar import periods

_FEWEST_STEPS, _MOST_STEPS = 64, 2048
_MEDIAN_HAZARD = 0.7
"""About the cumulative hazard at a law's median."""


class Fineness(NamedTuple):
    """Factors on the number of cells along each axis, and on the number of steps."""

    space: float = 1.0
    time: float = 1.0


@dataclass(frozen=True)
class Run:
    """`parcels` gives the last state by location. `step` is the longest step; `account` says what was done."""

    curves: Curves
    parcels: Callable[[], Iterable[tuple[int, Parcels]]]
    step: float
    account: str
    warning: str = ""


class Case:
    """A numeric request whose measures share the condition `stop`. Variables in `keep` are resolved in any case."""

    def __init__(self, request: Request, stop: Term, keep: Collection[str], layout: RoamingLayout) -> None:
        self.request, self.stop, self.keep, self.layout = request, stop, keep, layout
        self.outputs = Outputs(layout, {})
        self._refuse_forced_jumps()

    def _refuse_forced_jumps(self) -> None:
        for location in self.layout.locations:
            for way in (each for each in location.exits if each.face):
                if taken := [path for outcome in way.outcomes for path in outcome.taken]:
                    is_clock = self.layout.dynamics[way.path].home is not None
                    cause = "after a fixed delay" if is_clock else f"when {way.path} reaches a threshold"
                    raise UnsupportedModelError(f"{taken[0]} is forced {cause}, and the scheme has random jumps only.")
            if taken := [
                path for outcomes in location.calendar_events.values() for each in outcomes for path in each.taken
            ]:
                raise UnsupportedModelError(
                    f"{taken[0]} is taken at fixed times, and the scheme has random jumps only."
                )

    def require_constant(self) -> None:
        if self.layout.depends_on_time or self.layout.calendar.calendar_events:
            raise UnsupportedModelError("it depends on `now`, and the scheme's stationary problem does not.")

    def coordinate(self, path: str, argument: str) -> str:
        """The coordinate that a variable's path, or an `after=` transition's, stands for."""
        dynamics = self.layout.dynamics
        if path not in dynamics.index and path not in dynamics.clock_of:
            raise UnknownNameError(
                f"{argument} names {path!r}, which is no variable or clock of {self.request.model.name}. "
                f"{suggest(path, dynamics.index)}"
            )
        return dynamics.clock_of.get(path, path)

    def mode_names(self, location: int) -> tuple[str, ...]:
        """The paths of a location's active modes, and their joint label."""
        state, stepper = self.layout.locations[location].state, self.layout.dynamics.stepper
        return () if state is None else (stepper.label(state.modes), *stepper.names(state.modes))

    def check_mode(self, name: str, argument: str) -> None:
        stepper = self.layout.dynamics.stepper
        known = [".".join(filter(None, key)) for key in stepper.mode_index]
        if not set(name.split(", ")) <= set(known):
            raise UnknownNameError(
                f"{argument} names {name!r}, which is no mode of {self.request.model.name}. {suggest(name, known)}"
            )

    @cached_property
    def kept_by_mode(self) -> Mapping[str, tuple[str, ...]]:
        kept: dict[str, dict[str, None]] = {}
        for number, location in enumerate(self.layout.locations):
            for label in self.mode_names(number)[:1]:
                kept.setdefault(label, {}).update(dict.fromkeys(span.name for span in location.spans))
        return {label: tuple(names) for label, names in kept.items()}

    @cached_property
    def most_outcomes(self) -> int:
        """The most places that probability can go to from one location."""
        return max(sum(len(way.outcomes) for way in each.exits) for each in self.layout.locations)

    @cached_property
    def quickest(self) -> float:
        """About the shortest time in which something happens."""
        return min((each for each in self._durations() if each > 0), default=math.inf)

    @cached_property
    def usual_step(self) -> float:
        """A step that resolves the quickest thing in the model, within reason, and divides evenly spaced times."""
        times, quickest = self.request.times, self.quickest
        if times is None or not times[-1]:
            return quickest / 8 if quickest < math.inf else 1.0
        step = float(np.clip(quickest / 4, times[-1] / _MOST_STEPS, times[-1] / _FEWEST_STEPS))
        gap = float(np.diff(times[times > 0], prepend=0).min())
        if gap < times[-1] / _MOST_STEPS or np.abs(times / gap - np.rint(times / gap)).max() > 1e-9:
            gap = float(times[-1])
        return gap / math.ceil(gap / step - 1e-9)

    def _durations(self) -> Iterator[float]:
        yield from (period / 8 for period in periods(self.layout.terms))
        for location in self.layout.locations:
            box = Parcels.whole(1, {}, {})
            for span in location.spans:
                low, high = _near_part(span.low, span.high)
                box = box.between(span.name, np.array([low]), np.array([high]))
            for span, velocity in zip(location.spans, location.velocities, strict=True):
                if speed := abs(float(box.mean(velocity, 1.0)[0])):
                    is_extent = velocity.variables or math.isfinite(span.high - span.low)
                    yield float(box.widths(span.name)[0]) / speed if is_extent else math.inf
            for way in (each for each in location.exits if not each.face):
                if (rate := float(box.mean(way.rate, 1.0)[0])) > 0:
                    yield (float(distribution(way.law).age_at(_MEDIAN_HAZARD)) if way.law else 1.0) / rate


def _near_part(low: float, high: float) -> tuple[float, float]:
    """A finite range, or a typical part of an unbounded one."""
    if math.isinf(low):
        return (-1.0, 1.0) if math.isinf(high) else (high - (abs(high) or 1.0), high)
    return low, high if math.isfinite(high) else low + (abs(low) or 1.0)
