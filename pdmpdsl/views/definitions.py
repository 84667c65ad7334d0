"""The variables and named expressions of a model, as drawings and reports state them."""

from __future__ import annotations

import math
from collections.abc import Iterable

from pdmpdsl.core.terms import Term, name
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.views.notation import Notation


def variable_lines(model: FlatModel, notation: Notation) -> list[str]:
    lines = []
    for each in model.variables:
        if each.path not in notation.ages:
            low = f"{notation.text(each.low)} ≤ " if math.isfinite(each.low.value) else ""
            high = f" ≤ {notation.text(each.high)}" if math.isfinite(each.high.value) else ""
            bounded = f"{low}{notation.path(each.path)}{high}"
            lines.append(f"{bounded}{',' if low or high else ''} starts at {notation.text(each.initial)}")
    return lines


def keeping_names(model: FlatModel) -> FlatModel:
    """The model with numbers and laws filled in, but with the user's names for what depends on the state."""
    inline, parameters = model.inliner(), set(model.parameters)
    values = {path: inline(name(path)) for path in model.definitions if path not in parameters}
    return model.opened({path for path, value in values.items() if value.leaves and value.op != "law"})


def definitions_used(model: FlatModel, leaves: Iterable[Term]) -> dict[str, Term]:
    """The definitions that these leaves call for, directly or through one another."""
    used = set(leaves)
    for path, definition in reversed(list(model.definitions.items())):  # each comes after those that it uses
        used |= definition.leaves if name(path) in used else set()
    return {path: definition for path, definition in model.definitions.items() if name(path) in used}
