"""What holds in a given mode, and what a jump does to it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, make, rewrite
from pdmpdsl.process.flat import FlatModel, FlatTransition

Modes = tuple[int, ...]
"""For each machine of the model, the index of its active mode."""


@dataclass(frozen=True)
class Effect:
    """One outcome of a jump. `weight` is its probability, and `resets` are terms in the state before the jump."""

    modes: Modes
    weight: Term
    resets: dict[str, Term]
    taken: tuple[FlatTransition, ...]


class Stepper:
    """The discrete side of a numeric model."""

    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self.machine_index = {machine.path: index for index, machine in enumerate(model.machines)}
        self.mode_index = {
            (machine.path, name): (index, position)
            for index, machine in enumerate(model.machines)
            for position, name in enumerate(machine.modes)
        }
        self.transitions = {each.path: each for each in model.transitions}
        self._sources = [self.mode_index.get((each.machine, each.source)) for each in model.transitions]  # type: ignore[arg-type]
        self._seen: dict[Term, tuple[tuple[int, ...], dict[Modes, Term]]] = {}

    def at(self, term: Term, modes: Modes) -> Term:
        """The term with the modes filled in."""
        if not term.leaves:
            return term
        if term not in self._seen:
            machines = {self.machine_index[leaf.value[0]] for leaf in term.leaves if leaf.op == "mode"}
            self._seen[term] = (tuple(machines), {})
        relevant, known = self._seen[term]
        key = tuple([modes[index] for index in relevant])
        if key not in known:
            known[key] = rewrite(term, lambda leaf: self._fill(leaf, modes))
        return known[key]

    def _fill(self, leaf: Term, modes: Modes) -> Term:
        if leaf.op != "mode":
            return leaf
        index, position = self.mode_index[leaf.value]
        return TRUE if modes[index] == position else FALSE

    def names(self, modes: Modes) -> tuple[str, ...]:
        """The dotted paths of the active modes."""
        return tuple(join_path(each.path, each.modes[at]) for each, at in zip(self.model.machines, modes, strict=True))

    def label(self, modes: Modes) -> str:
        return ", ".join(self.names(modes)) or "always"

    def initial(self) -> Iterator[tuple[Modes, float]]:
        choices = [[(at, w.value) for at, w in enumerate(each.initial) if w.value > 0] for each in self.model.machines]
        for combination in product(*choices):
            yield tuple(at for at, _ in combination), math.prod((weight for _, weight in combination), start=1.0)

    def leaving(self, modes: Modes) -> list[FlatTransition]:
        """The transitions whose source is active and whose guard the modes do not rule out."""
        return [
            each
            for each, source in zip(self.model.transitions, self._sources, strict=True)
            if (source is None or modes[source[0]] == source[1]) and self.at(each.guard, modes) != FALSE
        ]

    def effects(self, transition: FlatTransition, modes: Modes) -> list[Effect]:
        """The outcomes of taking a transition, with those that it fires."""
        effects = self._take(Effect(modes, ONE, {}, ()), transition, modes, ONE)
        for path in transition.fire:
            fired = self.transitions[path]
            enabled = self.at(fired.enabled, modes)
            if enabled == FALSE:
                continue
            extended = []
            for effect in effects:
                if any(
                    each is fired or fired.machine is not None and each.machine == fired.machine
                    for each in effect.taken
                ):
                    extended.append(effect)
                    continue
                extended += self._take(effect, fired, modes, enabled)
                if enabled != TRUE:
                    skipped = make("mul", effect.weight, make("not", enabled))
                    extended.append(Effect(effect.modes, skipped, effect.resets, effect.taken))
            effects = extended
        return effects

    def _take(self, effect: Effect, transition: FlatTransition, before: Modes, chance: Term) -> list[Effect]:
        resets = effect.resets | {path: self.at(value, before) for path, value in transition.resets}
        taken = (*effect.taken, transition)
        if transition.machine is None:
            return [Effect(effect.modes, make("mul", effect.weight, chance), resets, taken)]
        outcomes = []
        for target, weight in transition.branches:
            index, position = self.mode_index[transition.machine, target]
            share = make("mul", effect.weight, chance, self.at(weight, before))
            if share != ZERO:
                outcomes.append(
                    Effect((*effect.modes[:index], position, *effect.modes[index + 1 :]), share, resets, taken)
                )
        return outcomes
