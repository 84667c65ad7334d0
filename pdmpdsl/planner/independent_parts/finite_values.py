"""What can be seen of one part: the few values that a term may take, and the condition for each."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import pairwise, product

from pdmpdsl.core.terms import Term, const, make, mode, substitute
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.dependence import members_in
from pdmpdsl.process.structure.discrete_variables import whole_ranges

_MOST_CASES = 128
_MOST_MODES = 256

Row = tuple[float, ...]


def ever(condition: Term) -> Term:
    """The condition that another has held at some time so far."""
    return Term("ever", (condition,))


class Vocabulary:
    """The values that the machines and the whole-numbered counters of a model can take."""

    def __init__(self, model: FlatModel) -> None:
        self.modes = {each.path: each.modes for each in model.machines}
        self.ranges = whole_ranges(model)

    def values(self, term: Term) -> list[float] | None:
        """The sorted values that a term may take, if they are few."""
        if term.is_const or term.is_condition or term.op == "ever":
            return [term.value] if term.is_const else [0.0, 1.0]
        if term.op == "var" and term.value in self.ranges and len(self.ranges[term.value]) <= _MOST_CASES:
            return [*map(float, self.ranges[term.value])]
        options = [values for each in term.args if (values := self.values(each))]
        if not options or len(options) < len(term.args):
            return None

        def outcomes(*choices: Sequence[float]) -> list[float]:
            found = {applied(term, each) for each in product(*choices)}
            return sorted(found) if len(found) <= _MOST_CASES and all(map(math.isfinite, found)) else []

        return (reduce(outcomes, options) if term.op in ("add", "mul") else outcomes(*options)) or None

    def cases(self, sights: Sequence[Term]) -> list[tuple[Row, Term]] | None:
        """The values that terms of one part may have together, each with the condition for it; None if too many."""
        tests = [_tests(each, self.values(each) or []) for each in sights]
        if len(tests) == 1 and len(tests[0]) <= 2:
            return [((value,), test) for value, test in tests[0].items()]
        if (seen := self._by_modes(sights)) is not None:
            rows = sorted({tuple(map(_nearest, tests, row)) for row in seen})
        elif math.prod(map(len, tests)) <= _MOST_CASES:
            rows = list(product(*tests))
        else:
            return None
        return [(row, make("and", *(test[value] for test, value in zip(tests, row, strict=True)))) for row in rows]

    def _by_modes(self, sights: Sequence[Term]) -> set[Row] | None:
        """The values of the terms in every mode, if they read nothing else and the modes are few."""
        members = set(members_in(*sights))
        machines = [path for kind, path in members if kind == "mode"]
        options = [self.modes[path] for path in machines]
        if len(machines) < len(members) or math.prod(map(len, options)) > _MOST_MODES:
            return None
        rows = set()
        for active in product(*options):
            places = zip(machines, active, strict=True)
            state = {mode(path, name): const(name == at) for path, at in places for name in self.modes[path]}
            rows.add(tuple(substitute(each, state).value for each in sights))
        return rows


def _nearest(values: Iterable[float], value: float) -> float:
    return min(values, key=lambda each: abs(each - value))


def _tests(term: Term, values: Sequence[float]) -> dict[float, Term]:
    if term.is_condition or term.op == "ever":
        return {0.0: make("not", term), 1.0: term}
    # Cutting between the values keeps rounding from moving a sum into the wrong case.
    kept = [each for each, next_up in zip(values, [*values[1:], math.inf], strict=True) if not _close(each, next_up)]
    above = [make("lt", const((low + high) / 2), term) for low, high in pairwise(kept)]
    return {
        value: make("and", *above[max(k - 1, 0) : k], *(make("not", each) for each in above[k : k + 1]))
        for k, value in enumerate(kept)
    }


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12)


def applied(term: Term, values: Iterable[float]) -> float:
    """The value of a branch whose operands have these values."""
    return make(term.op, *map(const, values), value=term.value).value
