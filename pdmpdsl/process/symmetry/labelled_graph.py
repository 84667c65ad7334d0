"""A numeric model as a graph with no names in it, on which parts can be compared and exchanged."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.terms import Term, is_extremum, mode, var
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition

_COMMUTATIVE = frozenset({"add", "mul", "and", "or", "eq"})


class Skeleton:
    """Equal nodes are one node. The first `count` stand for the machines and then the variables.

    Initial modes are left out: lumping needs the dynamics to be symmetric, but not the start.
    """

    def __init__(self, model: FlatModel, stop: Term) -> None:
        self.count = len(model.machines) + len(model.variables)
        self._nodes: list[tuple[Hashable, tuple[int, ...], bool]] = []
        self._numbers: dict[tuple[Hashable, tuple[int, ...], bool], int] = {}
        self._terms: dict[Term, int] = {}
        self._copies: Counter[int] = Counter()
        self._kinds: list[Hashable] = [each.modes for each in model.machines]
        self._kinds += [(each.low, each.high) for each in model.variables]
        self._machines = {each.path: self._node(("machine", each.path)) for each in model.machines}
        self._terms |= {var(each.path): self._node(("variable", each.path)) for each in model.variables}
        self._by_path = {each.path: each for each in model.transitions}
        fired = {path for each in model.transitions for path in each.fire}
        bodies = {each.path: self._body(each) for each in model.transitions}
        self._handles = {
            p: self._own(self._node("fired", [body])) if p in fired else body for p, body in bodies.items()
        }
        self.transitions = {
            each.path: self._own(self._node("transition", [self._handles[each.path], self._fire(each)]))
            for each in model.transitions
        }
        variables = [self._tuple("variable", var(v.path), v.initial, v.velocity) for v in model.variables]
        members = self._node("members", [*self.transitions.values(), *variables], unordered=True)
        self._node("model", [members, self._term(stop), *map(self._measure, model.measures.values())])

    def _node(self, label: Hashable, children: Iterable[int] = (), unordered: bool = False) -> int:
        key = (label, tuple(sorted(children) if unordered else children), unordered)
        if key not in self._numbers:
            self._numbers[key] = len(self._nodes)
            self._nodes.append(key)
        return self._numbers[key]

    def _own(self, node: int) -> int:
        """A node that differs from those of earlier, equal transitions."""
        self._copies[node] += 1
        return self._node(("copy", self._copies[node]), [node])

    def _tuple(self, label: Hashable, *terms: Term) -> int:
        return self._node(label, map(self._term, terms))

    def _term(self, term: Term) -> int:
        if term not in self._terms:
            if term.op == "mode":
                node = self._node(("mode", term.value[1]), [self._machines[term.value[0]]])
            elif is_extremum(term):
                node = self._node(term.value, map(self._term, contenders(term)), unordered=True)
            else:
                node = self._node((term.op, term.value), map(self._term, term.args), term.op in _COMMUTATIVE)
            self._terms[term] = node
        return self._terms[term]

    def _body(self, each: FlatTransition) -> int:
        clock = [var(each.clock)] if each.clock else []
        branches = [self._tuple("branch", mode(each.machine or "", to), weight) for to, weight in each.branches]
        resets = [self._tuple("reset", var(path), value) for path, value in each.resets]
        label = (each.trigger, each.dates, each.period)
        timing = self._tuple(label, each.in_source, each.value, each.guard, each.speed, each.initial_age, *clock)
        return self._node("body", [timing, self._node("effects", branches + resets, unordered=True)])

    def _fire(self, transition: FlatTransition) -> int:
        """The order in `fire` matters only among transitions that change the same thing."""
        rivals: dict[Hashable, list[int]] = defaultdict(list)
        for path in transition.fire:
            fired = self._by_path[path]
            for changed in [(fired.machine, None) if fired.machine is not None else (None, path), *dict(fired.resets)]:
                rivals[changed].append(self._handles[path])
        return self._node("fire", [self._node("rivals", each) for each in rivals.values()], unordered=True)

    def _measure(self, measure: FlatMeasure) -> int:
        events = [self._tuple("entry", *each) for each in measure.entries]
        events += [self._node(("firing", weight), [self.transitions[path]]) for weight, path in measure.firings]
        conditions = self._tuple("conditions", measure.value, measure.before)
        return self._node("measure", [conditions, self._node("events", events, unordered=True)])

    def colours(self, start: Sequence[Hashable] | None = None) -> list[int]:
        """Numbers that differ for members that play different roles, or that differ in `start`."""
        colours = [hash(each) for each in (self._kinds if start is None else start)]
        inner = range(self.count, len(self._nodes))
        while len(set(colours)) < self.count:
            check_deadline()
            below, above = list(colours), [0] * len(self._nodes)
            for label, children, unordered in self._nodes[self.count :]:
                seen = [below[child] for child in children]
                below.append(hash((label, *(sorted(seen) if unordered else seen))))
            for node in reversed(inner):
                _, children, unordered = self._nodes[node]
                for position, child in enumerate(children):
                    above[child] += hash((above[node], below[node], 0 if unordered else position))
            before, colours = colours, [hash(pair) for pair in zip(colours, above, strict=False)]
            if len(set(colours)) == len(set(before)):
                break
        return colours

    def exchange(self, moves: Mapping[int, int]) -> dict[str, str] | None:
        """What each transition becomes when members move, or None unless the model stays the same."""
        check_deadline()
        images = [moves.get(member, member) for member in range(self.count)]
        if any(self._kinds[member] != self._kinds[image] for member, image in moves.items()):
            return None
        for label, children, unordered in self._nodes[self.count :]:
            moved = [images[child] for child in children]
            image = self._numbers.get((label, tuple(sorted(moved) if unordered else moved), unordered))
            if image is None:
                return None
            images.append(image)
        paths = {node: path for path, node in self.transitions.items()}
        return {path: paths[images[node]] for path, node in self.transitions.items()}


def contenders(term: Term) -> list[Term]:
    """The operands of a term, with nested uses of its own operation opened up."""
    return [
        each
        for arg in term.args
        for each in (contenders(arg) if (arg.op, arg.value) == (term.op, term.value) else [arg])
    ]
