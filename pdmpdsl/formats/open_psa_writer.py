"""Writes a static fault tree of independent events in the Open-PSA Model Exchange Format."""

from __future__ import annotations

import re
import unicodedata
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import ONE, TRUE, ZERO, const, mode, substitute
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.formats.outline import Outline
from pdmpdsl.language.component import Component
from pdmpdsl.library.fault_tree_gates import CONSTRAINTS, DYNAMIC, Gate
from pdmpdsl.process.flat import FlatTransition

_OTHERWISE = "A Markov model can be exported as .jani."


def open_psa_text(model: Component) -> str:
    outline = Outline(model)
    names = _identifiers([*outline.gates, *outline.leaves, *outline.houses])
    kinds = dict.fromkeys(outline.leaves, "basic-event") | dict.fromkeys(outline.houses, "house-event")
    root = Element("opsa-mef")
    tree = SubElement(root, "define-fault-tree", name=_identifiers([outline.title])[outline.title])
    data = SubElement(root, "model-data")

    def define(parent: Element, name: str) -> Element:
        element = SubElement(parent, f"define-{kinds.get(name, 'gate')}", name=names[name])
        label = outline.labels.get(name) or ("" if names[name] == name else name)
        if label := " ".join("".join(each if each.isprintable() else " " for each in label).split()):
            SubElement(element, "label").text = label
        return element

    def refer(parent: Element, name: str) -> None:
        SubElement(parent, kinds.get(name, "gate"), name=names[name])

    if outline.top in kinds:
        refer(
            SubElement(tree, "define-gate", name=_identifiers([*names.values(), "top event"])["top event"]), outline.top
        )
    for name, gate in sorted(outline.gates.items(), key=lambda each: each[0] != outline.top):
        formula = _formula(define(tree, name), name, gate)
        for each in dict.fromkeys(gate.inputs):
            refer(formula, str(each))
    events = _Events(outline)
    for name, path in outline.leaves.items():
        define(data, name).append(events.probability(path))
    for name, value in outline.houses.items():
        SubElement(define(data, name), "constant", value=str(value).lower())
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _identifiers(names: list[str]) -> dict[str, str]:
    """Distinct names that the format allows. Those that already are, stay."""
    valid = {name for name in names if re.fullmatch(r"[A-Za-z_]\w*(-\w+)*", name, re.ASCII)}
    found, taken = {}, set(valid)
    for name in names:
        new = name
        if name not in valid:
            letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            stem = new = re.sub(r"^(?=\d|$)", "_", re.sub(r"\W+", "_", letters).strip("_"))
            number = 1
            while new in taken:
                new = f"{stem}_{(number := number + 1)}"
        found[name] = new
        taken.add(new)
    return found


def _formula(parent: Element, name: str, gate: Gate) -> Element:
    if gate.kind in (*DYNAMIC, *CONSTRAINTS):
        raise UnsupportedModelError(f"Open-PSA has static gates only, but {name!r} is a {gate.kind}. {_OTHERWISE}")
    count = len(set(gate.inputs))
    if gate.kind == "vote" and 1 < int(gate.k or 0) < count:
        return SubElement(parent, "atleast", min=str(int(gate.k or 0)))
    kind = gate.kind if gate.kind != "vote" else "or" if gate.k == 1 else "and"
    return parent if count == 1 and kind != "not" else SubElement(parent, kind)


def _expression(tag: str, *numbers: float) -> Element:
    element = Element(tag)
    for each in numbers:
        SubElement(element, "float", value=repr(float(each)))
    SubElement(element, "system-mission-time")
    return element


class _Events:
    """Recognises, in the modes and transitions of a part, the models of failure that the format has."""

    def __init__(self, outline: Outline) -> None:
        self._outline, flat = outline, outline.flat.compact
        self._machines = {each.path: each for each in flat.machines}
        self._ups = {each.path: each.up for each in flat.parts}
        self._fired = {path for each in flat.transitions for path in each.fire}

    def probability(self, path: str) -> Element:
        machine, up = self._machines.get(path), self._ups.get(path)
        if machine is None or up is None or not up.leaves <= {mode(path, each) for each in machine.modes}:
            raise self._refusal(path, "is not a part that is up or down by its own modes")
        moves = self._outline.moves[path]
        for each in moves:
            if each.guard != TRUE or each.speed != ONE or each.value.leaves or each.clock or each.path in self._fired:
                raise self._refusal(path, "depends on other parts, as through a crew, a standby or a common cause")
        sound = [
            at
            for at in machine.modes
            if substitute(up, {mode(path, each): const(each == at) for each in machine.modes}) == TRUE
        ]
        failed = sum(weight.value for at, weight in zip(machine.modes, machine.initial, strict=True) if at not in sound)
        if not moves:
            return Element("float", value=repr(float(failed)))
        steps = _path_from(sound[0], moves) if len(sound) == 1 else None
        starts = {at for at, weight in zip(machine.modes, machine.initial, strict=True) if weight != ZERO}
        found = self._matched(steps, failed) if steps and starts <= {sound[0], steps[0].branches[0][0]} else None
        if found is None:
            raise self._refusal(path, "fails or is repaired in a way for which the format has no expression")
        return found

    def _refusal(self, path: str, reason: str) -> UnsupportedModelError:
        return UnsupportedModelError(
            f"{path or self._outline.title} cannot be written in Open-PSA: it {reason}. The format has independent "
            "events with a fixed probability, a Weibull life with no repair, or a constant failure rate with "
            f"exponential repair or periodic tests. {_OTHERWISE}"
        )

    @staticmethod
    def _matched(steps: list[FlatTransition], failed: float) -> Element | None:
        first, is_cycle = steps[0], steps[-1].branches[0][0] == steps[0].source
        numbers: Any = [each.value.value for each in steps if each.trigger == "rate"]
        triggers = tuple(each.trigger for each in steps)
        if (triggers, is_cycle) in ((("rate",), False), (("rate", "rate"), True)):
            is_plain = not failed and not is_cycle
            return _expression("exponential", *numbers) if is_plain else _expression("GLM", failed, *[*numbers, 0][:2])
        if failed:
            return None
        if triggers in (("rate", "at"), ("rate", "at", "rate")) and is_cycle and (period := steps[1].period):
            return _expression("periodic-test", *numbers, period.value, steps[1].dates[0].value)
        if triggers == ("law",) and not is_cycle and first.initial_age == ZERO:
            family, arguments = first.value.value.family, [each.value for each in canonical_arguments(first.value)]
            if family == "Weibull":
                return _expression("Weibull", arguments[1], arguments[0], 0)
        return None


def _path_from(start: str, moves: list[FlatTransition]) -> list[FlatTransition] | None:
    """The transitions in the order in which they are taken, if each mode has one way on, and all are met."""
    onward = {each.source: each for each in moves if len(each.branches) == 1}
    if len(onward) < len(moves):
        return None
    steps, at = [], start
    while (step := onward.pop(at, None)) is not None:
        steps.append(step)
        at = step.branches[0][0]
    return steps if not onward and (at == start or all(at != each.source for each in steps)) else None
