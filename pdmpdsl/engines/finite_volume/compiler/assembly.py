"""From locations and a mesh to the operators that the solvers take."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import NOW, ONE, ZERO, Term, make, negative, var
from pdmpdsl.engines.finite_volume.compiler.basis import Axis, Stencil
from pdmpdsl.engines.finite_volume.compiler.ordering import structure
from pdmpdsl.engines.finite_volume.compiler.resets import carry
from pdmpdsl.engines.finite_volume.compiler.tensor import UNIT, Entries, Space, joined
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.numerics.system import Delay, Factored, Jump, Matrix, Structure, System, dense
from pdmpdsl.process.locations.delay_lines import DelayLine
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Exit, Location, Outcome, Span
from pdmpdsl.process.structure.calendar import CalendarEvent

Mesh = Mapping[Span, Axis]
Piece = Callable[[float, Floats], list[Entries]]
"""Given a time, returns entries of the generator and adds to the output rows."""


def _time_factor(term: Term) -> tuple[Term | None, Term]:
    """A function of time alone and a term free of time whose product is `term`; or None and the term."""
    if NOW not in term.leaves:
        return ONE, term
    if term.op == "mul" and term.args[0].is_const and term.args[0].value > 0 and not term.variables:
        return make("mul", *term.args[1:]), term.args[0]  # one curve then serves all its multiples
    return (None, term) if term.variables else (term, ONE)


class Assembly:
    """The unknowns of a layout on a mesh. Those of location k start at `offsets[k]`."""

    def __init__(self, layout: Layout, mesh: Mesh, outputs: Outputs) -> None:
        self.layout, self.mesh, self.outputs = layout, mesh, outputs
        self.locations = list(layout.locations)
        self._spaces: dict[tuple[Span, ...], Space] = {}
        self.offsets = np.cumsum([0] + [self.space(each.spans).size for each in self.locations]).tolist()
        self.size = self.offsets[-1]
        self.mass = np.concatenate([self.space(each.spans).mass() for each in self.locations])

    def space(self, spans: tuple[Span, ...]) -> Space:
        if spans not in self._spaces:
            check_deadline()
            self._spaces[spans] = Space(spans, [self.mesh[span] for span in spans])
        return self._spaces[spans]

    def block(self, number: int) -> slice:
        return slice(self.offsets[number], self.offsets[number + 1])

    def system(self) -> System:
        layout = self.layout
        generator, rows = self._factored[ONE]
        initial, counts, offsets = self._instant(UNIT, 1, layout.start, 0.0)
        kinds = {event: index for index, event in enumerate(layout.calendar_event_kinds)}
        varying = self.at if layout.depends_on_time else None
        return System(
            generator,
            np.bincount(initial.rows, initial.values, self.size),
            self.mass,
            rows,
            self.structure,
            initial_offsets=offsets[:, 0],
            initial_counts=counts[:, 0],
            jumps=tuple(map(self._jump, kinds)),
            schedule=tuple((time, kinds[event]) for time, event in layout.calendar.calendar_events),
            varying=varying,
            factored=self._stacked if varying and None not in self._pieces else None,
            delays=tuple(map(self._delay, self.outputs.delay_lines)),
            stops=layout.stops,
            frozen=self._frozen,
        )

    def _frozen(self) -> list[frozenset[int]]:
        family, frozen = self.layout.dynamics.family, defaultdict(set)
        for number, location in enumerate(self.locations):
            for span, velocity in zip(location.spans, location.velocities, strict=True):
                stages = (stage for each in location.outcomes() for stage in each.stages)
                if velocity == ZERO and all(any(each.term == var(span.name) for each in s.landings) for s in stages):
                    frozen[family[span.name]].add(number)
        return list(map(frozenset, frozen.values()))

    @cached_property
    def _pieces(self) -> dict[Term | None, list[Piece]]:
        """The pieces of the operators, by the function of time that multiplies them; None if they do not factor."""
        pieces: dict[Term | None, list[Piece]] = {ONE: []}
        timed = {number for each in self.outputs.delay_lines for number in each.members}
        for number, location in enumerate(self.locations):
            for index, term in self.outputs.terms(location):
                factor, term = _time_factor(term)
                pieces.setdefault(factor, []).append(partial(self._output, number, index, term))
            for span, velocity in zip(location.spans, location.velocities, strict=True):
                if velocity != ZERO:
                    piece = partial(self._transport, number, span.name, velocity)
                    pieces.setdefault(None if NOW in velocity.leaves else ONE, []).append(piece)
            for way in (each for each in location.exits if not (each.face and number in timed)):
                factor, rate = _time_factor(way.rate)
                weights = (stage.weight for each in way.outcomes for stage in each.stages)
                if (factor != ONE and way.face) or any(NOW in each.leaves for each in weights):
                    factor, rate = None, way.rate
                pieces.setdefault(factor, []).append(partial(self._exit, number, replace(way, rate=rate)))
        return pieces

    @cached_property
    def _factored(self) -> dict[Term, tuple[Matrix, Floats]]:
        return {factor: self._summed(pieces, 0.0) for factor, pieces in self._pieces.items() if factor is not None}

    def _stacked(self) -> Factored:
        def factors(times: Floats) -> Floats:
            return np.stack([np.broadcast_to(evaluate(each, {NOW: times}), times.shape) for each in self._factored], -1)

        generators, rows = zip(*self._factored.values(), strict=True)
        return Factored(np.array([*map(dense, generators)]), np.array(rows), factors)

    def _summed(self, pieces: list[Piece], time: float) -> tuple[Matrix, Floats]:
        rows = np.zeros((self.outputs.count, self.size))
        parts = []
        for piece in pieces:
            check_deadline()
            parts += piece(time, rows)
        entries = joined(parts)
        check_deadline()
        return entries.to_matrix(self.size), rows

    def at(self, time: float) -> tuple[Matrix, Floats]:
        """The generator and the output rows at a time."""
        generator, rows = self._summed(self._pieces[None], time) if None in self._pieces else (0, 0.0)
        for factor, (own_generator, own_rows) in self._factored.items():
            value = float(evaluate(factor, {NOW: time}))
            generator, rows = value * own_generator + generator, value * own_rows + rows
        return generator, np.asarray(rows)

    def _output(self, number: int, index: int, term: Term, time: float, rows: Floats) -> list[Entries]:
        rows[index, self.block(number)] += self.space(self.locations[number].spans).row(term, time)
        return []

    def _transport(self, number: int, name: str, velocity: Term, time: float, _: Floats) -> list[Entries]:
        space, offset = self.space(self.locations[number].spans), self.offsets[number]
        return [each.shifted(offset, offset) for each in transport(space, name, velocity, time)]

    def _exit(self, number: int, way: Exit, time: float, rows: Floats) -> list[Entries]:
        leaving = self.leaving(self.locations[number], way, time).shifted(0, self.offsets[number])
        arriving = [self._arriving(leaving, self.size, each, time, rows) for each in way.outcomes]
        return [leaving.scaled(-1).shifted(self.offsets[number], 0), *arriving]

    def leaving(self, location: Location, way: Exit, time: float = 0.0) -> Entries:
        """The rate at which an exit takes each moment away."""
        space = self.space(location.spans)
        special: dict[str, Stencil] = {}
        if way.clock and way.law:
            special[way.clock] = space.axes[way.clock].hazards[self.layout.dynamics[way.clock].laws.index(way.law)]
        if way.face:
            name, side = way.face
            axis, cells = space.axes[name], slice(-1, None) if side > 0 else slice(0, 1)
            special[name] = axis.outflow(side, cells)
            if way.is_creeping:
                special[name] = special[name]._replace(points=special[name].points - side * axis.widths[cells] / 8)
        return space.operator(way.rate, special, time, positive=True)

    def _arriving(self, leaving: Entries, width: int, outcome: Outcome, time: float, counts: Floats) -> Entries:
        """Where an outcome puts what leaves; its events are added to `counts`."""
        arriving = carry(leaving, width, outcome.stages, self.space, time).shifted(self.offsets[outcome.target], 0)
        for index, weight in self.outputs.counted(outcome):
            counts[index] += np.bincount(arriving.columns, weight * arriving.values * self.mass[arriving.rows], width)
        return arriving

    def _instant(
        self, leaving: Entries, width: int, outcomes: Sequence[Outcome], time: float
    ) -> tuple[Entries, Floats, Floats]:
        parts, (counts, offsets) = [], np.zeros((2, self.outputs.count, width))
        for outcome in outcomes:
            parts.append(arriving := self._arriving(leaving, width, outcome, time, counts))
            target = self.locations[outcome.target]
            for index, term in self.outputs.instant_offsets(outcome):
                row = self.space(target.spans).row(term, time)[arriving.rows - self.offsets[outcome.target]]
                offsets[index] += np.bincount(arriving.columns, arriving.values * row, width)
        return joined(parts), counts, offsets

    def _delay(self, delay_line: DelayLine) -> Delay:
        """The mesh of a delay line runs on past its end, where what is due to come out is taken away again."""
        effects, counts = (np.zeros((size, len(delay_line.members))) for size in (self.size, self.outputs.count))
        unknowns, moments = self.mesh[delay_line.span].point_mass(delay_line.span.high)
        for column, number in enumerate(delay_line.members):
            np.subtract.at(effects[:, column], self.offsets[number] + unknowns, moments)
            for outcome in next(way for way in self.locations[number].exits if way.face).outcomes:
                arriving = self._arriving(UNIT, 1, outcome, 0.0, counts[:, column, None])
                np.add.at(effects[:, column], arriving.rows, arriving.values)
        inputs = np.array([self.outputs.index[str(number), "inflow"] for number in delay_line.members])
        return Delay(delay_line.duration, inputs, effects @ delay_line.passage, counts @ delay_line.passage)

    def _jump(self, event: CalendarEvent) -> Jump:
        parts, (counts, offsets) = [], np.zeros((2, self.outputs.count, self.size))
        for number, location in enumerate(self.locations):
            check_deadline()
            space, offset = self.space(location.spans), self.offsets[number]
            if event in location.calendar_events:
                block = self.block(number)
                moved, counts[:, block], offsets[:, block] = self._instant(
                    space.identity(), space.size, location.calendar_events[event], event.time
                )
                parts.append(moved.shifted(0, offset))
            else:
                parts.append(space.identity().shifted(offset, offset))
        return Jump(joined(parts).to_matrix(self.size), counts, offsets)

    def structure(self) -> Structure:
        spaces = [self.space(each.spans) for each in self.locations]
        return structure(self.locations, spaces, self.layout.dynamics.family)


def transport(space: Space, name: str, velocity: Term, time: float = 0.0) -> Iterator[Entries]:
    """Upwind transport along one axis, up to the ends of its span."""
    axis = space.axes[name]
    if axis.order:
        yield space.operator(velocity, {name: axis.drift}, time)
    for side, outward in ((1, velocity), (-1, negative(velocity))) if axis.count > 1 else ():
        if not (outward.is_const and outward.value < 0):
            yield space.operator(outward, {name: axis.crossing(side)}, time, positive=True)
