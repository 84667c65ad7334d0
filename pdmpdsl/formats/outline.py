"""Any model whose `up` is made of gates, as one fault tree."""

from __future__ import annotations

import re
from collections import defaultdict

from pdmpdsl.core.circuits import NotBoolean, as_vote
from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import Term, is_extremum, make, name, walk
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.library.fault_tree import FaultTree
from pdmpdsl.library.fault_tree_gates import Gate
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.flattening.flatten import Flattener
from pdmpdsl.process.structure.structure_function import StructureFunction


class Outline:
    """`gates` have names as their inputs. `leaves` has the path of each event, and `houses` the value of each switch.

    A `FaultTree` keeps its own gates. The gates of a block say when it is down.
    """

    def __init__(self, model: Component) -> None:
        flattener = Flattener(model)
        self._scope, self.flat = flattener.scope, flattener.flat()
        self._structure = StructureFunction(self.flat, nested=False)
        self.title = str(getattr(model, "title", None) or self.flat.name)
        self.gates: dict[str, Gate] = {}
        self.leaves: dict[str, str] = {}
        self.houses: dict[str, bool] = {}
        self.labels: dict[str, str] = {}
        self.moves: dict[str | None, list[FlatTransition]] = defaultdict(list)
        """The transitions of each machine."""
        for each in self.flat.compact.transitions:
            self.moves[each.machine].append(each)
        self._names: dict[object, str] = {}
        self._taken: set[str] = set()
        self.top = self._part("")

    def _new(self, wanted: str) -> str:
        found, number = wanted, 1
        while found in self._taken:
            found = f"{wanted} ({(number := number + 1)})"
        self._taken.add(found)
        return found

    def _part(self, path: str, wanted: str = "") -> str:
        if path not in self._names:
            component = self._scope.components.get(path)
            wanted = wanted or re.sub(r"(?:^|(?<=\.))parts\[(.*?)\](?=\.|$)", r"\1", path) or self.title
            if isinstance(component, FaultTree) and self._keeps_its_top(component, path):
                self._names[path] = self._tree(component, path, f"{wanted}." if path else "")
            elif component is not None and self._structure.is_composite(path):
                self._names[path] = self._down(self._structure.of(path), wanted)
            else:
                self._names[path] = found = self._new(wanted)
                self.leaves[found] = path
                self.labels[found] = str(vars(component).get("label", "")) if component is not None else ""
        return self._names[path]

    def _keeps_its_top(self, tree: FaultTree, path: str) -> bool:
        top = name(join_path(path, f"occurred[{tree._layout.top}]"))
        return self.flat.definitions.get(join_path(path, "up")) == make("not", top)

    def _tree(self, tree: FaultTree, path: str, prefix: str) -> str:
        layout, children = tree._layout, self._scope.children(tree)
        names = {each: self._new(prefix + each) for each in layout.named}
        for each in layout.events:
            if (part := children.get(f"parts[{each}]")) is not None:
                names[each] = self._part(self._scope.path(part), prefix + each)
            else:
                names[each] = self._new(prefix + each)
                self.houses[names[each]] = self.flat.inliner()(name(join_path(path, f"houses[{each}]"))).value > 0.5
        for each, gate in layout.named.items():
            inputs = [names[one] for one in layout.inputs[each]]
            self.gates[names[each]] = Gate(gate.kind, inputs, k=gate.k, probability=gate.probability)
            self.labels[names[each]] = gate.label
        return names[layout.top]

    def _down(self, sound: Term, wanted: str, is_negated: bool = False) -> str:
        """The name of the event that the condition is false; or true, if `is_negated`."""
        if sound.op == "not":
            return self._down(sound.args[0], wanted, not is_negated)
        if sound.op == "var" and not is_negated:
            return self._part(sound.value)
        if (sound, is_negated) not in self._names:
            self._names[sound, is_negated] = found = self._new(wanted)
            if sound.is_const:
                self.houses[found] = bool(sound.value) == is_negated
            else:
                self.gates[found] = self._gate(sound, found, is_negated)
        return self._names[sound, is_negated]

    def _gate(self, sound: Term, own: str, is_negated: bool) -> Gate:
        if sound.op == "var":
            return Gate("not", [self._part(sound.value)])
        try:
            needed, inputs, sign = as_vote(sound, lambda term: term.args)
            if not all(each.is_condition or each.op == "var" for each in inputs) or len(set(inputs)) < len(inputs):
                raise NotBoolean
        except NotBoolean:  # such as a weighted sum
            cuts = make("and", *(make("or", *sorted(cut, key=repr)) for cut in self._cuts(sound)))
            return Gate("or", [self._down(cuts, f"{own}/1", is_negated)])
        counts_true = is_negated == (sign > 0)
        k = needed if counts_true else len(inputs) - needed + 1
        if not 1 <= k <= len(inputs):
            return Gate("or", [self._down(Term("const", (), float(k > 0)), f"{own}/1")])
        stem = own.partition("/")[0]
        names = [self._down(each, f"{stem}/{len(self._taken)}", counts_true) for each in inputs]
        return Gate("or" if k == 1 else "and", names) if k in (1, len(names)) else Gate("vote", names, k=k)

    def _cuts(self, sound: Term) -> list[frozenset[Term]]:
        """Cut sets say all that there is to say only if no failure can help."""
        cuts = minimal_cuts(sound)
        if not _is_monotone(sound):
            raise UnsupportedModelError(f"`{sound}` cannot be written as gates. Write it with &, |, ~ and at_least.")
        return cuts


def _is_monotone(term: Term, sign: int = 1) -> bool:
    """Whether a sum, a product or a comparison of conditions plainly never falls when a part comes up."""
    if not term.args:
        return term.is_const or sign > 0
    if term.op in ("not", "lt", "le"):
        return _is_monotone(term.args[0], -sign) and all(_is_monotone(each, sign) for each in term.args[1:])
    if term.op in ("mul", "div") and any(node.is_const and node.value < 0 for node in walk(term)):
        return False
    is_rising = (
        term.op in ("and", "or", "add", "mul") or is_extremum(term) or (term.op == "div" and term.args[1].is_const)
    )
    return is_rising and all(_is_monotone(each, sign) for each in term.args)
