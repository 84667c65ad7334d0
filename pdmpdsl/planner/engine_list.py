"""The deterministic engines, in order of preference where their costs are alike. A new engine is added here."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import cast

from pdmpdsl.engines.task import Engine, Task
from pdmpdsl.process.structure.discrete_variables import chain_bound

_FOLDERS = (
    "two_modes",
    "markov_chain",
    "insensitive",
    "laplace",
    "matrix_exponential",
    "staged_delays",
    "finite_volume",
    "finite_volume.expansion",
)


def engines(task: Task, among: Iterable[str] = _FOLDERS) -> Iterator[Engine]:
    """Those that the form of a task does not rule out. Each is imported only when its turn comes."""
    for folder in among:
        engine = cast(Engine, import_module(f"pdmpdsl.engines.{folder}.engine"))
        if engine.obstacle(task) is None:
            yield engine


def uses_sizing(engine: Engine) -> bool:
    """Whether it builds on the locations that were listed to size the task up. The expansion lists its own."""
    return engine is not sys.modules.get("pdmpdsl.engines.finite_volume.expansion.engine")


def name_of(engine: Engine, task: Task) -> str:
    """A process with no axis is a Markov chain, whichever engine lists its states."""
    has_no_axis = chain_bound(task.request.model) if task.layout is None else not task.layout.dimension
    return "markov_chain" if has_no_axis else engine.NAME
