"""Follows points through one time step along the model's flows, across thresholds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.published.box_masses import Parcels, land
from pdmpdsl.engines.published.characteristics.flows import Field
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.engines.published.grid import Rulers
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.locations.location import Exit, Outcome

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
