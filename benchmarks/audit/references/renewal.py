"""Semi-Markov processes: Laplace inversion for curves, and the embedded chain for the long run."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from benchmarks.audit.cases import Answer
from benchmarks.audit.references.elimination import TRICKLE, finite_or_not, visits
from benchmarks.audit.references.laws import Law, quadrature

Exits = list[tuple[Law, dict[int, float]]]
"""The durations that compete in a state, each with the probabilities of its targets."""
_INVERSIONS = ((21.0, 160), (24.0, 256))
_WITH_DELAYS = ((21.0, 256), (24.0, 1024))
"""A fixed delay can make a staircase of a curve, which two inversions with few terms would smooth alike."""


class SemiMarkov:
    """Starts in state 0, which is up."""

    def __init__(self, states: list[Exits], up: list[bool]) -> None:
        self.states, self.up = states, np.array(up)
        self._known: dict[tuple, tuple] = {}

    def __call__(self, name: str, times: np.ndarray | None) -> Answer:
        if name == "reliability":
            failed = self("unreliability", times)
            return Answer(1 - failed.value, failed.error + 2e-16)
        if times is None:
            value = self._transform(name, np.array([TRICKLE]), self._kernel(np.array([TRICKLE]), math.inf))[0]
            value = finite_or_not(value) if name == "mttf" else value * TRICKLE
            return Answer(value, (2e-11 * value + 1e-60) if value < math.inf else 0.0)
        has_delay = any(law.density is None for exits in self.states for law, _ in exits)
        inversions = _WITH_DELAYS if has_delay else _INVERSIONS
        (rough, _), (fine, unsettled) = (
            np.array([self._inverse(name, time, *each) for time in times]).T for each in inversions
        )
        return Answer(fine, 2 * np.abs(fine - rough) + 3 * unsettled + 1e-9 * np.abs(fine).max())

    def _inverse(self, name: str, time: float, damping: float, terms: int) -> tuple[float, float]:
        """Bromwich's integral by the trapezoid rule, and the size of its last terms.

        The filter makes it converge fast away from kinks. Next to a step any filter gives half of the step, and only
        the imaginary part shows that the series has not settled.
        """
        k = np.arange(terms)
        s = (damping / 2 + 1j * np.pi * k) / time
        if (time, terms) not in self._known:
            self._known[time, terms] = self._kernel(s, time)
        series = (-1.0) ** k * self._transform(name, s, self._known[time, terms])
        series[0] /= 2
        whole, shorter = (series @ np.exp(-36 * (k / terms / share) ** 8) for share in (1, 0.7))
        scale = math.exp(damping / 2) / time / (time if name == "pfd" else 1)
        return scale * whole.real, scale * abs(whole - shorter)

    def _kernel(self, s: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The transforms of passing from each state to each, and of still being in each."""
        passing = np.zeros((len(s), len(self.up), len(self.up)), s.dtype)
        staying = np.outer(1 / s, np.ones(len(self.up)))
        for state, exits in enumerate(self.states):
            if not exits:
                continue
            laws = [law for law, _ in exits]
            nodes, weights = quadrature(laws, 3.6 * time, 3 * time / len(s))
            survivals = [law.survival(nodes) for law in laws]
            transform = _laplace(s, nodes)
            staying[:, state] = transform(weights * math.prod(survivals))
            for own, (law, targets) in enumerate(exits):
                others = [each for each in range(len(laws)) if each != own]
                if law.density is None:
                    ends = np.exp(-s * law.end) * math.prod(laws[each].survival(np.array(law.end)) for each in others)
                else:
                    ends = transform(weights * law.density(nodes) * math.prod(survivals[each] for each in others))
                for target, probability in targets.items():
                    passing[:, state, target] += probability * ends
        return passing, staying

    def _transform(self, name: str, s: np.ndarray, kernel: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        (passing, staying), up = kernel, self.up
        failing, leaks, start = passing[:, :, ~up].sum(axis=2) * up, s[:, None] * staying, np.eye(len(up))[0]
        if name in ("unreliability", "mttf"):
            entries = visits(passing[:, up][:, :, up], (leaks + failing)[:, up], start[up])
            return (entries * (staying if name == "mttf" else failing / s[:, None])[:, up]).sum(axis=1)
        rewards = failing if name in ("failure_frequency", "failures") else staying * ~up
        return (visits(passing, leaks, start) * rewards).sum(axis=1) / (s if name in ("pfd", "failures") else 1)


def _laplace(s: np.ndarray, nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Sums against exp(-s x). The s are evenly spaced, so two small tables of exponentials hold all the others."""
    coarse, fine = np.exp(-np.outer(s[::16], nodes)), np.exp(-np.outer(nodes, s[:16] - s[0]))
    return lambda terms: ((coarse * terms) @ fine).ravel()


def alternating(life: Law, repair: Law | None, age: float = 0.0) -> SemiMarkov:
    first: Exits = [(life.aged(age) if age else life, {1: 1.0})]
    if not age:
        return SemiMarkov([first, [(repair, {0: 1.0})] if repair else []], [True, False])
    return SemiMarkov([first, [(repair, {2: 1.0})] if repair else [], [(life, {1: 1.0})]], [True, False, True])
