"""Results that show themselves as a table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from pdmpdsl.errors import UnknownNameError, suggest

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table


class Lookup(Mapping[str, Any]):
    """Figures by name. `kind` says what the names are, and `absent` why some that might be expected are not there."""

    def __init__(self, figures: Mapping[str, Any], kind: str, absent: Mapping[str, str] | None = None) -> None:
        self._figures, self._kind, self._absent = dict(figures), kind, absent or {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._figures:
            raise UnknownNameError(self._complaint(name))
        return self._figures[name]

    def _complaint(self, name: str) -> str:
        return f"this result has no {self._kind} {name!r}. {self._absent.get(name) or suggest(name, self._figures)}"

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def __repr__(self) -> str:
        return repr(self._figures)


class Tabulated(ABC):
    @abstractmethod
    def _table(self) -> Table: ...

    def to_pandas(self) -> Any:
        """The figures and their errors as a DataFrame. Needs the `pandas` extra."""
        return self._table().to_pandas()

    def _repr_html_(self) -> str:
        return self._table().to_html()

    def __repr__(self) -> str:
        return self._table().to_text()


class Tabular(Tabulated, Lookup, ABC):
    __eq__ = object.__eq__
    __hash__ = object.__hash__
