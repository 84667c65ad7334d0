"""A component's `up` as a condition on the `up` of its parts."""

from __future__ import annotations

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import COMPARISONS, FALSE, NOW, TRUE, ZERO, Term, const, make, mode, substitute, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel


class StructureFunction:
    """Writes `up` over leaves `var(label)` that are true in a sound system.

    A label is the path of a part. For a condition that is no part's `up`, it is the text of the event that departs
    from the start, such as `level <= 0`. With `nested`, blocks are opened down to their basic parts.
    """

    def __init__(self, model: FlatModel, nested: bool) -> None:
        if model.up is None:
            raise UnsupportedModelError(
                f"{model.name} has no member `up`, so it cannot fail. Declare `up = condition`."
            )
        self.model, self.nested = model, nested
        self.parts = {part.path: part for part in model.parts}
        self._by_up = {part.up: part.path for part in model.parts if part.up is not None and part.up.op == "name"}
        self._machines = {machine.path: machine for machine in model.machines}
        self._inline = model.inliner()
        self._known: dict[Term, Term] = {}

    def is_composite(self, path: str) -> bool:
        """Whether the part's `up` is a formula, and there are parts inside it."""
        return self.parts[path].up in self._by_up and self._holds_parts(path)

    def _holds_parts(self, path: str) -> bool:
        return any(self.parts[each].up is not None or self._holds_parts(each) for each in self.parts[path].children)

    def of(self, path: str) -> Term:
        if not self.is_composite(path):
            return var(path)
        return self._convert(self.model.definitions[join_path(path, "up")])

    def _convert(self, term: Term) -> Term:
        if term not in self._known:
            self._known[term] = self._converted(term)
        return self._known[term]

    def _converted(self, term: Term) -> Term:
        if (path := self._by_up.get(term)) is not None:
            return self.of(path) if self.nested else var(path)
        if term.op == "name":
            return self._convert(self.model.definitions[term.value])
        if term.is_const or term.op in ("var", "now"):
            return term if term.is_const else Term("state", (), term)
        if (machine := self._only_machine(term)) is not None:
            return self._on_modes(machine, term)
        args = self._grouped(term) if term.op in ("and", "or") else term.args
        converted = make(term.op, *map(self._convert, args), value=term.value)
        if term.op not in COMPARISONS or all(leaf.op != "state" for leaf in converted.leaves):
            return converted
        if any(leaf.op == "var" and leaf.value in self.parts for leaf in converted.leaves):
            raise UnsupportedModelError(
                f"{self.model.name}: `{term}` compares parts with continuous variables, so it has no block "
                "structure. Keep the parts and the variables in separate comparisons."
            )
        return self._event(self._inline(term))

    def _only_machine(self, term: Term) -> str | None:
        """The one component whose modes alone decide a condition, if there is one."""
        if term.is_condition and term.leaves and all(leaf.op == "mode" for leaf in term.leaves):
            machines = {leaf.value[0] for leaf in term.leaves}
            return machines.pop() if len(machines) == 1 else None
        return None

    def _grouped(self, junction: Term) -> list[Term]:
        # The modes of one component exclude each other, so they must be judged together.
        groups: dict[object, list[Term]] = {}
        for arg in junction.args:
            machine = self._only_machine(arg)
            groups.setdefault(arg if machine is None else machine, []).append(arg)
        return [make(junction.op, *group) for group in groups.values()]

    def _on_modes(self, path: str, condition: Term) -> Term:
        machine = self._machines[path]

        def values(term: Term) -> list[Term]:
            cases = ({mode(path, each): const(each == at) for each in machine.modes} for at in machine.modes)
            return [substitute(term, case) for case in cases]

        holds, up = values(condition), self.parts[path].up
        if len(set(holds)) == 1:
            return holds[0]
        if up is not None and not self.is_composite(path):
            if holds == values(self._inline(up)):
                return var(path)
            if holds == values(make("not", self._inline(up))):
                return make("not", var(path))
        weights = [self._inline(weight).value for weight in machine.initial]
        normal = holds[weights.index(max(weights))]
        label = " | ".join(
            join_path(path, at) for at, value in zip(machine.modes, holds, strict=True) if value != normal
        )
        return var(label) if normal == TRUE else make("not", var(label))

    def _event(self, comparison: Term) -> Term:
        start = {var(each.path): self._inline(each.initial) for each in self.model.variables} | {NOW: ZERO}
        if substitute(comparison, start) == FALSE:
            return make("not", var(str(comparison)))
        if comparison.op == "eq":
            return var(str(make("not", comparison)))
        return var(str(Term("le" if comparison.op == "lt" else "lt", comparison.args[::-1])))
