"""Durations, each as pdmpdsl source text and as functions from scipy.stats."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

_LOWER, _UPPER = np.geomspace(1e-19, 0.5, 64), np.geomspace(1e-45, 0.5, 100)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)


@dataclass(frozen=True)
class Law:
    """The density is smooth between `marks`, which span the law. A fixed delay has none, and ends at `end`."""

    source: str
    survival: Callable[[np.ndarray], np.ndarray]
    density: Callable[[np.ndarray], np.ndarray] | None
    marks: np.ndarray
    end: float = math.inf

    def aged(self, age: float) -> Law:
        """What is left of the duration at an age."""
        alive = self.survival(np.array(age))
        density = self.density and (lambda x: self.density(x + age) / alive)
        marks = self.marks[self.marks > age] - age
        return Law(self.source, lambda x: self.survival(x + age) / alive, density, marks, self.end - age)

    def sped(self, speed: float) -> Law:
        density = self.density and (lambda x: speed * self.density(speed * x))
        return Law(self.source, lambda x: self.survival(speed * x), density, self.marks / speed, self.end / speed)


def from_scipy(source: str, frozen) -> Law:
    marks = np.concatenate(
        [frozen.support(), frozen.ppf(_LOWER), frozen.isf(_UPPER), frozen.ppf(np.arange(1, 10) / 10)]
    )
    return Law(source, frozen.sf, frozen.pdf, np.unique(marks[np.isfinite(marks)]), frozen.support()[1])


def delay(hours: float) -> Law:
    return Law(f"{hours}*H", lambda x: 1.0 * (x <= hours), None, np.array([hours]), hours)


def exponential(mean: float) -> Law:
    return from_scipy(f"Exponential(mean={mean}*H)", stats.expon(scale=mean))


def weibull(shape: float, scale: float) -> Law:
    return from_scipy(f"Weibull(shape={shape}, scale={scale}*H)", stats.weibull_min(shape, scale=scale))


def from_hazard(source: str, hazard: Callable, cumulative: Callable, usual: float, kinks: tuple = ()) -> Law:
    ages = usual * np.geomspace(1e-19, 1e6, 500)
    with np.errstate(over="ignore"):
        marks = np.union1d(ages[: np.searchsorted(cumulative(ages), 105) + 1], kinks)
    survival = lambda x: np.exp(-cumulative(np.minimum(x, marks[-1])))
    return Law(source, survival, lambda x: hazard(np.minimum(x, marks[-1])) * survival(x), marks)


def quadrature(laws: list[Law], end: float = math.inf, widest: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights from 0 until `end`, or until one of the laws has surely run out."""
    end = min(end, *(law.marks[-1] for law in laws))
    marks = np.concatenate([law.marks for law in laws])
    least = min(marks[marks > 0].min(), end)
    halvings = end * 0.5 ** np.arange(math.log2(end / least) + 1)
    edges = np.unique(np.concatenate([[0], marks[marks < end], halvings, np.arange(0, end, min(widest, end))]))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


def expectation(law: Law, function: Callable, *others: Law) -> float:
    """The mean of a function of the duration, which is smooth between the marks of `others`."""
    if law.density is None:
        return float(function(np.array(law.end)))
    marks = np.union1d(law.marks, np.concatenate([[0], *(each.marks[each.marks < law.marks[-1]] for each in others)]))
    nodes, weights = quadrature([Law("", law.survival, law.density, marks)])
    return float(weights @ (law.density(nodes) * function(nodes)))
