"""Refuses a run that would take too much memory or too many steps, before it starts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import LimitError

if TYPE_CHECKING:
    from pdmpdsl.engines.published.engine import Scheme


def admit(scheme: Scheme, cells: float, bytes_each: float) -> tuple[int, int]:
    """The cells and their bytes, if those are within the scheme's `max_memory`."""
    if (memory := cells * bytes_each) > scheme.max_memory:
        raise LimitError(
            f"{scheme} needs {cells:,.0f} cells and about {memory / 1e9:.3g} GB, above the limit of "
            f"{scheme.max_memory / 1e9:.3g} GB. Take larger cells, raise {type(scheme).__name__}(max_memory=), "
            "or leave method= out."
        )
    return int(cells), int(memory)


def require_few_steps(times: Floats | None, step: float, most: float) -> None:
    if times is not None and times[-1] / step > most:
        raise LimitError(
            f"a step of {step:.3g} takes {times[-1] / step:.3g} steps to reach t = {times[-1]:g}, above the limit of "
            f"{most:.0g}. Take a longer step, or leave method= out."
        )
