"""The lasting modes of a model. Modes that are left at once are folded into the jumps that pass through them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx

from pdmpdsl.core.terms import NOW, ONE, TRUE, ZERO, Term, const, make, substitute, subtract, var
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.modes import ModeGraph, endless_loop
from pdmpdsl.process.structure.transitions import Effect, Modes


@dataclass(frozen=True)
class Move:
    """One outcome of `transition`. `effect` runs on through the forced jumps that follow, to a lasting mode."""

    transition: FlatTransition
    effect: Effect


class LastingGraph:
    """`moves` holds the jumps out of each lasting mode of a numeric model, and `initial` where it starts."""

    def __init__(self, model: FlatModel, max_modes: int, setting: str = "max_modes=") -> None:
        self.model = model
        self._graph = graph = ModeGraph(model, max_modes=max_modes, setting=setting)
        self.stepper, self.live = graph.stepper, graph.live
        self.initial: dict[Modes, Term] = {}
        start = {each.path: each.initial for each in model.variables}
        for modes, probability in graph.initial.items():
            for effect in self._settled(Effect(modes, const(probability), start, ())):
                weight = substitute(effect.weight, {NOW: ZERO})
                if weight != ZERO:
                    self.initial[effect.modes] = make("add", self.initial.get(effect.modes, ZERO), weight)
        self.moves: dict[Modes, list[Move]] = {}
        queue = list(self.initial)
        for modes in queue:
            if modes not in self.moves:
                edges = graph.edges[modes]
                self.moves[modes] = [Move(e.transition, effect) for e in edges for effect in self._settled(e.effect)]
                queue += [move.effect.modes for move in self.moves[modes]]

    def _settled(self, effect: Effect, trail: tuple[Modes, ...] = ()) -> list[Effect]:
        """Where an effect comes to rest; or the mode of `trail` that it returns to."""
        modes = effect.modes
        if modes not in self._graph.vanishing or modes in trail:
            return [effect]
        outcomes, passed_over, last, chance = [], TRUE, None, TRUE
        known = {var(path): value for path, value in effect.resets.items()}
        for edge in self._graph.edges[modes]:
            if edge.transition is not last:  # the first forced jump whose condition holds is the one taken
                last = edge.transition
                holds = substitute(self.stepper.at(make("and", last.guard, last.value), modes), known)
                chance, passed_over = make("and", passed_over, holds), make("and", passed_over, make("not", holds))
            weight = make("mul", chance, substitute(edge.effect.weight, known))
            resets = effect.resets | {path: substitute(value, known) for path, value in edge.effect.resets.items()}
            if weight != ZERO:
                onward = Effect(edge.effect.modes, weight, resets, (*effect.taken, *edge.effect.taken))
                outcomes += self._settled(onward, (*trail, modes))
        # A random retry comes back here, and then shares out its probability like the first try.
        leaves = subtract(ONE, make("add", *[each.weight for each in outcomes if each.modes == modes]))
        if all(each.modes == modes for each in outcomes):
            raise endless_loop(self.model, [each.path for each in outcomes[0].taken[len(effect.taken) :]])
        return [
            replace(each, weight=make("mul", effect.weight, make("div", each.weight, leaves)))
            for each in outcomes
            if each.modes != modes
        ]

    def up(self, modes: Modes) -> Term | None:
        """The condition for being available in a mode."""
        return None if self.model.up is None else self.stepper.at(self.model.up, modes)

    def variables(self, modes: Modes) -> tuple[str, ...]:
        """The variables that can still affect a jump or a measure, in declaration order."""
        return tuple(each.path for each in self.model.variables if each.path in self.live[modes])

    @cached_property
    def clocks(self) -> dict[Modes, list[FlatTransition]]:
        """In each mode, the `after=` transitions whose age may be above zero and can still matter."""
        clocks: dict[Modes, list[FlatTransition]] = {modes: [] for modes in self.moves}
        for timed in self.model.transitions:
            if timed.trigger in ("law", "delay") and timed.clock is None:
                for modes in self._ageing(timed):
                    clocks[modes].append(timed)
        return clocks

    def _ageing(self, timed: FlatTransition) -> set[Modes]:
        waiting = [modes for modes in self.moves if self.stepper.at(timed.in_source, modes) == TRUE]
        onward: dict[Modes, list[Modes]] = {modes: [] for modes in waiting}
        backward: dict[Modes, list[Modes]] = {modes: [] for modes in waiting}
        for modes in waiting:
            for move in self.moves[modes]:
                taken = move.effect.taken
                if not any(each is timed or each.machine == timed.machine is not None for each in taken):
                    onward[modes].append(move.effect.modes)
                    backward[move.effect.modes].append(modes)
        ageing = pace(timed)
        running = [modes for modes in waiting if self.stepper.at(ageing, modes) != ZERO]
        aged = [modes for modes in waiting if modes in self.initial and timed.initial_age != ZERO]
        return _reached(running + aged, onward) & _reached(running, backward)

    @cached_property
    def absorbing_classes(self) -> list[list[Modes]]:
        """The sets of modes that are never left once entered; none if every mode leads to every other."""
        graph = nx.DiGraph({modes: [move.effect.modes for move in moves] for modes, moves in self.moves.items()})
        order = {modes: index for index, modes in enumerate(self.moves)}
        classes = [sorted(each, key=order.__getitem__) for each in nx.attracting_components(graph)]
        return sorted((each for each in classes if len(each) < len(order)), key=lambda each: order[each[0]])

    @cached_property
    def unreachable(self) -> list[tuple[str, str]]:
        """The declared modes that are never entered, not even for an instant."""
        entered = {each for modes in self._graph.edges for each in enumerate(modes)}
        return [mode for mode, place in self.stepper.mode_index.items() if place not in entered]


def pace(transition: FlatTransition) -> Term:
    """The factor that guard and speed put on a transition's rate, or on its ageing."""
    return make("where", transition.guard, transition.speed, ZERO)


def _reached(starts: Iterable[Modes], neighbours: Mapping[Modes, list[Modes]]) -> set[Modes]:
    found, stack = set(starts), list(starts)
    while stack:
        fresh = set(neighbours[stack.pop()]) - found
        found |= fresh
        stack += fresh
    return found


def cut_off_modes(model: FlatModel) -> list[tuple[str, str]]:
    """The modes that no chain of a component's own transitions enters. This needs no graph of the whole model."""
    graph = nx.DiGraph()
    graph.add_node("start")
    for machine in model.machines:
        for name, weight in zip(machine.modes, machine.initial, strict=True):
            if weight != ZERO:
                graph.add_edge("start", (machine.path, name))
    for each in model.transitions:
        if not is_never(each):
            targets = [target for target, weight in each.branches if weight != ZERO]
            graph.add_edges_from(((each.machine, each.source), (each.machine, target)) for target in targets)
    entered = nx.descendants(graph, "start")
    modes = [(machine.path, name) for machine in model.machines for name in machine.modes]
    return [mode for mode in modes if mode not in entered]


def is_never(transition: FlatTransition) -> bool:
    """Whether constants alone rule the transition out."""
    never = {"rate": ZERO, "when": ZERO, "delay": const(math.inf)}.get(transition.trigger)
    return transition.guard == ZERO or transition.value == never
