"""What a user may fix about finite volumes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from pdmpdsl.engines.arguments import is_increasing, is_integer
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.numbers import is_real
from pdmpdsl.numerics.executors import check_placement
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.dependence import members_of

_OVERRUN, _LEAST_SECONDS = 1.3, 20

HIGHEST_ORDER = 8
MAX_CHAIN_STATES = 2_000_000
"""What `max_modes=None` allows a plain Markov chain."""
_EARLY_SHARE, _LEAST_SHARE = 0.1, 0.02
"""Until the first share of `time_limit` is spent, each part gets all of it; a late one still gets the second."""

_MOST_CELLS = 10_000_000
"""On one axis. More would fill the memory before it could be counted."""


@dataclass(frozen=True, repr=False)
class Settings:
    order: int | None = None
    cells: int | Mapping[str, Any] | None = None
    domain: Mapping[str, tuple[float, float]] | None = None
    max_modes: int | None = None
    max_memory: float = 4e9
    time_limit: float = 60.0
    decompose: bool = True
    lump: bool = True
    transform: bool = True
    workers: int | None = None
    executor: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        def require(holds: bool, name: str, value: Any, rule: str) -> None:
            if not holds:
                raise ArgumentError(
                    f"FiniteVolume({name}=) must be {rule}, but is {value!r}. Correct it, or leave it out."
                )

        require(
            self.order is None or is_integer(self.order, 0) and self.order <= HIGHEST_ORDER,
            "order",
            self.order,
            f"a whole number from 0 to {HIGHEST_ORDER}",
        )
        given = self.cells.values() if isinstance(self.cells, Mapping) else [self.cells] * (self.cells is not None)
        for value in given:
            is_valid = is_integer(value, 1) or (isinstance(self.cells, Mapping) and is_increasing(value))
            require(is_valid, "cells", value, "a number of cells, or a dict of such numbers or of increasing edges")
            require(not is_integer(value, _MOST_CELLS + 1), "cells", value, f"at most {_MOST_CELLS:,}")
        require(
            self.domain is None or isinstance(self.domain, Mapping),
            "domain",
            self.domain,
            "a dict of (low, high) by path",
        )
        for value in (self.domain or {}).values():
            require(is_increasing(value) and len(value) == 2, "domain", value, "a finite pair (low, high)")
        for name in ("max_modes", "max_memory", "time_limit"):
            if (value := getattr(self, name)) is not getattr(Settings, name):
                require(is_real(value) and value > 0, name, value, "a positive number")
        for name in ("decompose", "lump", "transform"):
            require(isinstance(getattr(self, name), (bool, np.bool_)), name, getattr(self, name), "True or False")
        check_placement(self.workers, self.executor)

    @property
    def names_axes(self) -> bool:
        """Whether the user gave a mesh or a domain, which belongs to the model as it was written."""
        return self.cells is not None or bool(self.domain)

    @property
    def has_named_axes(self) -> bool:
        """Whether some of those are given by path, so that a misspelt one must be reported."""
        return isinstance(self.cells, Mapping) or bool(self.domain)

    @property
    def allows_short_cuts(self) -> bool:
        return self.transform and self.order is None and not self.names_axes

    def for_part(self, part: FlatModel, spent: float = 0.0) -> Self:
        """The settings for an independent part, after `spent` CPU seconds on others."""
        is_early = spent <= _EARLY_SHARE * self.time_limit
        if is_early and not self.domain:
            return self
        own = {path for _, path in members_of(part)}
        domain = {path: ends for path, ends in (self.domain or {}).items() if path in own}
        left = self.time_limit if is_early else max(self.time_limit - spent, _LEAST_SHARE * self.time_limit)
        return replace(self, domain=domain or None, time_limit=float(f"{left:.2g}"))

    def __repr__(self) -> str:
        given = [
            f"{each.name}={getattr(self, each.name)!r}"
            for each in fields(self)
            if each.compare and getattr(self, each.name) != each.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"


def most_seconds(time_limit: float, has_figures: bool) -> float:
    """When work in hand is given up. The first figures get some time however low the limit."""
    return max(_OVERRUN * time_limit, 0 if has_figures else _LEAST_SECONDS)
