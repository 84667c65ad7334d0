"""The linear outputs of a discretised process, from which its measures are read."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from pdmpdsl.core.terms import ONE, ZERO, Term, const, make, subtract
from pdmpdsl.process.locations.delay_lines import DelayLine
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location, Outcome, Span


class Outputs:
    """Numbers the outputs. Each is keyed by a measure's name and a role, or by a fault.

    Roles: "value"; "complement", for a probability, summed apart so that neither loses digits near 1. The value
    of a mean time is the probability of not yet having arrived.
    """

    def __init__(
        self, layout: Layout, margins: Mapping[Span, Term], delay_lines: Collection[DelayLine] = (), spare: int = 0
    ) -> None:
        """`margins` says where each unbounded span is close to the end of its mesh. `spare` blank outputs come last."""
        self.layout, self.measures = layout, layout.model.measures
        keys: list[tuple[str, str]] = []
        for name, measure in self.measures.items():
            keys += [(name, "value")] + [(name, "complement")] * (measure.kind != "mean")
        self.faults = list(dict.fromkeys(fault for location in layout.locations for fault in location.faults))
        self.margins = margins
        escaping = [span.name for span in margins] + [name for each in layout.locations for name in each.at_limit]
        self.escapes = [(name, "escape") for name in dict.fromkeys(escaping)]
        self.delay_lines = delay_lines
        keys += [(str(number), "inflow") for delay_line in delay_lines for number in delay_line.members]
        self.measured = len(keys)
        """The outputs that must be accurate come first: those of the measures, and the flows into delay lines."""
        self.index = {key: position for position, key in enumerate([*keys, *self.faults, *self.escapes])}
        self.count = len(self.index) + spare
        self._watched = {condition: position for position, condition in enumerate(layout.watched)}

    def terms(self, location: Location, on_mesh: bool = True) -> Iterator[tuple[int, Term]]:
        """What each output integrates in a location."""
        values = dict(location.values)
        for name, measure in self.measures.items():
            if measure.is_first_passage:
                has_arrived = location.state is None and location.truths[self._watched[measure.value]]
                values[name] = const(has_arrived == (measure.kind == "reached"))
        yield from self._with_complements(values)
        yield from ((self.index[fault], condition) for fault, condition in location.faults.items())
        yield from ((self.index[name, "escape"], ONE) for name in location.at_limit)
        for span in location.spans if on_mesh else ():
            if span in self.margins:
                yield self.index[span.name, "escape"], self.margins[span]

    def _with_complements(self, values: dict[str, Term]) -> Iterator[tuple[int, Term]]:
        for name, term in values.items():
            if term != ZERO:
                yield self.index[name, "value"], term
            if (name, "complement") in self.index and term != ONE:
                yield self.index[name, "complement"], make("not", term)

    def counted(self, outcome: Outcome) -> Iterator[tuple[int, float]]:
        """What each output gains when an outcome happens."""
        if self.delay_lines and (key := (str(outcome.target), "inflow")) in self.index:
            yield self.index[key], outcome.stages[-1].landings[0].term.is_const
        for name, measure in self.measures.items():
            gain = sum(weight.value * outcome.entries[self._watched[event]] for weight, event in measure.entries)
            gain += sum(weight.value * outcome.taken.count(path) for weight, path in measure.firings)
            if gain:
                yield self.index[name, "value"], gain

    def instant_offsets(self, outcome: Outcome) -> Iterator[tuple[int, Term]]:
        """By how much the outputs at the very instant of an outcome differ from those just after it."""
        target = self.layout.locations[outcome.target]
        if outcome.poised is None or outcome.poised == target.state:
            return
        exact = self.layout.values(outcome.poised, exact=True)
        for name, term in exact.items():
            if term != target.values[name]:
                yield self.index[name, "value"], subtract(term, target.values[name])
                if (name, "complement") in self.index:
                    yield self.index[name, "complement"], subtract(target.values[name], term)
