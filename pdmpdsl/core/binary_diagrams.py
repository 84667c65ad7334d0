"""The decision diagram of one module of a circuit, as arrays.

No rule for ordering the variables is good for every tree, so several orders race, and the first to finish is kept.
Large diagrams are built by OxiDD, where it is installed.
"""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.circuits import Circuit, Test
from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.decision_diagrams import Diagrams, DiagramTooLarge, TreeTooLarge

Numbers = NDArray[np.int64]
_FEW_INPUTS = 40
"""A module with no more inputs to its gates than this is built in Python, which starts sooner."""
_CAPACITY, _CACHE = 1 << 23, 1 << 20
"""OxiDD's room for nodes and for results. They trade memory, about 300 MB for each order, for reach."""
_STACK_BYTES = 1 << 25
"""For the thread that each of OxiDD's managers starts. Its own default, 1 GB, soon uses up a limited address space."""
_MOST_NODES = 7_000_000
"""Short of where OxiDD starts to collect garbage in the background, which would make the race depend on timing."""
_HEAD_START, _FAVOUR = 100_000, 3
"""The first order is alone for so many nodes, and then makes so many for each one of a rival's."""


class Layer(NamedTuple):
    """The functions that first read `variable` are numbered from `start`, with a row of `children` each, by case."""

    variable: int
    start: int
    children: Numbers


class Table(NamedTuple):
    """Function 0 is false and 1 is true; `f ^ 1` is the negation of `f`. The layers run from the bottom up."""

    layers: list[Layer]
    root: int

    @property
    def size(self) -> int:
        return self.layers[-1].start + len(self.layers[-1].children) if self.layers else 2


class _InPython:
    def __init__(self, depth: int) -> None:
        self._diagrams = diagrams = Diagrams(depth)
        self.false, self.true = diagrams.leaf(0), diagrams.leaf(1)
        self.level = diagrams.levels.__getitem__

    @property
    def work(self) -> int:
        return self._diagrams.work

    def variable(self, level: int) -> Any:
        return self._diagrams.node(level, (self.false, self.true))

    def choose(self, test: Any, then: Any, otherwise: Any) -> Any:
        return self._diagrams.choose(test, {0: otherwise, 1: then})

    def arrays(self, root: Any) -> tuple[Numbers, Numbers, int]:
        """By node, its level and its two children; and the root. Node n is the function 2 n."""
        nodes = [self.false, *(each for each in self._diagrams.below(root) if each > self.true)]
        number = {node: 2 * place for place, node in enumerate(nodes)} | {self.true: 1}
        children = [[number[each] for each in self._diagrams.children[node]] or [0, 0] for node in nodes]
        return np.array([*map(self.level, nodes)]), np.array(children), number[root]


class _InOxidd:
    def __init__(self, depth: int) -> None:
        from oxidd.bcdd import BCDDManager

        os.environ.setdefault("OXIDD_STACK_SIZE", str(_STACK_BYTES))
        self._manager, self._depth = BCDDManager(_CAPACITY, _CACHE, 1), depth
        self._manager.add_vars(depth)
        self.false, self.true, self.variable = self._manager.false(), self._manager.true(), self._manager.var

    @property
    def work(self) -> int:
        return self._manager.approx_num_inner_nodes()

    def level(self, function: Any) -> int:
        return self._depth if (level := function.node_level()) is None else level

    def choose(self, test: Any, then: Any, otherwise: Any) -> Any:
        try:
            if self.work <= _MOST_NODES:
                return test.ite(then, otherwise)
        except MemoryError:
            pass
        raise DiagramTooLarge

    def arrays(self, root: Any) -> tuple[Numbers, Numbers, int]:
        # A file is the only way to get the nodes in bulk. Its node 1 is true, and a minus sign negates.
        with tempfile.TemporaryDirectory() as folder:
            self._manager.export_dddmp(path := Path(folder, "diagram"), [root], ascii=True)
            head, _, body = path.read_text().partition(".nodes\n")
        fields = {name: [*map(int, rest)] for name, *rest in map(str.split, head.splitlines()) if name.endswith("ids")}
        rows = np.fromstring(body.replace("T", "-1").removesuffix(".end\n"), np.int64, sep=" ").reshape(-1, 4)

        def function(signed: Any) -> Any:
            return 2 * (abs(signed) - 1) + ((signed < 0) ^ (abs(signed) == 1))

        levels = np.array([*fields[".ids"], self._depth])[rows[:, 1]]
        return levels, function(rows[:, :1:-1]), int(function(fields[".rootids"][0]))


class _Attempt:
    """One order. A variable with n cases takes n - 1 levels, of which the first that holds tells the case."""

    def __init__(self, circuit: Circuit, gates: Sequence[int], order: Sequence[int], builder: Any) -> None:
        self._circuit, self._order = circuit, order
        self._widths = [circuit.cases.get(each, 2) - 1 for each in order]
        self._firsts = dict(zip(order, np.cumsum([0, *self._widths]).tolist(), strict=False))
        self._kind, self._builder = builder, None
        self._steps: Iterator[bool] = self._build(gates)
        self._root: Any = None

    @property
    def work(self) -> int:
        return self._builder.work if self._builder else 0

    def advance(self) -> bool:
        """Take one step, and tell whether there was one left."""
        return next(self._steps, False)

    def close(self) -> None:
        """Free the nodes now: the garbage collector may be paused, and does not know how large they are."""
        self._steps, self._builder, self._root = iter(()), None, None

    def _build(self, gates: Sequence[int]) -> Iterator[bool]:
        self._builder = builder = self._kind(sum(self._widths))
        built = {each: builder.variable(first) for each, first in self._firsts.items()}
        for number in gates:
            gate = self._circuit.gates[number]
            if isinstance(gate, Test):
                *ends, found = [builder.true if each else builder.false for each in gate.holds]
                for level, end in reversed(list(enumerate(ends, self._firsts[gate.variable]))):
                    found = builder.choose(builder.variable(level), end, found)
                built[number] = found
                continue
            # By how many more must hold, the function of the inputs taken so far; the deepest are taken first.
            rest = {0: builder.true}
            inputs = sorted(gate.inputs, key=lambda each: -builder.level(built[abs(each)]))
            for taken, each in enumerate(inputs, 1):
                for needed in range(min(gate.needed, taken), max(gate.needed - len(inputs) + taken, 1) - 1, -1):
                    ends = [rest[needed - 1], rest.get(needed, builder.false)]
                    rest[needed] = builder.choose(built[abs(each)], *(ends if each > 0 else ends[::-1]))
                    yield True
            built[number] = rest.get(max(gate.needed, 0), builder.false)
        self._root = built[gates[-1]]

    def table(self) -> Table:
        assert self._builder is not None
        levels, children, root = self._builder.arrays(self._root)
        ranked = np.argsort(-levels, kind="stable")
        edges = np.searchsorted(-levels[ranked], -np.arange(sum(self._widths) + 1), side="right")
        numbers, layers, start = np.arange(2 * len(levels)), [], 2
        for variable, width in zip(reversed(self._order), reversed(self._widths), strict=True):
            first = self._firsts[variable]
            if len(nodes := ranked[edges[first + 1] : edges[first]]):
                functions = rest = (2 * nodes[:, None] + [0, 1]).ravel()
                cases = []
                for level in range(first, first + width):
                    below = np.where(
                        levels[rest >> 1, None] == level, children[rest >> 1] ^ rest[:, None] & 1, rest[:, None]
                    )
                    cases.append(below[:, 1])
                    rest = below[:, 0]
                cases = [rest, *cases] if width == 1 else [*cases, rest]
                layers.append(Layer(variable, start, numbers[np.transpose(cases)]))
                numbers[functions] = start + np.arange(len(functions))
                start += len(functions)
        return Table(layers, int(numbers[root]))


def _orders(circuit: Circuit, top: int, gates: Sequence[int]) -> list[tuple[int, ...]]:
    """Depth first, with the inputs of each gate ranked in several ways."""
    inputs = {gate: circuit.below(gate) for gate in gates}
    parents = Counter(each for listed in inputs.values() for each in listed)
    supports = {each: 1 << place for place, each in enumerate(parents) if each not in inputs}
    for gate, listed in inputs.items():
        supports[gate] = 0
        for each in listed:
            supports[gate] |= supports[each]
    ranks: list[Callable[[int], Any]] = [
        lambda each: (each not in inputs, -parents[each]),
        lambda each: supports[each].bit_count(),
        lambda each: -supports[each].bit_count(),
        lambda each: 0,
    ]

    def order(rank: Callable[[int], Any]) -> tuple[int, ...]:
        seen, stack = dict[int, None](), [top]
        while stack:
            if (node := stack.pop()) not in seen:
                seen[node] = None
                stack += sorted(inputs.get(node, ()), key=rank)[::-1]
        return tuple(each for each in seen if each not in inputs)

    return list(dict.fromkeys(map(order, ranks if len(gates) > 1 else ranks[-1:])))


def tabulate(circuit: Circuit, top: int, modules: Container[int]) -> Table:
    """The diagram of the gate `top`, in which the other modules are variables."""
    nodes = circuit.upward(top, modules.__contains__)
    gates = [each for each in nodes if each in circuit.gates and (each == top or each not in modules)]
    is_small = sum(len(circuit.below(each)) for each in gates) <= _FEW_INPUTS
    builder = _InPython if is_small or not find_spec("oxidd") else _InOxidd
    attempts = [_Attempt(circuit, gates, order, builder) for order in _orders(circuit, top, gates)]
    with ExitStack() as cleaning:
        for each in attempts:
            cleaning.callback(each.close)
        if (table := _race(attempts)) is not None:
            return table
    fix = "Install the package oxidd, which builds larger ones" if builder is _InPython else "Study its branches apart"
    raise TreeTooLarge(f"the decision diagram of its gates is too large. {fix}, or use method=MonteCarlo().")


def _race(attempts: list[_Attempt]) -> Table | None:
    favourite = attempts[0]

    def cost(attempt: _Attempt) -> int:
        return attempt.work - _HEAD_START if attempt is favourite else _FAVOUR * attempt.work

    # A rival that has had its share by the time the favourite gives up still gets as much again.
    while attempts := [each for each in attempts if cost(each) <= 2 * _MOST_NODES]:
        check_deadline()
        attempt = min(attempts, key=cost)
        with suppress(DiagramTooLarge):
            if attempt.advance():
                continue
            return attempt.table()
        attempt.close()
        attempts.remove(attempt)
    return None
