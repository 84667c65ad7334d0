"""How a lasting clock would age if it were alone, and its equations when it is meshed.

A meshed clock keeps only its departure from that solitary course. The course itself comes from the fine mesh, so the
sharp start from a known age costs neither basis functions nor time steps, and a clock that is alone has no term.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.ages import Age, lifetime, reduced
from pdmpdsl.engines.finite_volume.expansion.clocks import Risks
from pdmpdsl.engines.finite_volume.expansion.time_axis import Grid

_FIRST_STEP, _BY_OCTAVE = 2.0**-17, 64
"""The first step of the table of ages, over the mean life; its points for each doubling of time."""
_SETTLED = 60
"""After so many mean lives the course is taken as steady."""
_LAST_SURVIVORS = 1e-3
"""The chance to be still running below which the course is held where it is."""


class Axis(NamedTuple):
    """A meshed clock, by step of time: its generator in Schur form, its fresh state and the flows of its ends.

    The generator is right at `speed` and in proportion to it, but for the `drift` of the course at other speeds.
    """

    vectors: Any
    triangles: Any
    entries: Floats
    exits: Floats
    renewal: Floats
    """The generator of the unknowns but the mass, if the clock began again as soon as it ended."""
    drift: Floats | None = None
    speed: float = 1.0


def _axis(generators: Floats, entries: Floats, exits: Floats) -> Axis:
    from scipy.linalg.lapack import zgees

    renewal = generators + entries[:, :, None] * exits.sum(axis=1)[:, None]
    renewal[:, 0] = renewal[:, :, 0] = 0
    forms = [zgees(lambda _: 0, each) for each in generators.astype(complex)]
    return Axis(np.array([each[3] for each in forms]), np.array([each[0] for each in forms]), entries, exits, renewal)


def steady_axis(age: Age) -> Axis:
    """With one step, which serves at all times."""
    return _axis(*(each[None] for each in age))


@dataclass(frozen=True)
class Solitary:
    """A clock that keeps a mean `speed`, and with the chance `restart` begins again after a mean `pause`.

    The closer that is to its life in the model, the smaller its terms. The sum of the terms does not depend on it.
    `band` is the range of rates of its basis.
    """

    risks: Risks
    initial_age: float
    speed: float
    restart: float
    pause: float
    band: tuple[float, float]

    def first_life(self, times: Floats) -> tuple[Floats, Floats]:
        """The hazards by [risk, time], and the chance that the first life has not ended."""
        life = lifetime(self.risks)
        ages = np.minimum(self.initial_age + self.speed * times, life.edges[-1])
        hazards = life.hazards(ages)
        hazards[:, 0] = np.where(np.isfinite(hazards[:, 0]), hazards[:, 0], hazards[:, 1])  # it may be at age 0
        return hazards, life.survival(ages) / life.survival(np.array([self.initial_age]))

    @cached_property
    def _splines(self) -> tuple[Any, Any, float]:
        """In time: what later lives add to the ends and the mass; the restarts and the state; when they are held.

        Restarts and state are for each unit of the mass that runs.
        """
        from scipy.interpolate import CubicSpline

        life, basis = lifetime(self.risks), reduced(self.risks, *self.band)[1]
        (generator, entry, exits), mass = life.fine
        step, last = _FIRST_STEP * life.mean, max(_SETTLED * life.mean, 2 * life.edges[-1])
        octaves = math.ceil(math.log2(last / (2 * _BY_OCTAVE * step)))
        # One more unknown holds the pause, which is measured in age like the rest.
        start, resuming = np.append(life.point(self.initial_age), 0), 1 / max(self.pause * self.speed, step)
        seen, ends = np.pad(np.vstack([exits, basis.T]), ((0, 1), (0, 1))), len(exits) + 1
        generator = np.pad(generator, (0, 1))
        renewing, seen[-1, -1] = generator.copy(), resuming
        renewing[-1, :-1], renewing[:, -1] = self.restart * exits.sum(axis=0), resuming * np.append(entry, -1)
        ages, every = _history(renewing, start, seen, step, octaves)
        later = every[:ends] - (
            _history(generator, start, seen[:ends], step, octaves)[1] if self.restart else every[:ends]
        )
        count = max(int(np.argmax(np.append(every[ends - 1], 0) < _LAST_SURVIVORS)), 4)
        times, states = ages[:count] / self.speed, every[ends - 1 :, :count] / every[ends - 1, :count]
        return CubicSpline(times, later[:, :count], axis=1), CubicSpline(times, states.T), float(times[-1])

    def rates(self, times: Floats) -> Floats:
        """By [risk, time], those of its ends for each unit of its age."""
        later, _, last = self._splines
        (hazards, first), added = self.first_life(times := np.minimum(times, last)), later(times)
        return np.maximum(hazards * first + added[:-1], 0) / (first + added[-1])

    def axis(self, size: int, grid: Grid, usual_speed: float, has_other_speeds: bool) -> Axis:
        """The first unknown is the mass, and the others are the departure from the course."""
        age, (_, course, last) = reduced(self.risks, *self.band)[0].leading(size), self._splines
        rates, seen = self.rates(grid.times).T, course(np.minimum(grid.times, last))
        states, restarts = seen[:, :size], seen[:, -1:]
        drift = np.array([weights @ states[k::-1][: len(weights)] for k, weights in enumerate(grid.weights)])
        entries = age.entry - states
        moving = np.where((grid.times > last)[:, None], course(last, 1)[:size], drift)
        ageing = moving / self.speed - restarts * entries
        generators = age.generator + states[:, :, None] * age.exits.sum(axis=0)
        generators[:, :, 0] = ageing - drift / usual_speed
        exits = np.tile(age.exits, (len(states), 1, 1))
        exits[:, :, 0], entries[:, 0] = rates, 1.0
        generators[:, 0] = -exits.sum(axis=1)
        drift[:, 0] = 0
        return _axis(generators, entries, exits)._replace(drift=drift if has_other_speeds else None, speed=usual_speed)


def _history(generator: Floats, start: Floats, seen: Floats, step: float, octaves: int) -> tuple[Floats, Floats]:
    """Ages whose spacing doubles each octave, and by [row of `seen`, age] what is seen then."""
    gamma, identity = 1 - math.sqrt(0.5), np.eye(len(start))  # an L-stable step of the second order
    inverse = np.linalg.inv(identity - gamma * step * generator)
    passage, states = inverse @ ((1 - gamma) * inverse - (1 - 2 * gamma) * identity) / gamma, start[:, None]
    while states.shape[1] < 2 * _BY_OCTAVE:
        passage[np.abs(passage) < 1e-100] = 0  # numbers near underflow are slow
        states, passage = np.hstack([states, passage @ states]), passage @ passage
    ages, found = [step * np.arange(2 * _BY_OCTAVE)], [seen @ states]
    for octave in range(1, octaves + 1):
        passage[np.abs(passage) < 1e-100] = 0
        states, passage = np.hstack([states[:, ::2], passage @ states[:, ::2]]), passage @ passage
        ages.append(step * 2.0**octave * np.arange(_BY_OCTAVE, 2 * _BY_OCTAVE))
        found.append(seen @ states[:, _BY_OCTAVE:])
    return np.concatenate(ages), np.hstack(found)
