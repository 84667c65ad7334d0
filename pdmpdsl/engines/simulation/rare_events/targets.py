"""Which measures depend on a condition that may be rare, and which of them one run of weighted histories can serve."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO, Term, make
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.estimators.stages import MARKS
from pdmpdsl.process.flat import FlatMeasure, FlatModel

Kind = Literal["dates", "totals", "passage", "mean_time", "long_run"]


@dataclass(frozen=True)
class Target:
    """Measures that hang on the same `conditions`. Which side of each is the rare one is not known yet."""

    kind: Kind
    conditions: tuple[Term, ...]
    measures: Mapping[str, FlatMeasure]


class Scoring:
    """What weighted histories count for a target, given which conditions usually `hold`.

    The `goal` is the rare condition. Each of the `measures` is a total or a figure at an instant that is 0 in ordinary
    times: an availability is scored as its complement, lest the copies that come and go drown the rare part in noise.
    """

    def __init__(self, target: Target, times: Floats | None, holds: Callable[[Term], bool]) -> None:
        self.target, self.times, asked = target, times, target.measures
        sides = (make("not", each) if holds(each) else each for each in target.conditions)
        self.goal = target.conditions[0] if target.kind in ("passage", "mean_time") else make("or", *sides)
        self._is_turned = {
            name: each.kind == "unreached" or (each.kind == "probability" and holds(each.value))
            for name, each in asked.items()
        }
        firsts: dict[FlatMeasure, str] = {}
        self._sources = {name: firsts.setdefault(self._scored(name), name) for name in asked}
        self.measures = {name: measure for measure, name in firsts.items()}

    def _scored(self, name: str) -> FlatMeasure:
        measure = self.target.measures[name]
        if measure.is_first_passage:
            return replace(measure, kind="reached")
        if self._is_turned[name]:
            measure = replace(measure, value=make("not", measure.value))
        return measure if self.target.kind == "dates" else replace(measure, over="cumulative")

    @property
    def worth_by_output(self) -> Floats:
        """What a total counts for, by the first output that it adds to. Averages make the early ones dearer."""
        if self.times is None or all(each.over != "average" for each in self.target.measures.values()):
            return np.ones(len(MARKS) if self.times is None else len(self.times))
        first = self.times[self.times > 0][0]
        return first / np.maximum(self.times, first)

    @property
    def counts_duration(self) -> bool:
        """Whether every figure grows with the time that the rare condition lasts."""
        return not any(each.is_first_passage or each.entries or each.firings for each in self.measures.values())

    def as_asked(self, scored: Mapping[str, Estimate]) -> dict[str, Estimate]:
        return {name: self._figure(name, scored[source]) for name, source in self._sources.items()}

    def _figure(self, name: str, scored: Estimate) -> Estimate:
        measure, value, error, times = self.target.measures[name], scored.value, scored.error, self.times
        if times is not None and measure.over == "average":
            value, error = (each / np.where(times > 0, times, np.inf) for each in (value, error))
        if measure.is_probability:
            value = np.clip(value, 0, 1)
        if not self._is_turned[name]:
            return Estimate(value, error)
        return (
            Estimate(1 - value, error, value)
            if measure.is_probability or times is None
            else Estimate(times - value, error)
        )


def targets_of(model: FlatModel, is_steady: bool) -> list[Target]:
    groups: dict[tuple[Kind, tuple[Term, ...], Term], dict[str, FlatMeasure]] = defaultdict(dict)
    for name, measure in model.measures.items():
        kind, conditions = _kind(measure, is_steady), _conditions(model, measure)
        if kind and conditions:
            groups[kind, conditions, measure.before][name] = measure
    return [Target(kind, conditions, measures) for (kind, conditions, _), measures in groups.items()]


def _kind(measure: FlatMeasure, is_steady: bool) -> Kind | None:
    if measure.is_first_passage:
        return "mean_time" if measure.kind == "mean_time" else "passage" if measure.over == "instant" else None
    return "long_run" if is_steady else "dates" if measure.over == "instant" else "totals"


def _conditions(model: FlatModel, measure: FlatMeasure) -> tuple[Term, ...]:
    if measure.is_first_passage:
        return (measure.value,)
    fired = {path for _, path in measure.firings}
    found = [each for _, each in measure.entries] + [each.enabled for each in model.transitions if each.path in fired]
    if measure.kind == "probability":
        found.append(measure.value)
    elif measure.value != ZERO:
        found.append(make("or", make("lt", ZERO, measure.value), make("lt", measure.value, ZERO)))
    return tuple(dict.fromkeys(each.args[0] if each.op == "not" else each for each in found if not each.is_const))
