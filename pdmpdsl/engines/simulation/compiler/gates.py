"""Logic and votes over modes, as counters that the kernels update in constant time and with no generated code."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.terms import ONE, Term, is_random, make, negative

_HEAVIEST = 2.0**30
"""Whole weights up to this fit the tables, and their sums are exact."""


@dataclass(frozen=True)
class Tally:
    """`offset` plus the weights of those conditions that hold."""

    weights: dict[Term, float]
    offset: float = 0.0

    def times(self, factor: float, plus: float = 0.0) -> Tally:
        return Tally({each: factor * weight for each, weight in self.weights.items()}, factor * self.offset + plus)


def _sum(tallies: Iterable[Tally], offset: float = 0.0) -> Tally:
    weights: dict[Term, float] = defaultdict(float)
    for tally in tallies:
        offset += tally.offset
        for each, weight in tally.weights.items():
            weights[each] += weight
    return Tally(weights, offset)


class Gates:
    """A *flag* is a slot that holds 0 or 1 and that only `toggle` changes: a mode, the end of a delay, or a *gate*.

    A gate is 1 while a weighted sum of other flags, which is kept in the next slot, is 0 or more.
    """

    def __init__(self, new_slot: Callable[[str, float], int], values: list[float], number: Callable[[Term], Term]):
        self._new_slot, self._values, self._number = new_slot, values, number
        self.flags: dict[Term, int] = {}
        self.listeners: dict[int, list[tuple[int, float]]] = defaultdict(list)
        """For each flag, the gates that count it, with its weight."""
        self._margins: dict[Term, Tally | None] = {}

    def can_hold(self, term: Term) -> bool:
        return term in self.flags or self._margin(term) is not None

    def slot(self, term: Term) -> int:
        """The flag for a term that a gate `can_hold`."""
        if term not in self.flags:
            margin = self._margin(term)
            assert margin is not None
            inputs = [(self.slot(each), weight) for each, weight in margin.weights.items() if weight]
            start = margin.offset + sum(weight * self._values[slot] for slot, weight in inputs)
            self.flags[term] = self._new_slot("gate", float(start >= 0))
            self._new_slot("margin", start + 0.0)  # never -0.0, as the kernel reads the sign bit
            for slot, weight in inputs:
                self.listeners[slot].append((self.flags[term], weight))
        return self.flags[term]

    def _margin(self, term: Term) -> Tally | None:
        """A whole number that is 0 or more just when the condition holds."""
        if term not in self._margins:
            self._margins[term] = self._find_margin(term)
        return self._margins[term]

    def _find_margin(self, term: Term) -> Tally | None:
        op, args = term.op, term.args
        if op == "not":
            opposite = Tally({args[0]: 1}, -1) if args[0] in self.flags else self._margin(args[0])
            return opposite and opposite.times(-1, plus=-1)
        if op in ("and", "or"):
            return self._total(args, -len(args) if op == "and" else -1)
        if op == "eq":
            return self._margin(make("and", make("le", *args), make("le", *args[::-1])))
        gap = self._total([args[1], negative(args[0])]) if op in ("lt", "le") else None
        if gap is None or math.isnan(gap.offset) or any(w % 1 or abs(w) > _HEAVIEST for w in gap.weights.values()):
            return None
        return Tally(gap.weights, float(np.floor(gap.offset) if op == "le" else np.ceil(gap.offset) - 1))

    def _total(self, terms: Iterable[Term], offset: float = 0.0) -> Tally | None:
        tallies = []
        for term in terms:
            if (tally := self._tally(term)) is None:
                return None
            tallies.append(tally)
        return _sum(tallies, offset)

    def _tally(self, term: Term) -> Tally | None:
        if term in self.flags:
            return Tally({term: 1})
        if _is_fixed(term):
            return Tally({}, self._number(term).value)
        if term.op == "add":
            return self._total(term.args)
        if term.op == "not":
            opposite = self._tally(term.args[0])
            return opposite and opposite.times(-1, plus=1)
        if term.op == "mul":
            varying = [arg for arg in term.args if not _is_fixed(arg)]
            factor = self._number(make("mul", ONE, *filter(_is_fixed, term.args))).value
            tally = self._tally(varying[0]) if len(varying) == 1 and math.isfinite(factor) else None
            return tally and tally.times(factor)
        return Tally({term: 1}) if self._margin(term) is not None else None


def _is_fixed(term: Term) -> bool:
    return all(leaf.op == "name" for leaf in term.leaves) and not is_random(term)
