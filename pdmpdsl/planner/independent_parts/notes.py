"""What the user is told of how a model was taken apart."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pdmpdsl.engines.contract import Plan
from pdmpdsl.planner.independent_parts.formulas import Combination
from pdmpdsl.planner.independent_parts.part_cache import Desk
from pdmpdsl.planner.independent_parts.partition import Chooser, Way, questions_of
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.dependence import members_of, watched_by

_MOST_PARTS_TOLD, _SAMPLE_NOTES = 6, 2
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
    """What solving the first few parts took."""
    notes = [
        f"{_listed(components_of(desk.catalogue.model(part)), 2)}; {note}"
        for part, own in list(desk.notes.items())[:_MOST_PARTS_TOLD]
        for note in own
    ]
    return notes if len(desk.notes) <= _MOST_PARTS_TOLD else notes[:_SAMPLE_NOTES]


def components_of(part: FlatModel) -> tuple[str, ...]:
    """The paths of the components that have modes or variables in a part."""
    paths = [each.path for each in part.machines] + [each.path.rpartition(".")[0] for each in part.variables]
    return tuple(dict.fromkeys(path or part.name for path in paths)) or (part.name,)


def joint_plan(plans: Sequence[Plan], parts: Sequence[FlatModel], notes: Sequence[str]) -> Plan:
    """The plans of the distinct parts as one."""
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
