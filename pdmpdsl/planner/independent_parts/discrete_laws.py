"""The joint law of a few terms over independent parts. A sum of independent terms is convolved in arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term, const, make
from pdmpdsl.planner.independent_parts.bounds import MOST, VALUE
from pdmpdsl.planner.independent_parts.diagram import Inseparable, Parts, Structure
from pdmpdsl.planner.independent_parts.diagram_evaluation import Ask, Bounds, Passage
from pdmpdsl.planner.independent_parts.formulas import addends

_MOST_CASES = 200_000  # Each is weighed against every step in time.
_DIGITS = 12  # Sums that agree to so many are one value.

_Masses = Callable[[Bounds, int], Floats]
"""The probability of each case, and the most that it can be, by [case, which of the two, time]."""


class Law(NamedTuple):
    """`values` is by [term, case]."""

    values: Floats
    masses: _Masses

    def chances(self, bounds: Bounds, count: int) -> tuple[Floats, Floats]:
        """The probabilities and their errors. A product of probabilities can rise by more than it can fall."""
        masses = self.masses(bounds, count)
        return masses[:, 0], masses[:, 1] - masses[:, 0]


def joint_law(terms: Sequence[Term], parts: Parts, chance: Ask) -> Law:
    """Each group of terms that share a part has its own rows, and zeros in the others; so all is one sum."""
    laws = []
    for group in parts.entangled(terms):
        if len(group) > 1 and not all(each.is_condition for each in group):
            raise Inseparable(range(len(parts.members)))
        # Conditions that share a part are the binary digits of one number.
        whole = make("add", *(make("mul", const(2**digit), each) for digit, each in enumerate(group)))
        for own in parts.entangled(addends(whole)):
            numbers, masses = _by_diagram(make("add", *own), parts, chance)
            values = np.zeros((len(terms), len(numbers)))
            for digit, each in enumerate(group):
                values[terms.index(each)] = numbers // 2**digit % 2 if len(group) > 1 else numbers
            laws.append(Law(values, masses))
    return _sum(laws, parts)


def _by_diagram(term: Term, parts: Parts, chance: Ask) -> tuple[Floats, _Masses]:
    if term.is_const:
        return np.array([term.value]), lambda _, count: np.ones((1, 2, count))
    structure = Structure(term, parts)
    numbers, law = sorted(structure.diagrams.values(structure.root)), Passage(structure, chance).law

    def masses(bounds: Bounds, count: int) -> Floats:
        found = law(bounds)
        return np.array([found[each][[VALUE, MOST]] + np.zeros(count) for each in numbers])

    return np.array(numbers), masses


def _sum(laws: Sequence[Law], parts: Parts) -> Law:
    values, landings = np.zeros((len(laws[0].values), 1)), []
    largest = sum(np.abs(each.values).max(axis=1) for each in laws)
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(largest, 1e-200))))[:, None]
    for law in laws:
        sums = (law.values[:, :, None] + values[:, None]).reshape(len(values), -1)
        _, firsts, places = np.unique(np.round(sums * scale), axis=1, return_index=True, return_inverse=True)
        values = sums[:, firsts]
        if len(firsts) > _MOST_CASES or not np.isfinite(values).all():
            raise Inseparable(range(len(parts.members)))
        landings.append(csr_array((np.ones(places.size), (places.ravel(), np.arange(places.size)))))

    def masses(bounds: Bounds, count: int) -> Floats:
        total = np.ones((1, 2 * count))
        for law, landing in zip(laws, landings, strict=True):
            check_deadline()
            total = landing @ (law.masses(bounds, count).reshape(-1, 1, 2 * count) * total).reshape(-1, 2 * count)
        return total.reshape(-1, 2, count)

    return Law(np.round(values * scale) / scale, masses)
