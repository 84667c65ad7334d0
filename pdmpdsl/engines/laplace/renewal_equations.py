"""The curves of a semi-Markov process, from the Laplace transform of its renewal equations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import Distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.laplace import inversion
from pdmpdsl.engines.laplace.inversion import Complexes
from pdmpdsl.numerics.polynomials import combined

_MOST_OCTAVES = 64
_EARLIEST_NODE = 1e-70
_RINGING_GAIN = 0.1


class Risk(NamedTuple):
    """A way out of `state`, after a time that is `law` over `speed`; with no law, at the rate `speed`."""

    state: int
    law: Distribution | None
    speed: float

    def hazard(self, times: Floats) -> Floats | float:
        return self.speed * self.law.hazard(self.speed * times) if self.law else self.speed

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.law.cumulative_hazard(self.speed * times) if self.law else self.speed * times

    def time_at(self, totals: Floats) -> Floats:
        return (self.law.age_at(totals) if self.law else totals) / self.speed


@dataclass(frozen=True)
class Renewal:
    """Each state is entered afresh. Arrays are by [state], [risk, state], [output, state] and [output, risk].

    An output is worth `outputs` in each state, and gains `counts` when a risk strikes. Those `integrated` are summed
    over time, starting from `initial_counts`.
    """

    initial: Floats
    risks: Sequence[Risk]
    targets: Floats
    outputs: Floats
    counts: Floats
    initial_counts: Floats
    integrated: Sequence[int]


class Inverted(NamedTuple):
    """By output and time."""

    values: Floats
    errors: Floats


def at_start(process: Renewal) -> Floats:
    """The outputs at time 0, not integrated. A frequency may be infinite."""
    values = process.outputs @ process.initial
    for risk, counts in zip(process.risks, process.counts.T, strict=True):
        if process.initial[risk.state] and counts.any():
            values[counts != 0] += counts[counts != 0] * process.initial[risk.state] * risk.hazard(np.zeros(1))
    return values


def curves(process: Renewal, times: Floats) -> Inverted | None:
    """The outputs at sorted positive times, each from the transform for its own octave; None if out of reach."""
    horizon = float(times[-1])
    octave_of = np.log2(horizon / times).astype(np.int64)
    octaves = sorted(set(octave_of.tolist()))
    found = _octaves(process, horizon, octaves)
    if found and found.rings[0]:
        # Waves too quick for the late octaves escape both of their inverses. They only fade, so look for them earlier.
        quickest = min(float(risk.time_at(np.ones(1))[0]) for risk in process.risks)
        count = math.ceil(math.log2(max(horizon / quickest, 2)))
        octaves = sorted({*octaves, *range(min(count, _MOST_OCTAVES + 1))})
        found = _octaves(process, horizon, octaves)
    if not found:
        return None
    values, errors = np.empty((2, len(process.outputs), len(times)))
    has_finer_waves = np.flatnonzero(found.rings)
    last_ringing = has_finer_waves[-1] + 1 if has_finer_waves.size else 0
    for position, octave in enumerate(octaves):
        if (within := np.flatnonzero(octave_of == octave)).size:
            values[:, within] = inversion.inverse(found.transforms[:, position], times[within] * 2.0**octave / horizon)
            errors[:, within] = found.errors[:, position : max(position, last_ringing) + 1].max(axis=1)[:, None]
    return Inverted(values, errors)


class _Octaves(NamedTuple):
    """By output and octave. An octave `rings` if some cycle of states passes waves that are too quick for it."""

    transforms: Complexes
    errors: Floats
    rings: Floats


def _octaves(process: Renewal, horizon: float, octaves: Sequence[int]) -> _Octaves | None:
    levels = np.array(sorted({*octaves, *(each - 1 for each in octaves)}))
    horizons = horizon * 0.5**levels
    earliest = min(_earliest(risk) for risk in process.risks) / horizons[0]
    if len(octaves) > _MOST_OCTAVES or not earliest > _EARLIEST_NODE:
        return None
    staying, striking = _kernels(process, horizons, inversion.quadrature(min(earliest, 1e-8)))
    entries, gains = _entries(process, inversion.POINTS * staying, striking)
    transforms = _combined(process.outputs, entries * staying)
    if process.counts.any():
        struck = entries[[risk.state for risk in process.risks]] * striking
        transforms += _combined(process.counts, struck) / horizons[:, None]
    for row in process.integrated:
        transforms[row] = (transforms[row] * horizons[:, None] + process.initial_counts[row]) / inversion.POINTS
    own = levels.searchsorted(octaves)
    errors = inversion.errors(transforms[:, own], transforms[:, own - 1])
    return _Octaves(transforms[:, own], errors, gains[own] > _RINGING_GAIN)


def _earliest(risk: Risk) -> float:
    """A time before which a risk is either nothing or a plain power of time."""
    negligible, small = risk.time_at(np.array([1e-14, 1e-7]))
    return float(max(negligible, 0.02 * small))


def _combined(weights: Floats, terms: Complexes) -> Complexes:
    """Real weights on the two parts side by side, which spares a complex product."""
    return combined(weights, terms.view(float)).view(complex)


def _kernels(process: Renewal, horizons: Floats, rule: inversion.Quadrature) -> tuple[Complexes, Complexes]:
    """The transforms of each state's survival and of each risk's density, by horizon and point."""
    size, times = len(process.initial), np.outer(horizons, rule.nodes)
    values = np.zeros((size + len(process.risks), *times.shape))
    survivals = values[:size]
    for risk in process.risks:
        survivals[risk.state] -= risk.cumulative_hazard(times)
    # Subnormal numbers are slow, and an overflowing hazard must meet an exact zero.
    is_alive = survivals > -600
    np.exp(np.maximum(survivals, -600), out=survivals)
    survivals *= is_alive
    for row, risk in enumerate(process.risks, size):
        rates = risk.hazard(times) * horizons[:, None]
        np.multiply(rates, survivals[risk.state], out=values[row], where=is_alive[risk.state])
    transforms = rule.transform(values)
    return transforms[:size], transforms[size:]


def _entries(process: Renewal, leaks: Complexes, striking: Complexes) -> tuple[Complexes, Floats]:
    """The transform of the entries into each state, and by horizon the most that a cycle returns of the quickest waves.

    Each pivot is summed from what leaves (Grassmann, Taksar and Heyman, 1985), so a quick cycle keeps a slow leak.
    """
    size = len(process.initial)
    passing = np.zeros((size + 1, size + 1, *leaks.shape[1:]), complex)  # by source and target; the last is outside
    passing[:size, size], passing[size, :size] = leaks, process.initial[:, None, None]
    for risk, targets, transform in zip(process.risks, process.targets, striking, strict=True):
        for target in np.flatnonzero(targets).tolist():
            passing[risk.state, target] += targets[target] * transform
    gains = np.zeros(leaks.shape[1])
    for k in range(size):
        gains = np.maximum(gains, np.abs(passing[k, k, :, inversion.BAND_EDGE]))
        passing[k + 1 :, k] /= passing[k, k + 1 :].sum(axis=0)
        if k + 1 < size:
            passing[k + 1 :, k + 1 :] += passing[k + 1 :, k, None] * passing[k, k + 1 :]
    entries = passing[size, :size]
    for k in range(size - 2, -1, -1):
        entries[k] += (entries[k + 1 :] * passing[k + 1 : size, k]).sum(axis=0)
    return entries, gains
