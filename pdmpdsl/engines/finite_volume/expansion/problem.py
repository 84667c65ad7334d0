"""A request as a family of solves, each with some lasting clocks meshed and at some fidelity."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, TRUE, Term
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.finite_volume.expansion.ages import Age, lifetime, reduced
from pdmpdsl.engines.finite_volume.expansion.balance import Balance
from pdmpdsl.engines.finite_volume.expansion.blocks import Blocks
from pdmpdsl.engines.finite_volume.expansion.clocks import clocks_of, prepared, runs_once
from pdmpdsl.engines.finite_volume.expansion.dynamics import Dynamics
from pdmpdsl.engines.finite_volume.expansion.equations import Equations, Timing
from pdmpdsl.engines.finite_volume.expansion.excursions import Survey
from pdmpdsl.engines.finite_volume.expansion.graph import STOPPED
from pdmpdsl.engines.finite_volume.expansion.keys import Fidelity, Key, batches
from pdmpdsl.engines.finite_volume.expansion.likely_modes import LikelyModes
from pdmpdsl.engines.finite_volume.expansion.limits import require_smooth, require_visible_ageing
from pdmpdsl.engines.finite_volume.expansion.mean_field import Axis, Solitary, steady_axis
from pdmpdsl.engines.finite_volume.expansion.pilot import Setting
from pdmpdsl.engines.finite_volume.expansion.solves import Batch
from pdmpdsl.engines.finite_volume.expansion.surveys import Surveys, first_size
from pdmpdsl.engines.finite_volume.expansion.time_axis import TimeAxis
from pdmpdsl.engines.finite_volume.expansion.twins import Likeness, find_twins
from pdmpdsl.errors import UnsupportedModelError

_BRIEF_SHARE, _BRIEF_AT_ONCE = 0.35, 2.0
"""A clock is brief if it exists for less than this share of the time, up to so many brief ones on average."""
_SLOWEST, _QUICKEST = 0.03, 3.0
"""The rates that the basis of a brief clock serves, times its mean."""
_LASTING_SLOWEST, _LASTING_QUICKEST, _LASTING_RANGE = 1.0, 1.0, (10.0, 1e4)
"""The same for a lasting clock, but the quickest is times the shortest sojourn, and within a range times its mean."""
_LONGEST_WAIT = 1e7
"""How many times its mean-field estimate a mean time may be."""
_EARLY = 30.0
"""Times count as early up to so many times the first that is asked for."""
_TOLERANCE, _ANCHOR_SHARPNESS, _FEW_TERMS = 3e-3, 100, 15
"""That of the linear solves over rtol. The solve with no clock meshed is in every term, and so much sharper.

A few terms stand for their whole tier, and so does their noise. They are sharper in a tier of over so many.
"""


Mapper = Callable[[Any, Iterable[Batch]], Iterable[tuple[list[Floats], int]]]


class Problem:
    """A numeric request whose measures share `stop`. With `lump`, twins share their modes and terms."""

    _pace, _shortest = 0.0, math.inf
    """The mean rate of jumps and the shortest stay. They are found only if there are clocks."""

    def __init__(self, request: Request, stop: Term, lump: bool = True) -> None:
        self.request, self.stop, self.model = request, stop, prepared(request.model)
        self.clocks = clocks_of(self.model)
        self.lives = [lifetime(each.risks) for each in self.clocks]
        self.discount = 0.0 if request.times is None else 1 / float(request.times[-1])
        brief = self._brief_clocks()
        self.dynamics = Dynamics(self.model, stop, brief)
        self.lasting = self.dynamics.lasting
        self.is_timed = request.times is not None or (stop != FALSE and bool(self.lasting))
        require_smooth([self.clocks[each] for each in self.lasting], self.is_timed)
        self.setting = self._setting(self.dynamics)
        twins = find_twins(self.model, stop, self.clocks) if lump else ()
        self.likeness = Likeness([self.clocks[each] for each in self.lasting], twins)
        self._surveys: dict[int, Surveys] = {}
        self._forget()

    def _forget(self) -> None:
        self._found: dict[Key, Floats] = {}
        self.work: list[tuple[list[Key], int]] = []
        """The batches that were run, each with its number of sweeps."""
        self.held_from = np.inf
        """The earliest time at which a solve found no history left."""
        for name in ("_equations", "_mean_field", "_meshed"):
            setattr(self, name, cache(getattr(self, name)))

    def _brief_clocks(self) -> list[int]:
        """Those that seldom exist in the mean field of all the clocks."""
        if not self.clocks:
            return []
        dynamics = Dynamics(self.model, self.stop, ())
        likely = LikelyModes(dynamics, self._setting(dynamics))
        likely.grow(first_size(dynamics))
        shares = dynamics.existing(likely.graph.modes.words) @ likely.pilot.masses
        order = np.argsort(np.round(shares, 9), kind="stable")
        is_brief = (shares[order] < _BRIEF_SHARE) & (np.cumsum(shares[order]) < _BRIEF_AT_ONCE)
        self._pace = float(likely.pilot.exits @ likely.pilot.masses)
        self._shortest = 1 / max(float(likely.pilot.exits.max()), 1e-300)
        # Twins must be of one kind.
        lasting = {self.clocks[each].risks for each in order[~is_brief]}
        return [each for each in order[is_brief].tolist() if self.clocks[each].risks not in lasting]

    def _setting(self, dynamics: Dynamics) -> Setting:
        ages: list[Age | None] = [None] * len(self.clocks)
        initial: list[Floats | None] = [None] * len(self.clocks)
        for number in dynamics.brief.tolist():
            life = self.lives[number]
            slowest = max(min(_SLOWEST, self._pace * life.mean), _SLOWEST / 3) / life.mean
            ages[number], basis = reduced(self.clocks[number].risks, slowest, _QUICKEST / life.mean)
            initial[number] = life.point(self.clocks[number].initial_age) @ basis
        is_lasting = np.isin(dynamics.owners, dynamics.lasting)
        ends = [life.mean_field(self.discount * (age is None)) for life, age in zip(self.lives, ages, strict=True)]
        usual = np.concatenate([*ends, np.ones(int((dynamics.owners < 0).sum()))])
        judged, is_probability = [], [False] * dynamics.outputs
        for name, measure in self.model.measures.items():
            row = dynamics.rows[name]
            judged += [row] if self.stop == FALSE or measure.before == FALSE else [row, row + 1]
            is_probability[row] = measure.kind == "probability"
        timing = Timing(dynamics.owners, dynamics.lasting, Blocks(ages), initial, dynamics.counted)
        return Setting(timing, np.where(is_lasting, usual, 1.0), usual, self.discount, judged, is_probability)

    def surveys(self, tier: int) -> Surveys:
        """The graphs for the terms of so many clocks. They lump all the twins that those terms do not mesh."""
        if tier not in self._surveys:
            twins = self.likeness.lumped(tier)
            if tier and twins == self.likeness.lumped(tier - 1):
                self._surveys[tier] = self.surveys(tier - 1)
            else:
                own = Dynamics(self.model, self.stop, self.dynamics.brief.tolist(), twins) if twins else self.dynamics
                self._surveys[tier] = Surveys(own, self.setting)
        return self._surveys[tier]

    @cached_property
    def stopped_at_start(self) -> Floats:
        """By output of a first passage, the probability that it has happened at time 0."""
        start = self.surveys(0)[0].graph.start
        return start.gains @ (start.weights * (start.targets == STOPPED))

    @cached_property
    def expanded(self) -> list[int]:
        """The positions of the lasting clocks whose mean field is not exact."""
        is_exact = [self.is_timed and runs_once(self.clocks[each], self.model) for each in self.lasting]
        return [position for position, exact in enumerate(is_exact) if not exact]

    @cached_property
    def axis(self) -> TimeAxis:
        pilot, times = self.surveys(0)[0].pilot, self.request.times
        lives = list({id(self.lives[each]): self.lives[each] for each in self.lasting}.values())
        early = [each.mean for each in lives] + [_EARLY / max(float(pilot.exits @ pilot.masses), 1e-300)]
        if times is not None:
            return TimeAxis(float(times[-1]), min(*early, times[-1], _EARLY * times[times > 0][0]), lives)
        if not (rate := float(pilot.outputs[:2].sum())) > 0:
            raise UnsupportedModelError("no history ends in its likely modes.")
        return TimeAxis(_LONGEST_WAIT / rate, min(*early, 1 / rate), lives)

    @cached_property
    def _solitaries(self) -> list[Solitary | None]:
        """How each lasting clock runs on average. One that begins only later keeps its constant rate."""
        survey = self.surveys(0)[0]
        graph, pilot = survey.graph, survey.pilot
        exists = self.dynamics.existing(graph.modes.words)[self.lasting]
        stops = np.flatnonzero(graph.edges.targets == STOPPED)
        ending = np.bincount(graph.edges.sources[stops], np.abs(pilot.flows[stops]), graph.size)
        owners = self.dynamics.owners[graph.edges.triggers] + 1
        fired = np.bincount(owners, np.abs(pilot.flows), len(self.clocks) + 1)[1:][self.lasting]
        fatal = np.bincount(owners[stops], np.abs(pilot.flows[stops]), len(self.clocks) + 1)[1:][self.lasting]
        lost = fatal + ~exists @ (ending + self.discount * pilot.masses)
        totals = np.array([fired, lost, 1 - ~exists @ pilot.masses, graph.modes.speeds @ pilot.masses])
        orbits = np.array(self.likeness.orbits())  # lumped twins change places, so they must have one mean field
        starts = graph.start.targets[graph.start.targets >= 0]
        made: dict[Solitary, Solitary] = {}
        found: list[Solitary | None] = []
        for position, clock in enumerate(self.clocks[each] for each in self.lasting):
            fired, lost, present, speed = totals[:, orbits == orbits[position]].mean(axis=1)
            away, speed = max(1 - present, 0.0), float(speed / max(present, 1e-300))
            ended = fired - self.discount * away
            restart, pause = (
                (0.0, 0.0) if lost >= 0.95 * fired else (float((fired - lost) / ended), float(away / ended))
            )
            if position not in self.expanded:
                restart, speed = 0.0, clock.speed.value
            solitary = Solitary(clock.risks, clock.initial_age, speed, min(restart, 1.0), pause, self._band(position))
            is_known = speed > 0 and graph.modes.speeds[position, starts].all()
            if not is_known and position in self.expanded:
                require_visible_ageing(clock, speed * present, pilot)
            found.append(made.setdefault(solitary, solitary) if is_known or position not in self.expanded else None)
        return found

    def _mean_field(self, level: int) -> Floats:
        """By [step, trigger]."""
        if not self.is_timed:
            return self.setting.rates[None]
        times = self.axis.grid(level).times
        rates = np.tile(self.setting.rates, (len(times), 1))
        for position, solitary in enumerate(self._solitaries if self.lasting else ()):
            if solitary:
                own = solitary.rates(times) if position in self.expanded else solitary.first_life(times)[0]
                rates[:, self.dynamics.owners == self.lasting[position]] = own.T
        return rates

    def _band(self, position: int) -> tuple[float, float]:
        mean = self.lives[self.lasting[position]].mean
        return _LASTING_SLOWEST / mean, float(
            np.clip(_LASTING_QUICKEST * mean / self._shortest, *_LASTING_RANGE)
        ) / mean

    def _meshed(self, position: int, size: int, level: int) -> tuple[Axis, Floats]:
        """A lasting clock in a basis of that size, and its first state."""
        clock, life = self.clocks[self.lasting[position]], self.lives[self.lasting[position]]
        age, basis = reduced(clock.risks, *self._band(position))
        if not self.is_timed or not (solitary := self._solitaries[position]):
            first = life.point(clock.initial_age) @ basis[:, :size] if self.is_timed else np.eye(size)[0]
            return steady_axis(age.leading(size)), first
        is_even = clock.speed.is_const and clock.exits[0].guard == TRUE
        speed = clock.speed.value if is_even else solitary.speed
        return solitary.axis(size, self.axis.grid(level), speed, not is_even), np.eye(size)[0]

    def _survey(self, surveys: Surveys, level: int) -> Survey:
        return surveys[level]

    def _equations(self, surveys: Surveys, level: int, order: int) -> tuple[Equations, Balance, Floats, Floats]:
        """With how to iterate, the pilot's masses, and the state at time 0."""
        survey = self._survey(surveys, level)
        graph, pilot = survey.graph, survey.pilot
        is_pilot = order == pilot.equations.order and pilot.setting is self.setting
        equations = pilot.equations
        if not is_pilot:
            equations = Equations(graph.modes, graph.edges, self.setting.timing, order, equations.is_sampled)
        shares = pilot.masses * (1 + pilot.relevance)
        scales = equations.by_row(pilot.masses / np.sqrt(shares / shares.sum()))
        balance = pilot.balance(equations, pilot.masses, 0.0)._replace(scales=scales)
        return (
            equations,
            balance,
            equations.resized(pilot.equations, pilot.rows),
            equations.started(graph.modes, graph.start),
        )

    def plain(self, key: Key) -> Key:
        """The same solve, named without what does not matter to it."""
        surveys, fidelity = self.surveys(key.tier), key.fidelity
        graph = surveys.known - 1 if surveys.is_complete(fidelity.graph) else fidelity.graph
        order = fidelity.order if len(self.dynamics.brief) else 0
        fidelity = Fidelity(graph, order, fidelity.grid * self.is_timed, fidelity.size * bool(key.meshed))
        is_like_first = (
            (key.tier or surveys.is_complete(0))
            and surveys is self.surveys(1)
            and self._sharpness(key.tier) <= self._sharpness(1)
            and self.expanded
        )
        return Key(key.meshed, fidelity, 1 if is_like_first else key.tier)

    def _sharpness(self, tier: int) -> float:
        return max(math.comb(len(self.expanded), tier) / _FEW_TERMS, 1.0)

    def _batch(self, keys: Sequence[Key]) -> Batch:
        meshed, (graph, order, level, size), tier = keys[0]
        equations, balance, guess, start = self._equations(self.surveys(tier), graph, order)
        lanes = [{each: self._meshed(each, size, level)[0] for each in key.meshed} for key in keys]
        initial = [[self._meshed(each, size, level)[1] for each in key.meshed] for key in keys]
        sharpness = max(self._sharpness(tier), _ANCHOR_SHARPNESS if tier and not meshed else 1.0)
        tolerance = max(_TOLERANCE * self.request.rtol / sharpness, 1e-12)
        solve = Batch(equations, lanes, balance, self._mean_field(level), guess, initial, tolerance)
        if not self.is_timed:
            return solve if self.stop == FALSE else replace(solve, refill=start)
        hazard = float(self.surveys(0)[0].pilot.outputs[:2].sum()) if self.request.times is None else 0.0
        stops = () if self.stop == FALSE else (0, 1)
        return replace(solve, start=start, grid=self.axis.grid(level), stops=stops, hazard=hazard)

    def missing(self, keys: Iterable[Key]) -> list[list[Key]]:
        """The solves that are not known yet, in batches."""
        return batches(key for key in map(self.plain, keys) if key not in self._found)

    def solve(self, keys: Collection[Key], mapped: Mapper = map) -> None:
        """Makes these solves known. `mapped` may run their batches side by side."""
        begun: list[list[Key]] = []

        def prepared_batches() -> Iterator[Batch]:
            # The graph of the mean field is the largest, and is explored while the other terms are being solved.
            for tier in sorted({key.tier for key in keys}, key=lambda each: each or math.inf):
                own = [key for key in keys if key.tier == tier]
                self.surveys(tier)[max(key.fidelity.graph for key in own)]
                taken = {key for batch in begun for key in batch}
                for batch in self.missing(key for key in own if self.plain(key) not in taken):
                    begun.append(batch)
                    yield self._batch(batch)

        for at, (found, sweeps) in enumerate(mapped(Batch.run, prepared_batches())):
            batch = begun[at]
            self.work.append((batch, sweeps))
            self._found |= {key: self._tabulated(key, outputs) for key, outputs in zip(batch, found, strict=True)}

    def _tabulated(self, key: Key, outputs: Floats) -> Floats:
        if not self.is_timed:
            return outputs
        times = self.axis.grid(key.fidelity.grid).times
        if outputs.shape[1] < len(times):
            self.held_from = min(self.held_from, float(times[outputs.shape[1] - 1]))
        return self.axis.tabulated(key.fidelity.grid, outputs)

    def __getitem__(self, key: Key) -> Floats:
        """By [output, point of the time axis's table], or in one column if no time is followed."""
        return self._found[self.plain(key)]

    def total(self, solves: Iterable[tuple[float, Key]]) -> Floats:
        """The outputs of some solves, each times its multiplier."""
        return sum((sign * self[key] for sign, key in solves), np.zeros(()))
