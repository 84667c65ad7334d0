"""The flattened model: plain frozen values, with every member named by its dotted path. All engines start here."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from pdmpdsl.core.terms import Term, rewrite
from pdmpdsl.errors import ModelError, Source
from pdmpdsl.process.flat_members import (
    TICKET_MODES,
    FlatMeasure,
    FlatQueue,
    FlatTransition,
    FlatVariable,
    Machine,
    Part,
    Rewriter,
)
from pdmpdsl.process.margins import Margins, counters
from pdmpdsl.process.queues import compacted, spelt_out

__all__ = [
    "TICKET_MODES",
    "FlatMeasure",
    "FlatQueue",
    "FlatTransition",
    "FlatVariable",
    "Machine",
    "Part",
    "Rewriter",
    "FlatModel",
    "Inliner",
]


class Inliner:
    """Replaces names by their definitions, except those in `keep`."""

    def __init__(self, definitions: Mapping[str, Term], keep: Collection[str] = ()) -> None:
        self._definitions, self._keep = definitions, keep
        self._memo: dict[Term, Term] = {}

    def inline(self, term: Term) -> Term:
        return term if term.is_const else rewrite(term, self._leaf, self._memo)

    def _leaf(self, term: Term) -> Term:
        is_opened = term.op == "name" and term.value not in self._keep
        return self.inline(self._definitions[term.value]) if is_opened else term


@dataclass(frozen=True)
class FlatModel:
    """Terms may hold `name` leaves, explained by `definitions`. Order is declaration order.

    `numeric` has no names, and its queues are spelt out in modes and transitions, so a reader need not know of them.
    `compact` has no names either, but grows only linearly with the queues, which its reader must run itself.
    """

    name: str
    parts: tuple[Part, ...]
    machines: tuple[Machine, ...]
    variables: tuple[FlatVariable, ...]
    transitions: tuple[FlatTransition, ...]
    measures: Mapping[str, FlatMeasure]
    """The declared measures, or in a request, the wanted ones."""
    definitions: Mapping[str, Term]
    parameters: tuple[str, ...]
    """The definitions that users can set: parameters, and the literal arguments of laws (`life.shape`)."""
    sources: Mapping[str, Source | None] = field(default_factory=dict, compare=False)
    queues: tuple[FlatQueue, ...] = ()

    @property
    def up(self) -> Term | None:
        return self.parts[0].up

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that are plain numbers."""
        return {path: self.definitions[path].value for path in self.parameters if self.definitions[path].is_const}

    @cached_property
    def numeric(self) -> FlatModel:
        return spelt_out(self._without_names)

    @cached_property
    def compact(self) -> FlatModel:
        return compacted(self._without_names)

    @cached_property
    def _without_names(self) -> FlatModel:
        return self.opened() if self.definitions else self

    @property
    def bookkeeping(self) -> frozenset[str]:
        """The paths of the machines, variables and transitions that only keep the order of queues."""
        owners = {each.path for each in self.queues}
        members: tuple[FlatVariable | FlatTransition, ...] = (*self.variables, *self.transitions)
        spelt = [each.path for each in members if each.path.rpartition(".")[0] in owners] if owners else []
        return frozenset([*spelt, *(path for each in self.queues for path in each.tickets)])

    @cached_property
    def _queue_of(self) -> dict[str, int]:
        return {path: index for index, each in enumerate(self.queues) for path in each.tickets}

    def queues_among(self, machines: Collection[str]) -> tuple[FlatQueue, ...]:
        """The queues of a submodel with these machines. One that is spelt out can do without its description."""
        touched = [
            self.queues[at] for at in sorted({self._queue_of[path] for path in machines if path in self._queue_of})
        ]
        whole = tuple(each for each in touched if all(path in machines for path in each.tickets))
        assert all(each.is_spelt_out or each in whole for each in touched), "a submodel cuts through a queue"
        return whole

    @cached_property
    def _inliner(self) -> Inliner:
        return Inliner(self.definitions)

    def inliner(self, keep: Collection[str] = ()) -> Rewriter:
        """A function that replaces names by their definitions, except those in `keep`."""
        return (Inliner(self.definitions, keep) if keep else self._inliner).inline

    def inlined(self, keep: Collection[str] = ()) -> FlatModel:
        """As `numeric`, but the names in `keep` stay."""
        return spelt_out(self.opened(keep))

    def opened(self, keep: Collection[str] = ()) -> FlatModel:
        """The model with its names replaced by their definitions, except those in `keep`. Queues stay as they are.

        Its sums get margins against rounding, which can be sized only now that the numbers are known.
        """
        model = self._with_margins
        inline = model.inliner(keep)
        kept = {path: inline(term) for path, term in model.definitions.items() if path in keep}
        return replace(
            model.mapped(inline), definitions=kept, parameters=tuple(p for p in self.parameters if p in kept)
        )

    @cached_property
    def _with_margins(self) -> FlatModel:
        number = self.inliner()
        margins = Margins(number, counters(self.variables, self.transitions, number))
        model = self.mapped(margins.widened)
        variables = [replace(each, velocity=margins.balanced(each.velocity)) for each in model.variables]
        transitions = [
            replace(each, value=margins.balanced(each.value))
            if each.trigger == "rate" and not each.value.is_const
            else each
            for each in model.transitions
        ]
        definitions = {path: margins.widened(term) for path, term in self.definitions.items()}
        changed = replace(model, variables=tuple(variables), transitions=tuple(transitions), definitions=definitions)
        return changed if margins.is_used else self

    def mapped(self, change: Rewriter) -> FlatModel:
        """The model with `change` applied to every term outside `definitions`."""
        return replace(
            self,
            parts=tuple([each.mapped(change) for each in self.parts]),
            machines=tuple([each.mapped(change) for each in self.machines]),
            variables=tuple([each.mapped(change) for each in self.variables]),
            transitions=tuple([each.mapped(change) for each in self.transitions]),
            measures={name: each.mapped(change) for name, each in self.measures.items()},
            queues=tuple([each.mapped(change) for each in self.queues]),
        )

    def error(self, path: str, message: str) -> ModelError:
        """An error about the member at `path`."""
        return ModelError(f"{self.name}{'.' if path else ''}{path}: {message}", self.sources.get(path))
