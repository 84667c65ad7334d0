"""Whether the order of declaration, which settles ties between jumps, can tell interchangeable parts apart.

Two twins that fail together and queue in the order of their names may still be lumped, since they come out alike. If
each carries its own age into the queue, the first name is favoured, and they may not.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, const, is_any_mode, is_random, make, mode, substitute, var
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.coordinates import Bundle
from pdmpdsl.process.structure.dependence import changed_by, read_by
from pdmpdsl.process.structure.discrete_variables import whole_ranges
from pdmpdsl.process.structure.transitions import Stepper

_MOST_STEPS = 60_000
_LONGEST_COUNTER = 200
"""Counters with up to so many values are followed like modes. Trying their conditions both ways costs more."""
_PRIORITY = ("when", "delay", "at")
_UNKNOWN = var("")

Slots = tuple[Any, ...]
"""The modes; each variable and clock, as a term in the values before the instant; and which calendar jumps are due."""
Outcomes = dict[tuple[Slots, tuple[float, ...]], Term]
"""The probability of each way that an instant ends: its sorted state, and what the measures have counted."""


class Group(NamedTuple):
    """Interchangeable bundles, and what two permutations that generate all the others do to the transitions."""

    bundles: tuple[Bundle, ...]
    generators: tuple[Mapping[str, str], ...]


class _Undecided(Exception):
    """The outcome depends on a condition that may be either true or false."""


class _Unproved(Exception):
    """Two orders may differ."""


def indifferent_to_order(model: FlatModel, groups: Sequence[Group]) -> bool:
    """True only if every order of simultaneous jumps that a permutation gives ends in the same lumped state."""
    if all(_jumps_are_private(model, group) for group in groups):
        return True
    try:
        _Replay(model, groups).run()
    except (_Unproved, RecursionError):
        return False
    return True


def _instant_jumps(model: FlatModel) -> list[FlatTransition]:
    jumps = [each for each in model.transitions if each.trigger in _PRIORITY]
    return sorted(jumps, key=lambda each: _PRIORITY.index(each.trigger))


def _jumps_are_private(model: FlatModel, group: Group) -> bool:
    """Whether each part's jumps keep to that part, in the same order in all."""
    by_path, jumps = {each.path: each for each in model.transitions}, _instant_jumps(model)
    rank = {each.path: position for position, each in enumerate(jumps)}
    taken = {each.path: [each, *map(by_path.__getitem__, each.fire)] for each in jumps}
    changing = {member for chain in taken.values() for each in chain for member in changed_by(each)}
    owner = {("mode", path): k for k, each in enumerate(group.bundles) for path in each.machines}
    owner |= {("var", path): k for k, each in enumerate(group.bundles) for path in each.variables}
    seat = {path: k for k, each in enumerate(group.bundles) for path in each.transitions}
    for path, chain in taken.items():
        touched = changing & {member for each in chain for member in (*changed_by(each), *read_by(each))}
        is_loose = path not in seat and any(moves[path] != path for moves in group.generators)
        if is_loose or any(owner.get(member) != seat.get(path) for member in touched):
            return False
    ranks = [[rank[path] for path in each.transitions if path in rank] for each in group.bundles]
    return len({tuple(sorted(range(len(each)), key=each.__getitem__)) for each in ranks}) == 1


class _Replay:
    """Plays every instant of the lumped model in every order. Conditions on variables are tried both ways."""

    def __init__(self, model: FlatModel, groups: Sequence[Group]) -> None:
        self.model, self.stepper, self.jumps = model, Stepper(model), _instant_jumps(model)
        self.timed = [each for each in model.transitions if each.trigger in ("law", "delay") and not each.clock]
        self.dated = [each for each in self.jumps if each.trigger == "at"]
        self.split = len(model.machines)
        read = {path for each in self.jumps for kind, path in read_by(each) if kind == "var"}
        self.counters = {k: v for k, v in whole_ranges(model).items() if k in read and len(v) <= _LONGEST_COUNTER}
        names = [each.path for each in model.variables] + [each.path for each in self.timed + self.dated]
        self.slot = {name: self.split + position for position, name in enumerate(names)}
        self.seats = [
            [
                [self.stepper.machine_index[path] for path in each.machines]
                + [self.slot[path] for path in (*each.variables, *each.transitions) if path in self.slot]
                for each in group.bundles
            ]
            for group in groups
        ]
        self.generators = [moves for group in groups for moves in group.generators]
        self.rank = {each.path: position for position, each in enumerate(self.jumps)}
        self.leaves = [[mode(each.path, name) for name in each.modes] for each in model.machines]
        self.forced: dict[Term, list[FlatTransition]] = defaultdict(list)
        for each in self.jumps:
            if each.trigger != "at" and each.value != const(math.inf):
                self.forced[each.in_source].append(each)
        self.is_any_mode = cache(is_any_mode)
        self.counted = [each.firings for each in model.measures.values() if each.firings]
        self.always_precedes = cache(self._always_precedes)
        self.steps = 0
        self.truths: dict[object, bool] = {}
        self.known: dict[tuple[Slots, bool], Outcomes | None] = {}
        """Under `truths`; None while a state is being settled, so that a loop of jumps shows."""

    def run(self) -> None:
        values = [each.initial if each.initial.is_const else var(each.path) for each in self.model.variables]
        ages = [each.initial_age if each.initial_age.is_const else var(each.path) for each in self.timed]
        starts = islice(self.stepper.initial(), _MOST_STEPS + 1)
        pending: list[tuple[Slots, FlatTransition | None]] = [
            (self._tidied([*modes, *values, *ages, *[False] * len(self.dated)]), None) for modes, _ in starts
        ]
        seen: set[Slots] = set()
        while pending:
            for state in map(self._later, self._ends(*pending.pop())):
                if state not in seen:
                    seen.add(state)
                    pending += [(state, each) for each in (None, *self._random_jumps(state))]

    def _random_jumps(self, state: Slots) -> list[FlatTransition]:
        modes = state[: self.split]
        return [
            each
            for each in self.stepper.leaving(modes)
            if each.trigger in ("rate", "law") and self.stepper.at(make("mul", each.speed, each.value), modes) != ZERO
        ]

    def _ends(self, state: Slots, jump: FlatTransition | None) -> Iterator[Slots]:
        """Where a random jump may lead; or, with none, a threshold or a date."""
        unmet = {} if jump is None or len(state) == self.split else {c: False for _, c in self._conditions(state)}
        cases: list[dict[object, bool]] = [{c: truth for c, truth in unmet.items() if not c.is_const}]
        while cases:
            if (truths := cases.pop()) != self.truths:
                self.truths, self.known = truths, {}
            try:
                outcomes = self._settled(state, True) if jump is None else self._after(state, jump, False)
            except _Undecided as open_question:
                cases += [truths | {open_question.args[0]: truth} for truth in (False, True)]
            else:
                yield from [end for end, _ in outcomes]

    def _later(self, state: Slots) -> Slots:
        """The state once time has passed: only short counters, and clocks that stand still, keep a known value."""
        slots, modes = list(state), state[: self.split]
        for variable in self.model.variables:
            if not (variable.path in self.counters and slots[self.slot[variable.path]].is_const):
                slots[self.slot[variable.path]] = var(variable.path)
        for each in self.timed:
            is_still = self.stepper.at(make("mul", each.enabled, each.speed), modes) == ZERO
            if not (is_still and slots[self.slot[each.path]].is_const):
                slots[self.slot[each.path]] = _UNKNOWN
        # The values that are not known are sorted as equals, and then named after the places that they have.
        slots = list(self._tidied([_UNKNOWN if isinstance(at, Term) and not at.is_const else at for at in slots]))
        for name, position in self.slot.items():
            if slots[position] == _UNKNOWN:
                slots[position] = var(name)
        return tuple(slots)

    def _tidied(self, slots: list[Any]) -> Slots:
        """Without the clocks and dates of modes that were left, and sorted."""
        for each in (*self.timed, *self.dated):
            if not self._is_active(each, slots):
                slots[self.slot[each.path]] = False if each.trigger == "at" else ZERO
        for group in self.seats:
            occupants = sorted(([slots[k] for k in seat] for seat in group), key=lambda each: [*map(hash, each)])
            for seat, occupant in zip(group, occupants, strict=True):
                for position, content in zip(seat, occupant, strict=True):
                    slots[position] = content
        return tuple(slots)

    def _is_active(self, transition: FlatTransition, slots: Sequence[Any]) -> bool:
        if transition.machine is None or transition.source is None:
            return True
        index, position = self.stepper.mode_index[transition.machine, transition.source]
        return bool(slots[index] == position)

    def _value(self, term: Term, state: Slots) -> Term:
        term = self.stepper.at(term, state[: self.split])
        return substitute(term, {var(name): state[self.slot[name]] for name in term.variables})

    def _holds(self, question: object) -> bool:
        if question in (TRUE, FALSE):
            return question == TRUE
        if question not in self.truths:
            raise _Undecided(question)
        return self.truths[question]

    def _conditions(self, state: Slots) -> Iterator[tuple[FlatTransition, Term]]:
        """The forced jumps and delays whose source is active, in order, with the conditions for taking them now."""
        active = {leaves[position] for leaves, position in zip(self.leaves, state, strict=False)}
        known: dict[Term, Term] = {}

        def value(term: Term) -> Term:
            if not term.leaves:
                return term
            if term not in known:
                if term.op == "mode" or self.is_any_mode(term):  # a long queue has many of these, and they are long
                    known[term] = FALSE if active.isdisjoint(term.leaves) else TRUE
                elif term.args:
                    known[term] = make(term.op, *map(value, term.args), value=term.value)
                else:
                    known[term] = state[self.slot[term.value]] if term.op == "var" else term
            return known[term]

        jumps = [each for source in (TRUE, *active) for each in self.forced.get(source, ())]
        for each in sorted(jumps, key=lambda each: self.rank[each.path]):
            due = each.value if each.trigger == "when" else make("le", each.value, var(each.clock or each.path))
            yield each, make("and", value(each.guard), value(due))

    def _always_precedes(self, first: str, second: str) -> bool:
        """Whether one jump comes before the other however the parts are permuted."""
        pairs, seen = [(first, second)], {(first, second)}
        for one, other in pairs:
            if self.rank[one] >= self.rank[other]:
                return False
            fresh = {(moves[one], moves[other]) for moves in self.generators} - seen
            seen |= fresh
            pairs += fresh
        return True

    def _settled(self, state: Slots, may_calendar_event: bool) -> Outcomes:
        self.steps += 1
        check_deadline()
        key = (state, may_calendar_event)
        if self.steps > _MOST_STEPS or self.known.get(key, {}) is None:
            raise _Unproved
        if not (outcomes := self.known.get(key)):
            self.known[key] = None
            try:
                outcomes = self._common_outcomes(state, may_calendar_event)
            finally:
                del self.known[key]
            self.known[key] = outcomes
        return outcomes

    def _common_outcomes(self, state: Slots, may_calendar_event: bool) -> Outcomes:
        ready = [each for each, condition in self._conditions(state) if self._holds(condition)]
        if not ready and may_calendar_event and self.dated:
            due = [self._holds((each.dates, each.period)) for each in self.dated]
            return self._settled(self._tidied([*state[: -len(due)], *due]), False)
        ready = ready or [each for each in self.dated if state[self.slot[each.path]]]
        if not ready:
            return {(state, (0.0,) * len(self.counted)): ONE}
        firsts = [each for each in ready if not any(self.always_precedes(other.path, each.path) for other in ready)]
        outcomes = self._after(state, firsts[0], may_calendar_event)
        if any(self._after(state, each, may_calendar_event) != outcomes for each in firsts[1:]):
            raise _Unproved
        return outcomes

    def _after(self, state: Slots, jump: FlatTransition, may_calendar_event: bool) -> Outcomes:
        if jump.trigger == "at":
            state = (*state[: self.slot[jump.path]], False, *state[self.slot[jump.path] + 1 :])
            if not self._holds(self._value(jump.guard, state)):
                return self._settled(self._tidied(list(state)), may_calendar_event)
        shares: dict[tuple[Slots, tuple[float, ...]], list[Term]] = defaultdict(list)
        for effect in self.stepper.effects(jump, state[: self.split]):
            if (weight := self._value(effect.weight, state)) == ZERO:
                continue
            slots: list[Any] = [*effect.modes, *state[self.split :]]
            for name, value in effect.resets.items():
                slots[self.slot[name]] = var(f"{jump.path} {name}") if is_random(value) else self._value(value, state)
                if name in self.counters and (count := slots[self.slot[name]]).is_const:
                    allowed = self.counters[name]
                    slots[self.slot[name]] = const(min(max(count.value, allowed[0]), allowed[-1]))
            taken, moved = {each.path for each in effect.taken}, {each.machine for each in effect.taken} - {None}
            for each in self.timed:
                if each.machine in moved or each.path in taken:
                    slots[self.slot[each.path]] = ZERO
            gains = [sum(gain.value for gain, path in firings if path in taken) for firings in self.counted]
            for (end, later), share in self._settled(self._tidied(slots), may_calendar_event).items():
                total = tuple(_rounded(sum(pair)) for pair in zip(gains, later, strict=True))
                shares[end, total].append(make("mul", weight, share))
        sums = {key: make("add", *each) for key, each in shares.items()}
        return {key: const(_rounded(each.value)) if each.is_const else each for key, each in sums.items()}


def _rounded(number: float) -> float:
    return float(f"{number:.13g}")
