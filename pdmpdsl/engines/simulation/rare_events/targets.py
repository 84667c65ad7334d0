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
from pdmpdsl.process.flat import FlatMeasure, FlatModel

Kind = Literal["dates", "totals", "passage", "mean_time", "long_run"]


@dataclass(frozen=True)
class Target:
    """Measures that hang on the same `conditions`. Which side of each is the rare one is not known yet."""

    kind: Kind
    conditions: tuple[Term, ...]
    measures: Mapping[str, FlatMeasure]

    def goal(self, holds: Callable[[Term], bool]) -> Term:
        """The rare condition, given what usually `holds`."""
        if self.kind in ("passage", "mean_time"):
            return self.conditions[0]
        return make("or", *(make("not", each) if holds(each) else each for each in self.conditions))

    def scored(self, holds: Callable[[Term], bool]) -> dict[str, FlatMeasure]:
        """What the histories count for each measure: a total or a figure at an instant, and 0 in ordinary times."""
        scored = {}
        for name, each in self.measures.items():
            if each.is_first_passage:
                each = replace(each, kind="reached")
            elif self.is_turned(each, holds):
                each = replace(each, value=make("not", each.value))
            scored[name] = replace(each, over="cumulative") if self.kind in ("totals", "long_run") else each
        return scored

    def is_turned(self, measure: FlatMeasure, holds: Callable[[Term], bool]) -> bool:
        """Whether it is the complement of the measure that is rare."""
        return measure.kind == "unreached" or (measure.kind == "probability" and holds(measure.value))


def as_asked(measure: FlatMeasure, scored: Estimate, is_turned: bool, times: Floats | None) -> Estimate:
    """The figure of the measure, from that of what was scored for it."""
    value, error, whole = scored.value, scored.error, 1.0
    if times is not None and measure.over == "average":
        value, error = (each / np.where(times > 0, times, np.inf) for each in (value, error))
    elif times is not None and measure.over == "cumulative":
        whole = times  # type: ignore[assignment]
    if measure.is_probability:
        value = np.clip(value, 0, 1)
    if is_turned:
        return Estimate(whole - value, error, value if measure.is_probability else None)
    return Estimate(value, error)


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
