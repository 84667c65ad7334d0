"""The ways in which each parameter can be moved."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import LOGIC, ONE, ZERO, Term, const, is_random, make, name, substitute, walk
from pdmpdsl.errors import ModelError
from pdmpdsl.language.limits import Limits
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.scope import Scope
from pdmpdsl.process.flattening.validation import validate


class Slope(NamedTuple):
    """A derivative, and the change of the parameter, `scale`, over which its accuracy is judged."""

    value: float
    error: float
    scale: float
    way: str

    def meets(self, rtol: float, size: float) -> bool:
        """Whether the elasticity is known to `rtol`, for a measure of that size."""
        return self.error * self.scale <= rtol * max(size, abs(self.value) * self.scale)


@dataclass(frozen=True)
class Direction:
    """Adds steps to the number `name`. `scale` is a large step, or None if none is known."""

    name: str
    number: float
    scale: float | None
    limits: Limits | None = None
    bounded: tuple[tuple[Term, Limits], ...] = ()
    """Each parameter with limits that moves with this number, itself included, as a term in `name`."""

    def moved(self, model: FlatModel, step: float) -> FlatModel | None:
        """The model after a step, or None if that breaks one of its rules."""
        value = const(self.number + step)
        if any(limits.broken_by(substitute(term, {name(self.name): value})) for term, limits in self.bounded):
            return None
        moved = replace(model, definitions={**model.definitions, self.name: value})
        try:
            validate(moved)
        except ModelError:
            return None
        return moved


class Movable:
    """A model whose only names are the numbers that are to be moved.

    A parameter that is set to an expression gets two such numbers: one added to it, and a factor on it.
    `directions` lists them by the parameter's path, and `reasons` say why other parameters have none.
    """

    def __init__(self, model: FlatModel, scope: Scope, paths: Iterable[str]) -> None:
        self.directions: dict[str, tuple[Direction, ...]] = {}
        self.reasons: dict[str, str] = {}
        inline, switches = model.inliner(), _switches(model, (formula for _, formula in scope.formulas))
        definitions, bounded = dict(model.definitions), _bounded(model, scope.limits)
        for path in paths:
            value, limits = inline(name(path)), scope.limits.get(path)
            if is_random(value):
                self.reasons[path] = "It is a law. The arguments of named laws have derivatives, under their own paths."
            elif any(each.integer and term == name(path) for term, each in bounded[path]):
                self.reasons[path] = "It takes whole numbers only. Compare them with sweep()."
            elif path in switches:
                self.reasons[path] = "It is a condition, not a quantity. Compare both cases with sweep()."
            elif not value.is_const:
                shift, factor = Direction(f"{path} +", 0.0, _least_size(value)), Direction(f"{path} *", 1.0, 1.0)
                definitions[path] = make("add", make("mul", name(factor.name), definitions[path]), name(shift.name))
                definitions |= {shift.name: ZERO, factor.name: ONE}
                self.directions[path] = shift, factor
            elif math.isinf(value.value):
                self.reasons[path] = "It is infinite."
            else:
                is_logarithm = path.endswith(".mu") and inline(definitions.get(path[:-3], value)).op == "law"
                scale = 1.0 if is_logarithm else abs(value.value) or None
                self.directions[path] = (Direction(path, value.value, scale, limits, tuple(bounded[path])),)
        self.by_name = {each.name: each for listed in self.directions.values() for each in listed}
        self.model = replace(model, definitions=definitions, parameters=tuple(self.by_name)).inlined(self.by_name)


def _bounded(model: FlatModel, limits: Mapping[str, Limits]) -> dict[str, list[tuple[Term, Limits]]]:
    """For each name, the parameters with limits that are defined from it, as terms in that name alone."""
    found = defaultdict(list)
    for path, each in limits.items():
        sources = [path]
        for source in sources:
            found[source].append((model.inliner({source})(name(path)), each))
            sources += {leaf.value for leaf in model.definitions[source].leaves if leaf.op == "name"} - set(sources)
    return found


def pruned(model: FlatModel) -> FlatModel:
    """The model without the definitions that nothing in it uses."""
    used: dict[str, Term] = {}

    def note(term: Term) -> Term:
        for path in sorted(leaf.value for leaf in term.leaves if leaf.op == "name" and leaf.value not in used):
            used[path] = note(model.definitions[path])
        return term

    model.mapped(note)
    return replace(model, definitions=used, parameters=tuple(used))


def _switches(model: FlatModel, formulas: Iterable[Term]) -> set[str]:
    """The names that stand where a condition must."""
    places = [each.guard for each in model.transitions] + [part.up for part in model.parts if part.up is not None]
    places += [each.value for each in model.transitions if each.trigger == "when"]
    places += [each.value for each in model.measures.values() if each.kind != "mean"]
    for formula in (
        *formulas,
        *(each.velocity for each in model.variables),
        *(each.guard for each in model.transitions),
    ):
        for node in walk(formula):
            places += node.args if node.op in LOGIC else node.args[:1] if node.op == "where" else ()
    names = set()
    while places:
        term = places.pop()
        if term.op == "where":
            places += term.args[1:]
        elif term.op == "name" and term.value not in names:
            names.add(term.value)
            places.append(model.definitions[term.value])
    return names


def _least_size(term: Term) -> float | None:
    """The smallest size, other than zero, of an expression that takes a few values only."""
    random = np.random.default_rng(0)
    leaves = sorted(term.leaves, key=repr)
    samples = {
        leaf: 1.0 * (random.random(64) < 0.5)
        if leaf.op == "mode"
        else random.choice([-1, 1], 64) * 10 ** random.uniform(-6, 9, 64)
        for leaf in leaves
    }
    with np.errstate(all="ignore"):
        sizes = np.unique(np.abs(evaluate(term, samples)))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(sizes[0]) if 0 < len(sizes) <= 12 else None
