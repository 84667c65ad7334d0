"""Blocks whose parts all run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import all_of, any_of, at_least, least
from pdmpdsl.language.members import Parameter
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.block import Block, Parts
from pdmpdsl.library.options import rounded


class Series(Block):
    """Up while all of its parts are."""

    def _structure(self, parts: Sequence[Component]) -> Any:
        return all_of(part.up for part in parts)

    def _combined(self, outputs: Sequence[Any]) -> Any:
        return least(outputs)

    def _check_counted_once(self) -> None:
        """The least of the outputs is right however often a part appears."""


class Parallel(Block):
    """Up while any of its parts is."""

    def _structure(self, parts: Sequence[Component]) -> Any:
        return any_of(part.up for part in parts)


class KOutOfN(Block):
    """Up while at least `k` of its parts are."""

    def __init__(self, k: Any, parts: Parts | None = None, *extra: Any, **options: Any) -> None:
        if parts is None or isinstance(k, (list, tuple, dict)) or isinstance(parts, int):
            raise mistake("KOutOfN takes k and then the list of parts. Write KOutOfN(2, [a, b, c]).")
        vars(self)["_k"] = k  # not a member yet: its bounds come with the parts
        super().__init__(parts, *extra, **options)

    def _structure(self, parts: Sequence[Component]) -> Any:
        if isinstance(self._k, (int, float)) and self._k not in range(1, len(parts) + 1):
            raise mistake(f"KOutOfN needs a whole k from 1 to its {len(parts)} parts, but k is {self._k}. Correct it.")
        self.k = Parameter(bounds=(1, len(parts)), integer=True)
        self.k = self._k
        return at_least(rounded(self.k), [part.up for part in parts])
