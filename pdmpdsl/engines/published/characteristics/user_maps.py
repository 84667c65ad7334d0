"""Follows points through one time step by a map that the user gave in place of the flows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.characteristics.tracing import Ends
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.errors import ArgumentError, UnsupportedModelError
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.locations.location import Outcome
from pdmpdsl.process.structure.transitions import Modes, Stepper

FlowMap = Callable[[Mapping[str, Any], float, float], Mapping[str, Any]]


def mapped_variables(flow: FlowMap, model: FlatModel) -> frozenset[str]:
    """The variables that a map moves, found by giving it no points."""
    nothing = {each.path: np.empty(0) for each in model.variables}
    moved = _mapped_values(flow, model, next(Stepper(model).initial())[0], nothing, 0.0, 1.0)
    if left := [each.path for each in model.variables if each.velocity != ZERO and each.path not in moved]:
        raise ArgumentError(f"flow= replaces the model's flows, but gives no value for {left[0]}. Return one.")
    if aged := [each.clock for each in model.transitions if each.clock in moved]:
        raise UnsupportedModelError(f"{aged[0]} is the age of a law, whose hazard needs a velocity and not a map.")
    return frozenset(moved)


def _mapped_values(
    flow: FlowMap, model: FlatModel, modes: Modes, values: Mapping[str, Floats], start: float, end: float
) -> dict[str, Floats]:
    """What a flow map gives for the variables' `values`, checked."""
    active = {
        join_path(machine.path, name): position == at
        for machine, at in zip(model.machines, modes, strict=True)
        for position, name in enumerate(machine.modes)
    }
    moved = flow({**active, **{name: each.copy() for name, each in values.items()}}, start, end)
    if not isinstance(moved, Mapping) or not moved.keys() <= values.keys():
        got = list(moved) if isinstance(moved, Mapping) else type(moved).__name__
        raise ArgumentError(f"flow= must return a dict of new values for some of {', '.join(values)}, but gave {got}.")
    checked = {}
    for name, each in moved.items():
        array = np.asarray(each, dtype=float)
        if array.shape not in ((), values[name].shape) or not np.isfinite(array).all():
            raise ArgumentError(f"flow= must give one finite value of {name} for each that it gets, but gave {each}.")
        checked[name] = np.broadcast_to(array, values[name].shape)
    return checked


class ByMap:
    """The `mapped` variables go where the map sends them, and clocks run on. Thresholds are seen only at the end."""

    def __init__(self, layout: RoamingLayout, outputs: Outputs, flow: FlowMap, mapped: frozenset[str]) -> None:
        self.layout, self._outputs, self._flow, self._mapped = layout, outputs, flow, mapped

    def __call__(self, number: int, x: Floats, start: float, end: float) -> Ends:
        layout, location, count = self.layout, self.layout.locations[number], x.shape[1]
        ends = Ends(count, self._outputs)
        if (state := location.state) is None:
            ends.arrive(np.arange(count), number, {})
            return ends
        moved = self._moved(number, x, start, end)
        places = {name: layout.places(name) for name in moved}
        codes = np.array([self._place_numbers(name, values) for name, values in moved.items()]).reshape(-1, count)
        kinds = (
            np.ravel_multi_index(tuple(codes), [len(each) for each in places.values()]) if moved else np.zeros(count)
        )
        for kind in np.unique(kinds):
            reached, which = state, np.flatnonzero(kinds == kind)
            for name, code in zip(moved, codes[:, which[0]], strict=True):
                reached = reached.moved(layout.dynamics.index[name], places[name][code])
            if (target := layout.number(reached)) is None:
                raise UnsupportedModelError("the given flow sets off a forced jump, and the scheme has none.")
            ends.arrive(which, target, {name: values[which] for name, values in moved.items()})
            truths = zip(layout.locations[target].truths, location.truths, strict=True)
            ends.count(which, Outcome((), target, (), tuple(int(now and not was) for now, was in truths), None))
        return ends

    def _moved(self, number: int, x: Floats, start: float, end: float) -> dict[str, Floats]:
        location, model = self.layout.locations[number], self.layout.model
        assert location.state is not None
        places = dict(zip(self.layout.dynamics.index, location.state.places, strict=True))
        spread = {span.name: row for span, row in zip(location.spans, x, strict=True)}
        values = {
            each.path: spread.get(each.path, np.full(x.shape[1], at.low if (at := places[each.path]) else np.nan))
            for each in model.variables
        }
        given = _mapped_values(self._flow, model, location.state.modes, values, start, end)
        if others := given.keys() - self._mapped:
            raise ArgumentError(f"flow= moves {min(others)} only in some modes. Return the same variables in all.")
        points = Parcels.whole(x.shape[1], spread, spread)
        for span, velocity in zip(location.spans, location.velocities, strict=True):
            if span.name not in self._mapped:
                given[span.name] = spread[span.name] + (end - start) * points.mean(velocity, start)
        return {name: values[name] for name in self._mapped} | given

    def _place_numbers(self, name: str, values: Floats) -> Integers:
        places = self.layout.places(name)
        lows, is_point = np.array([place.low for place in places]), np.array([place.is_point for place in places])
        numbers = np.maximum(np.searchsorted(lows, values, side="right") - 1, 0)
        return numbers - ((numbers > 0) & is_point[numbers - 1] & (values == lows[numbers - 1]))
