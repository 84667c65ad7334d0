"""The common-cause groups of Open-PSA, as events that each fail a subset of the group."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import combinations

from pdmpdsl.errors import suggest
from pdmpdsl.formats.xml_elements import Element

_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_MOST_MEMBERS = 10
"""Other than with a beta factor, a group has an event for each of its subsets."""


def shares(group: Element, members: Sequence[str], number: Callable[[Element], float]) -> dict[tuple[str, ...], float]:
    """For each subset that can fail together, its share of one member's probability."""
    model, size = group.required("model"), len(members)
    if model not in _MODELS:
        raise group.error(f"has the model {model!r}, which is not supported. {suggest(model, _MODELS)}")
    if size < 2 or (size > _MOST_MEMBERS and model != "beta-factor"):
        raise group.error(f"has {size} members, but needs 2 to {_MOST_MEMBERS}, or a beta factor. Change the group.")
    factors = _factors(group, model, size, number)
    if model == "beta-factor":
        by_size = {1: 1 - factors[0], size: factors[0]}
    elif model == "MGL":
        greek = [1.0, *factors, 0.0]
        by_size = {k: math.prod(greek[:k]) * (1 - greek[k]) / math.comb(size - 1, k - 1) for k in range(1, len(greek))}
    elif model == "alpha-factor":
        total = sum(k * alpha for k, alpha in enumerate(factors, 1)) or math.inf
        by_size = {k: k * alpha / total / math.comb(size - 1, k - 1) for k, alpha in enumerate(factors, 1)}
    else:
        if abs(sum(factors) - 1) > 1e-4:
            raise group.error(f"has phi factors that sum to {sum(factors):g}. They must sum to 1.")
        by_size = dict(enumerate(factors, 1))
    return {subset: share for k, share in by_size.items() if share or k == 1 for subset in combinations(members, k)}


def _factors(group: Element, model: str, size: int, number: Callable[[Element], float]) -> list[float]:
    """The factors by rising level, from the lowest that the model has."""
    listed = [each for child in group.children for each in (child.children if child.tag == "factors" else [child])]
    lowest = {"beta-factor": size, "MGL": 2}.get(model, 1)
    found: dict[str, float] = {}
    for factor in (each for each in listed if each.tag == "factor"):
        level = factor.attributes.get("level", str(lowest + len(found))).strip()
        if level in found or len(factor.children) != 1 or not 0 <= (value := number(factor.children[0])) <= 1:
            raise factor.error("must hold one value from 0 to 1, for a level of its own. Correct it.")
        found[level] = value
    levels = [str(lowest + each) for each in range(len(found))]
    if not found or set(levels) != found.keys() or lowest + len(found) - 1 > size:
        raise group.error(
            f"has factors of the levels {', '.join(found) or 'none'}, but for {model} with {size} members they run "
            f"from {lowest} up to at most {size}. Correct them."
        )
    return [found[level] for level in levels]
