"""Keeps rounding from deciding a comparison of sums: pumps of 0.7 and 0.1 must meet a demand of 0.8."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection, Iterable
from functools import lru_cache

from pdmpdsl.core.shapes import is_never_negative, is_stepped
from pdmpdsl.core.terms import COMPARISONS, NOW, ZERO, Term, call, const, is_random, make
from pdmpdsl.process.flat_members import FlatTransition, FlatVariable, Rewriter

_DIGITS = 10
"""Sums that agree to about so many digits are equal. Fewer would swallow real gaps, and more let long sums slip."""
_ROOM = 1e3
"""A margin is left out unless every number in the sums is so many times larger."""


def discrete_variables(variables: Iterable[FlatVariable], transitions: Iterable[FlatTransition]) -> set[str]:
    """Those that neither flow nor are drawn, so that they can lie exactly on a threshold."""
    drawn = {path for each in transitions for path, new in each.resets if is_random(new)}
    return {each.path for each in variables if each.velocity == ZERO and not is_random(each.initial)} - drawn


class Margins:
    """Widens the comparisons and whole parts of sums that take isolated values. `number` opens the names in a term."""

    def __init__(self, number: Rewriter, discrete: Collection[str]) -> None:
        self._number, self._discrete = number, discrete
        self._done: dict[Term, Term] = {}

    def widened(self, term: Term) -> Term:
        if not term.args or term.op == "law":
            return term
        if (done := self._done.get(term)) is None:
            args = [self.widened(arg) for arg in term.args]
            done = term if all(map(operator.is_, args, term.args)) else make(term.op, *args, value=term.value)
            is_whole_part = term.op == "call" and term.value in ("floor", "ceiling")
            if (is_whole_part or term.op in COMPARISONS) and (margin := self._margin(term)):
                done = _with_margin(done, margin)
            self._done[term] = done
        return done

    def _margin(self, term: Term) -> float:
        """A power of ten, so that a small change of a parameter leaves the same formula. It is 0 if none is needed."""
        sides = [self._number(arg) for arg in term.args]
        numbers = _numbers(sides)
        if all(each.is_integer() for each in numbers) or not self._may_tie(term, sides):
            return 0.0
        if not 0 < (size := sum(map(_size, sides))) < math.inf:
            return 0.0
        margin = 10.0 ** (math.floor(math.log10(size)) - _DIGITS)
        return margin if min(numbers) > _ROOM * margin else 0.0

    def _may_tie(self, term: Term, sides: list[Term]) -> bool:
        """Whether it computes with isolated values. A name that stands for a formula is left as it is written."""
        if not any(side.args and not side.is_condition for side in sides) or not all(map(self._is_discrete, sides)):
            return False
        if any(leaf.op == "name" and not self._number(leaf).is_const for leaf in term.leaves) or is_random(term):
            return False
        cancels = ZERO not in sides or not all(map(is_never_negative, sides))
        return cancels and any(leaf.op in ("mode", "var") for leaf in term.leaves)

    def _is_discrete(self, side: Term) -> bool:
        others = (leaf for leaf in side.leaves if leaf.op != "mode" and leaf != NOW)
        return is_stepped(side) and all(leaf.op == "var" and leaf.value in self._discrete for leaf in others)


def _numbers(sides: list[Term]) -> set[float]:
    """The sizes of the constants that enter the sides' values, without 0."""
    found, seen, stack = set[float](), set(), list(sides)
    while stack:
        if (node := stack.pop()).is_const:
            found.add(abs(node.value))
        elif node.op == "table":
            found.update(abs(node.value.values).tolist())
        elif node not in seen and not node.is_condition:
            seen.add(node)
            stack += node.args
    return found - {0.0}


@lru_cache(maxsize=4096)
def _size(term: Term) -> float:
    """About how large a term would be if none of its parts cancelled."""
    if term.is_const or term.op == "table":
        return float(abs(term.value) if term.is_const else abs(term.value.values).max())
    if not term.args or term.is_condition:
        return 1.0
    sizes = [_size(arg) for arg in term.args[term.op == "where" :]]
    if term.op == "div":
        return sizes[0] / (sizes[1] or 1.0)
    return sum(sizes) if term.op == "add" else math.prod(sizes) if term.op == "mul" else max(sizes)


def _with_margin(term: Term, margin: float) -> Term:
    if term.op == "call":
        return call(term.value, make("add", term.args[0], const(margin if term.value == "floor" else -margin)))
    left, right = term.args
    if term.op == "eq":
        return make("and", _shifted("le", left, right, margin), _shifted("le", right, left, margin))
    return _shifted(term.op, left, right, margin if term.op == "le" else -margin)


def _shifted(op: str, left: Term, right: Term, room: float) -> Term:
    """`left op right + room`, with the room joined to a number where there is one, so that it prints as written."""
    if right == ZERO or (left.is_const and left != ZERO):
        return make(op, make("add", left, const(-room)), right)
    return make(op, left, make("add", right, const(room)))
