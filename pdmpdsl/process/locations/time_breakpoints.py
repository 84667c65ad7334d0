"""The times that no step may pass, because a term that depends on `now` does something quick there."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.features import features, landmarks
from pdmpdsl.core.shapes import is_piecewise, is_straight
from pdmpdsl.core.terms import NOW, Term, is_random, make, walk
from pdmpdsl.core.timetables import breakpoints
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.structure.calendar import Calendar, periods

_TIME_SAMPLES = (2e5, 4e6)
"""The fewest and the most points at which a curve in time is searched for bumps."""
_GRADING = 4.0
_DEEPEST_GRADE = 450
_FINEST_SHARE = 3e-9
"""Of the time itself: stops that are closer than this cannot be told apart."""
_MOST_ORIGINS = 2000
_NEGLIGIBLE = 1e-12


def time_stops(terms: Collection[Term], calendar: Calendar, end: float) -> tuple[float, ...]:
    """Times up to `end` between which no term has more than one bump, part of a wave, or scale of a thin layer."""
    timed = {_unscaled(term) for term in terms if NOW in term.leaves and not is_random(term)}
    steps, curved = breakpoints(timed, end), [term for term in timed if _is_curved(term)]
    if not curved:
        return tuple(steps.tolist())
    waves = end / min(periods(curved), default=end)
    grid = np.linspace(0, end, int(np.clip(40 * waves, *_TIME_SAMPLES)))
    origins = np.union1d(
        steps, [0.0, *(time for time, calendar_event in calendar.calendar_events if calendar_event.signals)]
    )[:_MOST_ORIGINS]
    graded = [_graded(term, origins, end) for term in curved]
    stops = np.unique(np.concatenate([landmarks(grid, features(curved, NOW, grid, {})), steps, *graded]))
    return tuple(stops[(stops > 0) & (stops < end)].tolist())


def _unscaled(term: Term) -> Term:
    return make("mul", *term.args[1:]) if term.op == "mul" and term.args[0].is_const else term


def _is_curved(term: Term) -> bool:
    """Whether the term is more than straight lines between breakpoints that time alone fixes."""
    mixed = (node for node in walk(term) if NOW in node.leaves and node.variables and node.op not in ("add", "mul"))
    return not is_straight(term) or any(map(is_piecewise, mixed))


def _graded(term: Term, origins: Floats, end: float) -> Floats:
    """Times ever closer after each origin, for as long as the term's departure from a line still adds to its integral.

    This finds a power of the time, and an early surge such as exp(-now) in a very long run.
    """
    origins = origins[origins < end, None]
    lengths = np.diff(origins, axis=0, append=end) * _GRADING ** -np.arange(_DEEPEST_GRADE)
    is_distinct = lengths > _FINEST_SHARE * origins

    def after(share: float) -> Floats:
        return evaluate(term, dict.fromkeys(term.leaves, 1.0) | {NOW: origins + share * lengths})

    with np.errstate(all="ignore"):
        near, middle, far = after(0.25), after(0.5), after(0.75)
        areas, bends = (
            np.nan_to_num(np.abs(each) * lengths * is_distinct, posinf=0.0)
            for each in (middle, near - 2 * middle + far)
        )
    whole = areas.max(axis=1, keepdims=True)
    finest = np.maximum(is_distinct.sum(axis=1, keepdims=True) - 1, 0)
    is_pole = np.take_along_axis(bends, finest, axis=1) > 1e-8 * whole
    if (poles := origins[is_pole & (finest > 3)]).size:
        raise UnsupportedModelError(f"`{term}` grows too fast towards t = {poles[0]:g} for time steps to follow.")
    matters = np.logical_or.accumulate((bends > _NEGLIGIBLE * whole)[:, ::-1], axis=1)[:, ::-1]
    # A smooth term bends less by the square of the grading at each grade. Steps cope with that alone.
    is_thin = (bends[:, 1:] > _NEGLIGIBLE * whole) & (bends[:, 1:] > 2 * bends[:, :-1] / _GRADING**3)
    return (origins + lengths)[matters & is_thin.any(axis=1, keepdims=True)]
