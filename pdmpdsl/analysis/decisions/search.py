"""Searches a box of parameters for the lowest value of a measure, or for a given value, despite the solver's noise."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from pdmpdsl.analysis.decisions.study import Outcome, Study, spelt
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.errors import ArgumentError, SolverError

_WIDE_RATIO = 20


class Landscape:
    """`sign` times a measure, over the unit cube. A range that spans a wide ratio is taken in logarithms."""

    def __init__(self, study: Study, name: str, bounds: Mapping[str, tuple[float, float]], sign: float) -> None:
        self.study, self.name, self.bounds, self.sign = study, name, bounds, sign
        self.outcomes: dict[tuple[float, ...], Outcome] = {}

    def point(self, place: Sequence[float] | Floats) -> dict[str, float]:
        point = {}
        for (path, (low, high)), share in zip(self.bounds.items(), map(float, place), strict=True):
            value = low * (high / low) ** share if 0 < _WIDE_RATIO * low <= high else low + (high - low) * share
            point[path] = high if share >= 1 else min(max(value, low), high)
        return point

    def visit(self, places: Floats) -> None:
        outcomes = self.study.solve_all([self.point(place) for place in places], "Scanning the range")
        self.outcomes |= zip(map(tuple, places.tolist()), outcomes, strict=True)

    def at(self, place: Sequence[float] | Floats) -> tuple[float, float]:
        """The height and its error; nan where the model cannot be solved."""
        key = tuple(np.clip(place, 0, 1).tolist())
        if key not in self.outcomes:
            report(f"Trying {spelt(self.point(key))}")
            self.outcomes[key] = self.study.solve(self.point(key))
        if (found := self.outcomes[key].estimates.get(self.name)) is None:
            return math.nan, math.nan
        return self.sign * float(found.value[0]), float(found.error[0])

    def lowest(self) -> Floats:
        solved = [place for place, each in self.outcomes.items() if each.failure is None]
        if not solved:
            place, outcome = next(iter(self.outcomes.items()))
            raise SolverError(
                f"no point in the bounds could be solved. At {spelt(self.point(place))}: {outcome.failure}"
            )
        return np.array(min(solved, key=lambda place: self.at(place)[0]))


def find_lowest(landscape: Landscape) -> tuple[Floats, Floats]:
    """The lowest place, and how far the true one may lie from it along each axis."""
    from scipy import optimize

    count, rtol = len(landscape.bounds), landscape.study.rtol
    landscape.visit(_scan(count))
    start = landscape.lowest()
    heights = np.array([landscape.at(place)[0] for place in landscape.outcomes])
    heights = heights[np.isfinite(heights)]
    if math.isfinite(landscape.at(start)[0]) and np.ptp(heights) > 0:

        def scaled(place: Floats) -> float:
            height = (landscape.at(np.atleast_1d(place))[0] - heights.min()) / np.ptp(heights)
            return float(np.nan_to_num(height, nan=2.0, posinf=2.0, neginf=-2.0))

        tolerance = min(max(0.03 * rtol, 1e-9), 1e-3)
        if count > 1:
            options = {"initial_tr_radius": 0.1, "final_tr_radius": 10 * tolerance, "maxfev": 100 * count}
            optimize.minimize(scaled, start, method="COBYQA", bounds=[(0, 1)] * count, options=options)
        elif 0 < start[0] < 1 or scaled(np.abs(start - 1e-3)) < 0:
            around = max(start[0] - 1 / 8, 0), min(start[0] + 1 / 8, 1)
            optimize.minimize_scalar(scaled, bounds=around, method="bounded", options={"xatol": tolerance})
    best = landscape.lowest()
    return best, _reach(landscape, best)


def _scan(count: int) -> Floats:
    if count == 1:
        return np.linspace(0, 1, 9)[:, None]
    from scipy.stats import qmc

    return qmc.Sobol(count, scramble=False).random_base2(math.ceil(math.log2(8 * count))) + 1 / 64 / count


def _reach(landscape: Landscape, best: Floats) -> Floats:
    """How far one must go from the best place before the height is surely greater, and so the optimum left behind."""
    height, error = landscape.at(best)
    axes, reach = np.eye(len(best)), np.zeros(len(best))
    for axis, side in itertools.product(range(len(best)), (-1, 1)):
        room = 1 - best[axis] if side > 0 else best[axis]
        step = max(reach[axis], min(0.1 * landscape.study.rtol, 1e-3))
        while step < room:
            other, other_error = landscape.at(best + side * step * axes[axis])
            rise, noise = other - height, error + other_error
            if rise > noise:
                break
            step *= min(max(1.3 * math.sqrt(noise / rise), 1.5), 8) if rise > 0 else 8
        reach[axis] = max(reach[axis], min(step, room))
    free = np.flatnonzero((np.minimum(best, 1 - best) > reach) & (reach > 0))
    if len(free) > 1:
        reach[free] = np.maximum(reach[free], _along_valleys(landscape, best, free, reach[free]))
    return reach


def _along_valleys(landscape: Landscape, best: Floats, free: np.ndarray, reach: Floats) -> Floats:
    """Steps along the axes bound only the gradient. The curvature turns that into a distance."""
    steps = np.minimum(np.maximum(6 * reach, 1e-3), np.minimum(best, 1 - best)[free])
    moves = np.eye(len(best))[free] * steps[:, None]

    def bend(move: Floats) -> float:
        return landscape.at(best + move)[0] + landscape.at(best - move)[0] - 2 * landscape.at(best)[0]

    curvature = np.diag([bend(move) for move in moves])
    for i, j in itertools.combinations(range(len(free)), 2):
        curvature[i, j] = curvature[j, i] = (bend(moves[i] + moves[j]) - curvature[i, i] - curvature[j, j]) / 2
    curvature /= np.outer(steps, steps)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return np.ones(len(free))
    return np.abs(np.linalg.inv(curvature)) @ (np.diag(curvature) * reach)


def find_level(landscape: Landscape, target: float) -> tuple[Floats, Floats]:
    """The first place, along the one axis, at which the measure is `target`, and how far off that may be."""
    from scipy import optimize

    def gap(share: float) -> float:
        """Zero where the solver cannot tell the measure from the target."""
        height, error = landscape.at([share])
        if math.isnan(height):
            failure = landscape.outcomes[(float(share),)].failure
            raise SolverError(f"the search failed at {spelt(landscape.point([share]))}: {failure}")
        return 0.0 if abs(height - target) <= error else float(np.nan_to_num(height - target))

    low, high = 0.0, 1.0
    if np.sign(gap(low)) * np.sign(gap(high)) > 0:
        crossings = (pair for pair in itertools.pairwise(np.linspace(0, 1, 9)) if gap(pair[1]) * np.sign(gap(0.0)) <= 0)
        low, high = next(crossings, (0.0, 0.0))
        if not high:
            heights = [landscape.at(place)[0] for place in landscape.outcomes]
            raise ArgumentError(
                f"{landscape.name} stays between {min(heights):.8g} and {max(heights):.8g} within these bounds, so it "
                f"does not reach the target of {target:.8g}. Widen the bounds, or vary another parameter."
            )
    root = optimize.brentq(gap, low, high, xtol=min(max(0.1 * landscape.study.rtol, 1e-12), 1e-3))
    slope = abs(landscape.at([high])[0] - landscape.at([low])[0]) / (high - low)
    reach = float(np.nan_to_num(4 * landscape.at([root])[1] / (slope or math.inf))) + 0.1 * landscape.study.rtol
    for end in low, high:
        side = math.copysign(1, end - root)
        while reach < abs(end - root) and not gap(root + side * reach) * np.sign(gap(end)) > 0:
            reach *= 3
    return np.array([root]), np.array([reach])
