"""The deterministic engines, in order of preference where their costs are alike. A new engine is added here."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from typing import cast

from pdmpdsl.engines.task import Engine, Task

_FOLDERS = ("markov_chain", "insensitive", "laplace", "matrix_exponential", "staged_delays", "finite_volume")


def engines(task: Task) -> Iterator[Engine]:
    """Those that the form of a task does not rule out. Each is imported only when its turn comes."""
    for folder in _FOLDERS:
        engine = cast(Engine, import_module(f"pdmpdsl.engines.{folder}.engine"))
        if engine.obstacle(task) is None:
            yield engine


def name_of(engine: Engine, task: Task) -> str:
    """A process with no axis is a Markov chain, whichever engine lists its states."""
    return "markov_chain" if task.layout is not None and not task.layout.dimension else engine.NAME
