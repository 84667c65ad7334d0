"""The arguments that the explicit and the implicit scheme share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmpdsl.core.terms import Term
from pdmpdsl.engines.arguments import is_increasing, is_number
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.published.engine import Scheme, horizon, is_count, is_positive
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.engines.published.problem import Case
from pdmpdsl.errors import ArgumentError
from pdmpdsl.process.structure.coordinates import Dynamics


@dataclass(frozen=True, repr=False, kw_only=True)
class MeshedScheme(Scheme):
    """A dict is keyed by the path of a variable or of an `after=` transition; for cells, also by (path, mode)."""

    cell_size: float | Mapping[Any, float] | None = None
    cells: int | Mapping[Any, Any] | None = None
    domain: Mapping[str, tuple[float, float]] | None = None
    viscosity: float | Mapping[str, float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("cells", "domain"):
            if isinstance(given := getattr(self, name), Mapping):
                object.__setattr__(self, name, {key: _as_edges(each) for key, each in given.items()})
        self._check("cell_size", is_positive, "a positive number, or a dict of them by path or by (path, mode)")
        self._check(
            "cells", _is_cells, "a number of cells, or a dict of them or of increasing edges, by path or (path, mode)"
        )
        self._check("viscosity", _is_speed, "a speed, zero or more, or a dict of them by path")
        self._check("domain", _is_range, "a dict of finite pairs (low, high) by path")
        if twice := _keys(self.cell_size) & _keys(self.cells):
            raise ArgumentError(
                f"{type(self).__name__} has both cell_size= and cells= for {twice.pop() or 'every variable'}. Keep one."
            )

    def _check(self, name: str, is_valid: Callable[[Any], bool], rule: str) -> None:
        """Require one valid value or a dict of them. Only the cells can be given by mode."""
        given = getattr(self, name)
        if isinstance(given, Mapping):
            has_keys = all(isinstance(key, str) or (name.startswith("cell") and _is_pair(key)) for key in given)
            self._require(has_keys and all(map(is_valid, given.values())), name, rule)
            object.__setattr__(self, name, dict(given))
        else:
            self._require(is_valid(given) or (given is None and name != "viscosity"), name, rule)

    def _case(self, request: Request, stop: Term, keep: Collection[str], reach: dict[str, int]) -> Case:
        dynamics = Dynamics(request.model, stop, keep)
        layout = RoamingLayout(dynamics, horizon(request), self.max_modes, reach, viscosities(self.viscosity, dynamics))
        return Case(request, stop, keep, layout)


def viscosities(given: float | Mapping[str, float], dynamics: Dynamics) -> dict[str, float]:
    """The positive ones, by coordinate."""
    by_path = given if isinstance(given, Mapping) else dict.fromkeys(dynamics.index, given)
    named = {dynamics.clock_of.get(path, path): value for path, value in by_path.items() if value}
    return {each.name: named[each.name] for each in dynamics.coordinates if each.name in named and not each.is_counter}


class _Edges(tuple[float, ...]):
    """Checked edges, in a form that can be compared."""


def _as_edges(value: Any) -> Any:
    """Increasing finite numbers as edges, and anything else as it is."""
    return _Edges(np.asarray(value, dtype=float).tolist()) if is_increasing(value) else value


def _is_cells(value: Any) -> bool:
    return isinstance(value, _Edges) or is_count(value)


def _is_speed(value: Any) -> bool:
    return is_number(value) and value >= 0


def _is_range(value: Any) -> bool:
    return isinstance(value, _Edges) and len(value) == 2


def _is_pair(key: Any) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and all(isinstance(each, str) for each in key)


def _keys(given: Any) -> set[Any]:
    """What an argument sets; "" stands for every variable."""
    return set(given) if isinstance(given, Mapping) else set() if given is None else {""}
