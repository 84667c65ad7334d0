"""Finds where the comparisons, whole parts, corners and tables in a term of time or age change.

All of them ask where an argument stands among some levels: zero, the whole numbers, the points of a table. Working from
the inside out, that argument is smooth between the steps found so far. Where it is a straight line its crossings are
exact; a curve is sampled, and its crossings are found by bisection.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats, bisect, evaluate
from pdmpdsl.core.shapes import affine, is_straight
from pdmpdsl.core.signs import with_dips
from pdmpdsl.core.steps import Steps, all_times, require_few
from pdmpdsl.core.tables import NOISE, Levels
from pdmpdsl.core.terms import COMPARISONS, ZERO, Term, call, const, make, subtract, walk

SAMPLES = (2e4, 4e6)
"""The fewest and the most points at which a curve is searched."""
_SAMPLES_PER_WAVE, _SAMPLES_PER_DECADE = 2000, 100
_EARLIEST = 1e-12
"""The first sample of a curve, in units of time, or as a share of a span that is shorter than one."""
_EARLIEST_IN_CYCLE = 1e-9
"""Of a wave or a first step. Any sooner, rounding keeps a curve on its level, and every cycle would repeat that."""
_ZERO, _WHOLE_NUMBERS = Levels(np.zeros(1)), Levels(np.zeros(1), 1.0)


class _Pieces(NamedTuple):
    """Stretches on which a term is smooth, with the values of its step functions there."""

    starts: Floats
    ends: Floats
    steps: Mapping[Term, Floats]


class Tracer:
    """Follows terms whose only leaf is `leaf`, from 0 to `end`."""

    def __init__(self, leaf: Term, end: float) -> None:
        self.leaf, self.end = leaf, end
        earliest = _EARLIEST * min(end, 1.0)
        self._early = earliest, end, int(_SAMPLES_PER_DECADE * math.log10(end / earliest))
        self._opened: dict[Term, Term] = {}

    def steps(self, term: Term) -> Steps:
        """A term that `is_stepped`, as a step function."""
        opened = self.opened(term)
        return opened.value if opened.op == "steps" else Steps(np.zeros(1), *np.full((2, 1), opened.value))

    def breaks(self, term: Term) -> Floats:
        """0, and the times at which the term may have a step or a corner."""
        return all_times(each.value.times for each in self.opened(term).leaves - {self.leaf})

    def values(self, term: Term) -> Floats:
        """The values of a term at the ends of its smooth pieces, and along its curves, in two rows: times, values."""
        opened = self.opened(term)
        on, pieces = self._pieces(opened, term)
        places = (pieces.starts, on), (pieces.starts, pieces.steps), (pieces.ends, pieces.steps)
        return np.hstack([[times, self._value(opened, times, steps)] for times, steps in places])

    def opened(self, term: Term) -> Term:
        """The term as a smooth function of the leaf and of `steps` leaves, each of which holds a step function."""
        if not term.args:
            return term
        if term not in self._opened:
            done = self._open(term, [self.opened(arg) for arg in term.args])
            self._opened[term] = self._collapsed(done) if done.args and self.leaf not in done.leaves else done
        return self._opened[term]

    def _open(self, term: Term, args: list[Term]) -> Term:
        function, first = term.value if term.op == "call" else None, args[0]
        if term.op in COMPARISONS or function in ("Min", "Max"):
            side = self._side(subtract(*args), subtract(*term.args))
            if function is None:
                return make(term.op, side, ZERO)
            return make("where", make("lt", side, ZERO), *(args if function == "Min" else args[::-1]))
        if function in ("Abs", "sign"):
            side = self._side(first, term.args[0])
            return side if function == "sign" else make("mul", side, first)
        if function in ("floor", "ceiling"):
            rounded = np.floor if function == "floor" else np.ceil
            return self._located(first, term.args[0], _WHOLE_NUMBERS, lambda position: rounded(position / 2))
        if function == "Mod":
            return subtract(first, make("mul", args[1], self.opened(call("floor", make("div", *term.args)))))
        if term.op == "table" and term.value.is_linear:
            return self.opened(term.value.by_held_tables(term.args[0]))
        if term.op == "table":
            return self._located(first, term.args[0], term.value.levels, lambda at: term.value.held(at // 2))
        return make(term.op, *args, value=term.value)

    def _collapsed(self, opened: Term) -> Term:
        """A function of step functions, as one."""
        times = all_times(each.value.times for each in opened.leaves)
        on, after = (self._value(opened, times, steps) for steps in _steps_at(opened, times))
        return _leaf(Steps(times, on, after))

    def _side(self, gap: Term, written: Term) -> Term:
        return self._located(gap, written, _ZERO, lambda position: position)

    def _located(self, opened: Term, written: Term, levels: Levels, reading: Callable[[Floats], Floats]) -> Term:
        """A step function: the `reading` of the term's position among the levels."""
        steps_on, pieces = self._pieces(opened, written)
        with np.errstate(all="ignore"):
            on = self._position(opened, pieces.starts, steps_on, levels)
            start, end = (self._position(opened, each, pieces.steps, levels) for each in (pieces.starts, pieces.ends))
            start, end = np.where(np.isnan(start), end, start), np.where(np.isnan(end), start, end)
            direction = np.nan_to_num(np.sign(end - start))
            first, last = start + direction * (start % 2 == 0), end - direction * (end % 2 == 0)
            counts = np.where(direction == 0, 0, np.abs(last - first) / 2)
            require_few(counts.sum(), written)
            piece = np.repeat(np.arange(len(counts)), counts.astype(int))
            rank = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
            crossed = first[piece] + direction[piece] * (2 * rank + 1)
            where = _Pieces(pieces.starts[piece], pieces.ends[piece], {k: v[piece] for k, v in pieces.steps.items()})
            times = self._crossings(opened, where, levels[(crossed // 2).astype(int)], direction[piece])
            columns = (pieces.starts, times), (on, crossed), (first, crossed + direction[piece])
            times, on, after = (np.insert(old, piece + 1, new) for old, new in columns)
            return _leaf(Steps(times, reading(on), reading(after)))

    def _pieces(self, opened: Term, written: Term) -> tuple[Mapping[Term, Floats], _Pieces]:
        """The step functions' values at the starts of the pieces, and the pieces, on which the term is monotone."""
        starts = all_times(each.value.times for each in opened.leaves - {self.leaf})
        if not is_straight(opened, self.leaf):
            wave = min(wave_periods(opened, self.leaf), default=math.inf)
            count, early = np.clip(_SAMPLES_PER_WAVE * self.end / wave, *SAMPLES), np.geomspace(*self._early)
            if (cycle := min([wave, *starts[1:2]])) < math.inf:
                early = early[early > _EARLIEST_IN_CYCLE * cycle]
            grid = np.union1d(np.linspace(0, self.end, int(count)), early)
            grid = with_dips(written, self.leaf, grid, most=len(grid) // 100)
            # A sample gives way to a step that it coincides with.
            apart = np.searchsorted(starts, grid * (1 - 1e3 * NOISE)) == np.searchsorted(
                starts, grid * (1 + 1e3 * NOISE)
            )
            starts = np.union1d(starts, grid[apart])
        starts = starts[starts < self.end]
        on, after = _steps_at(opened, starts)
        return on, _Pieces(starts, np.append(starts[1:], self.end), after)

    def _value(self, opened: Term, times: Floats, steps: Mapping[Term, Floats]) -> Floats:
        return np.broadcast_to(evaluate(opened, {**steps, self.leaf: times}), times.shape)

    def _position(self, opened: Term, times: Floats, steps: Mapping[Term, Floats], levels: Levels) -> Floats:
        value = self._value(opened, times, steps)
        noise = NOISE * self._value(_size(opened), times, steps)
        return levels.position(value, np.nan_to_num(noise, posinf=0.0))

    def _crossings(self, opened: Term, pieces: _Pieces, levels: Floats, direction: Floats) -> Floats:
        def gap(times: Floats) -> Floats:
            return self._value(opened, times, pieces.steps) - levels

        if not is_straight(opened, self.leaf):
            return bisect(lambda times: direction * gap(times) >= 0, pieces.starts, pieces.ends)
        at_start = gap(pieces.starts)
        slope = (gap(pieces.ends) - at_start) / (pieces.ends - pieces.starts)
        times = pieces.starts - at_start / slope
        return np.clip(times - gap(times) / slope, pieces.starts, pieces.ends)


def wave_periods(term: Term, leaf: Term) -> list[float]:
    """The periods of the sines, cosines and tangents of a steadily growing angle."""
    angles = (node.args[0] for node in walk(term) if node.op == "call" and node.value in ("sin", "cos", "tan"))
    lines = (affine(angle, leaf) for angle in angles)
    return [2 * math.pi / abs(line[1].value) for line in lines if line and line[1].is_const and line[1].value]


def _leaf(steps: Steps) -> Term:
    return Term("steps", (), steps.pruned())


def _steps_at(opened: Term, times: Floats) -> tuple[dict[Term, Floats], dict[Term, Floats]]:
    found = {each: each.value.at(times) for each in opened.leaves if each.op == "steps"}
    return {each: on for each, (on, _) in found.items()}, {each: after for each, (_, after) in found.items()}


def _size(term: Term) -> Term:
    """How large a term would be if none of its parts cancelled, which is the scale of its rounding."""
    if term.op in ("add", "mul"):
        return make(term.op, *map(_size, term.args))
    if term.op == "div":
        return make("div", _size(term.args[0]), call("Abs", term.args[1]))
    if term.op == "where":
        return make("where", term.args[0], *map(_size, term.args[1:]))
    if term.op in ("call", "pow") and term.args[0].leaves:
        nudged = make("add", term.args[0], make("mul", const(NOISE), _size(term.args[0])))
        change = call("Abs", subtract(make(term.op, nudged, *term.args[1:], value=term.value), term))
        return make("add", call("Abs", term), make("div", change, const(NOISE)))
    return call("Abs", term)
