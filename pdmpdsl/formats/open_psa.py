"""Reads fault trees in the Open-PSA Model Exchange Format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdmpdsl.errors import suggest
from pdmpdsl.formats.open_psa_common_causes import shares
from pdmpdsl.formats.open_psa_values import Time, Value, evaluate, leaf, literal, times
from pdmpdsl.formats.text import check_size, fault, place, placed
from pdmpdsl.formats.xml_elements import Element, read_xml
from pdmpdsl.language.component import Component
from pdmpdsl.library.fault_tree import FaultTree
from pdmpdsl.library.fault_tree_events import BasicEvent
from pdmpdsl.library.fault_tree_gates import Gate, reached

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_REFERENCES = ("event", "gate", "basic-event", "house-event")
_NOTES = ("label", "attributes")
_PLAIN = ("and", "or", "not", "xor")
_GROUP_PARTS = ("members", "distribution", "factors", "factor")
_LONGEST_CHAIN = 100
"""The most parameters that may be defined each by the next."""

Scope = tuple[str, ...]


@dataclass(eq=False)
class _Definition:
    """`name` is the one in the loaded model: a private element goes by its full path."""

    kind: str
    name: str
    element: Element
    scope: Scope
    group: Element | None = None

    @property
    def label(self) -> str:
        return " ".join(word for each in self.element.children if each.tag == "label" for word in each.text.split())

    @property
    def body(self) -> Element:
        found = [each for each in self.element.children if each.tag not in _NOTES]
        if len(found) != 1:
            what = "formula" if self.kind == "gate" else "value"
            raise self.element.error(f"{self.name!r} must hold one {what}, but holds {len(found)}. Give it one.")
        return found[0]


def read_open_psa(paths: Sequence[Path], top: str | None, mission_time: float | None, crews: Any) -> FaultTree:
    reader = _Reader(mission_time)
    roots = [*map(read_xml, paths)]
    for root in roots:
        if root.tag != "opsa-mef":
            raise root.error("is the outermost element, but in an Open-PSA file that is <opsa-mef>.")
        reader.collect(root, (), is_private=False)
    return reader.tree(roots[0], top, crews)


class _Reader:
    def __init__(self, mission_time: float | None) -> None:
        self.time: Value = Time(1.0) if mission_time is None else float(mission_time)
        self.known: dict[tuple[bool, str], _Definition] = {}
        """By whether it is a parameter, and by each name that it answers to."""
        self.defined: dict[str, _Definition] = {}
        self.values: dict[_Definition, Value | None] = {}
        self.gates: dict[str, Gate] = {}
        self.events: dict[str, Component | bool] = {}
        self.inputs: dict[str, list[str]] = {}
        self._groups: dict[Element, dict[tuple[str, ...], float]] = {}
        self._chain = 0

    def collect(self, container: Element, scope: Scope, is_private: bool) -> None:
        for each in container.children:
            role = each.attributes.get("role", "private" if is_private else "public")
            if role not in ("private", "public"):
                raise each.error(f'has the role {role!r}. Write "private" or "public".')
            kind = each.tag.removeprefix("define-")
            if each.tag in _CONTAINERS:
                inner = scope if each.tag == "model-data" else (*scope, each.required("name"))
                self.collect(each, inner, role == "private")
            elif kind in (*_REFERENCES[1:], "parameter") and kind != each.tag:
                self._define(kind, each, scope, role == "private")
            elif each.tag == "define-CCF-group":
                for member in self._members(each):
                    self._define("basic-event", member, scope, role == "private", each)
            elif each.tag not in _NOTES:
                raise each.error(
                    "is not supported. Only fault trees, their data and common-cause groups are read, so remove it. "
                    "For a model in several files, give all their paths."
                )

    @staticmethod
    def _members(group: Element) -> list[Element]:
        for each in group.children:
            if each.tag not in (*_GROUP_PARTS, *_NOTES):
                raise each.error("is not supported in a common-cause group. Remove it.")
        return [member for each in group.children if each.tag == "members" for member in each.children]

    def _define(
        self, kind: str, element: Element, scope: Scope, is_private: bool, group: Element | None = None
    ) -> None:
        own, is_parameter = element.required("name"), kind == "parameter"
        path = ".".join((*scope, own))
        definition = _Definition(kind, path if is_private else own, element, scope, group)
        for name in {path, definition.name}:
            if (first := self.known.setdefault((is_parameter, name), definition)) is not definition:
                raise element.error(f"defines {own!r} again, after {place(first.element.source)}. Rename one.")
        if not is_parameter:
            self.defined[definition.name] = definition

    def _find(self, reference: Element, scope: Scope) -> _Definition:
        name, is_parameter = reference.required("name"), reference.tag == "parameter"
        found = self.known.get((is_parameter, ".".join((*scope, name)))) or self.known.get((is_parameter, name))
        if found is None:
            names = [each for kind, each in self.known if kind == is_parameter]
            raise reference.error(
                f"names {name!r}, which is not defined. If it is in another file, give both. {suggest(name, names)}"
            )
        if (kind := reference.attributes.get("type", reference.tag)) not in ("event", found.kind):
            raise reference.error(f"names {name!r} as a {kind}, but that is a {found.kind}. Correct one of them.")
        return found

    def tree(self, root: Element, top: str | None, crews: Any) -> FaultTree:
        gates = {name: each for name, each in self.defined.items() if each.kind == "gate"}
        check_size(root.source, len(self.defined) - len(gates), len(gates))
        for name, each in gates.items():
            self.inputs[name] = []
            formula = self._formula(each.body, each)
            self.gates[name] = gate = formula if isinstance(formula, Gate) else self._gate("or", [formula], each.body)
            gate.label = each.label
        top = self._top(root, top, list(gates))
        used = reached([top], lambda name: self.inputs.get(name, ()))
        self.gates = {name: each for name, each in self.gates.items() if name in used}
        self.events = {name: each for name, each in self.events.items() if name in used}
        for name, each in self.defined.items():
            if name in used and each.kind != "gate":
                self._event(each)
                check_size(each.element.source, len(self.events), len(self.gates))
        if all(isinstance(each, bool) for each in self.events.values()):
            self.events |= {name: BasicEvent(probability=float(bool(on))) for name, on in self.events.items()}
        with placed(root.source):
            return FaultTree(self.gates, self.events, top=top, crews=crews)

    def _top(self, root: Element, top: str | None, gates: list[str]) -> str:
        if top is not None:
            if (found := self.known.get((False, top))) is None:
                raise fault(root.source, f"there is no gate {top!r}. {suggest(top, gates)}")
            return found.name
        fed = {each for inputs in self.inputs.values() for each in inputs}
        tops = [name for name in gates if name not in fed] or gates[:1]  # with none, the loop is reported later
        if len(tops) != 1:
            fix = f"Name one with top=, or as FILE:GATE. {suggest('', tops)}" if tops else "Give its fault tree too."
            raise fault(root.source, f"the model has {len(tops)} top events. {fix}")
        return tops[0]

    @staticmethod
    def _gate(kind: Any, inputs: Sequence[str | Gate], element: Element, k: int | None = None) -> Gate:
        with placed(element.source, f"<{element.tag}>: "):
            gate = Gate(kind, list(inputs), k=k)
        gate._source = element.source
        return gate

    def _constant(self, value: bool, owner: _Definition) -> str:
        name = self._unused(str(value).lower())
        self.events[name] = value
        self.inputs[owner.name].append(name)
        return name

    def _unused(self, name: str) -> str:
        while name in self.defined:
            name += "'"
        return name

    def _formula(self, element: Element, owner: _Definition) -> str | Gate:
        tag = element.tag
        if tag in _REFERENCES:
            self.inputs[owner.name].append(name := self._find(element, owner.scope).name)
            return name
        if tag == "constant":
            return self._constant(bool(literal(element)), owner)
        if tag not in (*_PLAIN, "nand", "nor", "iff", "imply", "atleast", "cardinality"):
            raise element.error("is not supported as a formula. Use and, or, not, xor, atleast or the like.")
        inputs = [self._formula(each, owner) for each in element.children]

        def gate(kind: str, *operands: str | Gate, k: int | None = None) -> Gate:
            return self._gate(kind, operands, element, k)

        if tag in _PLAIN:
            return gate(tag, *inputs)
        if tag in ("nand", "nor", "iff"):
            return gate("not", gate("xor" if tag == "iff" else tag[1:], *inputs))
        if tag == "imply":
            if len(inputs) != 2:
                raise element.error(f"takes 2 inputs, but has {len(inputs)}. Nest formulas.")
            return gate("or", gate("not", inputs[0]), inputs[1])
        least, most = _count(element, "min"), _count(element, "max") if tag == "cardinality" else len(inputs)
        rules: list[str | Gate] = [gate("vote", *inputs, k=least) if least else self._constant(True, owner)]
        if most >= len(inputs):
            return rules[0]
        return gate("and", rules[0], gate("not", gate("vote", *inputs, k=most + 1)))

    def _event(self, event: _Definition) -> None:
        if event.kind == "house-event":
            has_value = any(each.tag not in _NOTES for each in event.element.children)
            if has_value and event.body.tag != "constant":
                raise event.body.error('cannot be the value of a house event. Write <constant value="true"/>.')
            self.events[event.name] = has_value and bool(literal(event.body))
        elif event.group is None:
            self._add_leaf(event.name, self._value(event.body, event.scope), event.element, event.label)
        else:
            causes = list(self._causes(event, event.group))
            self.gates[event.name] = self._gate("or", causes, event.group)

    def _causes(self, member: _Definition, group: Element) -> Iterator[str]:
        def number(element: Element) -> float:
            if not isinstance(value := self._value(element, member.scope), float):
                raise element.error("is a factor, so it cannot depend on time. Give a number.")
            return value

        laws = [part for each in group.children if each.tag == "distribution" for part in each.children]
        if len(laws) != 1:
            raise group.error("needs one <distribution>, the probability of each member. Add it.")
        if group not in self._groups:
            names = [self._find(each, member.scope).name for each in self._members(group)]
            self._groups[group] = shares(group, names, number)
        for subset, share in self._groups[group].items():
            if member.name in subset:
                name = self._unused(f"{member.name} alone" if len(subset) == 1 else "+".join(subset))
                if name not in self.events and name not in self.gates:
                    label = f"common cause in {group.required('name')}" if len(subset) > 1 else ""
                    self._add_leaf(name, times(self._value(laws[0], member.scope), share), group, label)
                yield name

    def _add_leaf(self, name: str, value: Value, element: Element, label: str) -> None:
        with placed(element.source, f"{name!r}: "):
            event, factor = leaf(value, element, label)
        if factor == 1:
            self.events[name] = event
            return
        pair = {
            self._unused(f"{name}: in time"): event,
            self._unused(f"{name}: factor"): BasicEvent(probability=factor),
        }
        self.events |= pair
        self.gates[name] = self._gate("and", list(pair), element)

    def _value(self, element: Element, scope: Scope) -> Value:
        if element.tag == "system-mission-time":
            return self.time
        if element.tag != "parameter":
            with placed(element.source, f"<{element.tag}>: "):
                return evaluate(element, lambda each: self._value(each, scope))
        parameter = self._find(element, scope)
        if parameter not in self.values and self._chain < _LONGEST_CHAIN:
            self.values[parameter] = None
            self._chain += 1
            self.values[parameter] = self._value(parameter.body, parameter.scope)
            self._chain -= 1
        if (value := self.values.get(parameter)) is None:
            raise element.error(
                f"{parameter.name!r} is defined by itself, or through over {_LONGEST_CHAIN} others. Give it a number."
            )
        return value


def _count(element: Element, attribute: str) -> int:
    text = element.required(attribute)
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise element.error(f"has {attribute}={text!r}, which must be a whole number. Correct it.")
    return int(text)
