"""What `__connect__` can learn of the model that is being built."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pdmpdsl.core.terms import Term
from pdmpdsl.language.component import Component


@dataclass(frozen=True)
class Surroundings:
    """Called with a part, it lists the components that hold the part.

    `value(expression, component)` is an expression of that component with every parameter filled in, those that were
    set by path too. It is None for a faulty one, which flattening goes on to report with its place.
    """

    holders: Callable[[Component], Sequence[Component]]
    value: Callable[[Any, Component], Term | None]

    def __call__(self, part: Component) -> Sequence[Component]:
        return self.holders(part)

    def number(self, expression: Any, component: Component) -> float | None:
        """The value, if it is a constant."""
        term = self.value(expression, component)
        return term.value if term is not None and term.is_const else None

    def is_exponential(self, law: Any, component: Component) -> bool:
        term = self.value(law, component)
        return term is not None and term.op == "law" and term.value.family == "Exponential"
