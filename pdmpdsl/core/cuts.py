"""The smallest sets of events that make a condition false."""

from __future__ import annotations

from collections.abc import Iterable

from pdmpdsl.core.terms import FALSE, TRUE, Term, make, substitute
from pdmpdsl.errors import LimitError

MAX_SETS = 200_000
_MOST_LEAVES_BY_CASES = 20

# A literal is the number of a leaf: positive where the leaf is false (an event), negative where it must stay true.
Literals = frozenset[int]


def minimal_cuts(condition: Term, max_order: int | None = None) -> list[frozenset[Term]]:
    """The minimal sets of leaves which, if false while the others are true, make the condition false."""
    expansion = _Expansion(max_order)
    cuts = _minimal(frozenset(each for each in way if each > 0) for way in expansion.ways(condition, False))
    leaves = {number: leaf for leaf, number in expansion.numbers.items()}
    return [
        frozenset(leaves[number] for number in cut) for cut in sorted(cuts, key=lambda cut: (len(cut), sorted(cut)))
    ]


def _minimal(sets: Iterable[Literals]) -> list[Literals]:
    kept: list[Literals] = []
    by_least: dict[int, list[Literals]] = {}
    smaller = 0
    for each in sorted(dict.fromkeys(sets), key=len):
        if not each:
            return [each]
        while smaller < len(kept) and len(kept[smaller]) < len(each):  # only a smaller set can lie inside
            by_least.setdefault(min(kept[smaller]), []).append(kept[smaller])
            smaller += 1
        if not any(other <= each for literal in each for other in by_least.get(literal, ())):
            kept.append(each)
    return kept


class _Expansion:
    def __init__(self, max_order: int | None) -> None:
        self.max_order = max_order
        self.numbers: dict[Term, int] = {}
        self._known: dict[tuple[Term, bool], list[Literals]] = {}

    def ways(self, term: Term, value: bool) -> list[Literals]:
        """The ways in which the condition takes the value."""
        if (term, value) not in self._known:
            self._known[term, value] = self._expand(term, value)
        return self._known[term, value]

    def _expand(self, term: Term, value: bool) -> list[Literals]:
        if term.is_const:
            return [frozenset()] if bool(term.value) == value else []
        if not term.args:
            number = self.numbers.setdefault(term, len(self.numbers) + 1)
            return [frozenset([-number if value else number])]
        if term.op == "not":
            return self.ways(term.args[0], not value)
        if term.op in ("and", "or"):
            operands = [self.ways(arg, value) for arg in term.args]
            if (term.op == "or") == value:
                return _minimal(way for ways in operands for way in ways)
            together: list[Literals] = [frozenset()]
            for ways in operands:
                together = self._both(together, ways)
            return together
        if term.op in ("le", "lt") and (ways_to_reach := self._threshold(term, value)) is not None:
            return ways_to_reach
        leaf = min(term.leaves, key=repr)
        cases = [
            make("and", case, substitute(term, {leaf: truth}))
            for case, truth in ((leaf, TRUE), (make("not", leaf), FALSE))
        ]
        if len(term.leaves) > _MOST_LEAVES_BY_CASES:
            raise LimitError(f"`{term}` is too involved for cut sets. Write it with &, |, at_least or weighted sums.")
        return self.ways(make("or", *cases), value)

    def _both(self, first: list[Literals], second: list[Literals]) -> list[Literals]:
        joined = set()
        for one in first:
            for other in second:
                way = one | other
                fits = self.max_order is None or sum(literal > 0 for literal in way) <= self.max_order
                if fits and not any(-literal in one for literal in other):
                    joined.add(way)
            self._check(len(joined))
        return _minimal(joined)

    def _check(self, count: int) -> None:
        if count > MAX_SETS:
            raise LimitError(f"there are more than {MAX_SETS:,} cut sets. Keep the small ones with max_order=.")

    def _threshold(self, comparison: Term, value: bool) -> list[Literals] | None:
        """The ways for a comparison between weighted sums of conditions; None if it is not one."""
        low, high = comparison.args if value else comparison.args[::-1]
        strict = (comparison.op == "lt") == value
        weighted, start = [], 0.0  # wanted: start + the weights of the conditions that take their value >= 0
        for side, sign in ((high, 1), (low, -1)):
            for addend in side.args if side.op == "add" else (side,):
                is_scaled = addend.op == "mul" and len(addend.args) == 2 and addend.args[0].is_const
                weight, condition = (sign * addend.args[0].value, addend.args[1]) if is_scaled else (sign, addend)
                if condition.is_const:
                    start += weight * condition.value
                elif condition.args and not condition.is_condition:
                    return None
                else:
                    start += min(weight, 0)
                    weighted.append((abs(weight), self.ways(condition, weight > 0)))
        rounding = 1e-12 * sum(weight for weight, _ in weighted)
        return self._reaching(weighted, -start + (rounding if strict else -rounding))

    def _reaching(self, weighted: list[tuple[float, list[Literals]]], goal: float) -> list[Literals]:
        partial: dict[float, list[Literals]] = {0.0: [frozenset()]}
        done: list[Literals] = [frozenset()] if goal <= 0 else []
        left = sum(weight for weight, _ in weighted)
        for weight, ways in weighted:
            left -= weight
            grown = {reached: list(sets) for reached, sets in partial.items() if reached + left >= goal}
            for reached, sets in partial.items():
                joined = self._both(sets, ways)
                (done if reached + weight >= goal else grown.setdefault(reached + weight, [])).extend(joined)
            partial = grown
            self._check(len(done) + sum(map(len, partial.values())))
        return _minimal(done)
