"""The continuous side of a model: its declared variables, and the hidden clocks of `after=`."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import FALSE, ZERO, Term, call, const, make, var
from pdmpdsl.errors import LimitError
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition
from pdmpdsl.process.structure.dependence import clusters
from pdmpdsl.process.structure.discrete_variables import counter_names
from pdmpdsl.process.structure.modes import MAX_MODES, ModeGraph
from pdmpdsl.process.structure.scheduled_delays import with_dated_delays
from pdmpdsl.process.structure.transitions import Modes, Stepper


@dataclass(frozen=True)
class Coordinate:
    """A declared variable or a hidden clock, which is named after the first transition that it times."""

    name: str
    low: float
    high: float
    initial: Term
    velocity: Term
    laws: tuple[Term, ...] = ()
    """The laws whose age it is."""
    home: Term | None = None
    """For a hidden clock, the condition on modes under which it exists."""
    is_counter: bool = False
    """It never flows, and takes only isolated values."""

    @property
    def is_weighted(self) -> bool:
        """Its laws act whenever it grows, so its density falls like their survival function."""
        return self.home is not None and bool(self.laws)

    def clipped(self, value: Term) -> Term:
        """A number, brought within the bounds. Any other term is left as it is."""
        return const(min(max(value.value, self.low), self.high)) if value.is_const else value

    def stopped(self, value: Term, direction: float) -> Term:
        """A term that only moves one way, held at the bound on that side."""
        bound = self.high if direction > 0 else self.low
        return call("Min" if direction > 0 else "Max", value, const(bound)) if math.isfinite(bound) else value


@dataclass(frozen=True)
class Bundle:
    """The members of one of several interchangeable parts, by path, in corresponding order."""

    machines: tuple[str, ...]
    variables: tuple[str, ...]
    transitions: tuple[str, ...]


Symmetries = Sequence[Sequence[Bundle]]
"""Groups of bundles that can be permuted freely without changing the model or its measures; inner groups first."""


class Seats(NamedTuple):
    """The positions of a bundle's machines and coordinates."""

    machines: tuple[int, ...]
    coordinates: tuple[int, ...]


class Dynamics:
    """A numeric model, halted once `stop` holds. Variables in `keep` are followed even where they do not matter.

    `counters` names variables that are known to be counters, though their resets do not show it.
    """

    def __init__(
        self,
        model: FlatModel,
        stop: Term = FALSE,
        keep: Collection[str] = (),
        symmetries: Symmetries = (),
        counters: Collection[str] = (),
    ) -> None:
        self.model = model = model if keep else with_dated_delays(model)
        self.written = model
        """The model before any change of coordinates."""
        self.stop = stop
        self.stepper = Stepper(model)
        self.clock_of: dict[str, str] = {}
        """The coordinate that is the age of each `after=` transition."""
        coordinates = self._variables(counter_names(model).union(counters)) | self._clocks()
        self.coordinates = tuple(coordinates.values())
        self.index = {name: position for position, name in enumerate(coordinates)}
        self.forced = [(each, each.value) for each in model.transitions if each.trigger == "when"] + [
            (each, make("le", each.value, var(self.clock_of[each.path])))
            for each in model.transitions
            if each.trigger == "delay" and each.path in self.clock_of and each.value.value < math.inf
        ]
        """The jumps that a condition forces, with that condition, in the order in which they are tried."""
        self.groups = [[self._positions(bundle) for bundle in group] for group in symmetries]
        self.family = self._families()
        """For each coordinate, the one whose thresholds and mesh it shares."""
        self._graph = self._mode_graph(keep)
        self._live: dict[Modes, frozenset[str]] = {}

    def rewritten(self, model: FlatModel, stop: Term, counter: str) -> Dynamics:
        """The same process in other coordinates, in which the variable `counter` is known to have isolated values."""
        other = Dynamics(model, stop, counters={counter, *(each.name for each in self.coordinates if each.is_counter)})
        other.written = self.written
        return other

    def __getitem__(self, name: str) -> Coordinate:
        return self.coordinates[self.index[name]]

    def _variables(self, counters: Collection[str]) -> dict[str, Coordinate]:
        variables = {
            each.path: Coordinate(
                each.path,
                each.low.value,
                each.high.value,
                each.initial,
                each.velocity,
                is_counter=each.path in counters,
            )
            for each in self.model.variables
        }
        for each in self.model.transitions:
            if each.clock:
                self.clock_of[each.path] = each.clock
                variables[each.clock] = _timing(variables[each.clock], each)
        return variables

    def _clocks(self) -> dict[str, Coordinate]:
        clocks: dict[object, Coordinate] = {}
        for each in self.model.transitions:
            if each.clock or each.dates or each.trigger not in ("law", "delay") or each.value == const(math.inf):
                continue
            # Ages that always start together and grow alike are one clock.
            key = each.path if each.machine is None else (each.enabled, each.speed, each.initial_age)
            velocity = make("where", each.guard, each.speed, ZERO)
            clock = clocks.get(key) or Coordinate(
                each.path, 0, math.inf, each.initial_age, velocity, home=each.in_source
            )
            clocks[key] = _timing(clock, each)
            self.clock_of[each.path] = clock.name
        return {clock.name: clock for clock in clocks.values()}

    def _positions(self, bundle: Bundle) -> Seats:
        clocks = [self.clock_of[path] for path in bundle.transitions if path in self.clock_of]
        names = dict.fromkeys([*bundle.variables, *clocks])
        machines = tuple(self.stepper.machine_index[path] for path in bundle.machines)
        return Seats(machines, tuple(self.index[name] for name in names))

    def _families(self) -> dict[str, str]:
        twins: list[list[tuple[int, int]]] = [[] for _ in self.coordinates]
        for number, group in enumerate(self.groups):
            for role, position in (pair for positions in group for pair in enumerate(positions.coordinates)):
                twins[position].append((number, role))
        return {each.name: family[0].name for family in clusters(self.coordinates, twins) for each in family}

    def _mode_graph(self, keep: Collection[str]) -> ModeGraph | None:
        if not self.model.variables:
            return None
        kept = {f"kept {name}": FlatMeasure("mean", var(name)) for name in keep if self[name].home is None}
        try:
            return ModeGraph(replace(self.model, measures={**self.model.measures, **kept}), self.stop, MAX_MODES // 4)
        except LimitError:  # keeping every variable is always right
            return None

    def live(self, modes: Modes) -> frozenset[str]:
        """The coordinates whose value can still matter."""
        if modes not in self._live:
            variables = self._graph.live.get(modes) if self._graph else None
            if variables is None:
                variables = frozenset(each.path for each in self.model.variables)
            clocks = {
                each.name for each in self.coordinates if each.home and self.stepper.at(each.home, modes) != FALSE
            }
            self._live[modes] = frozenset(name for name in variables if not self[name].home) | clocks
        return self._live[modes]


def _timing(coordinate: Coordinate, transition: FlatTransition) -> Coordinate:
    if transition.trigger != "law":
        return coordinate
    high = coordinate.high
    if coordinate.home is not None:
        high = min(high, float(distribution(transition.value).support[1]))
    return replace(coordinate, laws=(*coordinate.laws, transition.value), high=high)
