"""Derivatives by simulation: differences between runs that share their random numbers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from pdmpdsl.analysis.sensitivities.differences import Line, infinite, solved
from pdmpdsl.analysis.sensitivities.directions import Direction, Slope
from pdmpdsl.engines.contract import Estimate, Request
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.planner.budget import Limited

_REPLICAS = 12
_SHARE = 0.1
_WAY = "common random numbers"

# Weights on the changes at one and two steps: for the slope, and for a bound on its bias.
_CENTRAL = {1: (1 / 2, -1 / 6), -1: (-1 / 2, 1 / 6), 2: (0.0, 1 / 12), -2: (0.0, -1 / 12)}
_ONE_SIDED = {1: (2.0, 1.0), 2: (-1 / 2, -1 / 2)}


class Replication:
    """The effort of one simulation is split into independent replicas, whose scatter gives the error of a slope."""

    def __init__(self, request: Request, method: MonteCarlo, time_limit: float | None) -> None:
        self.request = request
        self.base = solved(request, Limited(method, time_limit))
        if not math.isfinite(self.base.value[0]):
            raise infinite(request)
        histories = method.histories and max(method.histories // _REPLICAS, 1)
        events = max(method.max_events / _REPLICAS / (1 if histories else 4), 1000)
        seeds = np.random.SeedSequence(method.seed).generate_state(_REPLICAS).tolist()
        replicas = [
            Limited(replace(method, seed=seed, histories=histories, max_events=events), time_limit) for seed in seeds
        ]
        self._replicas: list[tuple[Limited, Estimate]] = [(each, solved(request, each)) for each in replicas]

    def slope(self, direction: Direction) -> Slope:
        far, sides = Line(self.request, *self._replicas[0], direction).first_step(2 * _SHARE)
        scale, step = direction.scale or far / (2 * _SHARE), far / 2 * (sides or (1,))[0]
        weights = _CENTRAL if len(sides) == 2 else _ONE_SIDED
        lines = [Line(self.request, method, base, direction) for method, base in self._replicas]
        changes = [[line.at(count * step) for count in weights] for line in lines] if sides else [[None]]
        if any(None in each for each in changes):
            return Slope(math.nan, math.inf, scale, _WAY)
        found, table = np.array(changes, dtype=float), np.array(list(weights.values())) / step
        slopes, biases = (found[..., 0] @ table).T
        spread = special.stdtrit(_REPLICAS - 1, 0.975) * slopes.std(ddof=1) / math.sqrt(_REPLICAS)
        if np.count_nonzero(slopes) < _REPLICAS - 2:  # too few histories changed for their scatter to mean much
            spread = max(spread, float((found[..., 1] @ np.abs(table[:, 0])).mean()) / math.sqrt(_REPLICAS))
        return Slope(float(slopes.mean()), float(spread + 1.5 * abs(biases.mean())), scale, _WAY)
