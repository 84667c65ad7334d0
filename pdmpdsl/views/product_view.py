"""The sketch of every reachable combination of modes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pdmpdsl.core.terms import ZERO
from pdmpdsl.process.graph import LastingGraph, Move
from pdmpdsl.process.stepping import Modes
from pdmpdsl.views.mode_nodes import mode_node, start, unreachable_node
from pdmpdsl.views.notation import Notation, wrapped
from pdmpdsl.views.sketch import Edge, Node, Sketch
from pdmpdsl.views.variable_notes import variable_lines


def product_sketch(graph: LastingGraph) -> Sketch:
    model, label = graph.model, graph.stepper.label
    notation = Notation(ages=graph.stepper.transitions)
    dot, arrows = start("", {label(modes): weight for modes, weight in graph.initial.items()}, notation)
    nodes = [_node(graph, modes, notation) for modes in graph.moves]
    nodes += [unreachable_node(f"unreachable {path}", path) for path in graph.unreachable]
    edges = [_edge(graph, modes, move, notation) for modes, moves in graph.moves.items() for move in moves]
    caption = wrapped(variable_lines(model, notation), 90)
    return Sketch(model.name, (dot, *nodes), (*arrows, *edges), caption)


def _node(graph: LastingGraph, modes: Modes, notation: Notation) -> Node:
    label = graph.stepper.label(modes)
    lines = list(_flows(graph, modes, notation))
    for closed in graph.absorbing_classes:
        if modes in closed:
            lines.append("absorbing" if len(closed) == 1 else "in an absorbing class")
    title = "\n".join(wrapped([label], 30, most_lines=12))
    return mode_node(label, title, lines, graph.up(modes), notation)


def _flows(graph: LastingGraph, modes: Modes, notation: Notation) -> Iterator[str]:
    for variable in graph.model.variables:
        velocity = graph.stepper.at(variable.velocity, modes)
        if velocity != ZERO and variable.path not in notation.ages:
            yield notation.flow(variable.path, velocity)


def _edge(graph: LastingGraph, modes: Modes, move: Move, notation: Notation) -> Edge:
    transition, effect = move.transition, move.effect
    lines = notation.trigger(transition.mapped(lambda term: graph.stepper.at(term, modes)))
    lines += notation.outcome(effect.weight, effect.resets.items())
    followers = [each.path for each in effect.taken[1:]]
    lines += [f"and {', '.join(followers)}"] if followers else []
    edge = Edge(graph.stepper.label(modes), graph.stepper.label(effect.modes), transition.path, wrapped(lines))
    return replace(edge, dashed=transition.trigger in ("when", "at"))
