"""What a user may fix about finite volumes, and the sequence of resolutions used otherwise."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pdmpdsl.analysis.arguments import is_integer
from pdmpdsl.compiler.meshing import Resolution
from pdmpdsl.errors import ArgumentError

HIGHEST_ORDER = 8
FINEST_RTOL = 1e-10
"""Below this, rounding grows as fast as refinement gains."""


@dataclass(frozen=True, repr=False)
class Settings:
    order: int | None = None
    cells: int | Mapping[str, Any] | None = None
    domain: Mapping[str, tuple[float, float]] | None = None
    max_modes: int = 2_000_000
    max_memory: float = 4e9
    time_limit: float = 60.0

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
            is_valid = is_integer(value, 1) or (isinstance(self.cells, Mapping) and _is_increasing(value))
            require(is_valid, "cells", value, "a number of cells, or a dict of such numbers or of increasing edges")
        require(
            self.domain is None or isinstance(self.domain, Mapping),
            "domain",
            self.domain,
            "a dict of (low, high) by path",
        )
        for value in (self.domain or {}).values():
            require(_is_increasing(value) and len(value) == 2, "domain", value, "a finite pair (low, high)")
        for name in ("max_modes", "max_memory", "time_limit"):
            value = getattr(self, name)
            require(isinstance(value, numbers.Real) and float(value) > 0, name, value, "a positive number")

    def __repr__(self) -> str:
        given = [
            f"{each.name}={getattr(self, each.name)!r}"
            for each in fields(self)
            if getattr(self, each.name) != each.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    def resolution(self, level: int, dimension: int, is_sharp: bool, rtol: float) -> Resolution:
        """Smooth problems gain most from a higher order, and those with kinks from more cells."""
        depth = level + max(round(math.log10(1e-4 / max(rtol, FINEST_RTOL))), 0)
        if self.order is not None:
            growth = 2.0 if dimension <= 1 else 1.5
            return Resolution(self.order, (3 if dimension <= 1 else 1.5) / (self.order + 1) * growth**level, depth)
        rungs, growth = _SHARP_LADDER if is_sharp and dimension == 1 else _LADDERS[min(dimension, 4)]
        # Fronts that cross a variable's cells can leave a plateau in the error, which only more cells get past.
        boost = 1.1 * (1.25 if dimension == 2 else 1.12) ** min(level, 3) if is_sharp and dimension > 1 else 1.0
        level += dimension > 1 and rtol < 3e-4
        order, density = rungs[min(level, len(rungs) - 1)]
        return Resolution(order, density * growth ** max(level + 1 - len(rungs), 0), depth, boost)


# By the number of axes: the first orders and densities, and the growth of the density after them.
_LADDERS = {
    0: ([(0, 1.0)], 1.0),
    1: ([(5, 0.45), (6, 0.52), (7, 0.62), (8, 0.8)], 1.55),
    2: ([(2, 0.6), (3, 0.7), (4, 0.8), (5, 1.0)], 1.45),
    3: ([(1, 0.5), (2, 0.6), (3, 0.7), (4, 0.8), (5, 0.92)], 1.3),
    4: ([(1, 0.3), (2, 0.35), (3, 0.4), (4, 0.47)], 1.25),
}
_SHARP_LADDER = ([(2, 1.2), (3, 1.8), (4, 2.7)], 1.8)


def _is_increasing(values: Any) -> bool:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return False
    return array.ndim == 1 and len(array) > 1 and bool(np.isfinite(array).all() and (np.diff(array) > 0).all())
