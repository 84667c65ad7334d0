"""Where a reset can put a coordinate."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.shapes import affine, is_piecewise
from pdmpdsl.core.signs import same, sample_points
from pdmpdsl.core.terms import COMPARISONS, NOW, ZERO, Term, draws, subtract, var, walk
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.locations.location import Landing, Span
from pdmpdsl.process.locations.regions import NewRegions, Place, Regions, State, point
from pdmpdsl.process.structure.calendar import all_terms
from pdmpdsl.process.structure.discrete_variables import isolated_names, orbit_names

FIRST_COUNTER_REACH = 16
_MOST_POINTS = 24
_MOST_ISOLATED_POINTS = 400
_MOST_ORBIT_POINTS = 1000
_MOST_PREIMAGES = 120
_MOST_THOROUGH_POINTS = 300
_LARGEST = 1e120
"""A value that keeps being multiplied is held back here, so that its square is still a number."""


class Lander:
    """`reach` says, by family, how many values an unbounded counter may take.

    A `thorough` one goes on to the numbers that a counter is compared with, if they are near. However unlikely it is
    to get there, a trap beyond would decide the long run.
    """

    def __init__(self, regions: Regions, reach: Mapping[str, int], thorough: bool) -> None:
        self.regions, self.dynamics, self.reach = regions, regions.dynamics, reach
        self._is_thorough = thorough
        self.limits: dict[str, set[float]] = defaultdict(set)
        """The values at which a counter was held back."""
        self._points: dict[str, list[float]] = defaultdict(list)

    def options(self, name: str, term: Term, state: State, path: str) -> list[tuple[Place, Landing | None]]:
        """The places that `name := term` can lead to from a state. A landing is given unless the value is known."""
        if term.is_const:
            if not math.isfinite(term.value):
                raise self.dynamics.model.error(path, f"it sets {name} to {term}. A variable must stay finite.")
            return [(self._known(name, term.value), None)]
        if self.dynamics[name].is_counter:
            raise UnsupportedModelError(f"{path} sets the counter {name} to `{term}`, which is not one number.")
        term, floor, ceiling = self._peeled(name, term)
        if is_piecewise(term) or len(draws(term)) > 1 or NOW in term.leaves:
            raise UnsupportedModelError(
                f"{path} sets {name} to `{term}`, which has steps, several laws, or depends on the time."
            )
        self._cut_at_preimages(name, term)
        lowest, highest = self._image(term, state)
        places = [point(floor)] * (lowest < floor)
        places += [
            Place(low, high)
            for low, high in pairwise(self.regions.thresholds(name))
            if low >= floor and high <= ceiling and low < highest and high >= lowest
        ]
        places += [point(ceiling)] * (highest > ceiling)
        if not places:
            raise self.dynamics.model.error(path, f"it sets {name} to `{term}`, which is not a number. Correct it.")
        # The outermost windows are open, so that nothing is lost to the sampling of the image.
        cuts = [-math.inf, *(place.high for place in places[:-1]), math.inf]
        return [
            (place, Landing(None if place.is_point else Span(name, place.low, place.high), term, window))
            for place, window in zip(places, pairwise(cuts), strict=True)
        ]

    def _known(self, name: str, value: float) -> Place:
        coordinate, family = self.dynamics[name], self.dynamics.family[name]
        value, seen = min(max(value, coordinate.low), coordinate.high), self._points[family]
        if coordinate.is_counter or name in self._isolated:
            value = _without_rounding(value, seen, may_cancel=coordinate.is_counter)
        value = self.regions.snapped(name, value)
        at = bisect.bisect_left(seen, value)
        if seen[at : at + 1] == [value]:
            return point(value)
        if at in (0, len(seen)) and self._is_out_of_reach(name, value, is_rising=at > 0):
            self.limits[family].add(last := seen[-1 if at else 0])
            return point(last)
        if len(seen) >= self._most_points(name) and value not in self.regions.thresholds(name):
            return self.regions.beside(name, value, 1)
        seen.insert(at, value)
        return point(value)

    def _is_out_of_reach(self, name: str, value: float, is_rising: bool) -> bool:
        """Whether a value beyond all that were seen must wait for a wider range."""
        coordinate, family = self.dynamics[name], self.dynamics.family[name]
        reach = self.reach.get(family, FIRST_COUNTER_REACH)
        if abs(value) > _LARGEST and self._points[family]:
            return True
        if coordinate.is_counter:
            is_endless = math.isinf(coordinate.high if is_rising else coordinate.low)
        else:
            is_endless = name in self._orbits and reach < _MOST_ORBIT_POINTS
        seen = self._points[family]
        if not is_endless or len(seen) < reach:
            return False
        if not self._is_thorough or len(seen) > _MOST_THOROUGH_POINTS:
            return True
        last = seen[-1 if is_rising else 0]
        steps = ((level - last) / (value - last) for level in self._levels(name))
        return not any(0 <= each <= _MOST_THOROUGH_POINTS - len(seen) for each in steps)

    def _levels(self, name: str) -> Iterator[float]:
        """The numbers that a variable is compared with."""
        for node in self._comparisons:
            line = affine(subtract(*node.args), var(name)) if node.leaves == {var(name)} else None
            if line and line[1].value:
                yield -line[0].value / line[1].value

    def _most_points(self, name: str) -> float:
        """How many values are kept exactly. Any more go on the mesh."""
        if self.dynamics[name].is_counter:
            return math.inf
        if name in self._orbits:
            return _MOST_ORBIT_POINTS
        return _MOST_ISOLATED_POINTS if name in self._isolated and name in self._compared else _MOST_POINTS

    @cached_property
    def _isolated(self) -> set[str]:
        return isolated_names(self.dynamics.model)

    @cached_property
    def _orbits(self) -> set[str]:
        return orbit_names(self.dynamics.model)

    @cached_property
    def _comparisons(self) -> set[Term]:
        return {node for term in all_terms(self.dynamics.model) for node in walk(term) if node.op in COMPARISONS}

    @cached_property
    def _compared(self) -> set[str]:
        """A mesh blurs which side of a threshold a value is on. That harms a smooth function of it much less."""
        return {name for node in self._comparisons for name in node.variables}

    def _peeled(self, name: str, term: Term) -> tuple[Term, float, float]:
        """The term without an outer Min or Max against a number, and the limits that then apply."""
        floor, ceiling = self.dynamics[name].low, self.dynamics[name].high
        while term.op == "call" and term.value in ("Min", "Max") and any(arg.is_const for arg in term.args):
            limit, inner = term.args if term.args[0].is_const else term.args[::-1]
            if self.regions.add(name, [limit.value]):
                raise NewRegions
            cut = min(max(self.regions.snapped(name, limit.value), floor), ceiling)
            floor, ceiling = (cut, ceiling) if term.value == "Max" else (floor, cut)
            term = inner
        return term, floor, ceiling

    def _cut_at_preimages(self, name: str, term: Term) -> None:
        """For a variable that only jumps, the values from which a fixed step leads to a threshold are thresholds too.

        Its law keeps every step and spike that it has, and a mesh that blurred them would miscount the steps.
        """
        line = affine(term, var(name)) if self.dynamics[name].velocity == ZERO and name in self._compared else None
        if not line or not line[0].is_const or not line[1].is_const or not line[1].value > 0:
            return
        known = [each for each in self.regions.thresholds(name) if math.isfinite(each)]
        resets = (value for each in self.dynamics.model.transitions for path, value in each.resets if path == name)
        # A random step joins every span to every other, which is dear.
        most = _MOST_PREIMAGES // 10 if any(draws(each) and each.variables for each in resets) else _MOST_PREIMAGES
        found = list(known)
        for value in found:
            before = (value - line[0].value) / line[1].value
            if known[0] < before < known[-1] and min(abs(before - each) for each in found) > 1e-9 * abs(before - value):
                found.append(before)
            if len(found) > most:
                return
        if self.regions.add(name, found):
            raise NewRegions

    def _image(self, term: Term, state: State) -> tuple[float, float]:
        places = {var(name): self.regions.place(state, name) for name in term.variables}
        count = (129, 129, 17, 5)[min(len(places), 3)]
        axes = [sample_points(place.low, place.high, count) for place in places.values()]
        *grids, hazards = np.ix_(*axes, np.geomspace(1e-14, 600, 41))
        values = dict(zip(places, grids, strict=True))
        unbounded = np.empty(0)
        for law in draws(term):
            numerical = distribution(law, values)
            if math.isinf(np.max(numerical.support[1])):
                unbounded = evaluate(term, values | {law: np.float64(1e100)}).ravel()
            if math.isinf(np.min(numerical.support[0])):
                unbounded = np.append(unbounded, evaluate(term, values | {law: np.float64(-1e100)}))
            # Shunning the very ends of a bounded law keeps its image open.
            is_bounded = np.isfinite(numerical.support[1]).all()
            values[law] = numerical.age_at(np.clip(hazards, 1e-9, 20) if is_bounded else hazards)
        image = np.concatenate([evaluate(term, values).ravel(), unbounded])
        image = image[~np.isnan(image)]
        return (float(image.min()), float(image.max())) if image.size else (math.nan, math.nan)


def _without_rounding(value: float, seen: list[float], may_cancel: bool) -> float:
    """The value that was meant: one of the sorted `seen`, zero after steps that cancel, or a short decimal.

    Other values keep all their digits, or 300 steps of a third would fall short of 100.
    """
    at = bisect.bisect_left(seen, value)
    neighbours = seen[max(at - 1, 0) : at + 1]
    if match := [each for each in neighbours if same(each, value)]:
        return match[0]
    step = min((abs(each) for each in seen[max(at - 2, 0) : at + 2] if each), default=0.0) if may_cancel else 0.0
    if abs(value) < 1e-9 * step:
        return 0.0
    short = float(f"{value:.11g}")
    return short + 0.0 if abs(short - value) < 2e-14 * max(abs(value), step) else value
