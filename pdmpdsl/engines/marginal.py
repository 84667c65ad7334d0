"""The distribution of one or two variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.numbers import plain_numbers, probabilities


@dataclass(frozen=True, repr=False)
class Marginal:
    """The distribution of one or two variables, as `result.marginal(...)` returns it.

    It has a spread part, held as the probabilities of bins, and point masses. For one variable it gives `cdf(x)`,
    `quantile(p)` and `mean`, each with its error under the same name followed by `_error`.

    Args:
        variables: The paths of the variables.
        time: The time, or None in the long run.
        edges: The edges of the bins, for each variable.
        masses: The probability of each bin.
        atoms: The probability of each point, by its position, which is a pair for two variables.
        errors: The estimated error of the distribution function: at each edge for one variable, and a single figure
            for two.

    >>> class Tank(Component):
    ...     level = Variable(initial=Uniform(low=0, high=10), bounds=(0, 10))
    ...     drain = Flow(level, -1)
    ...     up = level > 0
    >>> level = solve(Tank(), 4).marginal("level")
    >>> round(level.atoms[0], 3), round(float(level.quantile(0.9)), 2)
    (0.4, 5.0)
    """

    variables: tuple[str, ...]
    time: float | None
    edges: tuple[Floats, ...]
    masses: Floats
    atoms: Mapping[Any, float]
    errors: Floats

    @property
    def total(self) -> float:
        return float(self.masses.sum() + sum(self.atoms.values()))

    @property
    def error(self) -> float:
        """The largest estimated error of the distribution function."""
        return float(np.max(self.errors, initial=0.0))

    @property
    def densities(self) -> Floats:
        """The mean density in each bin."""
        return self.masses / reduce(np.multiply.outer, map(np.diff, self.edges))

    def density(self, *point: Any) -> Any:
        """The density of the spread part, at x or at (x, y)."""
        from scipy.interpolate import interpn

        if len(point) != len(self.edges):
            raise ArgumentError(f"density() needs one value for each of {', '.join(self.variables)}, but got {point}.")
        coordinates = np.broadcast_arrays(*point)
        if not self.masses.size:
            return np.zeros(coordinates[0].shape)[()]
        grid = [np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]]) for edges in self.edges]
        padded = np.pad(self.densities, 1, mode="edge")
        values = interpn(grid, padded, np.stack(coordinates, axis=-1), bounds_error=False, fill_value=0.0)
        return values.reshape(coordinates[0].shape)[()]

    def cdf(self, x: Any) -> Any:
        """P(variable <= x), atoms included."""
        self._require_one("cdf")
        x = plain_numbers(x, "x")
        spread = (
            np.interp(x, self.edges[0], np.concatenate([[0], np.cumsum(self.masses)])) if self.masses.size else 0 * x
        )
        return (spread + sum(mass * (x >= position) for position, mass in self.atoms.items()))[()]

    def cdf_error(self, x: Any) -> Any:
        """The estimated error of `cdf(x)`."""
        self._require_one("cdf_error")
        if not self.masses.size:
            return np.full(np.shape(x), self.error)[()]
        return np.interp(x, self.edges[0], np.broadcast_to(self.errors, self.edges[0].shape))[()]

    def quantile(self, probability: Any) -> Any:
        """The least value that is not exceeded with this probability. An age is taken given that it runs."""
        self._require_one("quantile")
        return self._value_at(probabilities(probability) * self.total)[()]

    def quantile_error(self, probability: Any) -> Any:
        """The estimated error of `quantile(probability)`: how far the error of the cdf can move it."""
        value, level = self.quantile(probability), probabilities(probability) * self.total
        doubt = self.cdf_error(value) + self._bend(value) + (abs(self.total - 1) > self.error + 1e-9) * self.error
        return np.maximum(self._value_at(level + doubt) - value, value - self._value_at(level - doubt))[()]

    @property
    def mean(self) -> float:
        """The expected value. An age is taken given that it runs."""
        self._require_one("mean")
        values, levels = self._staircase()
        return float(np.diff(levels) @ (values[1:] + values[:-1]) / 2 / levels[-1])

    @property
    def mean_error(self) -> float:
        """The estimated error of `mean`: the area that the error of the cdf covers."""
        self._require_one("mean_error")
        values = self._staircase()[0]
        middles = (values[1:] + values[:-1]) / 2
        return float(np.diff(values) @ (self.cdf_error(middles) + self._bend(middles)) / self.total)

    def _staircase(self) -> tuple[Floats, Floats]:
        """The corners of the cdf's graph, which rises straight up at an atom."""
        points = np.union1d(self.edges[0] if self.masses.size else [], list(self.atoms))
        after = self.cdf(points)
        before = after - [self.atoms.get(each, 0.0) for each in points.tolist()]
        return np.repeat(points, 2), np.maximum.accumulate(np.maximum(np.column_stack([before, after]).ravel(), 0))

    def _value_at(self, level: Floats) -> Floats:
        values, levels = self._staircase()
        level = np.clip(level, 1e-300, levels[-1]) * (1 - 1e-13)
        end = np.clip(np.searchsorted(levels, level), 1, len(levels) - 1)
        share = np.clip((level - levels[end - 1]) / np.maximum(levels[end] - levels[end - 1], 1e-300), 0, 1)
        return values[end - 1] + share * (values[end] - values[end - 1])

    def _bend(self, x: Floats) -> Floats:
        """How far the true cdf may lie from the straight line across the bin, judged by the neighbours' densities."""
        if self.masses.size < 2:
            return 0 * x + self.masses.sum() / 2
        steps, edges = np.abs(np.diff(self.densities)), self.edges[0]
        bends = np.minimum(np.maximum(np.r_[0, steps], np.r_[steps, 0]) * np.diff(edges) / 4, np.abs(self.masses))
        return np.r_[0, bends, 0][np.searchsorted(edges, x)]

    def plot(self, ax: Any = None) -> Any:
        """Draw the density and its atoms on matplotlib axes, and return them."""
        from pdmpdsl.views.plots import plot_marginal

        return plot_marginal(self, ax)

    def _scaled(self, factor: float) -> Marginal:
        atoms = {position: mass * factor for position, mass in self.atoms.items()}
        return replace(self, masses=self.masses * factor, atoms=atoms, errors=self.errors * factor)

    def _require_one(self, function: str) -> None:
        if len(self.variables) != 1:
            raise ArgumentError(f"{function}() is for one variable, but this has {self.variables}. Ask for one alone.")

    def __repr__(self) -> str:
        when = "in the long run" if self.time is None else f"at t = {self.time:g}"
        return f"<Marginal of {', '.join(self.variables)} {when}: {len(self.atoms)} atoms, error {self.error:.1e}>"
