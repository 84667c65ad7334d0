"""What the user is told of how a model was taken apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os.path import commonprefix

from pdmpdsl.engines.contract import SIMULATION, Plan, roughest
from pdmpdsl.planner.independent_parts.formulas import Combination
from pdmpdsl.planner.independent_parts.part_cache import Desk
from pdmpdsl.planner.independent_parts.partition import Chooser, Way, questions_of
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.dependence import members_of, watched_by

_MOST_PARTS_TOLD, _SAMPLE_PARTS = 6, 2
_MOST_PLAN_NOTES = 4


def notes_on_ways(chooser: Chooser, ways: Mapping[str, Way]) -> list[str]:
    """How each measure is obtained, and what none of them needs."""
    model, accounts = chooser.request.model, defaultdict(list)
    for name, way in ways.items():
        if isinstance(way, Combination):
            accounts[_combined(chooser, way)].append(name)
        elif len(chooser.catalogue.dependence.parts(watched_by(way.measure))) > 1:
            accounts["does not factor, so its independent parts are solved together"].append(name)
    notes = [f"{_listed(names)}: {account}." for account, names in accounts.items()]
    used = frozenset().union(*{each.part for way in ways.values() for each in questions_of(way)})
    if unused := [
        path or model.name for kind, path in members_of(model) if kind != "jump" and (kind, path) not in used
    ]:
        notes.append(f"Left out, since no measure depends on them: {_listed(unused)}.")
    return notes


def _combined(chooser: Chooser, combination: Combination) -> str:
    questions = questions_of(combination)
    count = len({each.part for each in questions})
    kinds = len({chooser.catalogue.shared(each).part for each in questions})
    account = f"combined from {count:,} independent parts"
    if kinds < count:
        account += " of 1 kind" if kinds == 1 else f" of {kinds:,} kinds"
    return f"{account}, and integrated over time" if chooser.needs_quadrature(combination) else account


def notes_on_work(desk: Desk) -> list[str]:
    """What solving the first few parts took. Simulated ones come first."""
    solutions = sorted(desk.solutions.items(), key=lambda each: not each[1].statistical)
    told = _MOST_PARTS_TOLD if len(solutions) <= _MOST_PARTS_TOLD else _SAMPLE_PARTS
    return [
        f"{_listed(components_of(desk.catalogue.model(part)), 2)}; {note}"
        for part, solution in solutions[:told]
        for note in solution.notes
    ]


def by_path(engines: Sequence[tuple[FlatModel, str]]) -> dict[str, str]:
    """The engines by the path of the component that holds each part, or else by those of its own components."""
    paths = [_paths_in(part) for part, _ in engines]
    holders = [".".join(commonprefix([each.split(".") for each in own])) for own in paths]
    owners: dict[str, set[int]] = defaultdict(set)
    for number, own in enumerate(paths):
        for steps in (each.split(".") for each in own):
            for depth in range(len(steps) + 1):
                owners[".".join(steps[:depth])].add(number)
    found: dict[str, list[str]] = defaultdict(list)
    for number, (own, holder) in enumerate(zip(paths, holders, strict=True)):
        is_alone = all(set(paths[other]) & set(own) for other in owners[holder] - {number})
        for path in [holder] if is_alone else own:
            found[path].append(engines[number][1])
    return {path: roughest(names) for path, names in found.items()}


def _paths_in(part: FlatModel) -> list[str]:
    paths = [each.path for each in part.machines] + [each.path.rpartition(".")[0] for each in part.variables]
    return list(dict.fromkeys(paths)) or [""]


def components_of(part: FlatModel) -> tuple[str, ...]:
    """The paths of the components that have modes or variables in a part."""
    return tuple(path or part.name for path in _paths_in(part))


def joint_plan(plans: Sequence[Plan], parts: Sequence[FlatModel], notes: Sequence[str]) -> Plan:
    """The plans of the distinct parts as one."""
    plans = sorted(plans, key=lambda each: each.engines[""] != SIMULATION)
    own_notes = list(dict.fromkeys(note for each in plans for note in each.notes))
    return replace(
        plans[0],
        modes=sum(each.modes or 0 for each in plans) if all(each.modes for each in plans) else None,
        variables={label: kept for each in plans for label, kept in each.variables.items()},
        parts=tuple(map(components_of, parts)),
        unknowns=sum(each.unknowns or 0 for each in plans),
        memory=max(each.memory or 0 for each in plans),
        notes=(*notes, *own_notes[:_MOST_PLAN_NOTES]),
    )


def _listed(names: Sequence[str], most: int = 4) -> str:
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown
