"""Solves a model by two engines that share nothing numerical, and says whether they agree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdmpdsl.analysis.result import Result
from pdmpdsl.analysis.solving import solve, steady_state
from pdmpdsl.core.deadline import allowing, seconds_left
from pdmpdsl.core.notices import collecting
from pdmpdsl.engines.contract import Method
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import TIME_LIMIT, budget
from pdmpdsl.planner.choice import FiniteVolume
from pdmpdsl.process.flattening.flatten import Wanted

_FALSE_ALARMS = 1e-3
_TELLING = 0.25
"""A comparison tells something if it would catch a difference of this share of the figure."""


class Comparison(NamedTuple):
    """One measure, at the time where the engines are furthest apart for their errors."""

    measure: str
    time: float | None
    value: float
    error: float
    simulated: float
    simulated_error: float
    agree: bool
    conclusive: bool


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """`agree` is false only if the errors cannot explain a difference; it then takes a fault, or luck of 1 in 1000.

    `conclusive` is false if some measure's errors are too wide to show a difference of a quarter of its size.
    """

    result: Result
    simulated: Result
    comparisons: tuple[Comparison, ...]

    @property
    def agree(self) -> bool:
        return all(each.agree for each in self.comparisons)

    @property
    def conclusive(self) -> bool:
        return not self.agree or all(each.conclusive for each in self.comparisons)

    @property
    def verdict(self) -> str:
        if apart := [each.measure for each in self.comparisons if not each.agree]:
            return f"The engines DISAGREE on {', '.join(apart)}: trust neither figure until you know why."
        if coarse := [each.measure for each in self.comparisons if not each.conclusive]:
            return (
                f"The engines do not disagree, but the simulation is too coarse to tell for {', '.join(coarse)}. "
                "Give it more histories."
            )
        return "The engines agree."

    def __bool__(self) -> bool:
        return self.agree

    def __repr__(self) -> str:
        lines = [self.verdict]
        for each in self.comparisons:
            when = "" if each.time is None else f" at t = {each.time:g}"
            lines.append(
                f"  {each.measure}{when}: {each.value:.8g} ± {each.error:.1e}, "
                f"simulated {each.simulated:.8g} ± {each.simulated_error:.1e}"
            )
        return "\n".join(lines)


def cross_check(
    model: Component,
    times: Any = None,
    measures: Wanted = None,
    method: Method | None = None,
    simulation: MonteCarlo | None = None,
    rtol: float = 1e-3,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> CrossCheck:
    """Compare `method` (finite volumes) with `simulation`, at `times` or in the long run.

    Args:
        model: The component to check.
        times: The times to compare at. Leave them out for the long run.
        measures: As for `solve`.
        method: The deterministic method to check; `FiniteVolume()` by default.
        simulation: By default it has a fixed seed, and stops at `rtol` or after a few seconds of work.
        rtol: The relative error that both engines aim at.
        time_limit: Wall seconds for both engines together, or None for no limit. The first gets half of them.

    >>> pump = Unit(life=Weibull(shape=2, scale=1000), repair=LogNormal(mean=24, cv=1))
    >>> cross_check(pump, [500], ["reliability"], rtol=0.01).verdict
    'The engines agree.'
    """
    if simulation is not None and not isinstance(simulation, MonteCarlo):
        raise ArgumentError(f"simulation= must be a MonteCarlo, but is {simulation!r}. Write MonteCarlo(histories=).")
    if isinstance(method, MonteCarlo):
        raise ArgumentError("method= is what the simulation checks, so it cannot be MonteCarlo. Use simulation=.")
    if isinstance(measures, Iterator):
        measures = list(measures)

    def run(engine: Method) -> Result:
        if times is None:
            return steady_state(model, measures, engine, rtol, time_limit=None)
        return solve(model, times, measures, engine, rtol, time_limit=None)

    with budget(time_limit, method):
        with allowing(seconds_left() / 2, is_firm=False):
            result = run(method or FiniteVolume())
        times = result.times
        with collecting(is_silent=True):  # the verdict says when the simulation is too coarse
            simulated = run(simulation or MonteCarlo(seed=0, max_events=4e7))
    # Bonferroni's bound turns 95% half-widths into ones that hold for all the figures at once.
    figures = sum(np.size(result[name]) for name in result)
    widening = float(special.ndtri(1 - _FALSE_ALARMS / (2 * figures))) / 1.96
    return CrossCheck(result, simulated, tuple(_compare(name, result, simulated, widening) for name in result))


def _compare(name: str, result: Result, simulated: Result, widening: float) -> Comparison:
    columns = result, result.error, simulated, simulated.error
    value, error, estimate, noise = (np.atleast_1d(each[name]) for each in columns)
    is_probability = result._request.model.measures[name].is_probability
    rounding = 1e-15 if is_probability else 1e-12  # an availability may have twelve nines
    with np.errstate(all="ignore"):
        allowed = error + widening * noise + rounding * np.abs(np.nan_to_num(value, posinf=0.0, neginf=0.0))
        excess = np.where((value == estimate) | np.isinf(allowed), 0.0, np.abs(value - estimate) / allowed)
    worst = int(np.argmax(excess))
    size = np.minimum(value, 1 - value) if is_probability else np.abs(value)
    peak = int(np.argmax(size))
    is_certain = is_probability and size[peak] <= error[peak] and allowed[peak] <= 1e-9  # 0 or 1, up to rounding
    is_telling = is_certain or (allowed[peak] <= _TELLING * size[peak] and np.isfinite(allowed[peak]))
    time = None if result.times is None else float(result.times[worst])
    figures = float(value[worst]), float(error[worst]), float(estimate[worst]), float(noise[worst])
    return Comparison(name, time, *figures, agree=bool(excess[worst] <= 1), conclusive=bool(is_telling))
