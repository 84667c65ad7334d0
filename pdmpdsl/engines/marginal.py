"""The distribution of one or two variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import ArgumentError


@dataclass(frozen=True, repr=False)
class Marginal:
    """A spread part, held as the probability `masses` of the bins between `edges`, and point masses.

    `atoms` maps a position (a pair, for two variables) to its probability. `errors` is the estimated error of the
    distribution function: at each edge for one variable, and a single figure for two.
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
        x = np.asarray(x, dtype=float)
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
