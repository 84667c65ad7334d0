"""Follows points through one time step, across thresholds: along the model's flows, or by a map that the user gave."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.compiler.outputs import Outputs
from pdmpdsl.compiler.schemes.flows import Field
from pdmpdsl.compiler.schemes.grid import Rulers
from pdmpdsl.compiler.schemes.parcels import Parcels, land
from pdmpdsl.compiler.schemes.roaming import RoamingLayout
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.printing import join_path
from pdmpdsl.errors import ArgumentError, UnsupportedModelError
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.locations import Exit, Outcome
from pdmpdsl.process.stepping import Modes
from pdmpdsl.solvers.system import Integers

FlowMap = Callable[[Mapping[str, Any], float, float], Mapping[str, Any]]

_MOST_CROSSINGS = 200
_BISECTIONS = 6


class Ends:
    """For each point: the location in which it ends, its coordinates there, and the events counted on its way."""

    def __init__(self, count: int, outputs: Outputs) -> None:
        self.location = np.zeros(count, dtype=np.int64)
        self.position: dict[str, Floats] = {}
        self.gains: dict[int, Floats] = {}
        self._outputs = outputs

    def arrive(self, which: Integers, location: int, position: Mapping[str, Floats]) -> None:
        self.location[which] = location
        for name, values in position.items():
            self.position.setdefault(name, np.zeros(len(self.location)))[which] = values

    def count(self, which: Integers, outcome: Outcome) -> None:
        for output, gain in self._outputs.counted(outcome):
            self.gains.setdefault(output, np.zeros(len(self.location)))[which] += gain


class _Leg(NamedTuple):
    location: int
    which: Integers
    x: Floats
    start: Floats


class AlongFlows:
    """A point that reaches a threshold goes on from there with the flow beyond it, for the time that is left."""

    def __init__(self, layout: RoamingLayout, outputs: Outputs, rulers: Rulers) -> None:
        self.layout, self._outputs, self._rulers = layout, outputs, rulers
        self._field = cache(lambda number: Field(layout.locations[number]))

    def __call__(self, location: int, x: Floats, start: float, end: float) -> Ends:
        ends = Ends(x.shape[1], self._outputs)
        legs = [_Leg(location, np.arange(x.shape[1]), x, np.full(x.shape[1], start))]
        for _ in range(_MOST_CROSSINGS):
            legs = [following for leg in legs for following in self._travel(leg, end, ends)]
            if not legs:
                return ends
        raise UnsupportedModelError(f"its flow crosses more than {_MOST_CROSSINGS} thresholds within one step.")

    def _travel(self, leg: _Leg, end: float, ends: Ends) -> Iterator[_Leg]:
        location = self.layout.locations[leg.location]
        names = [span.name for span in location.spans]
        if not names:
            ends.arrive(leg.which, leg.location, {})
            return
        field = self._field(leg.location)
        moved = field.moved(leg.x, leg.start, end - leg.start)
        ends.arrive(leg.which, leg.location, dict(zip(names, np.clip(moved, field.low, field.high), strict=True)))
        faces = [(way, names.index(way.face[0]), way.face[1]) for way in location.exits if way.face]

        def overshoots(x: Floats) -> Floats:
            return np.array([x[k] - field.high[k] if side > 0 else field.low[k] - x[k] for _, k, side in faces])

        if not faces or not (past := np.flatnonzero((overshoots(moved) >= 0).any(axis=0))).size:
            return
        first, times, x = _crossings(field, overshoots, leg.x[:, past], moved[:, past], leg.start[past], end)
        for face in np.unique(first):
            own = first == face
            at = dict(zip(names, np.clip(x[:, own], field.low, field.high), strict=True))
            yield from self._beyond(faces[face][0], leg.which[past][own], at, times[own], ends)

    def _beyond(self, way: Exit, which: Integers, at: dict[str, Floats], times: Floats, ends: Ends) -> Iterator[_Leg]:
        for outcome in way.outcomes:
            ruler = partial(self._rulers, outcome.target)
            landed = land(Parcels.whole(len(which), at, at), outcome.stages, ruler, float(times.mean()))
            if len(landed := landed[landed.share > 0.5]):
                spans = self.layout.locations[outcome.target].spans
                x = np.array([landed.low[span.name] for span in spans]).reshape(len(spans), len(landed))
                ends.count(which[landed.source], outcome)
                yield _Leg(outcome.target, which[landed.source], x, times[landed.source])


def _crossings(
    field: Field, overshoots: Callable[[Floats], Floats], x: Floats, moved: Floats, start: Floats, end: float
) -> tuple[Integers, Floats, Floats]:
    """For points that end past a face: the face that each meets first, when, and where."""
    early, late, before, after = 0 * start, end - start, x, moved
    for _ in range(0 if field.is_constant else _BISECTIONS):
        middle = (early + late) / 2
        there = field.moved(x, start, middle)
        is_past = (overshoots(there) >= 0).any(axis=0)
        early, before = np.where(is_past, early, middle), np.where(is_past, before, there)
        late, after = np.where(is_past, middle, late), np.where(is_past, there, after)
    short, over = np.maximum(-overshoots(before), 0), overshoots(after)
    shares = np.where(over >= 0, short / (short + np.abs(over) + 1e-300), np.inf)
    share = shares.min(axis=0)
    return shares.argmin(axis=0), start + early + share * (late - early), before + share * (after - before)


def mapped_values(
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
        given = mapped_values(self._flow, model, location.state.modes, values, start, end)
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
