"""`fit`: a law from field data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from pdmpdsl.analysis.fitting_likelihoods import FAMILIES, Likelihood
from pdmpdsl.analysis.tabular import Lookup, Tabular, Tabulated
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.notices import warn
from pdmpdsl.engines.arguments import is_number
from pdmpdsl.errors import ArgumentError, ModelWarning, SolverError
from pdmpdsl.language import laws

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_FEWEST_FAILURES = 3
"""For a law with two parameters."""
_ENOUGH_FAILURES = 10
_LONGEST = 1e100


def fit(family: type[laws.Law], durations: Iterable[float], censored: Any = None, *, confidence: float = 0.95) -> Fit:
    """The law of a family that makes the observed durations most likely, with confidence intervals.

    Args:
        family: `Weibull`, `LogNormal`, `Gamma` or `Exponential`: the class itself.
        durations: Times to failure, or times to repair.
        censored: The units that had not failed when they were last seen. Give a list of their ages; or, if those are
            among `durations`, a list as long that is True for each of them.
        confidence: The level of the intervals.

    >>> fitted = fit(Exponential, [120, 340, 95, 410, 220, 75, 510, 180, 260, 290], censored=[500, 500])
    >>> round(fitted.law.mean()), [round(end) for end in fitted.intervals["mean"]]
    (350, [200, 698])
    """
    name = next((each for each in FAMILIES if family is getattr(laws, each)), None)
    if name is None:
        raise ArgumentError(
            f"fit takes one of the classes {', '.join(FAMILIES)} first, but got {family!r:.60}. "
            "Write fit(Weibull, durations)."
        )
    if not (is_number(confidence) and 0 < confidence < 1):
        raise ArgumentError(f"confidence must lie between 0 and 1, but is {confidence!r}. Write 0.9 for 90%.")
    fitted = Fit(name, *_observations(durations, censored), float(confidence))
    if fitted.failures < _ENOUGH_FAILURES:
        warn(fitted.notes[-1], ModelWarning)
    return fitted


def _array(given: Any, name: str) -> Any:
    try:
        array: Any = np.asarray(given if hasattr(given, "__array__") else list(given))
        is_flags = array.dtype.kind == "O" and all(isinstance(each, (bool, np.bool_)) for each in array.flat)
        array = (
            array.astype(bool if is_flags or array.dtype.kind == "b" else float)
            if array.dtype.kind in "biufO"
            else None
        )
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != 1:
        raise ArgumentError(
            f"{name} must be a flat list of numbers, but is {given!r:.60}. Convert dates and text to numbers first."
        )
    return array


def _observations(durations: Any, censored: Any) -> tuple[Floats, Floats]:
    """The durations that ended in failure, and those that did not."""
    times, given = (
        _array(durations, "durations").astype(float),
        _array(() if censored is None else censored, "censored"),
    )
    count = len(times)
    if len(given) and (
        given.dtype == bool or (np.isin(given, (0, 1)).all() and (len(given) == len(times) or 0 in given))
    ):
        if len(given) != len(times):
            raise ArgumentError(
                f"censored has {len(given)} flags, but there are {len(times)} durations. Give a flag for each."
            )
        is_running = given.astype(bool)
    else:
        is_running = np.arange(len(times) + len(given)) >= len(times)
        times = np.concatenate([times, given])
    is_valid = ((times > 1 / _LONGEST) | (is_running & (times == 0))) & (times < _LONGEST)
    if not is_valid.all():
        at = int(np.argmin(is_valid))
        where = f"durations[{at}]" if at < count else f"censored[{at - count}]"
        raise ArgumentError(
            f"a duration must be positive and finite, but {where} is {times[at]:g}. Correct or remove it."
        )
    return times[~is_running], times[is_running]


class Fit(Tabulated):
    """`law` is the fitted law. `parameters` and `intervals` have its arguments and their bounds, by keyword.

    `failures` and `censored` count the data. `log_likelihood` and `aic` judge the fit: a lower `aic` is better.
    To carry its uncertainty into a model, give the fit itself to `propagate`, at the path of the law.
    """

    def __init__(self, family: str, failed: Floats, running: Floats, confidence: float) -> None:
        self.family, self.confidence, self._data = family, confidence, (failed, running)
        self.failures, self.censored = len(failed), len(running)
        _check_enough(family, failed)
        self._likelihood = likelihood = Likelihood(family, failed, running)
        if likelihood.is_degenerate:
            raise SolverError(
                f"the failures are too alike, or too unlike, for a {family} law to fit them. For a duration that "
                "hardly varies, give the number itself."
            )
        arguments = likelihood.arguments(likelihood.form, likelihood.location)
        self.parameters = Lookup({name: float(value) for name, value in arguments.items()}, "parameter")
        self.law = getattr(laws, family)(**self.parameters)
        self.log_likelihood, self.aic = likelihood.peak, 2 * (len(arguments) - likelihood.peak)
        self.notes: tuple[str, ...] = (
            f"By maximum likelihood, with {100 * confidence:g}% likelihood-ratio intervals.",
        )
        if self.failures < _ENOUGH_FAILURES:
            self.notes += (
                f"The {family} law rests on only {self.failures} failure{'s' * (self.failures > 1)}, so it is "
                "uncertain, and even its intervals are somewhat too narrow. Look at .intervals, and give the fit to "
                "propagate().",
            )

    @cached_property
    def intervals(self) -> Mapping[str, tuple[float, float]]:
        likelihood, score = self._likelihood, float(special.ndtri((1 + self.confidence) / 2))
        ends = [[at(side * score) for side in (-1, 1)] for at in (likelihood.form_at, likelihood.location_at)]
        arguments = likelihood.arguments(*np.array(ends))
        return Lookup({name: (float(min(both)), float(max(both))) for name, both in arguments.items()}, "parameter")

    def compare(self) -> Comparison:
        """The fits of all the families that these data allow, the best first."""
        fits = [self]
        for family in (each for each in FAMILIES if each != self.family):
            try:
                fits.append(Fit(family, *self._data, self.confidence))
            except (ArgumentError, SolverError):
                continue
        return Comparison(fits)

    def plot(self, ax: Any = None) -> Any:
        """Draw the probability plot, on which a law that fits follows the points, and return the matplotlib axes."""
        from pdmpdsl.views.fit_plots import plot_fits

        return plot_fits([self], ax)

    def _draws(self, shares: Floats) -> dict[str, Floats]:
        """Arguments of the law, with their correlation, from rows of two uniform numbers."""
        return self._likelihood.arguments(*self._likelihood.draws(shares))

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        lows, highs = zip(*self.intervals.values(), strict=True)
        columns = {"estimate": self.parameters.values(), "low": lows, "high": highs}
        rounded = [Column(name, [float(f"{each:.4g}") for each in values]) for name, values in columns.items()]
        title = f"{self.family}, from {self.failures:,} failures and {self.censored:,} censored durations"
        return Table((Column("parameter", list(self.parameters)), *rounded), title, self.notes)


def _check_enough(family: str, failed: Floats) -> None:
    if not len(failed):
        raise ArgumentError(
            "no duration ended in a failure, so no law can be fitted. With a constant rate, the mean life is above a "
            "third of the total running time, at 95% confidence."
        )
    if family != "Exponential" and (len(failed) < _FEWEST_FAILURES or np.ptp(failed) < 1e-9 * failed[0]):
        raise ArgumentError(
            f"a {family} law needs at least {_FEWEST_FAILURES} failures, not all at one time, but there are "
            f"{len(failed)} at {len(np.unique(failed))} different times. Gather more, or fit an Exponential."
        )


class Comparison(Tabular):
    """A `Fit` by the name of its family, in order of `aic`. `best` is the first."""

    def __init__(self, fits: Iterable[Fit]) -> None:
        super().__init__({each.family: each for each in sorted(fits, key=lambda each: each.aic)}, "family")
        self.best: Fit = next(iter(self.values()))

    def plot(self, ax: Any = None) -> Any:
        """Draw all the laws on one probability plot, and return the matplotlib axes."""
        from pdmpdsl.views.fit_plots import plot_fits

        return plot_fits(list(self.values()), ax)

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        fits = list(self.values())
        odds = [math.exp((self.best.aic - each.aic) / 2) for each in fits]
        columns = (
            Column("family", list(self)),
            Column("parameters", [", ".join(f"{k}={v:.4g}" for k, v in each.parameters.items()) for each in fits]),
            Column("mean", [float(f"{each.law.mean():.4g}") for each in fits]),
            Column("aic", [round(each.aic, 1) for each in fits]),
            Column("weight", [round(each / sum(odds), 2) for each in odds]),
        )
        note = "The data cannot tell apart families whose aic is within about 2. The weights are Akaike's."
        return Table(columns, "Families of laws, the best first", (note,))
