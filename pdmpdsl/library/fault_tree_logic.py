"""Turns the gates of a fault tree into conditions on its leaves. A gate is *sound* while its event has not occurred."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, combinations, pairwise
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import all_of, any_of, at_least
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Named, Parameter, Transition
from pdmpdsl.library.fault_tree_events import BasicEvent
from pdmpdsl.library.fault_tree_gates import DYNAMIC, PRIORITY, Gate, Layout, reached
from pdmpdsl.library.fault_tree_memory import Claim, Effect, Order, stays_down


def _static(gate: Gate, sound: Sequence[Any]) -> Any:
    if gate.kind == "vote":
        return at_least(len(sound) - int(gate.k or 0) + 1, sound)
    if gate.kind == "not":
        return ~sound[0]
    if gate.kind == "xor":
        return ~(sound[0] ^ sound[1])
    return all_of(sound) if gate.kind == "or" else any_of(sound)


class Logic:
    """The conditions, memories and instant moves of a tree. `own` says when each leaf is sound in itself."""

    def __init__(self, layout: Layout, parts: Mapping[str, Component], own: Mapping[str, Any]) -> None:
        self.layout, self._parts, self._own = layout, parts, own
        self.occurred: dict[str, Named] = {}
        self.rounds: list[Named] = []
        self.orders: dict[str, Order] = {}
        self.effects: dict[str, Effect] = {}
        self.chances: dict[str, Parameter] = {}
        self.lasting: dict[str, bool] = {}
        """For the leaves of which it was asked, whether they stay down."""
        self._sound: dict[tuple[str, int | None], Any] = {}
        self._causes: dict[str, list[str]] = {}
        """For each dependent, its dependencies."""
        for name, (_, *dependents) in layout.of_kind("dependency").items():
            for each in dependents:
                self._causes.setdefault(each, []).append(name)
        self._rivals, self._after = self._shared_spares(), self._waiting_in_sequence()
        for name, (_, *later) in layout.of_kind("sequence").items():
            if looped := [each for each in later if each in self._feeding(*self._after.get(each, ()))]:
                raise layout.error(name, f"makes {looped[0]!r} wait for an event that it feeds. Break the loop.")
        self.claims = {spare: Claim(gates, self._lasts(*gates)) for spare, gates in self._rivals.items()}
        self._races = dict(self._priorities())
        self.orders = {key: Order() for key in self._races}
        self._delayed = self._delayed_effects()
        self._loops = self._looping()
        self._in_loops = {name for name in layout.parents if self._loops and self._loops.keys() & self._feeding(name)}
        for name in layout.gates:
            self.sound(name)

    def _triggers(self, name: str) -> list[str]:
        return [self.layout.inputs[each][0] for each in self._causes.get(name, ())]

    def _feeding(self, *names: str) -> dict[str, None]:
        """These, and all that can make them occur: inputs, triggers and the rivals for a spare."""
        tables = (self.layout.inputs, self._rivals, self._after)
        return reached(names, lambda name: chain(self._triggers(name), *(each.get(name, ()) for each in tables)))

    def _lasts(self, *names: str) -> bool:
        """Whether these events, once they have occurred, last for ever."""
        for name in self._feeding(*names):
            if name in self._parts and name not in self.lasting:
                self.lasting[name] = stays_down(self._parts[name])
            gate = self.layout.gates.get(name)
            if not self.lasting.get(name, True) or (gate is not None and gate.kind in ("not", "xor")):
                return False
        return True

    def _shared_spares(self) -> dict[str, list[str]]:
        """For each input of several spare gates, those gates; the one that lists it earliest comes first."""
        users: dict[str, list[str]] = {}
        inputs = self.layout.inputs
        for name in self.layout.named:
            for each in inputs[name] if self.layout.named[name].kind == "spare" else ():
                users.setdefault(each, []).append(name)
        return {
            spare: sorted(gates, key=lambda gate: inputs[gate][0] != spare)
            for spare, gates in users.items()
            if len(gates) > 1
        }

    def _priorities(self) -> list[tuple[str, tuple[str, str, tuple[str, ...]]]]:
        """By the name of its memory: a gate, an input, and the inputs that must not come before it."""
        races = []
        for name, inputs in self.layout.of_kind(*PRIORITY).items():
            is_or = self.layout.gates[name].kind == "priority-or"
            pairs = [(inputs[0], inputs[1:])] if is_or else [(first, (then,)) for first, then in pairwise(inputs)]
            races += [
                (name if len(pairs) == 1 else f"{name}: {first} before {rest[0]}", (name, first, rest))
                for first, rest in pairs
            ]
        return races

    def _waiting_in_sequence(self) -> dict[str, list[str]]:
        """A fixed probability or a trigger cannot be slowed down, so such an event counts once these have occurred."""
        waiting: dict[str, list[str]] = {}
        for inputs in self.layout.of_kind("sequence").values():
            for first, then in pairwise(inputs):
                if then in self._parts and self._is_sudden(then):
                    waiting.setdefault(then, []).append(first)
        return waiting

    def _is_sudden(self, name: str) -> bool:
        return name in self._causes or (name in self._parts and declares(self._parts[name], "probability"))

    def _delayed_effects(self) -> dict[tuple[str, str], list[Effect]]:
        """For a dependency and a dependent, the memories through which the trigger acts, if it needs any.

        Under a priority gate, the dependents follow their trigger one by one, in the order of the list.
        """
        ranked = self._feeding(*self.layout.of_kind(*PRIORITY))
        delayed: dict[tuple[str, str], list[Effect]] = {}
        for name, (_, *dependents) in self.layout.of_kind("dependency").items():
            chance = self.layout.named[name].probability
            if chance is not None:
                self.chances[name], self.effects[name] = Parameter(chance, bounds=(0, 1)), Effect(may_miss=True)
            for each in dependents:
                if each in ranked:
                    self.effects[f"{name}: {each}"] = Effect(may_miss=False)
                if memories := [self.effects[key] for key in (name, f"{name}: {each}") if key in self.effects]:
                    delayed[name, each] = memories
        return delayed

    def _looping(self) -> dict[str, int]:
        """The triggers that their own dependents can set off, each with how many such triggers feed it."""
        feeding = {}
        for name, (trigger, *dependents) in self.layout.of_kind("dependency").items():
            found = self._feeding(trigger)
            if looped := [each for each in dependents if each in found]:
                feeding[trigger] = found
                if any((name, each) in self._delayed for each in looped) and not self._lasts(trigger):
                    raise self.layout.error(
                        name, f"is in a loop through {looped[0]!r}, which no repair could end. Break the loop."
                    )
        return {trigger: len(feeding.keys() & found) for trigger, found in feeding.items()}

    def sound(self, name: str, rounds: int | None = None) -> Any:
        """Loops of dependencies are unrolled: a failure goes through at most `rounds` more of their triggers."""
        key = (name, rounds if name in self._in_loops else None)
        if key not in self._sound:
            is_gate = name in self.layout.gates
            conditions = [self._gate(name, lambda each: self.sound(each, rounds)) if is_gate else self._own[name]]
            conditions += [self._spared(each, name, rounds) for each in self._causes.get(name, ())]
            self._sound[key] = conditions[0] if len(conditions) == 1 else all_of(conditions)
            if name in self._after:
                self._sound[key] = any_of([self._sound[key], *(self.sound(each, rounds) for each in self._after[name])])
            if is_gate or len(conditions) > 1 or name in self._after:
                occurred = Named(~self._sound[key])
                self._sound[key] = ~occurred
                if key[1] is None:
                    self.occurred[name] = occurred
                else:
                    self.rounds.append(occurred)
        return self._sound[key]

    def _spared(self, dependency: str, dependent: str, rounds: int | None) -> Any:
        trigger = self.layout.inputs[dependency][0]
        if memories := self._delayed.get((dependency, dependent)):
            return ~memories[-1].struck
        if trigger not in self._loops:
            return self.sound(trigger, rounds)
        left = self._loops[trigger] if rounds is None else rounds
        return self.sound(trigger, left - 1) if left else True

    def _gate(self, name: str, sound: Callable[[str], Any]) -> Any:
        gate, inputs = self.layout.gates[name], self.layout.inputs[name]
        if gate.kind == "spare":
            return any_of(self._usable(name, each, sound(each)) for each in inputs)
        if gate.kind in PRIORITY:
            late = [~self.orders[key].kept for key, race in self._races.items() if race[0] == name]
            return any_of([*map(sound, inputs[:1] if gate.kind == "priority-or" else inputs), *late])
        return _static(gate, [*map(sound, inputs)])

    def _usable(self, gate: str, spare: str, sound: Any) -> Any:
        return sound & ~self.claims[spare]._barred(gate) if spare in self.claims else sound

    def _needs(self, gate: str, spare: str) -> Any:
        inputs = self.layout.inputs[gate]
        return ~any_of(self._usable(gate, each, self.sound(each)) for each in inputs[: inputs.index(spare)])

    def moves(self) -> list[Transition]:
        """In the order in which they settle: the gates take in one failure before a dependency adds the next."""
        moves = []
        for spare, gates in self._rivals.items():
            moves += self.claims[spare]._moves(self.sound(spare), {gate: self._needs(gate, spare) for gate in gates})
        for key, (name, first, rest) in self._races.items():
            moves += self.orders[key]._moves(~self.sound(first), ~all_of(map(self.sound, rest)), self._lasts(name))
        for name, (trigger, *dependents) in self.layout.of_kind("dependency").items():
            cause = ~self.sound(trigger)
            if name in self.effects:
                moves += self.effects[name]._moves(cause, self.chances[name], self._lasts(trigger))
                cause = self.effects[name].struck
            for key in filter(self.effects.__contains__, (f"{name}: {each}" for each in dependents)):
                moves += self.effects[key]._moves(cause, None, self._lasts(trigger))
        return moves + self._write_offs()

    def _write_offs(self) -> list[Transition]:
        """Among gates that share spares, an event that a trigger has brought down for good fails in itself too.

        The result is the same, and histories that differ only in what it would have done become one state.
        """
        coupled = self.layout.below(*(gate for gates in self._rivals.values() for gate in gates))
        events = {name: self._parts.get(name) for name in self._causes if name in coupled}
        return [
            event.up.to(event.down, when=~self.sound(name))
            for name, event in events.items()
            if isinstance(event, BasicEvent) and self._lasts(name)
        ]

    def activity(self, primaries_run: bool) -> dict[str, Any]:
        """For each leaf that can be dormant, the condition that some gate above it has it in use."""
        layout, active = self.layout, dict[str, Any]()
        if not (spares := layout.of_kind("spare")):
            return {}
        for name in [*reversed(layout.gates), *layout.events]:
            uses: list[Any] = [True] * (name == layout.top or not layout.parents[name])
            for gate in layout.parents[name]:
                if gate not in spares:
                    uses.append(active[gate])
                elif primaries_run and spares[gate][0] == name and spares.keys() & layout.parents[gate]:
                    uses.append(True)
                else:
                    in_use = self.claims[name]._held_by(gate) if name in self.claims else self._needs(gate, name)
                    uses.append(active[gate] & in_use)
            active[name] = any_of(uses)
        return {name: active[name] for name in self._parts if not active[name]._term.is_const}

    def permissions(self) -> dict[str, Any]:
        """For each leaf under a sequence or a mutex, the condition that its failure would not break the rule."""
        allowed: dict[str, list[Any]] = {}
        for name, inputs in self.layout.of_kind("sequence", "mutex").items():
            is_mutex = self.layout.named[name].kind == "mutex"
            for position, bound in list(enumerate(inputs))[not is_mutex :]:
                for leaf in self._restrained(name, bound):
                    after = [self._sound_without(each, leaf, name) for each in inputs]
                    if is_mutex:
                        rule = all_of(after[:position] + after[position + 1 :])
                    else:  # an event waits for the input before it even if its own failure would complete that input
                        rule = ~(self.sound(inputs[position - 1]) if leaf == bound else after[position - 1])
                    allowed.setdefault(leaf, []).append(after[position] | rule)
        return {leaf: all_of(rules) for leaf, rules in allowed.items()}

    def _restrained(self, constraint: str, bound: str) -> list[str]:
        below = self.layout.below(bound)
        can_wait = self.layout.named[constraint].kind == "sequence" and bound in self._parts
        if sudden := [name for name in below if self._is_sudden(name) and not can_wait]:
            cause = "a dependency" if sudden[0] in self._causes else "its fixed probability"
            raise self.layout.error(
                constraint, f"cannot hold back {sudden[0]!r}, which {cause} can bring down. Use a priority gate."
            )
        return [name for name in below if name in self._parts]

    def _sound_without(self, name: str, leaf: str, constraint: str) -> Any:
        below = self.layout.below(name)
        if leaf not in below:
            return self.sound(name)
        changed = {leaf: any_of([])}
        for each, gate in self.layout.gates.items():
            if each in below and any(one in changed for one in self.layout.inputs[each]):
                if gate.kind in DYNAMIC:
                    raise self.layout.error(constraint, f"cannot hold back the {gate.kind} gate {each!r}. List events.")
                changed[each] = _static(gate, [changed.get(one, self.sound(one)) for one in self.layout.inputs[each]])
        return changed[name]

    def warn_of_ties(self) -> None:
        """Warn where one failure strikes twice at an instant, so that the order of a list decides the result."""
        layout = self.layout
        for name, (_, *dependents) in layout.of_kind("dependency").items():
            for gate, inputs in layout.of_kind(*PRIORITY).items():
                struck = [layout.below(each).keys() & dependents for each in inputs]
                if any(one and other and len(one | other) > 1 for one, other in combinations(struck, 2)):
                    layout.warn(
                        name,
                        f"brings down several inputs of {gate!r} at once, so the order of its dependents decides the "
                        "result. They fail in the order listed.",
                    )
        for spare, gates in self._rivals.items():
            ahead = [layout.inputs[gate][: layout.inputs[gate].index(spare)] for gate in gates]
            causes = [reached(each, lambda n: (*layout.inputs.get(n, ()), *self._triggers(n))) for each in ahead]
            for (one, first), (other, second) in combinations(zip(gates, causes, strict=True), 2):
                if common := [name for name in first if name in second and name not in self._rivals]:
                    layout.warn(
                        one,
                        f"and {other!r} can need the spare {spare!r} at the same instant, when {common[0]!r} occurs. "
                        "The gate that is defined first gets it, which may decide the result.",
                    )
                    break
