"""Cuts each variable at its thresholds, so that every condition is simply true or false within a region."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.shapes import CORNER_FUNCTIONS, counts_steps, factors, is_never_negative, is_stepped, is_stepping
from pdmpdsl.core.signs import MOST_ROOTS, ROUNDING, corner_sign, roots_within, rounded_sign, same, sample_points
from pdmpdsl.core.steps import Steps, TooManySteps
from pdmpdsl.core.terms import (
    COMPARISONS,
    NOW,
    ONE,
    ZERO,
    Term,
    call,
    const,
    is_random,
    make,
    negative,
    substitute,
    subtract,
    var,
    walk,
)
from pdmpdsl.core.timetables import steps_until, timetable
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.structure.coordinates import Dynamics
from pdmpdsl.process.structure.transitions import Modes

_MOST_THRESHOLDS = 300
_MOST_SIGNAL_VALUES = 8
"""A step function of time with more values than this stays in the operators, rather than multiply the locations."""
_MOST_SIGNALS_IN_TERM = 4
"""A term of time with more comparisons and corners than this, such as a table written out, is taken as a whole."""
_DECISIVE = {"and": ZERO, "mul": ZERO, "or": ONE}
"""Once an operand has this value, the others need not be looked at."""


class Place(NamedTuple):
    """Where a coordinate is: on a point (low == high), or in an open interval, at a known `value` or anywhere.

    A known value in an interval may be one of its ends: the coordinate is then just leaving that end.
    """

    low: float
    high: float
    value: float | None = None

    @property
    def is_point(self) -> bool:
        return self.low == self.high


def point(value: float) -> Place:
    return Place(value, value, value)


class State(NamedTuple):
    """`signals` is the value of each step function of time. A coordinate that does not matter has no place."""

    modes: Modes
    signals: tuple[float, ...]
    places: tuple[Place | None, ...]

    def moved(self, index: int, place: Place | None) -> State:
        return State(self.modes, self.signals, (*self.places[:index], place, *self.places[index + 1 :]))

    def pinned(self) -> State:
        """The state with the coordinates that are leaving a point still on it."""
        places = (
            point(at.value) if at and at.value is not None and at.value in (at.low, at.high) else at
            for at in self.places
        )
        return self._replace(places=tuple(places))

    def spread(self) -> State:
        """The state with known values forgotten, except at points."""
        return self._replace(places=tuple(at and (at if at.is_point else Place(at.low, at.high)) for at in self.places))


class NewRegions(Exception):
    """A threshold or a signal was found, so whatever was explored must be explored again."""


class Regions:
    """The thresholds found so far, and terms simplified within the regions that they bound."""

    def __init__(self, dynamics: Dynamics, horizon: float | None) -> None:
        self.dynamics, self.horizon = dynamics, horizon
        self._may_cut, self._is_final = True, False
        self.signals: dict[Term, int] = {}
        self._thresholds: dict[str, list[float]] = defaultdict(list)
        self._resolved: dict[tuple[object, ...], Term] = {}
        self._signs: dict[tuple[object, ...], int | None] = {}
        for each in dynamics.coordinates:
            self.add(each.name, [each.low, each.high])

    def thresholds(self, name: str) -> list[float]:
        """The sorted thresholds of a coordinate, from its lower bound to its upper; these may be infinite."""
        return self._thresholds[self.dynamics.family[name]]

    def add(self, name: str, values: Iterable[float]) -> bool:
        """Add thresholds, and say whether any was new."""
        known, coordinate = self.thresholds(name), self.dynamics[name]
        count = len(known)
        for value in values:
            if coordinate.low <= value <= coordinate.high and self.snapped(name, value) not in known:
                bisect.insort(known, float(value) + 0.0)
        if len(known) > _MOST_THRESHOLDS:
            raise UnsupportedModelError(f"{name} has more than {_MOST_THRESHOLDS} thresholds.")
        return len(known) > count

    def snapped(self, name: str, value: float) -> float:
        known = self.thresholds(name)
        at = bisect.bisect_left(known, value)
        return next((each for each in known[max(at - 1, 0) : at + 1] if same(each, value)), value)

    def beside(self, name: str, value: float, direction: int) -> Place:
        """The place of a coordinate that is leaving `value` upwards (+1) or downwards (-1)."""
        known = self.thresholds(name)
        at = bisect.bisect_right(known, value) if direction > 0 else bisect.bisect_left(known, value)
        return Place(known[at - 1], known[at], value)

    def place(self, state: State, name: str) -> Place:
        place = state.places[self.dynamics.index[name]]
        if place is None:
            raise UnsupportedModelError(f"the value of {name} is needed in {self.dynamics.stepper.label(state.modes)}.")
        return place

    def _key(self, term: Term, state: State) -> tuple[object, ...]:
        index = self.dynamics.index
        signals = state.signals if NOW in term.leaves else None
        return term, self._is_final, signals, *[state.places[index[name]] for name in term.variables]

    def resolve(self, term: Term, state: State, exact: bool = False) -> Term:
        """The term within a state: conditions decided and points filled in; if `exact`, all known values too."""
        term = self.decided(term, state)
        if not term.leaves:
            return term
        places = {name: self.place(state, name) for name in term.variables}
        return substitute(
            term,
            {var(n): const(at.value) for n, at in places.items() if at.value is not None and (exact or at.is_point)},
        )

    def at_instant(self, term: Term, state: State) -> Term:
        """As `resolve` with all known values, once exploring is over: what the regions do not decide is kept."""
        self._is_final = True
        try:
            return self.resolve(term, state, exact=True)
        finally:
            self._is_final = False

    def decided(self, term: Term, state: State) -> Term:
        """The term with the conditions that are constant in this state replaced by their truth."""
        term = self.dynamics.stepper.at(term, state.modes)
        if not term.leaves or not term.args:
            return term
        key = self._key(term, state)
        if key not in self._resolved:
            self._resolved[key] = self._decide(term, state)
        return self._resolved[key]

    def _decide(self, term: Term, state: State) -> Term:
        is_series = term.leaves == {NOW} and _count_switches(term) > _MOST_SIGNALS_IN_TERM and not is_random(term)
        if (value := self._step(term, state, is_series)) is not None:
            return const(value)
        if is_series:
            return term
        if term.op == "where" and (condition := self.decided(term.args[0], state)).is_const:
            return self.decided(term.args[1 if condition.value else 2], state)
        args: list[Term] = []
        for arg in term.args:
            args.append(self.decided(arg, state))
            if args[-1] == _DECISIVE.get(term.op):
                return args[-1]
        term = make(term.op, *args, value=term.value)
        if is_random(term) or not term.args:
            return term
        if term.op in COMPARISONS:
            sign = self.sign(subtract(*term.args), state, tested=term.op)
            return term if sign is None else make(term.op, const(sign), ZERO)
        if term.op == "call" and term.value in ("Min", "Max"):
            sign = self.sign(subtract(*args), state, "lt")
            return term if sign is None else args[(sign > 0) == (term.value == "Min")]
        if term.op == "call" and term.value in ("Abs", "sign") and (sign := self.sign(args[0], state)) is not None:
            return const(sign) if term.value == "sign" else negative(args[0]) if sign < 0 else args[0]
        if term.op == "call" and is_stepping(term) and NOW not in term.leaves:
            return self._between_steps(term, state)
        return term

    def _step(self, term: Term, state: State, is_series: bool) -> float | None:
        """The value of a step function of time, or of one variable, whose steps can all be edges of regions."""
        if len(term.leaves) > 1 or not (term.is_condition or is_stepping(term) or is_series) or is_random(term):
            return None
        (leaf,) = term.leaves
        if not is_stepped(term, leaf):
            return None
        if leaf == NOW:
            return self._signal(term, state) if term.is_condition or self._has_few_values(term) else None
        place = self.place(state, leaf.value)
        if place.is_point or place.low < 0 or not counts_steps(term):
            return None
        steps = _listed(term, leaf, place.high)
        if steps is None or steps.period < math.inf or len(steps.times) > MOST_ROOTS:
            return None
        if not self._is_final and self.add(leaf.value, steps.times[steps.times > place.low].tolist()):
            raise NewRegions
        first, last = np.searchsorted(steps.times, [place.low * (1 + ROUNDING), place.high * (1 - ROUNDING)], "right")
        return float(steps.after[first - 1]) if first == last else None

    def _has_few_values(self, term: Term) -> bool:
        steps = _listed(term, NOW, math.inf if self.horizon is None else self.horizon)
        return steps is not None and not steps.gain and len(np.union1d(steps.on, steps.after)) <= _MOST_SIGNAL_VALUES

    def _between_steps(self, term: Term, state: State) -> Term:
        """A whole part or a remainder of variables. One that moves is cut at every step."""
        places = {name: self.place(state, name) for name in term.variables}
        counted = make("div", *term.args) if term.value == "Mod" else term.args[0]
        if all(place.is_point for place in places.values()):
            value = float(evaluate(counted, {var(name): place.low for name, place in places.items()}))
            is_whole = math.isfinite(value) and same(value, round(value))
            return const(0 if term.value == "Mod" else round(value)) if is_whole else term
        samples = [[at.low] if at.is_point else sample_points(at.low, at.high, 9) for at in places.values()]
        steps = np.floor(evaluate(counted, dict(zip(map(var, places), np.ix_(*samples), strict=True))))
        if np.ptp(steps) <= MOST_ROOTS:
            step = const(np.median(steps) // 1)
            if [self.sign(subtract(counted, const(step.value + k)), state) for k in (0, 1)] == [1, -1]:
                whole = const(step.value + (term.value == "ceiling"))
                return subtract(term.args[0], make("mul", step, term.args[1])) if term.value == "Mod" else whole
        raise UnsupportedModelError(f"`{term}` has too many steps, or steps that depend on several variables.")

    def sign(self, term: Term, state: State, tested: str | None = None) -> int | None:
        """The sign of a decided term throughout a state, or None if it varies. May find thresholds.

        If only one comparison with zero is `tested`, any sign may be given that has the same outcome.
        """
        if term.is_const:
            return None if math.isnan(term.value) else (term.value > 0) - (term.value < 0)
        key = (tested, self._may_cut, *self._key(term, state))
        if key not in self._signs:
            self._signs[key] = self._sign(term, state, tested)
        return self._signs[key]

    def known_sign(self, term: Term, state: State) -> int | None:
        """As `sign`, but a sign that varies with a variable is no reason for a new threshold."""
        self._may_cut = False
        try:
            return self.sign(term, state)
        finally:
            self._may_cut = True

    def _sign(self, term: Term, state: State, tested: str | None) -> int | None:
        places = {var(name): self.place(state, name) for name in term.variables}
        pins = {leaf: place.low for leaf, place in places.items() if place.is_point}
        free = {leaf: place for leaf, place in places.items() if not place.is_point}
        timed = NOW in term.leaves
        if not free and not timed:
            return rounded_sign(term, pins)
        if len(free) + timed > 1 and len(parts := factors(term)) > 1:
            signs = [self.sign(part, state) for part in parts]
            return 0 if 0 in signs else None if None in signs else math.prod(s for s in signs if s)
        term = substitute(term, {leaf: const(value) for leaf, value in pins.items()})
        if not term.leaves:
            return self.sign(term, state)
        if timed:
            return None if free else self._sign_in_time(term, state, tested)
        free = {leaf: place for leaf, place in free.items() if leaf in term.leaves}
        if len(free) == 1:
            return self._sign_along(term, *next(iter(free.items())))
        return corner_sign(term, {leaf: (place.low, place.high) for leaf, place in free.items()})

    def _sign_in_time(self, term: Term, state: State, tested: str | None) -> int | None:
        if tested == "lt" and is_never_negative(term):
            return 1
        value = self._signal(make(tested, term, ZERO) if tested else call("sign", term), state)
        if value is None or math.isnan(value):
            return None
        return int(value) if not tested else 1 if not value else 0 if tested == "eq" else -1

    def _signal(self, term: Term, state: State) -> float | None:
        if term not in self.signals:
            if self._is_final:
                return None
            self.signals[term] = len(self.signals)
            raise NewRegions
        return state.signals[self.signals[term]]

    def _sign_along(self, term: Term, leaf: Term, place: Place) -> int | None:
        roots, signs = roots_within(term, leaf, place.low, place.high)
        if len(roots) > MOST_ROOTS:
            return None
        if self._may_cut and not self._is_final and self.add(leaf.value, roots):
            raise NewRegions
        return signs.pop() if len(signs) == 1 else None


def _count_switches(term: Term) -> int:
    return sum(node.op in COMPARISONS or (node.op == "call" and node.value in CORNER_FUNCTIONS) for node in walk(term))


def _listed(term: Term, leaf: Term, end: float) -> Steps | None:
    try:
        return timetable(term, leaf) if end == math.inf else steps_until(term, end, leaf)
    except TooManySteps:
        return None
