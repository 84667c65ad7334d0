"""A layout in which probability can cross thresholds against the flow, as viscosity or a given flow map makes it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from pdmpdsl.core.terms import FALSE, make
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location, Span
from pdmpdsl.process.locations.regions import Place, State, point
from pdmpdsl.process.structure.coordinates import Dynamics


class RoamingLayout(Layout):
    """Has a location for every place of the `roaming` coordinates, whether the flow leads there or not.

    The places are the intervals between thresholds. With `resting`, the bounds of variables are places too, and so is
    every threshold of the variables that it lists.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        horizon: float | None,
        max_modes: int,
        counter_reach: Mapping[str, int],
        roaming: Collection[str] = (),
        resting: Collection[str] | None = None,
    ) -> None:
        self.roaming, self._resting = roaming, resting
        super().__init__(dynamics, horizon, max_modes, counter_reach)

    def places(self, name: str) -> list[Place]:
        """Where a roaming coordinate can be, in order."""
        ends, coordinate = self.regions.thresholds(name), self.dynamics[name]
        places = [Place(low, high) for low, high in zip(ends, ends[1:], strict=False)]
        if self._resting is not None and coordinate.home is None:
            stops = ends if name in self._resting else (ends[0], ends[-1])
            places += [point(end) for end in stops if math.isfinite(end)]
        return sorted(places, key=lambda place: place[:2])

    def number(self, state: State) -> int | None:
        """The location of a state; None if a forced jump would leave it at once."""
        truths = tuple(self._instants.holds(condition, state, "a measure") for condition in self.watched)
        forced = (make("and", transition.enabled, condition) for transition, condition in self.dynamics.forced)
        if any(self.regions.decided(condition, state) != FALSE for condition in forced):
            return None
        key = truths if truths[0] else state
        if key not in self._numbers:
            self._numbers[key] = len(self.locations)
            places = zip(self.dynamics.coordinates, state.places, strict=True)
            spans = tuple(Span(each.name, at.low, at.high) for each, at in places if at and not at.is_point)
            self.locations.append(Location(None, truths) if truths[0] else Location(state, truths, spans))
        return self._numbers[key]

    def beyond(self, number: int, span: Span, side: int) -> int | None:
        """The location on the other side of the upper (+1) or lower (-1) end of a span, if there is one."""
        state, places = self.locations[number].state, [each for each in self.places(span.name) if not each.is_point]
        at = places.index(Place(span.low, span.high)) + side
        if state is None or not 0 <= at < len(places):
            return None
        return self.number(state.moved(self.dynamics.index[span.name], places[at]))

    def _expand(self, location: Location, state: State) -> None:
        super()._expand(location, state)
        for name in self.roaming:
            index = self.dynamics.index[name]
            if (own := state.places[index]) and (self._resting is not None or not own.is_point):
                for place in self.places(name):
                    self.number(state.moved(index, place))
