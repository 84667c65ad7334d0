"""Passes probabilities up through the diagrams of a circuit's modules, a layer of nodes at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pdmpdsl.core.binary_diagrams import Layer, Table, tabulate
from pdmpdsl.core.circuits import Circuit
from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.planner.independent_parts.bounds import LEAST, MOST, VALUE, exactly, multiplied

_FIGURES_AT_ONCE = 12_000_000
"""How many nodes and times are evaluated together. It trades memory for fewer passes."""
_STEADY = 1e-11
"""Figures that change by less than this share over the times are evaluated once, with bounds that cover all."""
_CANCELLATION = 1e-15

Chances = Mapping[int, Floats]
"""By variable, an array over its cases, the three rows of bounds, and the times."""


class Modules:
    """The diagram of each module of a condition, from the innermost out."""

    def __init__(self, circuit: Circuit, root: int) -> None:
        self.circuit, self.root = circuit, root
        modules = dict.fromkeys(circuit.modules(root))
        if abs(root) in circuit.gates:
            modules[abs(root)] = None
        self.tables = {each: tabulate(circuit, each, modules) for each in modules}

    def evaluate(self, chances: Chances, pushes: Chances | None = None) -> tuple[Floats, Floats]:
        """The bounds on the whole being false and true; and on its frequency of entries.

        `pushes` are the frequencies with which variables move in the direction that helps the whole to hold.
        """
        known, pushed = dict(chances), dict(pushes or {})
        for module, table in self.tables.items():
            own = {layer.variable: _once_if_steady(known[layer.variable]) for layer in table.layers}
            moving = {each: pushed[each] for each in own if each in pushed}
            count = max((each.shape[-1] for each in (*own.values(), *moving.values())), default=1)
            step = max(_FIGURES_AT_ONCE // (3 * table.size), 1)
            pieces = [
                _passed(table, _at(own, slice(first, first + step)), _at(moving, slice(first, first + step)))
                for first in range(0, count, step)
            ]
            known[module], frequency = (np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True))
            if moving:
                pushed[module] = frequency
        top = abs(self.root)
        return known[top] if self.root > 0 else known[top][::-1], pushed.get(top, np.zeros((3, 1)))

    def effects(self, chances: Chances) -> dict[int, tuple[Floats, Floats]]:
        """For each variable of two cases, at one time: the whole's probability in each case, and the difference."""
        known, inner = dict(chances), {}
        for module, table in self.tables.items():
            figures = holding(table, known)
            known[module], inner[module] = figures[[table.root ^ 1, table.root]], _effects(table, known, figures)
        ends = np.array([exactly(0.0), exactly(1.0)])
        found = {abs(self.root): (ends, exactly(1.0)) if self.root > 0 else (ends[::-1], exactly(-1.0))}
        for module in reversed(self.tables):
            if module not in found:  # it has no bearing on the whole
                continue
            given, slope = found.pop(module)
            for variable, (sides, own_slope) in inner[module].items():
                found[variable] = ((sides * given).sum(axis=1), multiplied(slope, own_slope))
        return found


def _effects(table: Table, chances: Chances, figures: Floats) -> dict[int, tuple[Floats, Floats]]:
    """For each variable: by its case, the probabilities that the module is false and true; and the slope of the last.

    Probability flows down from the root. What passes a layer by counts alike in both cases.
    """
    heights = np.repeat(np.arange(len(table.layers) + 1), [2, *(len(each.children) for each in table.layers)])
    reach, waiting = np.zeros((table.size, 3, 1)), np.zeros((len(table.layers) + 1, 2, 3, 1))
    reach[table.root] = 1
    found = {}
    for height, layer in reversed(list(enumerate(table.layers, 1))):
        mass = reach[layer.start : layer.start + len(layer.children)]
        outcomes = [mass[:, None] * figures[children[:, None] ^ [1, 0]] for children in layer.children.T]
        gap, error = gaps(layer, figures)
        slope = (mass[:, VALUE] * gap).sum(axis=0)
        slack = (mass[:, MOST] * error + (mass[:, MOST] - mass[:, LEAST]) * np.abs(gap)).sum(axis=0)
        sides = np.array([each.sum(axis=0) for each in outcomes]) + waiting[:height].sum(axis=0)
        found[layer.variable] = sides, np.array([slope, slope - slack, slope + slack])
        for children, outcome, weight in zip(layer.children.T, outcomes, chances[layer.variable], strict=True):
            np.add.at(reach, children, mass * weight)
            np.add.at(waiting, heights[children], outcome * weight)
    return found


def _once_if_steady(figures: Floats) -> Floats:
    values = figures[:, VALUE]
    if figures.shape[-1] == 1 or not (np.ptp(values, axis=-1) <= _STEADY * values[:, 0]).all():
        return figures
    return np.stack([values[:, 0], figures[:, LEAST].min(axis=-1), figures[:, MOST].max(axis=-1)], 1)[..., None]


def _at(figures: Chances, times: slice) -> dict[int, Floats]:
    return {key: each if each.shape[-1] == 1 else each[..., times] for key, each in figures.items()}


def _mixed(layer: Layer, weights: Sequence[Floats] | Floats, figures: Floats) -> None:
    rows = figures[layer.start : layer.start + len(layer.children)]
    np.multiply(figures.take(layer.children[:, 0], 0), weights[0], out=rows)
    for case in range(1, len(weights)):
        rows += figures.take(layer.children[:, case], 0) * weights[case]


def holding(table: Table, chances: Chances, count: int = 1) -> Floats:
    """For every function of the table, the bounds on the probability that it holds."""
    figures = np.zeros((table.size, 3, count))
    figures[1] = 1
    for layer in table.layers:
        _mixed(layer, chances[layer.variable], figures)
    check_deadline()
    return np.minimum(figures, 1.0, out=figures)


def gaps(layer: Layer, figures: Floats) -> tuple[Floats, Floats]:
    """For each function of a layer, how much more likely it is in the second case than in the first; and the error.

    The difference is taken between the smaller probabilities, which have more digits.
    """
    low, high = figures[layer.children[:, 0]], figures[layer.children[:, 1]]
    other_low, other_high = figures[layer.children[:, 0] ^ 1], figures[layer.children[:, 1] ^ 1]
    is_small = (low + high)[:, None, VALUE] < 1
    first, second = np.where(is_small, low, other_high), np.where(is_small, high, other_low)
    both = first + second
    return (second - first)[:, VALUE], both[:, MOST] - both[:, LEAST] + _CANCELLATION * both[:, VALUE]


def _passed(table: Table, chances: Chances, pushes: Chances) -> tuple[Floats, Floats]:
    count = max((each.shape[-1] for each in (*chances.values(), *pushes.values())), default=1)
    figures = holding(table, chances, count)
    ends = figures[[table.root ^ 1, table.root]]
    if not pushes:
        return ends, np.zeros((3, count))
    entries = np.zeros_like(figures)
    for layer in table.layers:
        _mixed(layer, chances[layer.variable], entries)
        if layer.variable in pushes:
            gap, error = gaps(layer, figures)
            critical = np.stack([np.abs(gap), np.maximum(np.abs(gap) - error, 0), np.abs(gap) + error], 1)
            entries[layer.start : layer.start + len(gap)] += critical * pushes[layer.variable]
    return ends, entries[table.root]
