"""Keeps rounding from deciding a comparison of sums: pumps of 0.7 and 0.1 must meet a demand of 0.8."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection, Iterable
from functools import lru_cache

from pdmpdsl.core.shapes import is_stepped
from pdmpdsl.core.terms import COMPARISONS, NOW, ZERO, Term, call, const, is_random, make, walk
from pdmpdsl.process.flat_members import FlatTransition, FlatVariable, Rewriter

_DIGITS = 10
"""Sums that agree to about so many digits are equal. Fewer would swallow real gaps, and more let long sums slip."""
_ROOM = 1e3
"""A margin is left out unless every number in the sums is so many times larger."""


def counters(variables: Iterable[FlatVariable], transitions: Iterable[FlatTransition], number: Rewriter) -> set[str]:
    """The variables that keep to whole numbers. The engines allow for the rounding of the others themselves."""
    resting = {each.path: each.initial for each in variables if each.velocity == ZERO}

    def is_whole(value: Term) -> bool:
        nodes = list(walk(number(value)))
        is_plain = all(each.op not in ("div", "pow", "law", "now", "table") for each in nodes)
        return is_plain and value.variables <= resting.keys() and all(not n.is_const or not n.value % 1 for n in nodes)

    values = [*resting.items(), *(reset for each in transitions for reset in each.resets)]
    return resting.keys() - {path for path, value in values if path in resting and not is_whole(value)}


class Margins:
    """For sums of conditions, counters and steps in time. `number` opens the names in a term."""

    def __init__(self, number: Rewriter, counters: Collection[str]) -> None:
        self._number, self._counters = number, counters
        self._done: dict[Term, Term] = {}
        self.is_used = False

    def widened(self, term: Term) -> Term:
        """The term with margins in its comparisons and whole parts."""
        if not term.args or term.op == "law":
            return term
        if (done := self._done.get(term)) is None:
            args = [self.widened(arg) for arg in term.args]
            done = term if all(map(operator.is_, args, term.args)) else make(term.op, *args, value=term.value)
            if term.op in COMPARISONS or (term.op == "call" and term.value in ("floor", "ceiling")):
                sides = [self._number(arg) for arg in term.args]
                if done.op == term.op and (margin := self._margin(sides)) and _may_slip(sides, margin):
                    done = _with_margin(done, margin, sides[-1] == ZERO or (sides[0].is_const and sides[0] != ZERO))
                    self.is_used = True
            self._done[term] = done
        return done

    def balanced(self, term: Term) -> Term:
        """A velocity or a rate, which is 0 where its parts cancel but for rounding."""
        total = self._number(term)
        if total.op != "add" or NOW in total.leaves or not (margin := self._margin([total])) or not _cancels([total]):
            return term
        self.is_used = True
        return make("where", make("lt", call("Abs", term), const(margin)), ZERO, term)

    def _margin(self, sides: list[Term]) -> float:
        """A power of ten, so that a small change of a parameter leaves the same formula. It is 0 if none is needed."""
        numbers = set(map(abs, _numbers(sides)))
        if all(each.is_integer() for each in numbers) or not all(map(self._is_discrete, sides)):
            return 0.0
        if not 0 < (size := sum(map(_size, sides))) < math.inf:
            return 0.0
        margin = 10.0 ** (math.floor(math.log10(size)) - _DIGITS)
        return margin if min(numbers) > _ROOM * margin else 0.0

    def _is_discrete(self, side: Term) -> bool:
        others = (leaf for leaf in side.leaves if leaf.op != "mode" and leaf != NOW)
        is_counted = all(leaf.op == "var" and leaf.value in self._counters for leaf in others)
        return is_counted and is_stepped(side) and not is_random(side)


def _may_slip(sides: list[Term], margin: float) -> bool:
    """Whether rounding may part two sides that are equal, or one side from a whole number."""
    if all(each.is_const for each in sides):
        level = sides[1].value if len(sides) == 2 else round(sides[0].value)
        return 0 < abs(sides[0].value - level) < margin / _ROOM
    is_computed = any(each.args and not each.is_condition for each in sides)
    return is_computed and (ZERO not in sides or _cancels(sides))


def _cancels(sides: list[Term]) -> bool:
    return min(_numbers(sides)) < 0


def _numbers(sides: list[Term]) -> set[float]:
    """The constants that enter the sides' values, without 0."""
    found, seen, stack = set[float](), set(), list(sides)
    while stack:
        if (node := stack.pop()).is_const:
            found.add(node.value)
        elif node.op == "table":
            found.update(node.value.values.tolist())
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


def _with_margin(term: Term, margin: float, on_left: bool) -> Term:
    """The margin joins the side that is a number, where it does not show in print."""
    if term.op == "call":
        return call(term.value, make("add", term.args[0], const(margin if term.value == "floor" else -margin)))
    own, other = term.args if on_left else term.args[::-1]
    below, above = (make("add", own, const(shift)) for shift in (-margin, margin))
    if term.op == "eq":
        return make("and", make("le", below, other), make("le", other, above))
    if on_left:
        return make(term.op, below if term.op == "le" else above, other)
    return make(term.op, other, above if term.op == "le" else below)
