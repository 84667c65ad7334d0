"""`distribution`: the law of a total, such as a year's down time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pdmpdsl.analysis.distribution_meters import METER, with_meter
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.analysis.tabular import Tabulated
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.notices import warn
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import TRUE
from pdmpdsl.engines.arguments import is_number, one_measure
from pdmpdsl.engines.contract import SIMULATION_RTOL, Method, Request
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import ArgumentError, ConvergenceWarning
from pdmpdsl.language.component import Component
from pdmpdsl.language.numbers import conversion_hint, is_real, plain_numbers, probabilities
from pdmpdsl.planner.budget import TIME_LIMIT, LeftOut, Limited, budget
from pdmpdsl.planner.derived.stopwatches import with_stopwatches

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

ONE_PERCENT: float = LeftOut(SIMULATION_RTOL)
_SHOWN_LEVELS = (0.1, 0.5, 0.9, 0.99)
_TOTAL_NAMES = {"unavailability": "down time", "availability": "up time", "failure_frequency": "outages"}


class _Law(Protocol):
    @property
    def mean(self) -> float: ...
    @property
    def mean_error(self) -> float: ...
    def cdf(self, x: Floats, /) -> Any: ...
    def cdf_error(self, x: Floats, /) -> Any: ...
    def quantile(self, probability: Floats, /) -> Any: ...
    def quantile_error(self, probability: Floats, /) -> Any: ...


@deeply
def distribution(
    model: Component,
    measure: Any = "unavailability",
    until: float | None = None,
    method: Method | None = None,
    rtol: float | None = ONE_PERCENT,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Distribution:
    """The law of a measure's total from time 0: how much the down time, outages, production or cost can vary.

    Args:
        model: The component.
        measure: A name or a measure. "unavailability" adds up to the down time, and "failure_frequency" to the number
            of outages. A `Cumulative`, discounted or not, or an `Average` is taken as it is.
        until: The end of the period. It is required.
        method: `MonteCarlo(...)`, which is the default. `FiniteVolume()` serves models of a few modes.
        rtol: The relative error to reach in the mean and in the 10%, 50% and 90% quantiles; for a deterministic
            method, the error in the distribution function. Left out, it is 1%.
        time_limit: Wall seconds for the whole call, as for `solve`.

    >>> pump = Unit(life=Exponential(mean=1000), repair=0, failure_cost=100)
    >>> year = distribution(pump, "cost", until=8760, method=MonteCarlo(20_000, seed=1))
    >>> round(year.quantile(0.5)), round(year.cdf(1000), 1)
    (900, 0.7)
    """
    with budget(time_limit, method):
        end = checked_until(until)
        request = make_request(model, np.array([end]), one_measure(measure), ONE_PERCENT if rtol is None else rtol)
        request = with_stopwatches(request)
        ((name, flat),) = request.model.measures.items()
        if flat.is_first_passage:
            raise ArgumentError(
                f"{name!r} is about a first passage, not a total. The law of the time to the first failure is the "
                'curve solve(model, times, ["unreliability"]).'
            )
        if flat.over == "instant":
            request, name = request.asking({name: replace(flat, over="cumulative")}), _TOTAL_NAMES.get(name, name)
        if name == "measure" and not isinstance(measure, (str, Mapping)):  # it has no name of its own
            name = "the average" if flat.over == "average" else "the total"
        if method is None or isinstance(method, MonteCarlo):
            return _simulated(request, name, method or MonteCarlo())
        marginal = Limited(method, time_limit)._marginal(
            replace(request, model=with_meter(request.model, end)), (METER,), TRUE
        )
        found = Distribution(request, name, marginal, method, marginal.error <= request.rtol, ())
        if not found.converged:
            _warn_of_miss(request, name, f"Its probabilities are within {marginal.error:.1e}. Try MonteCarlo().")
        return found


def checked_until(until: Any) -> float:
    if not (is_real(until) and is_number(float(until)) and until > 0) or until is True:
        fix = conversion_hint(until) or " Write until=8760."
        raise ArgumentError(f"until must be one finite time above zero, but is {until!r}.{fix}")
    return float(until)


def _simulated(request: Request, name: str, method: MonteCarlo) -> Distribution:
    from pdmpdsl.engines.simulation.estimators.totals import simulate_totals

    assert request.times is not None
    campaign = method._campaign(request)
    totals = simulate_totals(campaign, request.model, float(request.times[0]))
    notes = (*campaign.notes, "Errors are 95% half-widths.")
    found = Distribution(request, name, totals, method._as_run(campaign.seed), totals.accuracy <= request.rtol, notes)
    if not found.converged and (method.histories is None or campaign.is_cut):
        _warn_of_miss(request, name, " ".join(campaign.advice))
    return found


def _warn_of_miss(request: Request, name: str, advice: str) -> None:
    warn(
        f"{request.model.name}: rtol={request.rtol:g} was not reached for the law of {name}. {advice}",
        ConvergenceWarning,
    )


class Distribution(Tabulated):
    """What `distribution` returns. Each figure has an error, under its own name followed by `_error`.

    Attributes:
        mean: The expected total, with `mean_error`.
        until: The end of the period.
        converged: Whether `rtol` was met.
        statistical: Whether the errors are the half-widths of 95% confidence intervals.
        method: The method that ran, with its seed.
        notes: How the figures were obtained, in sentences.
    """

    def __init__(
        self, request: Request, name: str, law: _Law, method: Method, converged: bool, notes: tuple[str, ...]
    ) -> None:
        assert request.times is not None
        self.name, self.until, self.rtol, self._title = name, float(request.times[0]), request.rtol, request.model.name
        self.mean, self.mean_error, self._law = law.mean, law.mean_error, law
        self.method, self.converged, self.notes = method, bool(converged), notes
        self.statistical = isinstance(method, MonteCarlo)

    def cdf(self, x: Any) -> Any:
        """The probability that the total is at most `x`, which is a number or several."""
        return _as_asked(self._law.cdf(_totals(x)))

    def cdf_error(self, x: Any) -> Any:
        """The error of `cdf(x)`."""
        return _as_asked(self._law.cdf_error(_totals(x)))

    def quantile(self, probability: Any) -> Any:
        """The least total that is not exceeded with this probability. 0.9 gives that of a bad year in ten."""
        return _as_asked(self._law.quantile(probabilities(probability)))

    def quantile_error(self, probability: Any) -> Any:
        """The error of `quantile(probability)`."""
        return _as_asked(self._law.quantile_error(probabilities(probability)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the distribution function, with its error and main figures, on matplotlib axes, and return them."""
        from pdmpdsl.views.distribution_plots import plot_distribution

        return plot_distribution(self, ax)

    def _table(self) -> Table:
        from pdmpdsl.views.digits import plain
        from pdmpdsl.views.tables import Column, Table

        labels = ["mean", *(f"{level:.0%} quantile" for level in _SHOWN_LEVELS)]
        values = [self.mean, *self.quantile(_SHOWN_LEVELS)]
        errors = [self.mean_error, *self.quantile_error(_SHOWN_LEVELS)]
        title = (
            f"{self._title}: {self.name} until t = {plain(self.until)}{'' if self.converged else ' (not converged)'}"
        )
        return Table((Column("figure", labels), Column("value", values, errors)), title, self.notes, most_digits=7)


def _as_asked(figures: Any) -> Any:
    return figures if np.ndim(figures) else float(figures)


def _totals(x: Any) -> Floats:
    totals = plain_numbers(x, "the total")
    if np.isnan(totals).any():
        raise ArgumentError("the total must be a number, but is nan. Check where it comes from.")
    return np.clip(totals, -1e300, 1e300)
