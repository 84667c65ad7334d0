"""The sketch of every reachable combination of modes."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from pdmpdsl.core.terms import ZERO
from pdmpdsl.process.inspection.state_graph import LastingGraph, Move
from pdmpdsl.process.structure.transitions import Modes
from pdmpdsl.views.definitions import variable_lines
from pdmpdsl.views.mode_nodes import mode_node, start, unreachable_node
from pdmpdsl.views.notation import Notation, wrapped
from pdmpdsl.views.sketch import Edge, Node, Sketch


def product_sketch(graph: LastingGraph, internals: Collection[str], unreachable: Collection[str]) -> Sketch:
    model, label = graph.model, graph.stepper.label
    notation = Notation(ages=graph.stepper.transitions)
    dot, arrows = start("", {label(modes): weight for modes, weight in graph.initial.items()}, notation)
    nodes = [_node(graph, modes, internals, notation) for modes in graph.moves]
    nodes += [unreachable_node(f"unreachable {path}", path) for path in unreachable]
    edges = [_edge(graph, modes, move, internals, notation) for modes in graph.moves for move in graph.moves[modes]]
    caption = wrapped(variable_lines(model, notation), 90)
    return Sketch(model.name, (dot, *nodes), (*arrows, *edges), caption)


def _node(graph: LastingGraph, modes: Modes, internals: Collection[str], notation: Notation) -> Node:
    active = list(zip(graph.model.machines, modes, graph.stepper.names(modes), strict=True))
    own = ", ".join(name for machine, _, name in active if machine.path not in internals) or "always"
    # An internal component in its first mode has nothing to tell.
    lines = [name for machine, at, name in active if machine.path in internals and at]
    lines += _flows(graph, modes, notation)
    for closed in graph.absorbing_classes:
        if modes in closed:
            lines.append("absorbing" if len(closed) == 1 else "in an absorbing class")
    title = "\n".join(wrapped([own], 22, most_lines=12))
    return mode_node(graph.stepper.label(modes), title, lines, graph.up(modes), notation)


def _flows(graph: LastingGraph, modes: Modes, notation: Notation) -> Iterator[str]:
    for variable in graph.model.variables:
        velocity = graph.stepper.at(variable.velocity, modes)
        if velocity != ZERO and variable.path not in notation.ages:
            yield notation.flow(variable.path, velocity)


def _edge(graph: LastingGraph, modes: Modes, move: Move, internals: Collection[str], notation: Notation) -> Edge:
    transition, effect = move.transition, move.effect
    lines = notation.trigger(transition.mapped(lambda term: graph.stepper.at(term, modes)))
    lines += notation.outcome(effect.weight, effect.resets.items())
    followers = [each.path for each in effect.taken[1:] if each.machine not in internals]
    lines += [f"and {', '.join(followers)}"] if followers else []
    source, target = map(graph.stepper.label, (modes, effect.modes))
    return Edge(source, target, transition.path, wrapped(lines), dashed=transition.trigger in ("when", "at"))
