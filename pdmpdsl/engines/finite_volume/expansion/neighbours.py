"""Solves a nearby model on the modes, excursions, terms and times of another, so that differences are smooth."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.ages import lifetime
from pdmpdsl.engines.finite_volume.expansion.clocks import clocks_of, prepared, runs_once
from pdmpdsl.engines.finite_volume.expansion.dynamics import Dynamics
from pdmpdsl.engines.finite_volume.expansion.excursions import Survey
from pdmpdsl.engines.finite_volume.expansion.mean_field import Solitary
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.surveys import Surveys
from pdmpdsl.engines.finite_volume.expansion.time_axis import TimeAxis
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel


def _structure(model: FlatModel) -> Hashable:
    """All but the laws, rates, speeds and initial ages, and the values of means."""
    transitions = [
        (each.trigger, each.guard, each.branches, each.resets, each.value if each.trigger == "when" else None)
        for each in model.transitions
    ]
    measures = [
        (each.value if each.kind != "mean" else None, each.entries, each.firings) for each in model.measures.values()
    ]
    clocks = [(len(each.exits), bool(each.initial_age)) for each in clocks_of(model)]
    return tuple(transitions), tuple(measures), tuple(clocks), model.machines, model.variables, model.queues


class Neighbour(Problem):
    """`base` must not be lumped. Raises UnsupportedModelError unless `model` has the same jumps."""

    def __init__(self, base: Problem, model: FlatModel, sharpness: float) -> None:
        self._base, self.model = base, prepared(model)
        if _structure(self.model) != _structure(base.model):
            raise UnsupportedModelError("the change alters which jumps are taken.")
        self.request, self.stop = replace(base.request, rtol=base.request.rtol / sharpness), base.stop
        self.clocks = clocks_of(self.model)
        self.lives = [lifetime(each.risks) for each in self.clocks]
        self.dynamics = Dynamics(self.model, self.stop, base.dynamics.brief.tolist())
        self.discount, self.lasting, self.is_timed = base.discount, base.lasting, base.is_timed
        self.likeness = base.likeness
        self._pace, self._shortest, self._surveys = base._pace, base._shortest, base._surveys
        self.setting = self._setting(self.dynamics)
        self._forget()

    @property
    def changed(self) -> set[int]:
        """The positions of the lasting clocks that differ."""
        return {at for at, number in enumerate(self.lasting) if self.clocks[number] != self._base.clocks[number]}

    def _survey(self, surveys: Surveys, level: int) -> Survey:
        survey, old = surveys[level], self._base.dynamics
        if self.dynamics.strength_terms == old.strength_terms:
            return survey
        graph, edges = survey.graph, survey.graph.edges
        (_, before), (modes, after) = (each.described(graph.modes.words) for each in (old, self.dynamics))
        if not np.array_equal(before > 0, after > 0):
            raise UnsupportedModelError("the change alters which jumps are taken.")
        ratios: Floats = after[edges.triggers, edges.sources] / before[edges.triggers, edges.sources]
        return replace(survey, graph=replace(graph, modes=modes, edges=edges._replace(weights=edges.weights * ratios)))

    @cached_property
    def axis(self) -> TimeAxis:
        return self._base.axis

    @cached_property
    def _solitaries(self) -> list[Solitary | None]:
        def moved(solitary: Solitary, position: int) -> Solitary:
            clock, old = self.clocks[self.lasting[position]], self._base.clocks[self.lasting[position]]
            is_exact = runs_once(clock, self.model)
            speed = clock.speed.value if is_exact else solitary.speed
            changed = replace(solitary, risks=clock.risks, initial_age=clock.initial_age, speed=speed)
            return solitary if clock == old else changed

        return [each and moved(each, position) for position, each in enumerate(self._base._solitaries)]

    def _band(self, position: int) -> tuple[float, float]:
        return self._base._band(position)
