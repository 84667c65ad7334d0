"""The modes, ages and levels that `with_state` gives a model at time 0."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, make, mode, name, substitute
from pdmpdsl.errors import ModelError, UnknownNameError, suggest
from pdmpdsl.language.expressions import as_amount, as_term
from pdmpdsl.language.numbers import is_boolean
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable, Machine
from pdmpdsl.process.flattening.scope import Scope

_START = "(start)"


class Start:
    """The machines, variables and transitions, by path, as they are with the given state."""

    def __init__(
        self,
        scope: Scope,
        machines: Iterable[Machine],
        variables: Mapping[str, FlatVariable],
        transitions: Mapping[str, FlatTransition],
    ) -> None:
        self._scope, self.machines = scope, {each.path: each for each in machines}
        self.variables, self.transitions = dict(variables), dict(transitions)
        self._aged: list[FlatTransition] = []
        by_machine = defaultdict(list)
        for each in transitions.values() if scope.state else ():
            by_machine[each.machine].append(each)
        # Modes come first, since an age is checked against them.
        for path, value in sorted(scope.state.items(), key=lambda pair: pair[0] in transitions):
            if path in self.transitions:
                self._set_age(transitions[path], value, by_machine[transitions[path].machine])
            elif path in self.variables:
                self._set_variable(path, value)
            else:
                self._set_mode(path, value)

    def _number(self, path: str, parameter: str, value: Any) -> Term:
        """The value as a parameter, so that it can be swept and has a derivative."""
        scope = self._scope
        try:
            term = scope.resolve(as_amount(value, "its state"), scope.root, path)
        except ModelError as error:
            raise scope.error(path, str(error)) from None
        return scope.add_parameter(f"{path}.{parameter}", term)

    def _set_variable(self, path: str, value: Any) -> None:
        self.variables[path] = replace(self.variables[path], initial=self._number(path, "initial", value))

    def _set_mode(self, path: str, value: Any) -> None:
        scope, (owner, _, last) = self._scope, path.rpartition(".")
        if owner in self.machines and last in self.machines[owner].modes and is_boolean(value) and value:
            path, value = owner, last
        if path not in self.machines:
            raise UnknownNameError(f"{scope.title} has no state {path!r} to set to {value!r}. {self._offer(path)}")
        modes = self.machines[path].modes
        chances = value if isinstance(value, Mapping) else {value if isinstance(value, str) else repr(value): 1}
        for each in chances:
            if each not in modes:
                raise UnknownNameError(f"{join_path(scope.title, path)} has no mode {each!r}. {suggest(each, modes)}")
        initial = (as_term(chances.get(each, 0), f"the probability of {each}") for each in modes)
        # As names, they show that the model could start elsewhere too.
        names = [name(f"{join_path(path, each)}.initial") for each in modes]
        for each, chance in zip(names, initial, strict=True):
            scope.definitions[each.value] = scope.resolve(chance, scope.root, path)
        self.machines[path] = Machine(path, modes, tuple(names))

    def _offer(self, path: str) -> str:
        if path in self._scope.parameters:
            return "It is a parameter: use with_parameters."
        if path in self._scope.components:
            inside = [each for each in self.machines if each.startswith(path)]
            return f"It has no modes of its own, so name one of its parts. {suggest('', inside)}"
        timed = [each.path for each in self.transitions.values() if each.trigger in ("law", "delay")]
        return suggest(path, [*self.machines, *self.variables, *timed])

    def _set_age(self, timed: FlatTransition, value: Any, neighbours: list[FlatTransition]) -> None:
        scope = self._scope
        if timed.trigger not in ("law", "delay"):
            raise scope.error(timed.path, f"only an after= transition has an age to set to {value!r}. Leave it out.")
        self._aged.append(timed)
        if timed.clock:
            self._set_variable(timed.clock, value)
            return
        if timed.machine is not None:
            machine = self.machines[timed.machine]
            if scope.inline(machine.initial[machine.modes.index(str(timed.source))]) == ZERO:
                raise scope.error(
                    timed.path,
                    f"its age runs only in the mode {timed.source}, which is not active at the start, so {value!r} "
                    f"would be lost. Add {timed.machine!r}: {timed.source!r} to the state, or leave the age out.",
                )
        age = self._number(timed.path, "initial_age", value)
        for each in neighbours:
            if each is timed or (each.path not in scope.state and _age_alike(each, timed)):
                self.transitions[each.path] = replace(each, initial_age=age)

    def with_repairs_resumed(self, model: FlatModel) -> FlatModel:
        """A job whose age was given is under way, so it takes its crew before the others may ask for one."""
        needed = {leaf for each in self._aged for leaf in self._scope.inline(each.guard).leaves}
        queues = []
        for queue in model.queues:
            is_served = [mode(ticket, "served") in needed for ticket in queue.tickets]
            if any(is_served) and not queue.preemptive and self._others_start_anew(queue.pending, is_served):
                held = (
                    each if first else make("and", each, mode(_START, "over"))
                    for each, first in zip(queue.pending, is_served, strict=True)
                )
                queue = replace(queue, pending=tuple(held))
            queues.append(queue)
        if tuple(queues) == model.queues:
            return model
        opening = FlatTransition(f"{_START}.open", _START, "resuming", (("over", ONE),), "when", TRUE)
        machines = (*model.machines, Machine(_START, ("resuming", "over"), (ONE, ZERO)))
        return replace(model, machines=machines, transitions=(*model.transitions, opening), queues=tuple(queues))

    def _others_start_anew(self, pending: Iterable[Term], is_served: Iterable[bool]) -> bool:
        """Whether a job that is not under way may want a crew at time 0."""
        inline = self._scope.inline
        chances = {
            mode(m.path, each): inline(p)
            for m in self.machines.values()
            for each, p in zip(m.modes, m.initial, strict=True)
        }
        sure = {leaf: chance for leaf, chance in chances.items() if chance in (ZERO, ONE)}
        return any(
            substitute(inline(each), sure) != ZERO for each, first in zip(pending, is_served, strict=True) if not first
        )


def _age_alike(one: FlatTransition, other: FlatTransition) -> bool:
    """Whether the two ages always start together and grow alike, as those of a failure and a replacement do."""
    is_hidden = one.trigger in ("law", "delay") and one.machine is not None and not one.clock
    return is_hidden and all(
        getattr(one, each) == getattr(other, each) for each in ("machine", "source", "guard", "speed")
    )
