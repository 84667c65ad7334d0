"""Where a clock needs cells, worked out from its laws."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import FOREVER, distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO, Term
from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Span

_HAZARD_GRID = np.concatenate(
    [np.geomspace(1e-16, 0.1, 46)[:-1], np.linspace(0.1**0.5, 4, 38)[:-1] ** 2, np.geomspace(16, 600, 24)]
)
_TENTHS = np.linspace(0, 1, 11)


class ClockMesher:
    """Cells are spent on three things: each factor of age, the fall of the survival function, and carrying a pulse.

    The last is for narrow laws: a sharp peak in age must arrive unsmeared, so the cells before it are as fine as it.
    """

    def __init__(self, layout: Layout, span: Span, first_time: float, is_delay_line: bool) -> None:
        self.laws = laws = [distribution(law) for law in layout.dynamics[span.name].laws]
        fastest, shortest, self._brief_youth, self._has_face = _surroundings(layout, span)
        self._shortest = min(shortest, first_time * fastest / 2)
        self._oldest = min(span.low + (layout.horizon or math.inf) * fastest, span.high)
        if is_delay_line:
            span, self._has_face = span._replace(high=layout.dynamics[span.name].high), False
        self.span = span
        # Beyond the horizon only the scheme's own precursor arrives, but in wide cells it runs far ahead.
        reach = min(span.low + tuning.AGE_REACH * (self._oldest - span.low), FOREVER)
        self._end = end = span.high if math.isfinite(span.high) else reach
        ages = np.concatenate([law.age_at(law.cumulative_hazard(span.low) + _HAZARD_GRID) for law in laws])
        for law in laws:  # a law that may never end is followed until what hazard it has left is nothing
            if 0 < (whole := float(law.cumulative_hazard(FOREVER))) < tuning.SURELY_OVER:
                ages = np.append(ages, law.age_at(whole * (1 - np.geomspace(0.3, 1e-13, 30))))
        finite = ages[(ages > span.low) & (ages < end)]
        reaches_end = math.isfinite(span.high) or (len(finite) < len(ages) and end < FOREVER)
        top = end if reaches_end else finite.max() if finite.size else span.low + 1
        self.ages = np.unique(
            np.concatenate([[span.low], finite, span.low + (top - span.low) * 0.5 ** np.arange(50), [top]])
        )
        self.ages = self.ages[self.ages <= top]
        totals = sum(law.cumulative_hazard(self.ages) for law in laws)
        self.totals = np.minimum(totals - totals[0], 700)  # type: ignore[index]
        self._depths = self.totals
        if layout.horizon is not None and self.totals[-1] > 1:
            # The last cell is exact only for a whole stay. In a limited time, its share of the mean must be small.
            lengths = np.log(np.maximum(self.ages / np.interp(1, self.totals, self.ages) / tuning.TAIL_START, 1))
            self._depths = np.maximum.accumulate(self.totals - tuning.TAIL_DEPTH * lengths)
        self._start = max(span.low, min(float(law.support[0]) for law in laws))

    @cached_property
    def _pulse(self) -> Floats:
        """The integral of the highest density that still lies ahead."""
        ages, failed = self.ages, -np.expm1(-self.totals)
        widths = ages[1:] - ages[:-1]
        peak_ahead = np.maximum.accumulate(((failed[1:] - failed[:-1]) / widths)[::-1])[::-1]
        # An infinite density at one age is no pulse.
        if (narrowest := np.diff(np.interp(failed[-1] * _TENTHS, failed, ages)).min()) > 0:
            peak_ahead = np.minimum(peak_ahead, tuning.PEAK_MASS * failed[-1] / narrowest)
        return np.concatenate([[0], np.cumsum(peak_ahead * widths)])

    def is_beyond_horizon(self, age: float) -> bool:
        return age > tuning.UNREACHED_AGE * self._oldest

    def spacing(self, depth: int) -> tuple[Floats, Floats]:
        """Ages, and an increasing function of them in which the cells are to be even."""
        is_smooth = self.span.low > self._start or all(law.smooth_at_start for law in self.laws)
        depths = self._depths
        deepest = min(tuning.FIRST_DEPTH * tuning.DEPTH_GROWTH**depth, 600, depths[-1] - 1e-13)
        is_cut = math.isinf(self.span.high) and (
            depths[-1] > deepest + 1e-9 or self._end >= FOREVER or self.totals[-1] > tuning.SURELY_OVER
        )
        count = max(int(np.searchsorted(depths, deepest)) + 1, 2) if is_cut else len(self.ages)
        ages, totals = self.ages[:count], self.totals[:count]
        since = np.maximum(ages - self._start, 0)
        early = tuning.FIRST_CELL_HAZARD * min(float(np.interp(self._oldest, ages, totals)), 1)
        if not is_smooth:  # a singular start needs a first cell that shrinks with every refinement
            soonest = float(np.interp(self._start + self._shortest, ages, totals))
            early = max(min(early, soonest) * tuning.SINGULAR_SHRINK ** (depth + 0.5), 1e-15)
        first = float(np.interp(early, totals, since)) if early > 0 else float(since[-1])
        first = min(first, self._brief_youth if is_smooth else self._shortest)
        first = max(first, tuning.THINNEST_AFTER_SHIFT * self._start, 1e-14 * float(since[-1]), 1e-300)
        pulse, cells = self._pulse[:count], tuning.EVEN_CELLS_TO_DELAY if self._has_face else tuning.EVEN_CELLS
        even = (ages - ages[0]) / (ages[-1] - ages[0]) * cells
        most = tuning.SURELY_OVER if math.isfinite(self.span.high) and not self._has_face else 700
        fall = (
            tuning.CELLS_BY_FALL * np.sqrt(np.minimum(totals, most)) + totals * (totals < 700) / tuning.HAZARD_BY_CELL
        )
        return ages, tuning.CELLS_BY_AGE * np.log1p(since / first) + fall + tuning.CELLS_BY_PULSE * pulse + even


class _Surroundings(NamedTuple):
    """A clock's greatest speed, the shortest age over which anything else happens, and whether it meets a delay.

    `brief_youth` is that shortest age, in the locations that the clock only ever enters at its start. A cold spare
    fails during a repair by its hazard at such ages alone.
    """

    fastest: float
    shortest: float
    brief_youth: float
    has_face: bool


def _surroundings(layout: Layout, span: Span) -> _Surroundings:
    family = layout.dynamics.family
    entered_aged = {
        (outcome.target, each.span)
        for outcome in layout.outcomes()
        for each in outcome.stages[-1].landings
        if each.term != ZERO or len(outcome.stages) > 1
    }
    fastest, has_face = 0.0, False
    others: set[tuple[Term | None, float, bool]] = set()
    for number, location in enumerate(layout.locations):
        for own, velocity in zip(location.spans, location.velocities, strict=True):
            if (family[own.name], *own[1:]) != span or velocity.value == 0:
                continue
            fastest = max(fastest, velocity.value if velocity.is_const else math.inf)
            speed = velocity.value if velocity.is_const else 1.0
            for way in location.exits:
                has_face |= way.face is not None and way.face[0] == own.name
                if way.rate.is_const and way.face is None and way.clock != own.name:
                    others.add((way.law, speed / way.rate.value, (number, own) not in entered_aged))
    waits = {law: float(distribution(law).age_at(tuning.MEDIAN_HAZARD)) if law else 1.0 for law, _, _ in others}
    ages = [(ratio * waits[law], is_young) for law, ratio, is_young in others]
    shortest = min((age for age, _ in ages), default=math.inf)
    brief_youth = min((age for age, is_young in ages if is_young), default=math.inf)
    return _Surroundings(fastest or 1.0, shortest, brief_youth, has_face)
