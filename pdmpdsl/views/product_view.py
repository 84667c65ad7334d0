"""The sketch of every reachable combination of modes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ZERO
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.inspection.outline import Outline, owner_of
from pdmpdsl.process.inspection.state_graph import LastingGraph, Move
from pdmpdsl.process.structure.transitions import Modes
from pdmpdsl.views.definitions import variable_lines
from pdmpdsl.views.mode_nodes import mode_node, start, unreachable_node
from pdmpdsl.views.notation import Notation, wrapped
from pdmpdsl.views.plain_words import PlainWords
from pdmpdsl.views.sketch import Edge, Node, Sketch


def product_sketch(whole: Outline, graph: LastingGraph) -> Sketch:
    label, words = graph.stepper.label, PlainWords(whole)
    notation = Notation(ages=graph.stepper.transitions, by_name=True)
    dot, arrows = start("", {label(modes): weight for modes, weight in graph.initial.items()}, notation)
    nodes = [_node(graph, modes, words, notation) for modes in graph.moves]
    nodes += [unreachable_node(f"unreachable {path}", notation.path(path)) for path in whole.unreachable]
    edges = [_edge(graph, modes, move, whole, notation) for modes in graph.moves for move in graph.moves[modes]]
    own = [line for part in whole.model.parts if part.up is not None for line in words.own_lines(part.path)]
    caption = wrapped([*variable_lines(words.model, notation), *dict.fromkeys(own), *words.shared_lines()], 90)
    return Sketch(whole.title, (dot, *nodes), (*arrows, *edges), caption)


def _node(graph: LastingGraph, modes: Modes, words: PlainWords, notation: Notation) -> Node:
    active = [(each.path, each.modes[at]) for each, at in zip(graph.model.machines, modes, strict=True)]
    internals = words.whole.internals
    own = [notation.path(join_path(*each)) for each in active if each[0] not in internals]
    lines = [fact for each in active if each[0] in internals and (fact := words.fact(*each))]
    lines += _flows(graph, modes, notation)
    for closed in graph.absorbing_classes:
        if modes in closed:
            lines.append("absorbing" if len(closed) == 1 else "in an absorbing class")
    # A name with spaces in it stays on one line.
    title = "\n".join(wrapped([", ".join(each.replace(" ", "\0") for each in own) or "always"], 22, most_lines=12))
    node = mode_node(graph.stepper.label(modes), title.replace("\0", " "), lines, graph.up(modes), notation)
    return replace(node, lines=wrapped(node.lines))


def _flows(graph: LastingGraph, modes: Modes, notation: Notation) -> Iterator[str]:
    for variable in graph.model.variables:
        velocity = graph.stepper.at(variable.velocity, modes)
        if velocity != ZERO and variable.path not in notation.ages:
            yield notation.flow(variable.path, velocity)


def _edge(graph: LastingGraph, modes: Modes, move: Move, whole: Outline, notation: Notation) -> Edge:
    transition, effect = move.transition, move.effect
    lines = notation.trigger(transition.mapped(lambda term: graph.stepper.at(term, modes)))
    lines += notation.outcome(
        effect.weight, [each for each in effect.resets.items() if each[0] not in whole.model.bookkeeping]
    )
    followers = [notation.path(each.path) for each in effect.taken[1:] if _is_users(each, whole)]
    lines += [f"and {', '.join(followers)}"] if followers else []
    source, target = map(graph.stepper.label, (modes, effect.modes))
    return Edge(
        source, target, notation.path(transition.path), wrapped(lines), dashed=transition.trigger in ("when", "at")
    )


def _is_users(transition: FlatTransition, whole: Outline) -> bool:
    return (owner_of(transition.path) if transition.machine is None else transition.machine) not in whole.internals
