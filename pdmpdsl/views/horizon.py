"""A span of time over which a model's curves are worth seeing, for when the user names none."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.tables import Table
from pdmpdsl.core.terms import NOW, var, walk
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.calendar import all_terms

_STAYS, _SETTLING_STAYS, _PERIODS = 3, 8, 4
_FEW_VALUES = 30


def natural_horizon(model: FlatModel) -> float | None:
    """A few calendar periods, or else a few of the longest stays in a mode; None if the model has no time scale."""
    return _horizon(model, skips_longest=False)


def settling_horizon(model: FlatModel) -> float | None:
    """About when availability has settled. A part that does not age forgets its start within a few repairs."""
    return _horizon(model, skips_longest=not model.variables) or natural_horizon(model)


def recorded_span(model: FlatModel) -> float | None:
    """The end of the longest time series that does not repeat. The long run would only hold its last value for ever."""
    records = [each for each in _tables_in_time(model) if each.period == math.inf and len(each.points) > _FEW_VALUES]
    return max(map(_span, records), default=None)


def _tables_in_time(model: FlatModel) -> set[Table]:
    terms = [*all_terms(model), *(each.value for each in model.measures.values())]
    return {node.value for term in terms if NOW in term.leaves for node in walk(term) if node.op == "table"}


def _horizon(model: FlatModel, skips_longest: bool) -> float | None:
    dated = [each for each in model.transitions if each.trigger == "at" and each.dates]
    periodic = [each.dates[0].value + (_PERIODS - 1) * each.period.value for each in dated if each.period]
    if calendar := periodic + [_span(each) for each in _tables_in_time(model)]:
        return max(calendar)
    speeds: dict[str | None, dict[str | None, float]] = defaultdict(lambda: defaultdict(float))
    for each in model.transitions:
        speeds[each.machine][each.source] += _frequency(model, each)
    ageing = {(each.machine, each.source) for each in model.transitions if each.trigger in ("law", "delay")}
    stays: dict[str | None, list[float]] = {}
    for machine, own in speeds.items():
        ranked = sorted((mode for mode in own if own[mode] > 0), key=own.__getitem__)
        is_skipped = skips_longest and len(ranked) > 1 and (machine, ranked[0]) not in ageing
        stays[machine] = [(_SETTLING_STAYS if is_skipped else _STAYS) / own[mode] for mode in ranked[is_skipped:]]
    spans = [span for machine, own in stays.items() if machine is not None for span in own] or stays.get(None, [])
    spans += [1.5 * date.value for each in dated for date in each.dates if date.value > 0]
    return rounded_up(max(spans)) if spans else None


def _span(table: Table) -> float:
    """One pass through a long time series, or a few through a short one that repeats."""
    if table.period == math.inf:
        return float(table.points[-1])
    return table.period * (1 if len(table.points) > _FEW_VALUES else _PERIODS)


def rounded_up(span: float) -> float:
    unit = 10.0 ** math.floor(math.log10(span))
    return next(step * unit for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if step * unit >= span * (1 - 1e-9))


def _frequency(model: FlatModel, transition: FlatTransition) -> float:
    """One over the typical wait for a transition, as things stand at the start; 0 if there is none."""
    value = transition.value
    if transition.trigger == "law":
        return 1 / float(distribution(value).quantile(1 - 1 / math.e))
    if transition.trigger == "delay":
        return 1 / value.value if value.value else 0.0
    if transition.trigger != "rate":
        return 0.0
    start = {var(each.path): each.initial.value if each.initial.is_const else np.nan for each in model.variables}
    weights = {
        (each.path, name): w.value for each in model.machines for name, w in zip(each.modes, each.initial, strict=True)
    }
    modes = {leaf: weights[leaf.value] for leaf in value.leaves if leaf.op == "mode"}
    rate = float(evaluate(value, {**start, **modes, NOW: 0.0}))
    return rate if 0 < rate < math.inf else 0.0
