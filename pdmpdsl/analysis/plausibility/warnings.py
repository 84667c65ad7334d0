"""A transition that can never fire, and a system that never fails or is never repaired although its parts are."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

from pdmpdsl.analysis.plausibility.reach import Reach
from pdmpdsl.analysis.plausibility.times import has_a_date
from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.core.notices import warn
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import FALSE, TRUE, ZERO, Term, make
from pdmpdsl.engines.contract import Request
from pdmpdsl.errors import ModelWarning
from pdmpdsl.language.component import Component
from pdmpdsl.language.inspection import drops_members
from pdmpdsl.language.members import Transition
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.flattening.scope import Scope
from pdmpdsl.process.structure.modes import ModeGraph

_MOST_WARNINGS = 3
_NEVER_FAILS = (
    "it always holds, so the system never fails, although {part} can. Check the condition, and that the failures "
    "which it needs can come together and take time to mend."
)
_NEVER_REPAIRED = (
    "once the system is down it is never up again, although this should repair a part of it. Check the guard= and the "
    "Throttles on the repairs: they must be able to run while the system is down."
)
_NO_MEAN = (
    "{law} has no finite mean, so long-run figures hang on its farthest tail and cannot be trusted. Truncate the law, "
    "or ask for a given time."
)


@deeply
def warn_of_doubts(model: Component, request: Request) -> None:
    flat = request.model
    with collection_paused():
        doubts = list(islice(_Inspection(model, request).doubts(), _MOST_WARNINGS))
    for path, message in doubts:
        warn(str(flat.error(path, message)), ModelWarning, flat.sources.get(path))


class _Inspection:
    def __init__(self, component: Component, request: Request) -> None:
        self._component, self._request, self._reach = component, request, Reach(request.model)
        self._model = self._reach.model
        self._ups = {each.path: each.up for each in self._model.parts if each.up is not None}

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Each as a path and a message."""
        if (up := self._model.up) is not None:
            down = make("not", up)
            asked = [m for m in self._model.measures.values() if {up, down} & {m.value, *(c for _, c in m.entries)}]
            if asked and (part := self._fails_in_vain(up)) is not None:
                yield "up", _NEVER_FAILS.format(part=part or "its modes")
                return
            if any(not each.is_first_passage for each in asked) and (repair := self._idle_repair(up)):
                yield repair.path, _NEVER_REPAIRED
                return
        yield from self._never_fired()
        yield from self._without_mean()

    @cached_property
    def _scope(self) -> Scope:
        return Scope(self._component)

    def _declaration(self, transition: FlatTransition) -> Transition | None:
        """The transition as a user wrote it, unless that was for a base class from which a part has been dropped."""
        path, scope = transition.path, self._scope
        for cut in (0, *(at + 1 for at, letter in enumerate(path) if letter == ".")):
            owner = scope.components.get(path[: max(cut - 1, 0)])
            if owner is not None and isinstance(found := scope.members(owner).get(path[cut:]), Transition):
                return found if found._is_users and not drops_members(type(owner)) else None
        return None

    def _never_fired(self) -> Iterator[tuple[str, str]]:
        reach, reasons = self._reach, dict[str, str]()
        for each in reach.blocked:
            needs = reach.conditions[each.path]
            if not reach.may_hold(needs):
                where = " within the bounds of the variables, from where they start" * bool(needs.variables)
            else:
                where = f" in the mode {each.source}" if has_a_date(each) else " on its dates"
            reasons[each.path] = f"it needs `{needs}`, which never holds{where}. Correct the condition."
        for each in self._model.transitions:
            if each.machine is not None and each.source not in reach.modes[each.machine]:
                reasons[each.path] = f"nothing leads to {each.in_source}. Add a transition that does, or remove this."
        if not reasons and reach.graph is not None:
            taken = {each.path for edges in reach.graph.edges.values() for edge in edges for each in edge.effect.taken}
            for each in self._model.transitions:
                if each.path not in taken:
                    reasons[each.path] = (
                        "the model reaches no state in which its mode and its conditions hold, or a forced jump always "
                        "comes first. Check its guard= and the order of the when= transitions."
                    )
        # A class may well be used in a place where one of its transitions has nothing to do.
        uses = defaultdict(list)
        for each in self._model.transitions if reasons else ():
            if declared := self._declaration(each):
                uses[id(declared)].append(each.path)
        for paths in uses.values():
            if all(path in reasons for path in paths):
                yield paths[0], f"this transition can never fire, because {reasons[paths[0]]}"

    def _is_down(self, machine: str | None, active: str | None) -> bool:
        """Whether the mode alone puts its own component down."""
        if machine is None or active is None or machine not in self._ups:
            return False
        return self._reach.holds_in(self._ups[machine], machine, active) == FALSE

    def _fails_in_vain(self, up: Term) -> str | None:
        """If the system never fails, the path of a part that does."""
        reach = self._reach
        if reach.is_adjustable or reach.blocked:
            return None
        if reach.may_hold(make("not", up)):
            if (graph := reach.graph) is None:
                return None
            if any(graph.stepper.at(up, modes) != TRUE for modes in graph.edges if modes not in graph.vanishing):
                return None
        elif up.is_const and not self._is_true_as_written():
            return None
        if any(drops_members(type(each)) for each in self._scope.components.values()):  # a part was made perfect
            return None
        return next((path for path, modes in reach.modes.items() if any(self._is_down(path, m) for m in modes)), None)

    def _is_true_as_written(self) -> bool:
        """And not because of the value of a parameter, such as a bypass."""
        declared = self._request.model
        return declared.up is not None and declared.inliner(set(declared.parameters))(declared.up) == TRUE

    def _idle_repair(self, up: Term) -> FlatTransition | None:
        """If the system fails and then stays down, a repair that should have brought it back."""
        reach = self._reach
        if reach.is_adjustable or any(leaf.op != "mode" for leaf in up.leaves):
            return None
        if not (reach.blocked or reach.reads_modes):
            return None
        watched = {leaf.value[0] for leaf in up.leaves}
        own = [
            each
            for each in self._model.transitions
            if each.machine in watched and self._is_down(each.machine, each.source)
        ]
        if not own or "" in watched:
            return None
        if reach.graph is not None:
            return own[0] if self._stays_down(reach.graph, up, {str(each.machine) for each in own}) else None
        needed, runs = _factors(up), make("lt", ZERO, up)
        is_frozen = all(runs in (found := _factors(reach.conditions[each.path])) or needed <= found for each in own)
        return own[0] if is_frozen else None

    def _stays_down(self, graph: ModeGraph, up: Term, repairable: set[str]) -> bool:
        """Whether no down state leads up again, and mending the parts that have repairs would have sufficed in one."""
        stepper = graph.stepper
        down = {modes for modes in graph.edges if stepper.at(up, modes) == FALSE}
        lasting = [modes for modes in down if modes not in graph.vanishing]
        seen = set(lasting)
        for modes in (queue := list(lasting)):
            queue += [each for each in {edge.effect.modes for edge in graph.edges[modes]} if each not in seen]
            seen.update(edge.effect.modes for edge in graph.edges[modes])
        if not seen <= down:
            return False
        start, machines = next(iter(graph.initial)), graph.model.machines
        mended = (
            tuple(start[at] if m.path in repairable else modes[at] for at, m in enumerate(machines))
            for modes in lasting
        )
        return any(stepper.at(up, modes) == TRUE for modes in mended)

    def _without_mean(self) -> Iterator[tuple[str, str]]:
        if not self._request.steady or all(each.is_first_passage for each in self._model.measures.values()):
            return
        laws = {
            t.value: t.path for t in self._model.transitions if t.trigger == "law" and t.value.value.family == "Scipy"
        }
        for law, path in laws.items():
            if math.isinf(distribution(law).mean()):
                yield path, _NO_MEAN.format(law=law)


def _factors(condition: Term) -> set[Term]:
    return set(condition.args) if condition.op == "and" else {condition}
