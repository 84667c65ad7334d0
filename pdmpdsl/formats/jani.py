"""Writes a Markov model in JANI, the exchange format of model checkers.

The modes of each component are one whole-numbered variable. The model is a continuous-time chain, or, if some jumps are
forced or the start is random, a Markov automaton with no open choice.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pdmpdsl.core.notices import warn
from pdmpdsl.core.terms import FALSE, NOW, ONE, TRUE, Term, const, make, var
from pdmpdsl.errors import LimitError, ModelWarning, UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.structure.calendar import all_terms
from pdmpdsl.process.structure.discrete_variables import whole_ranges

_MOST_OPERATIONS = 2_000_000
_OPERATORS = {"add": "+", "mul": "*", "div": "/", "pow": "pow", "and": "∧", "or": "∨", "lt": "<", "le": "≤", "eq": "="}
_FUNCTIONS = {"Min": "min", "Max": "max", "Abs": "abs", "floor": "floor", "ceiling": "ceil", "sign": "sgn"}
_PLACE, _STARTED = "running", "started"

Json = Any
_Outcome = tuple[Term, dict[str, Term]]
"""A probability, and the new values of variables."""


def jani_text(model: Component, until: float | None) -> str:
    flat = flatten(model)
    declared = list(flat.measures)
    if flat.up is not None:
        flat = flatten(model, list(dict.fromkeys([*declared, "mttf", "unreliability"])))
    document = _Writer(flat.numeric).document(until)
    written = {each["name"] for each in document["properties"]}
    if left_out := [name for name in declared if name not in written]:
        warn(
            f"{flat.name}: the JANI file has no property for {', '.join(left_out)}. It holds long-run probabilities, "
            "mean times, and with until= the probabilities of reaching a condition.",
            ModelWarning,
        )
    return json.dumps(document, ensure_ascii=False) + "\n"


def _check(model: FlatModel, counters: dict[str, range]) -> None:
    obstacles = [
        *(f"{each.path} has no constant rate" for each in model.transitions if each.trigger in ("law", "delay", "at")),
        *(f"{each.path} is not a bounded counter" for each in model.variables if each.path not in counters),
        *(["it depends on `now`"] if any(NOW in term.leaves for term in all_terms(model)) else []),
    ]
    if obstacles:
        raise UnsupportedModelError(
            f"JANI is written for Markov models only, but in {model.name}, {obstacles[0]}. Use exponential laws."
        )


class _Writer:
    def __init__(self, model: FlatModel) -> None:
        self.model, self.counters = model, whole_ranges(model)
        _check(model, self.counters)
        self.machines = {each.path: each for each in model.machines}
        self.transitions = {each.path: each for each in model.transitions}
        self.drawn = [each for each in model.machines if ONE not in each.initial]
        self.forced = [each for each in model.transitions if each.trigger == "when"]
        self._names: dict[tuple[str, str], str] = {("var", ""): _STARTED}
        self._operations = 0

    def _name(self, kind: str, path: str) -> str:
        if (kind, path) not in self._names:
            words = re.findall(r"[A-Za-z0-9]+", path.replace("parts[", "["))
            self._names[kind, path] = "_".join([kind, *words, str(len(self._names))])
        return self._names[kind, path]

    def document(self, until: float | None) -> Json:
        started = make("eq", var(""), const(len(self.drawn))) if self.drawn else TRUE
        due = [make("and", each.enabled, each.value) for each in self.forced]
        settled = make("and", started, make("not", make("or", *due)))
        up = self.model.up
        labels = {} if up is None else {"up": make("and", settled, up), "down": make("and", settled, make("not", up))}
        values = [{"ref": name, "value": self.condition(each)} for name, each in labels.items()]
        flags = [{"name": name, "type": "bool", "transient": True, "initial-value": False} for name in labels]
        automaton = {
            "name": "system",
            "locations": [{"name": _PLACE, "transient-values": values}],
            "initial-locations": [_PLACE],
            "edges": list(self._edges(started, due)),
        }
        return {
            "jani-version": 1,
            "name": self.model.name,
            "type": "ma" if self.drawn or self.forced else "ctmc",
            "features": ["derived-operators"],
            "variables": [*self._variables(), *flags],
            "properties": [
                {
                    "name": name,
                    "expression": {"op": "filter", "fun": "values", "states": {"op": "initial"}, "values": found},
                }
                for name, each in self.model.measures.items()
                if (found := self._property(each, settled, until)) is not None
            ],
            "automata": [automaton],
            "system": {"elements": [{"automaton": "system"}]},
        }

    def _variables(self) -> Iterator[Json]:
        def declared(name: str, values: range, start: float, comment: str) -> Json:
            bounds = {"kind": "bounded", "base": "int", "lower-bound": values[0], "upper-bound": values[-1]}
            return {"name": name, "type": bounds, "initial-value": int(start), "comment": comment}

        for each in self.model.machines:
            start = each.initial.index(ONE) if ONE in each.initial else 0
            modes = ", ".join(f"{number} {mode}" for number, mode in enumerate(each.modes))
            yield declared(self._name("mode", each.path), range(len(each.modes)), start, f"{each.path}: {modes}")
        for counter in self.model.variables:
            yield declared(
                self._name("var", counter.path), self.counters[counter.path], counter.initial.value, counter.path
            )
        if self.drawn:
            yield declared(_STARTED, range(len(self.drawn) + 1), 0, "How many initial modes have been drawn")

    def _edges(self, started: Term, due: Sequence[Term]) -> Iterator[Json]:
        for turn, machine in enumerate(self.drawn):
            name, after = self._name("mode", machine.path), const(turn + 1)
            draws = [(weight, {name: const(at), _STARTED: after}) for at, weight in enumerate(machine.initial)]
            yield self._edge(make("eq", var(""), const(turn)), None, draws, f"The start of {machine.path}")
        # Forced jumps go one at a time, in the order of their declaration, and before any that takes time.
        for turn, each in enumerate(self.forced):
            guard = make("and", started, due[turn], make("not", make("or", *due[:turn])))
            yield self._edge(guard, None, self._outcomes(each), each.path)
        for each in self.model.transitions:
            rate = make("mul", each.value, each.speed) if each.trigger == "rate" else FALSE
            if (guard := make("and", each.enabled, make("lt", FALSE, rate))) != FALSE:
                yield self._edge(guard, rate, self._outcomes(each), each.path)

    def _edge(self, guard: Term, rate: Term | None, outcomes: Sequence[_Outcome], comment: str) -> Json:
        destinations = [
            {
                "location": _PLACE,
                "probability": {"exp": self.number(weight)},
                "assignments": [{"ref": name, "value": self.number(value)} for name, value in changes.items()],
            }
            for weight, changes in outcomes
            if weight != FALSE
        ]
        edge = {"location": _PLACE, "guard": {"exp": self.condition(guard)}, "destinations": destinations}
        return edge | ({} if rate is None else {"rate": {"exp": self.number(rate)}}) | {"comment": comment}

    def _outcomes(self, first: FlatTransition) -> list[_Outcome]:
        outcomes: list[_Outcome] = [(ONE, {})]
        for each, is_taken in self._taken_with(first):
            resets = [(self._name("var", path), var(path), self._bounded(path, value)) for path, value in each.resets]
            grown = []
            for weight, changes in outcomes:
                for target, share in each.branches or [("", ONE)]:
                    news = list(resets)
                    if each.machine is not None:
                        number = const(self.machines[each.machine].modes.index(target))
                        news.append((self._name("mode", each.machine), Term("machine", (), each.machine), number))
                    new = {name: make("where", is_taken, value, changes.get(name, old)) for name, old, value in news}
                    grown.append((make("mul", weight, share), changes | new))
            self._spend(len(grown) * len(grown[0][1]))
            outcomes = grown
        return outcomes

    def _taken_with(self, first: FlatTransition) -> list[tuple[FlatTransition, Term]]:
        """The transition and those that it fires, each with the condition that it is taken."""
        found: list[tuple[FlatTransition, Term]] = []

        def visit(each: FlatTransition, allowed: Term, above: tuple[str, ...]) -> None:
            is_rival = lambda other: (
                other.path == each.path or (each.machine is not None and other.machine == each.machine)
            )
            # Transitions out of different modes exclude each other anyway.
            earlier = [taken for other, taken in found if is_rival(other) and other.source == each.source]
            if (taken := make("and", allowed, make("not", make("or", *earlier)))) != FALSE:
                found.append((each, taken))
                for path in each.fire:
                    if path not in above:
                        visit(
                            self.transitions[path], make("and", taken, self.transitions[path].enabled), (*above, path)
                        )

        visit(first, TRUE, (first.path,))
        return found

    def _bounded(self, path: str, value: Term) -> Term:
        low, high = const(self.counters[path][0]), const(self.counters[path][-1])
        return make("call", make("call", make("call", value, value="floor"), low, value="Max"), high, value="Min")

    def _property(self, measure: FlatMeasure, settled: Term, until: float | None) -> Json:
        """The long-run value of a probability, a mean time, or the probability of reaching a condition by `until`."""
        if measure.over != "instant" or measure.before != FALSE:
            return None
        if measure.kind == "probability":
            return {"op": "Smin", "exp": self.condition(make("and", settled, measure.value))}
        if measure.kind not in ("mean_time", "reached") or (measure.kind == "reached" and until is None):
            return None
        goal = self.condition(make("and", settled, measure.value))
        if measure.kind == "mean_time":
            return {"op": "Emin", "exp": 1, "accumulate": ["time"], "reach": goal}
        return {"op": "Pmin", "exp": {"op": "U", "left": True, "right": goal, "time-bounds": {"upper": until}}}

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > _MOST_OPERATIONS:
            raise LimitError(f"{self.model.name} needs over {_MOST_OPERATIONS:,} operations in JANI. Export its parts.")

    def condition(self, term: Term) -> Json:
        self._spend(1)
        if term.is_const:
            return bool(term.value)
        if term.op == "mode":
            path, mode = term.value
            return {"op": "=", "left": self._name("mode", path), "right": self.machines[path].modes.index(mode)}
        if term.op == "not":
            return {"op": "¬", "exp": self.condition(term.args[0])}
        if term.op == "where":
            return dict(zip(("op", "if", "then", "else"), ["ite", *map(self.condition, term.args)], strict=True))
        return _joined(
            _OPERATORS[term.op], [*map(self.condition if term.op in ("and", "or") else self.number, term.args)]
        )

    def number(self, term: Term) -> Json:
        self._spend(1)
        if term.is_const and math.isfinite(term.value):
            return int(term.value) if term.value.is_integer() and abs(term.value) < 2**31 else term.value
        if term.op in ("var", "machine"):
            return self._name("var" if term.op == "var" else "mode", term.value)
        if term.op == "where":
            test, then, otherwise = term.args
            return {"op": "ite", "if": self.condition(test), "then": self.number(then), "else": self.number(otherwise)}
        if term.is_condition:
            return {"op": "ite", "if": self.condition(term), "then": 1, "else": 0}
        if term.op == "call" and term.value == "exp":
            return {"op": "pow", "left": math.e, "right": self.number(term.args[0])}
        if (operator := _FUNCTIONS.get(term.value) if term.op == "call" else _OPERATORS.get(term.op)) is None:
            raise UnsupportedModelError(f"`{term}` cannot be written in JANI. Use arithmetic, min, max, floor or exp.")
        operands = [*map(self.number, term.args)]
        return _joined(operator, operands) if operands[1:] else {"op": operator, "exp": operands[0]}


def _joined(operator: str, operands: Sequence[Json]) -> Json:
    """A balanced tree, so that a long list does not nest deeply."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return {"op": operator, "left": _joined(operator, operands[:half]), "right": _joined(operator, operands[half:])}
