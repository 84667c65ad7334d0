"""Passes the probabilities of independent parts through a decision diagram."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.planner.independent_parts.bounds import MOST, VALUE, exactly, spread
from pdmpdsl.planner.independent_parts.diagram import Structure
from pdmpdsl.planner.independent_parts.diagram_modules import Modules

_CANCELLATION = 1e-15


class Factor(NamedTuple):
    """The answer to the question with this number, or one minus it."""

    question: int
    is_complement: bool = False


Bounds = Callable[[Factor], Floats]
Ask = Callable[[int, Term], Factor]
"""A figure about a condition, from the part with this number."""
_Place = tuple[bool, int]
"""Whether a part has jumped, and a node."""


class Passage:
    """The law of a structure's value, from figures about its parts. Given `entries`, the frequency of the value 1."""

    def __init__(self, structure: Structure, chance: Ask, entries: Ask | None = None) -> None:
        way = _ByModules.of(structure, chance, entries) or _ByNodes(structure, chance, entries)
        self.law, self.balanced_error = way.law, way.balanced_error


class _ByModules:
    """For a large condition whose branches share parts."""

    def __init__(self, modules: Modules, chances: dict[int, list[Factor]], pushes: dict[int, Factor] | None) -> None:
        self._modules, self._chances, self._pushes = modules, chances, pushes

    @classmethod
    def of(cls, structure: Structure, chance: Ask, entries: Ask | None) -> _ByModules | None:
        """None for a frequency where a part's jump may help or hinder, by the state of the others."""
        if (found := structure.circuit()) is None:
            return None
        circuit, root = found
        parts = dict(enumerate(zip(structure.order, structure.conditions, strict=True), 1))
        pushes = None
        if entries:
            moving = {each: way for each, way in circuit.directions(root).items() if each in parts}
            moving = {each: way for each, way in moving.items() if structure.parts.can_change(parts[each][0])}
            if not all(moving.values()):
                return None
        modules = Modules(circuit, root)
        if entries:
            pushes = {each: entries(parts[each][0], parts[each][1][way > 0]) for each, way in moving.items()}
        chances = {each: [chance(part, case) for case in cases] for each, (part, cases) in parts.items()}
        return cls(modules, chances, pushes)

    def law(self, bounds: Bounds) -> dict[float, Floats]:
        chances = {each: np.array(np.broadcast_arrays(*map(bounds, cases))) for each, cases in self._chances.items()}
        pushes = {each: bounds(factor) for each, factor in (self._pushes or {}).items()}
        (fails, holds), entries = self._modules.evaluate(chances, pushes)
        return {0.0: fails, 1.0: holds if self._pushes is None else entries}

    def balanced_error(self, bounds: Bounds) -> Floats:
        return np.array(np.inf)


class _ByNodes:
    """Probability flows down from the root. Given `entries`, what a part's jump carries flows on in a second stream."""

    def __init__(self, structure: Structure, chance: Ask, entries: Ask | None = None) -> None:
        self._diagrams = diagrams = structure.diagrams
        self._root = structure.root
        self._chances: list[list[Factor]] = []
        self._steps: list[tuple[_Place, list[tuple[Factor, _Place]]]] = []
        waiting: list[dict[_Place, None]] = [{} for _ in range(diagrams.depth + 1)]
        waiting[diagrams.levels[self._root]][False, self._root] = None
        for part, conditions, present in zip(structure.order, structure.conditions, waiting, strict=False):
            self._chances.append([chance(part, each) for each in conditions] if present else [])
            for has_jumped, node in present:
                onward = zip(self._chances[-1], diagrams.children[node], strict=True)
                ways = [(factor, (has_jumped, child)) for factor, child in onward]
                if entries and not has_jumped:
                    ways += [(entries(part, each), (True, rest)) for each, rest in structure.critical(node).items()]
                self._steps.append(((has_jumped, node), ways))
                for _, target in ways:
                    waiting[diagrams.levels[target[1]]][target] = None
        stream = entries is not None
        self._ends = {diagrams.leaves[end[1]]: end for end in waiting[-1] if end[0] == stream}

    def law(self, bounds: Bounds) -> dict[float, Floats]:
        """The probability of each value. Given `entries`, the value 1 has instead the frequency of its entries."""
        masses = {(False, self._root): exactly(1.0)}
        for source, ways in self._steps:
            mass = masses.pop(source)
            for factor, target in ways:
                carried = mass * bounds(factor)
                masses[target] = masses[target] + carried if target in masses else carried
        return defaultdict(lambda: exactly(0.0), {value: masses[end] for value, end in self._ends.items()})

    def balanced_error(self, bounds: Bounds) -> Floats:
        """Another bound on the error of a probability, which knows that what one case gains the other loses.

        The three rows let both rise together, and that slack adds up over many parts.
        """
        diagrams = self._diagrams
        upward = [node for (_, node), _ in reversed(self._steps)]
        last_user = {child: node for node in upward for child in diagrams.children[node]}
        known: dict[int, tuple[Any, Any]] = {node: (value, 0.0) for value, (_, node) in self._ends.items()}
        level = None
        for node in upward:
            if diagrams.levels[node] != level:
                factors = self._chances[level := diagrams.levels[node]]
                chances = [*map(bounds, factors)]
                spreads = [*map(spread, chances)]
                is_two_sided = len({each.question for each in factors}) == 1
            values, errors = zip(*map(known.__getitem__, diagrams.children[node]), strict=True)
            error = _dot([rows[MOST] for rows in chances], errors)
            if is_two_sided:
                error += np.maximum(*spreads) * (np.abs(values[0] - values[1]) + _CANCELLATION * values[0])
            else:
                error += _dot(spreads, values)
            known[node] = (_dot([rows[VALUE] for rows in chances], values), error)
            for child in {each for each in diagrams.children[node] if last_user[each] == node}:
                del known[child]
        return np.asarray(known[self._root][1])


def _dot(weights: list[Floats], figures: tuple[Any, ...]) -> Any:
    products = [weight * figure for weight, figure in zip(weights, figures, strict=True)]
    return sum(products[1:], products[0])
