"""The conditions on a model's state from which importance is made."""

from __future__ import annotations

from collections import defaultdict

from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.terms import Term, make, rewrite
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.structure_function import StructureFunction


class Events(StructureFunction):
    """A structure function that also remembers what each of its labels means."""

    def __init__(self, model: FlatModel) -> None:
        super().__init__(model, nested=True)
        self.meanings = {part.path: part.up for part in model.numeric.parts if part.up is not None}
        self.basic = [path for path in self.meanings if path and not self.is_composite(path)]
        """The parts that have `up`, other than blocks of parts."""
        self._memo: dict[Term, Term] = {}
        try:
            self.top = self.of("")
        except UnsupportedModelError:
            self.top = Term("var", (), "")
        self.has_cuts = self.top != Term("var", (), "")

    def meaning(self, term: Term) -> Term:
        """A condition on labels, as one on the state."""
        return rewrite(term, lambda leaf: self.meanings[leaf.value], self._memo)

    def failed_cuts(self, term: Term) -> dict[str, Term]:
        """For each label, the condition that some minimal cut set of the term that holds it has failed."""
        ways = defaultdict(list)
        for cut in minimal_cuts(term):
            failed = make("and", *(make("not", self.meaning(leaf)) for leaf in sorted(cut, key=repr)))
            for leaf in cut:
                ways[leaf.value].append(failed)
        return {label: make("or", *failed) for label, failed in ways.items()}

    def _on_modes(self, path: str, condition: Term) -> Term:
        return self._noted(super()._on_modes(path, condition), condition)

    def _event(self, comparison: Term) -> Term:
        return self._noted(super()._event(comparison), comparison)

    def _noted(self, literal: Term, condition: Term) -> Term:
        for leaf in literal.leaves:
            self.meanings.setdefault(leaf.value, condition if literal is leaf else make("not", condition))
        return literal
