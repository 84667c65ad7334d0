"""From a component to its flat model."""

from __future__ import annotations

import inspect
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.core.notices import warn
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import ZERO, Term, const, is_random, make, mode
from pdmpdsl.errors import ArgumentError, ModelWarning
from pdmpdsl.language.anatomy import is_component
from pdmpdsl.language.component import Component
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.measures import Measure
from pdmpdsl.language.members import (
    RETIRED,
    Every,
    Flow,
    Member,
    Mode,
    Named,
    Parameter,
    Throttle,
    Transition,
    Variable,
)
from pdmpdsl.language.queues import Queue
from pdmpdsl.process.flat import FlatModel, FlatQueue, FlatTransition, FlatVariable, Machine, Part
from pdmpdsl.process.flattening.dangerous_failures import with_dangerous_failures
from pdmpdsl.process.flattening.given_state import Start
from pdmpdsl.process.flattening.measures import MeasureReader
from pdmpdsl.process.flattening.scope import Scope
from pdmpdsl.process.flattening.triggers import lower_ageing
from pdmpdsl.process.flattening.validation import check_logic, validate
from pdmpdsl.process.queues import MOST_IN_MODES, MOST_LUMPED, can_be_lumped

Wanted = Mapping[str, Any] | Iterable[str] | None


def flatten(model: Component, measures: Wanted = None) -> FlatModel:
    """The checked flat model. With `measures` (names, or names with measures) it holds those, else the declared."""
    with collection_paused():
        return Flattener(model).flat(measures)


@lru_cache(maxsize=64)
def _cleaned(doc: str | None) -> str:
    return inspect.cleandoc(doc or "")


class Flattener:
    """Reads a model's declarations once. `scope` then resolves further expressions that refer to the model."""

    @deeply
    def __init__(self, model: Component) -> None:
        if not is_component(model):
            is_class = isinstance(model, type) and issubclass(model, Component)
            fix = f"Make an instance: {model.__name__}()." if is_class else "Derive a class from Component."
            raise ArgumentError(f"the model must be a component, but is {model!r}. {fix}")
        self.scope = Scope(model)
        self._parts: dict[str, Part] = {}
        self._machines: list[Machine] = []
        self._variables: dict[str, FlatVariable] = {}
        self._transitions: dict[str, FlatTransition] = {}
        self._queues: list[FlatQueue] = []
        self._flows: dict[str, tuple[str, Term]] = {}
        self._throttles: list[tuple[Component, str, Throttle]] = []
        self._measures: dict[str, tuple[Component, Measure]] = {}
        self._owned: dict[str, list[str]] = {}
        self._read(model)
        self._clocks = {each.clock for each in self._transitions.values()}
        for throttle in self._throttles:
            self._throttle(*throttle)

    @deeply
    def flat(self, measures: Wanted = None) -> FlatModel:
        scope = self.scope
        reader = MeasureReader(scope, self._parts, self._measures)
        wanted = reader.declared() if measures is None else reader.requested(measures)
        start = Start(scope, self._machines, self._variables, self._transitions)
        scope.check_settings_used()
        variables, transitions = lower_ageing(scope, start.variables, self._flows.values(), start.transitions.values())
        model = FlatModel(
            name=scope.title,
            parts=tuple(self._parts.values()),
            machines=tuple(start.machines.values()),
            variables=variables,
            transitions=transitions,
            measures=wanted,
            definitions=dict(scope.definitions),
            parameters=tuple(scope.parameters),
            sources=scope.sources,
            queues=self._judged_queues(transitions),
        )
        model = start.with_repairs_resumed(model)
        if not model.definitions:  # it will never be opened again, and so gets its margins here
            model = model.opened()
        inline = model.inliner()
        for path, limits in scope.limits.items():
            if rule := limits.broken_by(inline(scope.definitions[path])):
                raise model.error(path, rule)
            if doubt := limits.doubt_on(scope.unwrap(scope.definitions[path])):
                warn(str(model.error(path, doubt)), ModelWarning)
        check_logic(model, scope.formulas)
        validate(model)
        narrowed = [name for name, each in wanted.items() if any(each is pfh for pfh in reader.dangerous)]
        return with_dangerous_failures(model, scope, narrowed)

    def _judged_queues(self, transitions: Iterable[FlatTransition]) -> tuple[FlatQueue, ...]:
        """How a queue is spelt out is settled here, so that a small change of a parameter keeps the same modes."""
        inline, by_machine = self.scope.inline, defaultdict(list)
        may_be_lumped = [each.first_come and MOST_IN_MODES < len(each.tickets) <= MOST_LUMPED for each in self._queues]
        for transition in transitions if any(may_be_lumped) else ():
            by_machine[transition.machine].append(transition.mapped(inline))
        return tuple(
            replace(
                queue,
                is_staffed=(size := inline(queue.size)).is_const and size.value > 0,
                is_lumpable=may and can_be_lumped(queue.mapped(inline), by_machine),
            )
            for queue, may in zip(self._queues, may_be_lumped, strict=True)
        )

    def _read(self, component: Component) -> None:
        scope, path = self.scope, self.scope.path(component)
        children = scope.children(component)
        declared = [
            (name, join_path(path, name), each)
            for name, each in scope.members(component).items()
            if RETIRED not in name
        ]
        for name, place, member in declared:
            if name not in children:
                scope.sources.setdefault(place, member._source)
        up = scope.resolve(attrgetter("up"), component, join_path(path, "up")) if declares(component, "up") else None
        kind = type(component)
        self._parts[path] = Part(
            path, kind.__name__, _cleaned(kind.__doc__), up, (*map(scope.path, children.values()),)
        )
        modes = {
            name: scope.resolve(each._initial, component, at) for name, at, each in declared if isinstance(each, Mode)
        }
        if modes:
            self._machines.append(Machine(path, tuple(modes), tuple(modes.values())))
        for name, place, member in declared:
            if name not in children:
                self._read_member(component, place, member, member._address.name != name)
            elif scope.path(children[name]) == place:
                self._read(children[name])

    def _read_member(self, owner: Component, path: str, member: Member, is_alias: bool) -> None:
        scope = self.scope
        if isinstance(member, Named) and member._definition.op == "lazy":
            returned = scope.call(member._definition, owner, path)
            if isinstance(returned, (Transition, Flow, Throttle, Measure)):
                member, is_alias = returned, returned._address.owner is not None
        if isinstance(member, Measure):
            self._measures[path] = (owner, member)
        elif isinstance(member, (Parameter, Named)):
            scope.define(owner, path, member)
        elif is_alias or (member._address.owner is not None and scope.find(member._address, owner, path)[1] != path):
            return
        elif isinstance(member, Variable):
            self._variables[path] = self._variable(owner, path, member)
        elif isinstance(member, Flow):
            velocity, during = (scope.resolve(each, owner, path) for each in (member._velocity, member._during))
            if not scope.inline(during).is_condition:
                raise scope.error(
                    path, f"during= must be a condition, but is `{during}`. Write a mode or a comparison."
                )
            moved = self._leaf("var", member._variable, owner, path, "the first argument of a Flow")
            self._flows[path] = (moved, make("where", during, velocity, ZERO))
        elif isinstance(member, Transition):
            self._transitions[path] = self._transition(owner, path, member)
        elif isinstance(member, Throttle):
            self._throttles.append((owner, path, member))
        elif isinstance(member, Queue) and member._served:
            self._queues.append(self._queue(owner, path, member))
        self._owned.setdefault(scope.path(owner), []).append(path)

    def _leaf(self, op: str, value: Any, owner: Component, path: str, slot: str) -> Any:
        term = self.scope.unwrap(self.scope.resolve(value, owner, path))
        if term.op != op:
            kind = "Variable" if op == "var" else "Mode"
            raise self.scope.error(path, f"{slot} must be a {kind}, but is `{value}`. Declare it as {kind}(...).")
        return term.value

    def _variable(self, owner: Component, path: str, variable: Variable) -> FlatVariable:
        scope = self.scope
        bounds = scope.call(variable._bounds, owner, path)
        if not (isinstance(bounds, (tuple, list)) and len(bounds) == 2):
            raise scope.error(
                path, f"bounds= must be a pair (low, high), but is {bounds!r}. Use None for an open side."
            )
        low, high = (
            const(open_side) if bound is None else scope.resolve(bound, owner, path)
            for bound, open_side in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        return FlatVariable(
            path, scope.expose_arguments(scope.resolve(variable._initial, owner, path), path), low, high, ZERO
        )

    def _queue(self, owner: Component, path: str, queue: Queue) -> FlatQueue:
        scope = self.scope
        tickets = tuple(self._leaf("mode", each, owner, path, "a ticket")[0] for each in queue._served)
        size, *terms = (scope.resolve(each, owner, path) for each in (queue._size, *queue._pending, *queue._ranks))
        pending, ranks = tuple(terms[: len(tickets)]), tuple(terms[len(tickets) :])
        for each in pending:
            if not scope.inline(each).is_condition:
                raise scope.error(path, f"a job waits on a condition, but this is `{each}`. Write a comparison.")
        for each in (size, *ranks):
            if is_random(number := scope.inline(each)) or (number.is_const and math.isnan(number.value)):
                raise scope.error(path, f"its size and priorities must be numbers, but one is `{number}`. Correct it.")
        position = len(self._transitions)
        return FlatQueue(path, size, tickets, pending, ranks, queue._first_come, queue._preemptive, position)

    def _transition(self, owner: Component, path: str, transition: Transition) -> FlatTransition:
        scope = self.scope

        def resolve(value: Any) -> Term:
            return scope.resolve(value, owner, path)

        machine, source, branches = self._route(owner, path, transition)
        dates, period = self._calendar(owner, path, transition._calendar) if transition.trigger == "at" else ((), None)
        value = scope.expose_arguments(resolve(transition._value), path)
        trigger: Any = transition.trigger or "fired"
        if trigger == "after":
            trigger = "law" if scope.inline(value).op == "law" else "delay"
        clock = transition._clock
        return FlatTransition(
            path, machine, source, branches, trigger, value,
            guard=resolve(transition._guard),
            speed=resolve(transition._speed),
            clock=None if clock is None else self._leaf("var", clock, owner, path, "clock="),
            initial_age=resolve(transition._initial_age),
            dates=dates,
            period=period,
            resets=self._resets(owner, path, transition._reset),
            fire=tuple(self._fired(each, owner, path) for each in self._listed(transition._fire, owner, path)),
        )  # fmt: skip

    def _route(
        self, owner: Component, path: str, transition: Transition
    ) -> tuple[str | None, str | None, tuple[tuple[str, Term], ...]]:
        if transition._origin is None:
            return None, None, ()
        machine, source = self._leaf("mode", transition._origin, owner, path, "the source of a transition")
        targets = self.scope.call(transition._target, owner, path)
        branches = []
        for target, weight in targets.items() if isinstance(targets, dict) else [(targets, 1)]:
            target_machine, target_mode = self._leaf("mode", target, owner, path, "the target of a transition")
            if target_machine != machine:
                raise self.scope.error(
                    path,
                    f"a transition stays within one component, but this goes from {mode(machine, source)} to "
                    f"{mode(target_machine, target_mode)}. To move another component as well, use fire=.",
                )
            branches.append((target_mode, self.scope.resolve(weight, owner, path)))
        return machine, source, tuple(branches)

    def _calendar(self, owner: Component, path: str, at: Any) -> tuple[tuple[Term, ...], Term | None]:
        at = self.scope.call(at, owner, path)
        if isinstance(at, Every):
            return (self.scope.resolve(at._first, owner, path),), self.scope.resolve(at._period, owner, path)
        dates = dict.fromkeys(self.scope.resolve(date, owner, path) for date in self._listed(at, owner, path))
        return tuple(sorted(dates, key=lambda date: date.value if date.is_const else math.inf)), None

    def _resets(self, owner: Component, path: str, reset: Any) -> tuple[tuple[str, Term], ...]:
        reset = self.scope.call(reset, owner, path)
        if not isinstance(reset, dict):
            raise self.scope.error(path, f"reset= must be a dict, but is {reset!r}. Write reset={{variable: value}}.")
        resets: list[tuple[str, Term]] = []
        for key, value in reset.items():
            variable = self._leaf("var", key, owner, path, "a key of reset=")
            label = f"{path}.{variable.rpartition('.')[2]}"
            if any(variable == earlier for earlier, _ in resets):
                raise self.scope.error(path, f"reset= names {variable} twice. Keep one value.")
            resets.append((variable, self.scope.expose_arguments(self.scope.resolve(value, owner, path), label)))
        return tuple(resets)

    def _listed(self, value: Any, owner: Component, path: str) -> list[Any]:
        value = self.scope.call(value, owner, path)
        if isinstance(value, Iterable) and not isinstance(value, str):
            return [self.scope.declaration(each, owner, path) for each in value]
        return [self.scope.declaration(value, owner, path)]

    def _fired(self, fired: Any, owner: Component, path: str) -> str:
        if not isinstance(fired, Transition):
            raise self.scope.error(path, f"fire= lists transitions, but got `{fired}`. Write fire=[a.fail, b.fail].")
        return self.scope.find(fired._address, owner, path)[1]

    def _throttle(self, owner: Component, path: str, throttle: Throttle) -> None:
        scope = self.scope
        guard, speed = (scope.resolve(each, owner, path) for each in (throttle._guard, throttle._speed))
        targets: dict[str, None] = {}
        for target in self._listed(throttle._target, owner, path):
            if is_component(target):
                inside = self._descendants(scope.path(scope.part(target, owner, path, target)))
                targets |= {member: None for part in inside for member in self._owned.get(part, ())}
            elif isinstance(target, (Transition, Flow)):
                targets[scope.find(target._address, owner, path)[1]] = None
            else:
                raise scope.error(path, f"Throttle acts on transitions, flows and components, but got `{target}`.")
        for target in targets:
            if each := self._transitions.get(target):
                scaled = make("mul", each.speed, speed) if each.trigger in ("rate", "law", "delay") else each.speed
                self._transitions[target] = replace(each, guard=make("and", each.guard, guard), speed=scaled)
            elif target in self._flows and self._flows[target][0] not in self._clocks:  # a clock follows its transition
                variable, velocity = self._flows[target]
                self._flows[target] = (variable, make("where", guard, make("mul", speed, velocity), ZERO))

    def _descendants(self, path: str) -> set[str]:
        return {path}.union(*map(self._descendants, self._parts[path].children))
