"""Finds the parts of a model that can be exchanged without changing it, so that their states can be lumped.

Roles only propose the groups. Each is then proved: a swap and a rotation, which generate all its permutations, must map
the model onto itself, and the order of declaration must decide nothing between its parts.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from pdmpdsl.core.deadline import OutOfTime, allowance, check_deadline, ending_by
from pdmpdsl.core.terms import FALSE, Term, make
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.coordinates import Bundle, Symmetries
from pdmpdsl.process.symmetry.labelled_graph import Skeleton
from pdmpdsl.process.symmetry.tie_breaking import Group, indifferent_to_order

_SHARE_OF_CALL = 0.3
_SECONDS_BY_GAIN = 0.25
"""The proof that ties favour no part may take this long for each state that lumping would merge into one."""


def find_symmetries(model: FlatModel, stop: Term = FALSE, seconds: float = math.inf) -> Symmetries:
    """The groups of a numeric model under which its dynamics, `stop` and each measure stay the same."""
    return Search(model, stop, seconds).proved


class Search:
    """Each stage finds nothing if it takes more than `seconds` of CPU time, or a fair share of the call's."""

    def __init__(self, model: FlatModel, stop: Term, seconds: float) -> None:
        self._model, self._seconds = model, min(seconds, _SHARE_OF_CALL * allowance())
        self._groups: list[Group] = []
        kinds = [each.modes for each in model.machines], [(each.low, each.high) for each in model.variables]
        if any(len(set(each)) < len(each) for each in kinds):
            with _giving_up_after(self._seconds):
                self._model = _without_precedence(model)
                self._groups = list(_groups(self._model, Skeleton(self._model, stop)))[::-1]
        self.candidates: Symmetries = tuple(group.bundles for group in self._groups)
        """The groups that map the model onto itself, though a tie may yet favour one of their parts."""

    @cached_property
    def proved(self) -> Symmetries:
        if self._groups:
            with _giving_up_after(min(self._seconds, _SECONDS_BY_GAIN * min(arrangements(self.candidates), 10**6))):
                return _indifferent(self._model, self._groups)
        return ()


@contextmanager
def _giving_up_after(seconds: float) -> Iterator[None]:
    try:
        with ending_by(time.thread_time() + seconds):
            yield
    except OutOfTime:
        check_deadline()


def _indifferent(model: FlatModel, groups: list[Group]) -> Symmetries:
    if not indifferent_to_order(model, groups):
        candidates = groups if len(groups) > 1 else []
        groups = []
        for group in candidates:
            if indifferent_to_order(model, [*groups, group]):
                groups.append(group)
    return tuple(group.bundles for group in groups)


def arrangements(symmetries: Symmetries) -> int:
    """The most states that are lumped into one."""
    return math.prod(math.factorial(len(group)) for group in symmetries)


def describe(symmetries: Symmetries) -> str:
    """The groups in words, each part by its first member."""
    groups = [[(each.machines + each.variables)[0] for each in group] for group in symmetries]
    listed = [", ".join(names) if len(names) < 5 else f"{len(names)} like {names[0]}" for names in groups]
    return "; ".join(listed[:4]) + f" and {len(listed) - 4} more groups" * (len(listed) > 4)


def _without_precedence(model: FlatModel) -> FlatModel:
    """Drops "and no earlier one is ready" from forced jumps, where the order of declaration says the same."""
    earlier: dict[Term, list[frozenset[Term]]] = defaultdict(list)

    def is_forestalled(facts: frozenset[Term]) -> bool:
        return any(needs <= facts for fact in facts for needs in earlier.get(fact, ()))

    def plain(each: FlatTransition) -> FlatTransition:
        check_deadline()
        clauses = _operands("and", each.value)
        facts = frozenset([*clauses, *_operands("and", each.enabled)])
        for position, clause in enumerate(clauses):
            if clause.op == "not":
                cases = _operands("or", clause.args[0])
                kept = [case for case in cases if not is_forestalled(facts - {clause} | {*_operands("and", case)})]
                if len(kept) < len(cases):
                    clauses[position] = make("not", make("or", *kept))
                    facts -= {clause}
        each = replace(each, value=make("and", *clauses))
        earlier[each.in_source].append(frozenset(_operands("and", make("and", each.enabled, each.value))))
        return each

    return replace(
        model, transitions=tuple(plain(each) if each.trigger == "when" else each for each in model.transitions)
    )


def _operands(op: str, term: Term) -> list[Term]:
    return list(term.args) if term.op == op else [term]


def _groups(model: FlatModel, skeleton: Skeleton) -> Iterator[Group]:
    """Outer groups first."""
    colours = skeleton.colours()
    tried: set[int] = set()
    while True:
        alike: dict[int, list[int]] = defaultdict(list)
        for member, colour in enumerate(colours):
            if member not in tried:
                alike[colour].append(member)
        classes = [members for members in alike.values() if len(members) > 1]
        if not classes:
            return
        linked = classes
        if len(classes) > 1:  # whatever must move with one member is told apart along with it
            chosen = min(classes, key=len)[0]
            marked = skeleton.colours([(colour, member == chosen) for member, colour in enumerate(colours)])
            linked = [members for members in classes if len({marked[each] for each in members}) > 1]
        for seats in _canonical_orders(linked):
            if group := _proved(model, skeleton, seats):
                yield group
                seat_of = {member: number for number, seat in enumerate(seats) for member in seat}
                colours = skeleton.colours([(colour, seat_of.get(member)) for member, colour in enumerate(colours)])
                break
        else:
            tried.update(*linked)


def _canonical_orders(classes: Sequence[Sequence[int]]) -> Iterator[list[list[int]]]:
    """Ways to deal the classes into equal parts, in runs or in turns, with the most parts first."""
    common = math.gcd(*map(len, classes))
    counts = [count for count in range(common, 1, -1) if not common % count]
    for count in counts:
        runs = [(each, len(each) // count) for each in classes]
        yield [[member for each, size in runs for member in each[k * size : (k + 1) * size]] for k in range(count)]
    for count in counts:
        if any(len(each) > count for each in classes):
            yield [[member for each in classes for member in each[k::count]] for k in range(count)]


def _proved(model: FlatModel, skeleton: Skeleton, seats: Sequence[Sequence[int]]) -> Group | None:
    def rotation(ring: Sequence[Sequence[int]]) -> dict[str, str] | None:
        pairs = zip(ring, [*ring[1:], ring[0]], strict=True)
        return skeleton.exchange({old: new for pair in pairs for old, new in zip(*pair, strict=True)})

    swap = rotation(seats[:2])
    turn = rotation(seats) if swap is not None and len(seats) > 2 else swap
    if swap is None or turn is None:
        return None
    split = len(model.machines)
    machines = [tuple(model.machines[k].path for k in seat if k < split) for seat in seats]
    variables = [tuple(model.variables[k - split].path for k in seat if k >= split) for seat in seats]
    transitions = _seated_transitions(model, machines, swap, turn)
    if transitions is None:
        return None
    return Group(tuple(map(Bundle, machines, variables, transitions)), (swap, turn))


def _seated_transitions(
    model: FlatModel, machines: Sequence[tuple[str, ...]], swap: Mapping[str, str], turn: Mapping[str, str]
) -> list[tuple[str, ...]] | None:
    """Each part's own transitions, or None if a hidden clock would move that belongs to no one part."""
    by_path = {each.path: each for each in model.transitions}
    others = {path for seat in machines[1:] for path in seat}
    # A transition of the first part goes to the second's by both permutations, and its later images stay in a swap.
    first: dict[str, None] = {}
    for path, each in by_path.items():
        if path != swap[path] == turn[path] and turn[path] not in first and each.machine not in others:
            ring = [path]
            while len(ring) <= len(machines):
                ring.append(turn[ring[-1]])
            if all(swap[later] == later for later in ring[2:-1]):
                first[path] = None
    seated = [tuple(first)]
    while len(seated) < len(machines):
        seated.append(tuple(turn[path] for path in seated[-1]))
    timed = {path for path, each in by_path.items() if each.trigger in ("law", "delay") and not each.clock}
    if any(swap[path] != path or turn[path] != path for path in timed.difference(*seated)):
        return None
    if any(by_path[path].machine not in (None, *machines[0]) for path in timed.intersection(first)):
        return None

    def shared_clocks(paths: Sequence[str]) -> list[int]:
        keys = [(by_path[path].enabled, by_path[path].speed) for path in paths if path in timed]
        return [keys.index(key) for key in keys]

    return seated if all(shared_clocks(each) == shared_clocks(seated[0]) for each in seated) else None
