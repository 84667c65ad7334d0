"""The reachable modes of a model, and the variables that still matter in each.

Conditions on variables and on time are taken as possibly true and possibly false, so no reachable mode is missed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from pdmpdsl.core.terms import FALSE, TRUE, ZERO, Term, make
from pdmpdsl.errors import LimitError, ModelError
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.transitions import Effect, Modes, Stepper

MAX_MODES = 20_000


@dataclass(frozen=True)
class ModeEdge:
    transition: FlatTransition
    effect: Effect


def too_many_modes(model: FlatModel, limit: int, setting: str) -> LimitError:
    return LimitError(
        f"{model.name} has more than {limit:,} reachable modes. Raise {setting}, simplify the model, "
        "or simulate it with method=MonteCarlo()."
    )


def endless_loop(model: FlatModel, paths: list[str]) -> ModelError:
    return model.error(
        paths[0],
        f"the forced jumps {', '.join(dict.fromkeys(paths))} set each other off without end while no time passes. "
        "Separate their conditions (give a thermostat a dead band), or make one of them take time.",
    )


class ModeGraph:
    """The graph of modes of a numeric model. Modes in which `stop` is certain to hold are not left."""

    def __init__(
        self, model: FlatModel, stop: Term = FALSE, max_modes: int = MAX_MODES, setting: str = "max_modes="
    ) -> None:
        self.model, self.stop = model, stop
        self.stepper = Stepper(model)
        self.initial: dict[Modes, float] = {}
        self.edges: dict[Modes, list[ModeEdge]] = {}
        self.vanishing: set[Modes] = set()
        """Modes that a forced jump always leaves at once."""
        for modes, probability in self.stepper.initial():
            self.initial[modes] = probability
            if len(self.initial) > max_modes:
                raise too_many_modes(model, max_modes, setting)
        queue = list(self.initial)
        found = set(queue)
        for modes in queue:
            self.edges[modes] = self._edges_from(modes)
            fresh = [
                target for target in dict.fromkeys(e.effect.modes for e in self.edges[modes]) if target not in found
            ]
            found.update(fresh)
            queue += fresh
            if len(queue) > max_modes:
                raise too_many_modes(model, max_modes, setting)

    def _edges_from(self, modes: Modes) -> list[ModeEdge]:
        at = self.stepper.at
        leaving = self.stepper.leaving(modes)
        possible = []
        for each in leaving:
            if each.trigger == "when" and (condition := at(make("and", each.guard, each.value), modes)) != FALSE:
                possible.append(each)
                if condition == TRUE:
                    self.vanishing.add(modes)
                    break
        if modes not in self.vanishing and at(self.stop, modes) != TRUE:
            possible += [each for each in leaving if self._may_happen(each, modes)]
        return [ModeEdge(each, effect) for each in possible for effect in self.stepper.effects(each, modes)]

    def _may_happen(self, transition: FlatTransition, modes: Modes) -> bool:
        trigger, value = transition.trigger, self.stepper.at(transition.value, modes)
        if trigger == "at":
            return bool(transition.dates)
        if trigger == "delay":  # one that has already run out needs no speed
            return value.value < float("inf")
        return trigger in ("rate", "law") and value != ZERO and self.stepper.at(transition.speed, modes) != ZERO

    def settled(self, modes: Modes) -> dict[Modes, tuple[Term, tuple[str, ...]]]:
        """The lasting modes that a mode leads to at once, each with its probability and the forced jumps on the way."""
        reached: dict[Modes, tuple[Term, tuple[str, ...]]] = {}

        def follow(current: Modes, weight: Term, trail: dict[Modes, str]) -> None:
            if current not in self.vanishing:
                earlier = reached.get(current, (ZERO,))[0]
                reached[current] = (make("add", earlier, weight), tuple(trail.values()))
            elif current not in trail:
                for edge in self.edges[current]:
                    follow(
                        edge.effect.modes,
                        make("mul", weight, edge.effect.weight),
                        trail | {current: edge.transition.path},
                    )
            elif all(len(self.edges[each]) == 1 for each in list(trail)[list(trail).index(current) :]):
                raise endless_loop(self.model, list(trail.values())[list(trail).index(current) :])

        follow(modes, TRUE, {})
        return reached

    @cached_property
    def live(self) -> dict[Modes, frozenset[str]]:
        """In each mode, the declared variables whose value can still affect a jump or a measure."""
        at = self.stepper.at
        watched = [self.stop]
        for measure in self.model.measures.values():
            watched += [measure.value, measure.before, *(condition for _, condition in measure.entries)]
        velocities = {variable.path: variable.velocity for variable in self.model.variables}
        live: dict[Modes, set[str]] = {}
        for modes, edges in self.edges.items():
            terms = [
                *watched,
                *(term for e in edges for term in (e.transition.guard, e.transition.value, e.transition.speed)),
            ]
            live[modes] = {path for term in terms for path in at(term, modes).variables}
            live[modes].update(*(edge.effect.weight.variables for edge in edges))
            live[modes].update(edge.transition.clock for edge in edges if edge.transition.clock)
        growing = bool(velocities)
        while growing:
            growing = False
            for modes in reversed(self.edges):
                needed = set().union(
                    *(at(velocities[path], modes).variables for path in live[modes] & velocities.keys())
                )
                for edge in self.edges[modes]:
                    resets = edge.effect.resets
                    needed.update(*(resets[p].variables if p in resets else (p,) for p in live[edge.effect.modes]))
                if not needed <= live[modes]:
                    live[modes] |= needed
                    growing = True
        return {modes: frozenset(paths) for modes, paths in live.items()}
