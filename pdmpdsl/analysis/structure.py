"""`state_graph` and `equations`: the process that a model stands for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx

from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import FALSE, TRUE, ZERO, Term, make
from pdmpdsl.errors import UnknownNameError
from pdmpdsl.language.component import Component
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.inspection.outline import Outline, checked_limit, internal_paths
from pdmpdsl.process.inspection.state_graph import LastingGraph, Move
from pdmpdsl.process.structure.modes import MAX_MODES
from pdmpdsl.process.structure.transitions import Modes

if TYPE_CHECKING:
    from pdmpdsl.process.inspection.equations import ModeEquations

_MODES_PRINTED = 16


@deeply
def state_graph(model: Component, max_modes: int = MAX_MODES) -> nx.MultiDiGraph:
    """The reachable modes, keyed by labels such as "a.up, b.down", and the jumps between them, keyed by path.

    Modes that last no time are folded into the edges.

    Nodes have `modes`, `status` ("up", "down", "depends" or None), `up_when`, `initial`, `variables`, `clocks` and
    `absorbing`. Edges have `transitions`, `trigger`, `value`, `guard`, `probability`, `rate` and `resets`. The graph
    has `name`, `absorbing_classes` and `unreachable`.

    Args:
        model: The component.
        max_modes: With more modes than this, `LimitError` is raised.

    >>> list(state_graph(Unit(life=Exponential(mean=100), repair=8)).edges)
    [('up', 'down', 'fail'), ('down', 'up', 'restore')]
    """
    lasting = LastingGraph(flatten(model).numeric, checked_limit(max_modes))
    whole = Outline(lasting.model, internal_paths(model), lasting)
    labels = {modes: lasting.stepper.label(modes) for modes in lasting.moves}
    classes = [tuple(labels[modes] for modes in each) for each in lasting.absorbing_classes]
    graph = nx.MultiDiGraph(name=lasting.model.name, absorbing_classes=classes, unreachable=whole.unreachable)
    absorbing = {label for each in classes for label in each}
    for modes, label in labels.items():
        graph.add_node(label, **_node_attributes(lasting, modes), absorbing=label in absorbing)
    for modes, moves in lasting.moves.items():
        for move in moves:
            ends, key = (labels[modes], labels[move.effect.modes]), move.transition.path
            while graph.has_edge(*ends, key):
                key += "'"
            graph.add_edge(*ends, key, **_edge_attributes(lasting, modes, move))
    whole.warn_of_unreachable()
    return graph


def _status(up: Term | None) -> str | None:
    return None if up is None else "up" if up == TRUE else "down" if up == FALSE else "depends"


def _figure(term: Term) -> float | str:
    return term.value if term.is_const else str(term)


def _node_attributes(lasting: LastingGraph, modes: Modes) -> dict[str, Any]:
    up, initial = lasting.up(modes), lasting.initial.get(modes, ZERO)
    return {
        "modes": {each.path: each.modes[at] for each, at in zip(lasting.model.machines, modes, strict=True)},
        "status": _status(up),
        "up_when": str(up) if _status(up) == "depends" else None,
        "initial": initial.value if initial.is_const else math.nan,
        "variables": lasting.variables(modes),
        "clocks": tuple(each.path for each in lasting.clocks[modes]),
    }


def _edge_attributes(lasting: LastingGraph, modes: Modes, move: Move) -> dict[str, Any]:
    at, transition, effect = lasting.stepper.at, move.transition, move.effect
    guard = at(transition.guard, modes)
    rate = make("mul", transition.value, transition.speed, transition.guard, effect.weight)
    return {
        "transitions": tuple(each.path for each in effect.taken),
        "trigger": transition.trigger,
        "value": None if transition.trigger == "at" else _figure(at(transition.value, modes)),
        "guard": None if guard == TRUE else str(guard),
        "probability": _figure(effect.weight),
        "rate": _figure(at(rate, modes)) if transition.trigger == "rate" else None,
        "resets": {path: _figure(value) for path, value in effect.resets.items()},
    }


class Equations(Mapping[str, "ModeEquations"]):
    """The equations of each mode, by its label in `state_graph`. Each is worked out when it is first used."""

    def __init__(self, graph: LastingGraph) -> None:
        self._graph = graph
        self._modes = {graph.stepper.label(modes): modes for modes in graph.moves}
        self._known: dict[str, ModeEquations] = {}

    def __getitem__(self, label: str) -> ModeEquations:
        from pdmpdsl.process.inspection.equations import mode_equations

        if label not in self._modes:
            hint = f"Labels look like {next(iter(self))!r}; list(equations(model)) gives them all."
            raise UnknownNameError(f"{self._graph.model.name} has no lasting mode {label!r}. {hint}")
        if label not in self._known:
            self._known[label] = mode_equations(self._graph, self._modes[label])
        return self._known[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._modes)

    def __len__(self) -> int:
        return len(self._modes)

    def _printed(self) -> tuple[list[str], list[str]]:
        rest = len(self) - _MODES_PRINTED
        return list(self)[:_MODES_PRINTED], [f"and {rest:,} more modes"] if rest > 0 else []

    def _repr_latex_(self) -> str:
        from pdmpdsl.process.inspection.equation_text import aligned, latex_text

        labels, rest = self._printed()
        rows = []
        for label in labels:
            rows += [rf"\boxed{{{latex_text(label)}}} &", *(each.latex() for each in self[label]._statements())]
        return aligned(rows + [f"{latex_text(each)} &" for each in rest])

    def __repr__(self) -> str:
        labels, rest = self._printed()
        return "\n".join([f"{each}:\n{self[each]!r}".strip().replace("\n", "\n  ") for each in labels] + rest)


def equations(model: Component, max_modes: int = MAX_MODES) -> Equations:
    """By mode, in sympy: `variables`, `field`, `jacobian`, `divergence`, `rates`, `forced` jumps and the `flow`.

    Args:
        model: The component.
        max_modes: With more modes than this, `LimitError` is raised.

    >>> class Tank(Component):
    ...     level = Variable(initial=10)
    ...     leak = Flow(level, -level / 2)
    >>> equations(Tank())["always"].jacobian
    Matrix([[-1/2]])
    """
    return Equations(LastingGraph(flatten(model).numeric, checked_limit(max_modes)))
