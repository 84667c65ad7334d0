"""What can be said of a model's modes, whether or not there are too many to list."""

from __future__ import annotations

import numbers
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from pdmpdsl.core.printing import join_path
from pdmpdsl.errors import ArgumentError, LimitError, ModelWarning
from pdmpdsl.language.component import Component
from pdmpdsl.language.inspection import declares, title_of
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.scope import Scope
from pdmpdsl.process.inspection.state_graph import LastingGraph, cut_off_modes

_LAST_MEMBER = re.compile(r"(?:^|\.)\w+(?:\[(?:(?!\]\.\w+(?:\[|$)).)*\])?$", re.S)

MODES_SEARCHED = 2000
"""How many modes are explored where the graph is a nicety and must not take long."""


@dataclass(frozen=True)
class Outline:
    """`internals` are the components in which the library keeps queues and turns, which are not the user's own.

    `ready_made` are all the components of the library's own classes, and `hidden` the jumps that only serve them.
    """

    model: FlatModel
    internals: frozenset[str]
    graph: LastingGraph | None
    title: str = ""
    ready_made: frozenset[str] = frozenset()
    hidden: frozenset[str] = frozenset()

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
        graph = LastingGraph(flat.numeric, max_modes) if max_modes else None
    except LimitError:
        graph = None
    components = Scope(component).components
    ready_made = {path for path, each in components.items() if _is_ready_made(each)}
    internals = set(_without_up(components))
    internals |= {each.path for each in flat.machines if each.path not in components}  # added for a measure or a start
    hidden = {join_path(path, name) for path, each in components.items() for name in getattr(each, "_helper_jumps", ())}
    title = model_title(component, flat)
    return Outline(flat, frozenset(internals), graph, title, frozenset(ready_made), frozenset(hidden))


def internal_paths(model: Component) -> frozenset[str]:
    return _without_up(Scope(model).components)


def _without_up(components: Mapping[str, Component]) -> frozenset[str]:
    return frozenset(path for path, each in components.items() if _is_ready_made(each) and not declares(each, "up"))


def _is_ready_made(component: Component) -> bool:
    return type(component).__module__.startswith("pdmpdsl.")


def model_title(component: Component, flat: FlatModel) -> str:
    """The model's own title, or the name of its class. A bare block, whose class says little, goes by its size."""
    is_bare = declares(component, "_is_block") and _is_ready_made(component)
    with_up = {part.path for part in flat.parts if part.up is not None}
    count = sum(part.path in with_up and with_up.isdisjoint(part.children) for part in flat.parts)
    return title_of(component) or (f"System of {count:,} part{'s' * (count != 1)}" if is_bare else flat.name)


def owner_of(path: str) -> str:
    """The path of the component that a member belongs to. A key may hold dots of its own."""
    last = _LAST_MEMBER.search(path)
    return path[: last.start()] if last else ""


def checked_limit(max_modes: int) -> int:
    if isinstance(max_modes, bool) or not isinstance(max_modes, numbers.Real) or not float(max_modes) >= 1:
        raise ArgumentError(f"max_modes must be a number, 1 or more, but is {max_modes!r}. Write max_modes=1000.")
    return max_modes
