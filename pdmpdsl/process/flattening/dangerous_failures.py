"""The measure `pfh`: the average frequency with which an undetected failure brings a safety function down.

As in IEC 61508-6, a failure that is detected at once is taken to trip the plant, and a planned stop is no failure.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from pdmpdsl.core.terms import NOW, ONE, TRUE, ZERO, Term, const, is_random, make, mode, substitute, var
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Transition
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition
from pdmpdsl.process.flattening.scope import Scope

_HARMLESS_ROLES = ("detected_failures", "planned_stops", "_detected_failures", "_planned_stops")
"""The library uses the last two where a subclass has a member of its own by one of the first names."""


def with_dangerous_failures(model: FlatModel, scope: Scope, names: Collection[str]) -> FlatModel:
    """The model, with each of these measures of entries into a down state narrowed to the dangerous ones."""
    harmless = set(_harmless(scope)) if names else set()
    for name in names:
        model = _Causes(model, name, harmless).narrowed()
    return model


def _harmless(scope: Scope) -> Iterator[str]:
    for path, component in scope.components.items():
        for role in (role for role in _HARMLESS_ROLES if declares(component, role)):
            listed = getattr(component, role)
            for each in listed if isinstance(listed, (list, tuple)) else ():
                if isinstance(each, Transition):
                    yield scope.find(each._address, component, path)[1]


class _Causes:
    """What each transition does to the condition `up` of one measure."""

    def __init__(self, model: FlatModel, name: str, harmless: Collection[str]) -> None:
        self.model, self.name, self.harmless = model, name, harmless
        inline = model.inliner()
        constants = {path for path in model.definitions if not inline(model.definitions[path]).leaves}
        self.opened = model.inliner(constants)  # parameters keep their names, for sensitivities
        self.up = make("not", self.opened(model.measures[name].entries[0][1]))
        self.signs = _signs(inline(self.up))
        self.modes = {each.path: each.modes for each in model.machines}
        self.by_path = {each.path: each for each in model.transitions}

    def narrowed(self) -> FlatModel:
        causes = [each for each in self.model.transitions if each.trigger != "fired" and self._culprits(each)]
        dangerous = [each for each in causes if self._is_dangerous(each)]
        if len(dangerous) == len(causes):
            return self.model
        moving = {var(each.path) for each in self.model.variables if each.velocity != ZERO}
        if not self.up.leaves.isdisjoint({NOW, *moving}):
            raise self._refusal("`up` depends on the time or on a variable that moves")
        rates, counters = [], {}
        for each in dangerous:
            if each.trigger == "rate":
                rates += [make("mul", each.value, each.speed, *pair) for pair in self._falls(each)]
            else:
                counters[each.path] = self._counter(each)
        firings = tuple((ONE, each.path) for each in counters.values())
        measure = FlatMeasure("mean", make("add", *rates), firings=firings, over="average")
        transitions = [
            replace(each, fire=(*each.fire, counters[each.path].path)) if each.path in counters else each
            for each in self.model.transitions
        ]
        measures = {**self.model.measures, self.name: measure}
        return replace(self.model, transitions=(*transitions, *counters.values()), measures=measures)

    def _culprits(self, transition: FlatTransition) -> list[str]:
        """Which of the transition and those that it fires can make `up` false."""
        return [
            each.path for each in (transition, *map(self.by_path.__getitem__, transition.fire)) if self._harms(each)
        ]

    def _is_dangerous(self, transition: FlatTransition) -> bool:
        is_planned = transition.trigger == "at" or transition.path in self.harmless
        return not is_planned and any(path not in self.harmless for path in self._culprits(transition))

    def _harms(self, transition: FlatTransition) -> bool:
        machine, source = str(transition.machine), transition.in_source
        may_harm = (
            1 in self.signs.get(source, ())
            or any(-1 in self.signs.get(mode(machine, target), ()) for target, _ in transition.branches)
            or any(var(path) in self.signs for path, _ in transition.resets)
        )
        if not may_harm or transition.machine is None:
            return may_harm
        before = substitute(self.up, self._entering(machine, str(transition.source)))
        return any(substitute(self.up, change) != before for change, _ in self._changes(transition))

    def _entering(self, machine: str, target: str) -> dict[Term, Term]:
        return {mode(machine, each): const(each == target) for each in self.modes[machine]}

    def _changes(self, transition: FlatTransition) -> list[tuple[dict[Term, Term], Term]]:
        """For each target, the new values of the leaves, and its weight."""
        resets = {var(path): self.opened(value) for path, value in transition.resets}
        branches = transition.branches
        return [(resets | self._entering(str(transition.machine), to), w) for to, w in branches] or [(resets, ONE)]

    def _falls(self, transition: FlatTransition) -> list[tuple[Term, Term]]:
        """The conditions under which the transition brings the function down, each with its weight."""
        fired: dict[Term, Term] = {}
        for each in map(self.by_path.__getitem__, transition.fire):
            changes = [change for change, _ in self._changes(each)]
            if len({substitute(self.up, change) for change in changes}) > 1:
                raise self._refusal(f"{each.path}, which a common cause fires, may or may not fail its part")
            is_taken = self.opened(each.enabled)
            for leaf, value in changes[0].items():
                fired[leaf] = _either(is_taken, value, fired.get(leaf, leaf))
        weights: dict[Term, list[Term]] = defaultdict(list)
        for change, weight in self._changes(transition):
            if is_random(after := substitute(self.up, fired | change)):
                raise self._refusal(f"{transition.path} draws a value that `up` depends on")
            weights[make("and", transition.enabled, self.up, make("not", after))].append(weight)
        if len(weights) == 1:
            return [(ONE, fall) for fall in weights]
        return [(make("add", *shares), fall) for fall, shares in weights.items()]

    def _counter(self, transition: FlatTransition) -> FlatTransition:
        """A jump that is taken with the transition whenever that brings the function down."""
        if len(falls := self._falls(transition)) > 1:
            raise self._refusal(f"{transition.path} is not exponential, and may or may not fail its part")
        path = f"({self.name} by {transition.path})"
        return FlatTransition(path, None, None, (), "fired", ZERO, guard=falls[0][1])

    def _refusal(self, reason: str) -> Exception:
        return self.model.error(
            self.name,
            f"pfh must tell undetected failures from detected ones and from planned stops, which it cannot where "
            f'{reason}. Average("failure_frequency") counts them all, and is an upper bound.',
        )


def _either(condition: Term, then: Term, otherwise: Term) -> Term:
    """`where`, but in plain logic for modes, which decision diagrams can read."""
    if then.is_const and otherwise.is_condition:
        return make("or", condition, otherwise) if then == TRUE else make("and", make("not", condition), otherwise)
    return make("where", condition, then, otherwise)


def _signs(condition: Term) -> Mapping[Term, set[int]]:
    """For each leaf, 1 if its rise can raise the condition, and -1 if it can lower it."""
    signs: dict[Term, set[int]] = defaultdict(set)
    stack, seen = [(condition, 1)], set()
    while stack:
        if (pair := stack.pop()) in seen or pair[0].is_const:
            continue
        seen.add(pair)
        term, sign = pair
        if not term.args:
            signs[term].add(sign)
        elif term.op in ("and", "or", "add"):
            stack += [(arg, sign) for arg in term.args]
        elif term.op in ("not", "lt", "le"):
            stack += zip(term.args, (-sign, sign), strict=False)
        else:
            stack += [(arg, each) for arg in term.args for each in (-1, 1)]
    return dict(signs)
