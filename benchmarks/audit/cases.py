"""A random model as source text, with a question about it and, where there is one, an independent answer."""

from __future__ import annotations

import random
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import pdmpdsl

UNITS = {"seconds": 3600.0, "minutes": 60.0, "hours": 1.0, "days": 1 / 24, "years": 1 / 8760}
CURVES = ("unavailability", "unreliability", "reliability", "failure_frequency", "pfd", "failures")
LIMITS = ("unavailability", "failure_frequency", "mttf")
_SPELT_OUT = {"failures": 'Cumulative("failure_frequency")'}
_TIME_POWERS = {"failure_frequency": -1, "entries": -1, "mttf": 1, "mean_time": 1, "total": 1}


class Answer(NamedTuple):
    value: Any
    error: Any


Reference = Callable[[str, np.ndarray | None], Answer]
"""From the name of a measure, and times in hours or None for the long run."""


@dataclass(frozen=True)
class Case:
    """`definition` makes `model`, and writes each duration as a multiple of H, the length of an hour.

    `measures` maps names to source text, and `hours` is None for the long run.
    """

    definition: str
    measures: dict[str, str]
    hours: tuple[float, ...] | None
    reference: Reference | None = None
    kind: str = "finer solve and simulation"
    rtol: float = 1e-4
    hour: float = 1.0

    @property
    def times(self) -> np.ndarray | None:
        return None if self.hours is None else np.array(self.hours) * self.hour

    def unit_of(self, name: str) -> float:
        return self.hour ** _TIME_POWERS.get(name, 0)

    def source(self) -> str:
        """A script that defines `model`, `measures`, `times` and `rtol`."""
        measures = ", ".join(f'"{name}": {text}' for name, text in self.measures.items())
        times = None if self.hours is None else f"np.array({list(self.hours)}) * H"
        if self.hours is not None and len(self.hours) > 8:
            times = f"np.linspace(0, {self.hours[-1]}, {len(self.hours)}) * H"
        return (
            "import numpy as np\nimport sympy\nfrom scipy import stats\nfrom pdmpdsl import *\n\n"
            f"H = {self.hour!r}\n{self.definition}\nmeasures = {{{measures}}}\ntimes = {times}\nrtol = {self.rtol:g}\n"
        )

    def build(self) -> tuple[pdmpdsl.Component, dict[str, Any]]:
        names: dict[str, Any] = {"__name__": "audited"}
        exec(self.source(), names)
        return names["model"], names["measures"]

    def solve(self, method: Any, rtol: float | None = None, **settings: Any) -> pdmpdsl.Result:
        model, measures = self.build()
        if self.hours is None:
            return pdmpdsl.steady_state(model, measures, method, rtol or self.rtol, **settings)
        return pdmpdsl.solve(model, self.times, measures, method, rtol or self.rtol, **settings)

    def renamed(self, names: dict[str, str]) -> Case:
        """The same case, with other identifiers."""
        swap = lambda text: re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)
        measures = {name: swap(text) for name, text in self.measures.items()}
        return replace(self, definition=swap(self.definition), measures=measures)


def component(lines: Sequence[str], name: str = "System", is_model: bool = True) -> str:
    text = f"class {name}(Component):\n{textwrap.indent(chr(10).join(filter(None, lines)), '    ')}\n"
    return text + f"model = {name}()" * is_model


def short(number: float) -> float:
    """Three digits, so that the source and the reference hold the same number."""
    return float(f"{number:.3g}")


class Dice(random.Random):
    """Random choices. Python's generator gives one sequence for one seed in every version."""

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def between(self, low: float, high: float) -> float:
        return short(self.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return short(low * (high / low) ** self.random())

    def contrast(self) -> float:
        """How much longer lives are than repairs."""
        return self.scale(1, 1e3) if self.chance(0.7) else self.scale(1e3, 1e9)

    def hours(self, usual: float) -> tuple[float, ...]:
        """One time, a few, or an even grid, up to some multiple of the usual life."""
        end = short(usual * (self.scale(0.5, 6) if self.chance(0.8) else self.scale(0.01, 100)))
        if self.chance(0.3):
            return tuple(np.linspace(0, end, self.choice([11, 51, 101])).tolist())
        return tuple(sorted({end, *(short(end * self.scale(0.02, 1)) for _ in range(self.randrange(4)))}))

    def some(self, measures: dict[str, str]) -> dict[str, str]:
        return dict(self.sample(list(measures.items()), min(self.choice([1, 1, 2, 3]), len(measures))))

    def question(self, usual: float, long_run: float = 0.35) -> tuple[dict[str, str], tuple[float, ...] | None]:
        """Built-in measures, and the hours at which to ask for them."""
        hours = None if self.chance(long_run) else self.hours(usual)
        return self.some(built_in(LIMITS if hours is None else CURVES)), hours


def built_in(names: Sequence[str]) -> dict[str, str]:
    return {name: _SPELT_OUT.get(name, f'"{name}"') for name in names}
