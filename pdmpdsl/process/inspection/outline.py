"""What can be said of a model's modes, whether or not there are too many to list."""

from __future__ import annotations

import numbers
import warnings
from dataclasses import dataclass

from pdmpdsl.core.printing import join_path
from pdmpdsl.errors import ArgumentError, LimitError, ModelWarning
from pdmpdsl.language.component import Component
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.scope import Scope
from pdmpdsl.process.inspection.state_graph import LastingGraph, cut_off_modes

MODES_SEARCHED = 2000
"""How many modes are explored where the graph is a nicety and must not take long."""


@dataclass(frozen=True)
class Outline:
    """`internals` are the components in which the library keeps queues and turns, which are not the user's own."""

    model: FlatModel
    internals: frozenset[str]
    graph: LastingGraph | None

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The user's modes that are never entered. Without the graph, only the plain cases are found."""
        modes = cut_off_modes(self.model.numeric) if self.graph is None else self.graph.unreachable
        return tuple(join_path(machine, name) for machine, name in modes if machine not in self.internals)

    def warn_of_unreachable(self) -> None:
        if paths := self.unreachable:
            listed = ", ".join(paths[:8]) + (f" and {len(paths) - 8} more" if len(paths) > 8 else "")
            message = f"{self.model.name} can never enter {listed}. Check the transitions that should lead there."
            warnings.warn(message, ModelWarning, stacklevel=4)


def outline(component: Component, flat: FlatModel, max_modes: int = MODES_SEARCHED) -> Outline:
    """The outline, with the graph if it has at most `max_modes` modes."""
    try:
        graph = LastingGraph(flat.numeric, max_modes)
    except LimitError:
        graph = None
    return Outline(flat, internal_paths(component), graph)


def internal_paths(model: Component) -> frozenset[str]:
    scope, found, queue = Scope(model), {}, [model]
    for component in queue:
        if (path := scope.path(component)) not in found:
            found[path] = type(component).__module__.startswith("pdmpdsl.") and not hasattr(component, "up")
            queue += scope.children(component).values()
    return frozenset(path for path, is_internal in found.items() if is_internal)


def checked_limit(max_modes: int) -> int:
    if isinstance(max_modes, bool) or not isinstance(max_modes, numbers.Real) or not float(max_modes) >= 1:
        raise ArgumentError(f"max_modes must be a number, 1 or more, but is {max_modes!r}. Write max_modes=1000.")
    return max_modes
