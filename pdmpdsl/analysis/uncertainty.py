"""`propagate`: from laws on the parameters to percentiles of the measures."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from pdmpdsl.analysis.decisions.study import MOST_POINTS, Outcome, Point, Study, announce
from pdmpdsl.analysis.fitting import Fit
from pdmpdsl.analysis.solving import checked_times
from pdmpdsl.analysis.sweeps import stacked
from pdmpdsl.analysis.tabular import Lookup, Tabular
from pdmpdsl.core.distributions import Distribution, distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import AGE, name
from pdmpdsl.engines.arguments import check_by_path, is_number, whole_number
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError, ModelError
from pdmpdsl.language.component import Component, with_settings
from pdmpdsl.language.expressions import as_term
from pdmpdsl.planner.budget import TIME_LIMIT, LeftOut
from pdmpdsl.process.flattening.flatten import Wanted, flatten

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_RTOL = LeftOut(1e-3)


def propagate(
    model: Component,
    laws: Mapping[str, Any],
    times: Any = None,
    measures: Wanted = None,
    method: Method | None = None,
    rtol: float | None = _RTOL,
    *,
    samples: int = 200,
    percentiles: Iterable[float] = (5, 50, 95),
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    time_limit: float | None = TIME_LIMIT,
) -> Uncertainty:
    """Percentiles of the measures, when the parameters are uncertain.

    Args:
        model: The component to solve.
        laws: By path, the law of a number, or the result of `fit` in the place of a law. They are independent, but one
            fit under several paths gives them all the same draw.
        times: The times. By default, the long run.
        measures: As for `solve`.
        method: As for `solve`.
        rtol: The relative error of each solve.
        samples: At how many points of a Latin hypercube the model is solved.
        percentiles: Those to report, from 0 to 100.
        seed: Fixes the draws.
        workers: As for `sweep`.
        executor: As for `sweep`.
        time_limit: Wall seconds for each solve, as for `solve`.

    >>> pump = Unit(life=Exponential(mean=1000), repair=Exponential(mean=10))
    >>> spread = propagate(pump, {"life.mean": Uniform(low=490, high=1490)}, samples=40, seed=1, workers=1)
    >>> round(float(spread["unavailability"][1]), 2)
    0.01
    """
    check_by_path(model, laws, "laws", '{"life.scale": LogNormal(median=1000, error_factor=3)}')
    fits = {path: law for path, law in laws.items() if isinstance(law, Fit)}
    numerical = {path: _law(path, law) for path, law in laws.items() if path not in fits}
    model = _with_fitted_laws(model, fits)
    _refuse_law_parameters(model, numerical)
    count, levels = whole_number("samples", samples, 2) or 200, _checked_percentiles(percentiles)
    if count > MOST_POINTS:
        raise ArgumentError(f"samples may be at most {MOST_POINTS:,}, but is {count:,}. A few hundred usually do.")
    seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
    draws = _draws(numerical, fits, count, np.random.default_rng(seed))
    asked = None if times is None else checked_times(times)
    study = Study(model, asked, measures, method, rtol, workers, executor, seed, time_limit)
    points = [{path: float(values[index]) for path, values in draws.items()} for index in range(count)]
    names = list(study.first_request(points).model.measures)
    outcomes = study.solve_all(points, f"Solving {count:,} samples")
    return Uncertainty(study, points, outcomes, names, levels, seed, announce(study, points, outcomes))


def _draws(
    laws: Mapping[str, Distribution], fits: Mapping[str, Fit], count: int, random: np.random.Generator
) -> dict[str, Floats]:
    def shares() -> Floats:
        return (random.permutation(count) + random.uniform(1e-12, 1, count)) / count

    draws = {path: law.quantile(shares()) for path, law in laws.items()}
    by_fit = {each: each._draws(np.transpose([shares(), shares()])) for each in dict.fromkeys(fits.values())}
    for path, each in fits.items():
        if twice := [f"{path}.{keyword}" for keyword in by_fit[each] if f"{path}.{keyword}" in draws]:
            raise ArgumentError(f"{twice[0]!r} has a law of its own, and is also set by the fit at {path!r}. Keep one.")
        draws |= {f"{path}.{keyword}": values for keyword, values in by_fit[each].items()}
    return draws


def _with_fitted_laws(model: Component, fits: Mapping[str, Fit]) -> Component:
    """A fit replaces a law that is a parameter. One that is written in a transition must already be of its form."""
    flat = None
    with suppress(ModelError):
        flat = flatten(model) if fits else None
    written = {each.path: each.value for each in flat.transitions if each.path in fits} if flat else {}
    for path, law in written.items():
        form = (fits[path].family, tuple(fits[path].parameters))
        family = law.value.family if law.op == "law" else "Exponential"  # which has become a rate
        if flat and (family != form[0] or not {f"{path}.{each}" for each in form[1]} <= set(flat.parameters)):
            raise ArgumentError(
                f"{path!r} is a transition whose law is not {form[0]}({'=, '.join(form[1])}=), as the fit is. "
                "Make the law a Parameter, and name that."
            )
    laws = {path: each.law for path, each in fits.items() if path not in written}
    return with_settings(model, laws) if laws else model


def _law(path: str, law: Any) -> Distribution:
    term = as_term(law, f"the law of {path}")
    if term.op != "law" or term.leaves - {AGE}:
        raise ArgumentError(
            f"{path!r} needs a law with numbers as its arguments, but has {law!r}. Write Uniform(low=1, high=2)."
        )
    return distribution(term)


def _refuse_law_parameters(model: Component, paths: Iterable[str]) -> None:
    """A number drawn in the place of a law would silently turn it into a fixed delay."""
    flat = None
    with suppress(ModelError):  # the uncertain parameters need have no value yet
        flat = flatten(model)
    for path in paths:
        if flat is not None and path in flat.parameters and flat.inliner()(name(path)).op == "law":
            arguments = [each for each in flat.parameters if each.startswith(f"{path}.")]
            raise ArgumentError(
                f"{path!r} is itself a law, and only numbers can be uncertain. "
                f"Name one of its arguments{': ' * bool(arguments)}{', '.join(arguments)}."
            )


def _checked_percentiles(percentiles: Any) -> tuple[float, ...]:
    levels = tuple(percentiles) if np.iterable(percentiles) else (percentiles,)
    if not levels or not all(is_number(each) and 0 < each < 100 for each in levels):
        raise ArgumentError(f"percentiles must lie between 0 and 100, but are {percentiles!r}. Write (5, 50, 95).")
    return tuple(map(float, levels))


def _percentile(values: Floats, errors: Floats, share: float) -> tuple[Floats, Floats]:
    """A quantile along the first axis, with an error from order statistics, which hold whatever the law.

    Each sample is moved by its own error, and a failed one is put at whichever end widens the interval.
    """
    count, is_failed = len(values), np.isnan(values)
    below = special.bdtr(np.arange(count + 1), count, share)
    ranks = int(np.searchsorted(below, 0.025, side="right")), int(np.searchsorted(below, 0.975)) + 1
    solved = values[~is_failed.reshape(count, -1)[:, 0]]
    with np.errstate(invalid="ignore"):
        ends = []
        for side, rank in zip((-1, 1), ranks, strict=True):
            moved = np.sort(np.nan_to_num(values + side * errors, nan=side * np.inf, posinf=np.inf, neginf=-np.inf), 0)
            ends.append(moved[rank - 1] if 1 <= rank <= count else np.full(values.shape[1:], side * np.inf))
        if not len(solved):
            return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], np.nan)
        middle = np.quantile(solved, share, axis=0, method="hazen" if np.isfinite(solved).all() else "inverted_cdf")
        return middle, np.where(ends[0] == ends[1], 0.0, np.fmax(middle - ends[0], ends[1] - middle))


def _mean(values: Floats, errors: Floats) -> tuple[Any, Any]:
    solved = ~np.isnan(values).reshape(len(values), -1)[:, 0]
    with np.errstate(invalid="ignore"):
        mean = values[solved].sum(axis=0) / solved.sum()
        spread = special.stdtrit(len(values) - 1, 0.975) * values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return mean, np.nan_to_num(spread + errors.mean(axis=0), nan=np.inf, posinf=np.inf)


class Uncertainty(Tabular):
    """`result[name]` and `result.error[name]`: arrays over `percentiles`, then over `times` if there are any.

    `mean[name]` has the error `mean_error[name]`. Errors are 95% bounds on sampling, plus the solver's own.
    `samples` holds every value, by measure and by parameter path. `failures` and `converged` are as for a sweep.
    """

    def __init__(
        self,
        study: Study,
        points: Sequence[Point],
        outcomes: Sequence[Outcome],
        names: Sequence[str],
        percentiles: tuple[float, ...],
        seed: int | None,
        notes: tuple[str, ...],
    ) -> None:
        self.times, self.percentiles, self.seed, self._model = study.times, percentiles, seed, study.name
        self.converged = all(each.converged for each in outcomes)
        self.failures = tuple((at, each.failure) for at, each in zip(points, outcomes, strict=True) if each.failure)
        self.notes = (f"From {len(points):,} samples, with seed={seed}. Errors are 95% bounds.", *notes)
        found = {each: stacked(outcomes, each, self.times) for each in names}
        drawn = {path: np.array([point[path] for point in points]) for path in points[0]}
        self.samples = Lookup(drawn | {each: found[each][0] for each in names}, "measure or parameter")
        ranked = {each: np.array([_percentile(*found[each], p / 100) for p in percentiles]) for each in names}
        super().__init__({each: figures[:, 0] for each, figures in ranked.items()}, "measure")
        self.error = Lookup({each: figures[:, 1] for each, figures in ranked.items()}, "measure")
        means = {each: _mean(*found[each]) for each in names}
        self.mean = Lookup({each: mean for each, (mean, _) in means.items()}, "measure")
        self.mean_error = Lookup({each: error for each, (_, error) in means.items()}, "measure")

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw a measure's distribution function, or its percentiles over time, and return the matplotlib axes."""
        from pdmpdsl.views.uncertainty_plots import plot_uncertainty

        return plot_uncertainty(self, name or ("unavailability" if "unavailability" in self else next(iter(self))), ax)

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        def column(title: str, values: Iterable[Any], errors: Iterable[Any]) -> Column:
            return Column(title, np.ravel(list(values)), np.ravel(list(errors)))

        repeats = 1 if self.times is None else len(self.times)
        keys = [Column("measure", [each for each in self for _ in range(repeats)])]
        if self.times is not None:
            keys.append(Column("time", np.tile(self.times, len(self))))
        columns = [
            column(f"{level:g}%", (self[each][row] for each in self), (self.error[each][row] for each in self))
            for row, level in enumerate(self.percentiles)
        ]
        columns.append(column("mean", self.mean.values(), self.mean_error.values()))
        title = f"{self._model}{' in the long run' * (self.times is None)}, with uncertain parameters"
        return Table((*keys, *columns), title, self.notes, len(keys))
