"""The chance that a number reaches a level: votes, capacities and other sums over many parts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

from pdmpdsl.core.terms import FALSE, TRUE, ZERO, Term, const, is_extremum, make
from pdmpdsl.engines.simulation.rare_events.circuits import ALWAYS, NEVER

if TYPE_CHECKING:
    from pdmpdsl.engines.simulation.rare_events.causes import Causes

_RUNGS = 24
"""The most partial sums that are told apart. Each costs a gate for every part."""
_EXTREME_VALUES = 8
"""Of the values that a term can take, so many of the lowest and of the highest are kept."""
_MOST_CASES = 4
"""The most conditions in a term with variables that are gone through one by one."""


def machine_of(term: Term) -> str | None:
    """The one component whose modes alone decide the term, if there is one."""
    machines = {leaf.value[0] if leaf.op == "mode" else None for leaf in term.leaves}
    return machines.pop() if len(machines) == 1 else None


def _summands(term: Term, factor: float) -> Iterator[tuple[float, Term]]:
    if term.op == "add":
        for arg in term.args:
            yield from _summands(arg, factor)
    elif term.op == "mul" and term.args[0].is_const:
        yield from _summands(make("mul", *term.args[1:]), factor * term.args[0].value)
    elif term.op == "div" and term.args[1].is_const and term.args[1].value:
        yield from _summands(term.args[0], factor / term.args[1].value)
    else:
        yield factor, term


def _conditions_in(term: Term) -> list[Term]:
    if term.is_condition:
        return [] if term.is_const else [term]
    return list(dict.fromkeys(each for arg in term.args for each in _conditions_in(arg)))


def _assuming(term: Term, condition: Term, value: Term) -> Term:
    if term == condition or not condition.leaves <= term.leaves or not term.args:
        return value if term == condition else term
    return make(term.op, *(_assuming(arg, condition, value) for arg in term.args), value=term.value)


def _thinned(values: set[float]) -> tuple[float, ...]:
    ordered = sorted(each for each in values if math.isfinite(each))
    return tuple(sorted({*ordered[:_EXTREME_VALUES], *ordered[-_EXTREME_VALUES:]}))


class Sums:
    def __init__(self, causes: Causes) -> None:
        self.causes, self.circuit = causes, causes.circuit
        self._values: dict[Term, tuple[float, ...]] = {}
        self._known: dict[tuple[Term, float], int] = {}

    def reaching(self, term: Term, level: float) -> int:
        """The node for the chance that the term comes to `level` or more."""
        if (term, level) not in self._known:
            self._known[term, level] = self._read(term, level)
        return self._known[term, level]

    def _read(self, term: Term, level: float) -> int:
        low, high = self.causes.survey.possibilities.interval(term)
        if low >= level or high < level:
            return int(low >= level)
        summands = list(_summands(term, 1.0))
        offset = sum(factor * each.value for factor, each in summands if each.is_const)
        level = level - offset + math.copysign(1e-12 * offset, level)  # a level of nearly 0 must not round to 0
        summands = [(factor, each) for factor, each in summands if not each.is_const]
        if len(summands) == 1:
            return self._single(*summands[0], level)
        groups = defaultdict(list)
        for factor, each in summands:
            key = (each if (machine := machine_of(each)) is None else machine) if self.values(each) else None
            groups[key].append(make("mul", const(factor), each))
        rest, parts = make("add", *groups.pop(None, [])), [make("add", *each) for each in groups.values()]
        if len(parts) + (rest != ZERO) > 1:
            return self._ladder(parts, rest, level)
        return self._single(1.0, make("add", *parts, rest), level)

    def _single(self, factor: float, term: Term, level: float) -> int:
        causes, circuit = self.causes, self.circuit
        if (machine := machine_of(term)) is not None:
            return causes.of_modes(machine, (factor * each >= level for each in causes.by_mode(term, machine)))
        if term.is_condition and term.op != "where":
            return causes.of(term, factor > 0)
        if is_extremum(term):
            nodes = [self.reaching(make("mul", const(factor), arg), level) for arg in term.args]
            return circuit.any_of(nodes) if (term.value == "Max") == (factor > 0) else circuit.all_of(nodes)
        scaled = make("mul", const(factor), term)
        deciding = term.args[:1] if term.op == "where" else term.args if term.op == "mul" else ()
        if (condition := next((each for each in deciding if each.is_condition), None)) is not None:
            return self._split(scaled, condition, level)
        return self._cases(scaled, level)

    def _cases(self, term: Term, level: float) -> int:
        conditions = _conditions_in(term)
        if 0 < len(conditions) <= _MOST_CASES:
            return self._split(term, conditions[0], level)
        return self.causes.gaps.closing(term, level)

    def _split(self, term: Term, condition: Term, level: float) -> int:
        circuit = self.circuit
        without, given = (self.reaching(_assuming(term, condition, value), level) for value in (FALSE, TRUE))
        if ALWAYS in (without, given):  # the other case then needs no condition
            return circuit.either(self.causes.of(condition, given == ALWAYS), without if given == ALWAYS else given)
        cases = ((node, holds) for node, holds in ((without, False), (given, True)) if node != NEVER)
        return circuit.any_of(circuit.both(node, self.causes.of(condition, holds)) for node, holds in cases)

    def _ladder(self, parts: list[Term], rest: Term, level: float) -> int:
        """Rung r is the chance that the parts so far come to r units above their least. `rest` has the variables."""
        circuit, values = self.circuit, [self.values(each) for each in parts]
        rises = [value - each[0] for each in values for value in each[1:]] or [1.0]
        lack = level - sum(each[0] for each in values)
        height = min(lack - self.causes.survey.possibilities.interval(rest)[0], sum(v[-1] - v[0] for v in values))
        unit = min(rises)
        if height > _RUNGS * unit or any(abs(math.remainder(each, unit)) > 1e-9 * each for each in rises):
            if height > _RUNGS / 2 * max(rises):
                return self.causes.gaps.closing(make("add", *parts, rest), level)
            unit = max(height, unit / 2) / _RUNGS
        rungs = [ALWAYS] + [NEVER] * max(math.ceil(height / unit - 1e-12), 1)
        for part, (least, *others) in zip(parts, values, strict=True):
            climbs = [
                (round((value - least) / unit), self.reaching(part, (below + value) / 2))
                for below, value in zip([least, *others], others, strict=False)
            ]
            rungs = [
                circuit.any_of([node, *(circuit.both(rungs[max(rung - rise, 0)], how) for rise, how in climbs if rise)])
                for rung, node in enumerate(rungs)
            ]
        if rest == ZERO:
            return rungs[-1] if lack <= height else NEVER
        return circuit.any_of(
            circuit.both(node, self.reaching(rest, lack - at * unit)) for at, node in enumerate(rungs)
        )

    def values(self, term: Term) -> tuple[float, ...]:
        """The values that the term can take, in order; none if it moves with a variable or the time."""
        if term not in self._values:
            self._values[term] = _thinned(self._all_values(term))
        return self._values[term]

    def _all_values(self, term: Term) -> set[float]:
        if term.is_const:
            return {term.value}
        if (machine := machine_of(term)) is not None:
            return set(self.causes.by_mode(term, machine))
        if term.is_condition or not term.args:
            return {0.0, 1.0} if term.is_condition else set()

        def combined(*options: tuple[float, ...]) -> set[float]:
            return {make(term.op, *map(const, each), value=term.value).value for each in product(*options)}

        options = [self.values(arg) for arg in term.args]
        while len(options) > 2 and (term.op in ("add", "mul") or is_extremum(term)):
            options.append(_thinned(combined(options.pop(), options.pop())))
        return combined(*options)
