"""Interchangeable parts have the same importance and the same elasticities, so a report shows them once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from pdmpdsl.core.terms import FALSE, Term
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.symmetry.detection import Search, find_symmetries

_SEARCH_SECONDS = 1.0


def pooled(model: FlatModel, figures: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Values and errors by part. Twins that differ only within their errors, as simulated ones do, get their mean."""
    found = dict(figures)
    for group in Search(model.numeric, FALSE, _SEARCH_SECONDS).candidates:
        for twins in zip(*(each.machines for each in group), strict=True):
            if all(each in found for each in twins):
                values, errors = zip(*(found[each] for each in twins), strict=True)
                mean = sum(values) / len(values)
                if all(abs(value - mean) <= error for value, error in zip(values, errors, strict=True)):
                    found |= dict.fromkeys(twins, (mean, max(errors)))
    return found


def first_twins(model: FlatModel) -> dict[str, str]:
    """For each parameter that an earlier twin has too, with the same value, the path of the first."""
    numeric, numbers, earlier = model.numeric, _numbers_by_part(model), dict[str, str]()
    starts = {each.path: each.initial for each in numeric.machines}
    for first, *others in find_symmetries(numeric, seconds=_SEARCH_SECONDS):
        for other in others:
            pairs = list(zip(first.machines, other.machines, strict=True))
            if all(starts[one] == starts[twin] for one, twin in pairs):
                for one, twin in pairs:
                    shared = numbers[one].items() & numbers[twin].items()
                    earlier |= {f"{twin}.{name}": f"{one}.{name}" for name, _ in shared}
    firsts = dict(earlier)
    while onward := {twin: earlier[one] for twin, one in firsts.items() if one in earlier}:  # groups within groups
        firsts |= onward
    return firsts


def _numbers_by_part(model: FlatModel) -> dict[str, dict[str, Term]]:
    """The parameters that are plain numbers, under each component that holds them, by their paths within it."""
    numbers: dict[str, dict[str, Term]] = defaultdict(dict)
    for path in model.parameters:
        if (value := model.definitions[path]).is_const:
            for at in (at for at, letter in enumerate(path) if letter == "."):
                numbers[path[:at]][path[at + 1 :]] = value
    return numbers
