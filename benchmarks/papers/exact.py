"""Exact solutions, worked out without the package."""

from __future__ import annotations

import numpy as np
from scipy import integrate, special, stats

from pdmpdsl.core.evaluation import Floats

LABEAU_TIME = 0.1


def _weibull(shape: float, mean: float) -> stats.rv_continuous:
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def hidden_failure_limits() -> list[float]:
    """The limits of the hidden failure's four states, from the chain of its jumps."""

    def first(law: stats.rv_continuous, rival: stats.rv_continuous) -> float:
        return integrate.quad(lambda t: law.pdf(t) * rival.sf(t), 0, law.isf(1e-15), points=[law.median()])[0]

    variance = np.log1p(0.53**2)
    repair = stats.lognorm(np.sqrt(variance), scale=102 * np.exp(-variance / 2))
    seen, repaired = first(_weibull(1.5, 2000), _weibull(2, 10_000)), first(repair, _weibull(1.5, 1881))
    unseen = (1 - seen) / (1 - seen * repaired)
    return [0.0, 0.0, 1 - unseen, unseen]


def joint_repair_limits() -> list[float]:
    """The limits of the joint repair's three states: their shares of the mean cycle."""
    return [mean / (2216 + 1881 + 150) for mean in (2216, 1881, 150)]


def labeau_density(x1: Floats, x2: Floats) -> Floats:
    """The joint density of Labeau's variables given the third mode.

    With jumps at s and r, log x1 = 0.75 t + 0.5 s + 0.25 r and log x2 = 0.5 (t + s + r).
    """
    time = LABEAU_TIME
    second = 4 * np.log(x2 / x1) + time
    first = 2 * np.log(x2) - time - second
    in_third = 1 + 1.5 * np.exp(-0.5 * time) - 2.5 * np.exp(-0.3 * time)
    density = 0.15 * np.exp(-0.2 * first - 0.3 * second) / (0.125 * x1 * x2 * in_third)
    return np.where((first > 0) & (first < second) & (second < time), density, 0.0)


def labeau_marginal(axis: int) -> tuple[Floats, Floats, Floats]:
    """Points, and there the density and the distribution function of x1 (0) or x2 (1) given the third mode."""
    grid = np.linspace(1.04, 1.17, 2601)
    shifted = grid + 0.382 * (grid[1] - grid[0])  # off the support's edge x1 = x2
    joint = labeau_density(*((grid[:, None], shifted), (shifted, grid[:, None]))[axis])
    density = joint.sum(axis=1) * (grid[1] - grid[0])
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    return grid, density / cdf[-1], cdf / cdf[-1]
