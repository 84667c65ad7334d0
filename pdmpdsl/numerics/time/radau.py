"""One time step as a Legendre series, by the discontinuous Galerkin method: L-stable, and of order 2q + 1."""

from __future__ import annotations

from functools import cache

import numpy as np

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.linear.direct import Solve
from pdmpdsl.numerics.linear.solver import LinearSolver
from pdmpdsl.numerics.polynomials import combined, legendre_at


class Galerkin:
    """The tables of one degree q. The equations of a step decouple into one complex system for each pair of poles."""

    def __init__(self, degree: int) -> None:
        k = np.arange(degree + 1)
        self.degree = degree
        self.signs, self.norms = (-1.0) ** k, 2.0 * k + 1
        """Of each polynomial, its value at the start of the step, and one over its mean square."""
        derivative = 2.0 * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1))
        poles, vectors = np.linalg.eig(self.norms[:, None] * (derivative + np.outer(self.signs, self.signs)))
        upper = poles.imag > 0
        self.poles, self.into, self.back = poles[upper], np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]
        self.nodes, self.weights = gauss_rule(degree + 2)
        self.at_nodes = legendre_at(self.nodes, degree)
        self.projection = (self.at_nodes * self.weights[:, None] * self.norms).T

    def at_start(self, series: Floats) -> Floats:
        return combined(self.signs, series)


galerkin = cache(Galerkin)


class StepSolver:
    """Steps under one generator. It keeps the factorisations of the latest step lengths."""

    def __init__(self, linear: LinearSolver, scheme: Galerkin) -> None:
        self.linear, self.scheme = linear, scheme
        self._solvers: dict[float, list[Solve]] = {}

    def series(self, step: float, load: Floats) -> Floats:
        """The series of the states over a step, given that of their sources. Both are by [degree, unknown, column]."""
        pairs = zip(self._shifted(step), combined(self.scheme.into, load), strict=True)
        if self.linear.is_direct:
            parts = [solve(columns) for solve, columns in pairs]
        else:
            parts = [np.stack([solve(each) for each in columns.T], axis=1) for solve, columns in pairs]
        return combined(self.scheme.back, parts).real

    def _shifted(self, step: float) -> list[Solve]:
        key = float(f"{step:.12g}")
        if key not in self._solvers:
            if len(self._solvers) >= (40 if self.linear.is_direct else 2):
                del self._solvers[next(iter(self._solvers))]
            self._solvers[key] = [self.linear.shifted(pole / step) for pole in self.scheme.poles]
        return self._solvers[key]
