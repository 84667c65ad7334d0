"""A span of time over which a model's curves are worth seeing, for when the user names none."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import NOW, var
from pdmpdsl.process.flat import FlatModel, FlatTransition

_STAYS, _PERIODS = 3, 4


def natural_horizon(model: FlatModel) -> float | None:
    """A few calendar periods, or else a few of the longest stays in a mode; None if the model has no time scale."""
    dated = [each for each in model.transitions if each.trigger == "at" and each.dates]
    if periodic := [each.dates[0].value + (_PERIODS - 1) * each.period.value for each in dated if each.period]:
        return max(periodic)
    speeds: dict[object, float] = defaultdict(float)
    for each in model.transitions:
        speeds[each.machine, each.source] += _frequency(model, each)
    in_modes = [speed for key, speed in speeds.items() if speed > 0 and key != (None, None)]
    spans = [_STAYS / speed for speed in in_modes or speeds.values() if speed > 0]
    spans += [1.5 * date.value for each in dated for date in each.dates if date.value > 0]
    if not spans:
        return None
    unit = 10.0 ** math.floor(math.log10(max(spans)))
    return next(step * unit for step in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if step * unit >= max(spans) * (1 - 1e-9))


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
