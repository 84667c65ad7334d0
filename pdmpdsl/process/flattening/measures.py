"""From declared, built-in and requested measures to flat ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ONE, ZERO, Term, make
from pdmpdsl.errors import ArgumentError, UnknownNameError, suggest
from pdmpdsl.language import measures as declared
from pdmpdsl.language.component import Component
from pdmpdsl.language.members import Transition
from pdmpdsl.process.flat import FlatMeasure, Part
from pdmpdsl.process.flattening.scope import Scope

BUILT_IN = ("availability", "unavailability", "reliability", "unreliability", "failure_frequency", "mttf")
# The average probability of failure on demand, which is what safety standards call the average unavailability.
_OF_UP = (*BUILT_IN, "mdt", "mut", "mtbf", "pfd", "pfh")


def built_in(name: str, up: Term) -> FlatMeasure:
    down = make("not", up)
    if name == "pfd":
        return FlatMeasure("probability", down, over="average")
    if name in ("failure_frequency", "pfh"):  # the flattener narrows pfh to the dangerous failures
        return FlatMeasure("mean", ZERO, entries=((ONE, down),), over="average" if name == "pfh" else "instant")
    if name in ("mdt", "mut", "mtbf"):
        return FlatMeasure("mean_stay", {"mdt": down, "mut": up, "mtbf": ONE}[name], entries=((ONE, down),))
    kinds: dict[str, Any] = {"reliability": "unreached", "unreliability": "reached", "mttf": "mean_time"}
    return FlatMeasure(kinds.get(name, "probability"), up if name == "availability" else down)


class MeasureReader:
    def __init__(
        self, scope: Scope, parts: Mapping[str, Part], measures: Mapping[str, tuple[Component, declared.Measure]]
    ) -> None:
        self.scope, self.parts, self.measures = scope, parts, measures
        self._reading: list[str] = []
        self.dangerous: list[FlatMeasure] = []
        """The very measures that were read as `pfh`."""

    def declared(self) -> dict[str, FlatMeasure]:
        """Availability and unavailability, if the model has `up`, and every declared measure."""
        names = [*(BUILT_IN[:2] if self.parts[""].up is not None else ()), *self.measures]
        return {name: self.named(name) for name in names}

    def requested(self, wanted: Any) -> dict[str, FlatMeasure]:
        if isinstance(wanted, (str, declared.Measure)):
            wanted = [wanted]
        if isinstance(wanted, Iterable) and not isinstance(wanted, Mapping):
            wanted = [self._name_of(each) for each in wanted]
            if all(isinstance(name, str) for name in wanted):
                wanted = {name: name for name in wanted}
        if not isinstance(wanted, Mapping) or not wanted or not all(isinstance(name, str) for name in wanted):
            raise ArgumentError(
                f"measures= must be a list of names or a dict of measures by name, but is {wanted!r}. "
                'Write measures=["mttf"] or measures={"hot": Probability(model.temperature > 80)}.'
            )
        return {name: self.read(measure, self.scope.root, name) for name, measure in wanted.items()}

    def _name_of(self, wanted: Any) -> Any:
        """The path of a declared measure, such as `model.production`; anything else as it is."""
        if isinstance(wanted, declared.Measure) and wanted._address.owner is not None:
            return self.scope.find(wanted._address, self.scope.root, "measures")[1]
        return wanted

    def named(self, name: str) -> FlatMeasure:
        if name in self.measures:
            if name in self._reading:
                raise self.scope.error(name, "this measure is defined in terms of itself. Break the cycle.")
            self._reading.append(name)
            owner, measure = self.measures[name]
            home = name if measure._address.owner is None else self.scope.find(measure._address, owner, name)[1]
            flat = self._convert(measure, owner, name) if home == name else self.named(home)
            self._reading.pop()
            return flat
        path, _, last = name.rpartition(".")
        if last in _OF_UP and path in self.parts:
            if (up := self.parts[path].up) is None:
                raise UnknownNameError(
                    f"{name!r} needs to know when {join_path(self.scope.title, path)} is available, but it has no "
                    "member `up`. Name a mode `up`, or declare `up = condition`."
                )
            flat = built_in(last, up)
            self.dangerous += [flat] * (last == "pfh")
            return flat
        known = [*(_OF_UP if self.parts[""].up is not None else ()), *self.measures]
        raise UnknownNameError(f"{self.scope.title} has no measure {name!r}. {suggest(name, known)}")

    def read(self, measure: Any, owner: Component, place: str) -> FlatMeasure:
        measure = self.scope.declaration(measure, owner, place)
        if isinstance(measure, str):
            return self.named(join_path(self.scope.path(owner), measure))
        if not isinstance(measure, declared.Measure):
            raise self.scope.error(
                place, f"`{measure}` is not a measure. Wrap it: Probability(condition), Mean(expression), ..."
            )
        if measure._address.owner is not None:
            return self.named(self.scope.find(measure._address, owner, place)[1])
        return self._convert(measure, owner, place)

    def _convert(self, measure: Any, owner: Component, place: str) -> FlatMeasure:
        scope = self.scope

        def resolve(value: Any) -> Term:
            return scope.resolve(value, owner, place)

        match measure:
            case declared.Probability():
                return FlatMeasure("probability", resolve(measure._condition))
            case declared.Mean():
                return FlatMeasure("mean", resolve(measure._expression))
            case declared.Reached():
                return FlatMeasure("reached", resolve(measure._condition), before=resolve(measure._before))
            case declared.MeanTimeTo():
                return FlatMeasure("mean_time", resolve(measure._condition))
            case declared.Frequency():
                return self._frequency(measure, owner, place)
            case declared.WeightedSum():
                return self._sum([(resolve(w), self.read(each, owner, place)) for w, each in measure._parts], place)
        inner = self.read(measure._measure, owner, place)
        if inner.over != "instant" or inner.kind in ("mean_time", "mean_stay"):
            raise scope.error(
                place,
                f"{type(measure).__name__} needs a measure that has a value at each instant. "
                "Give it a Probability, a Mean, a Frequency or a Reached.",
            )
        if isinstance(measure, declared.Cumulative):
            return replace(inner, over="cumulative", discount=resolve(measure._discount))
        return replace(inner, over="average")

    def _frequency(self, measure: Any, owner: Component, place: str) -> FlatMeasure:
        scope = self.scope
        event, length = scope.declaration(measure._event, owner, place), scope.resolve(measure._lasting, owner, place)
        if isinstance(event, Transition):
            if length != ZERO:
                raise scope.error(place, f"lasting= times a condition, but {event} is a transition. Name its target.")
            return FlatMeasure("mean", ZERO, firings=((ONE, scope.find(event._address, owner, place)[1]),))
        condition = scope.resolve(event, owner, place)
        if length == ZERO:
            return FlatMeasure("mean", ZERO, entries=((ONE, condition),))
        return FlatMeasure("mean", ZERO, stays=((ONE, condition, length),))

    def _sum(self, parts: list[tuple[Term, FlatMeasure]], place: str) -> FlatMeasure:
        spans = {(each.over, each.discount) for _, each in parts}
        if len(spans) > 1 or any(each.kind not in ("probability", "mean") for _, each in parts):
            raise self.scope.error(
                place,
                "only Probability, Mean and Frequency can be scaled and added, over the same span of time and with "
                "the same discount. Ask for the parts separately, or put the sum inside Cumulative or Average.",
            )
        return FlatMeasure(
            "mean",
            make("add", *[make("mul", weight, each.value) for weight, each in parts]),
            entries=tuple((make("mul", weight, w), event) for weight, each in parts for w, event in each.entries),
            firings=tuple((make("mul", weight, w), event) for weight, each in parts for w, event in each.firings),
            stays=tuple((make("mul", weight, w), c, t) for weight, each in parts for w, c, t in each.stays),
            over=parts[0][1].over,
            discount=parts[0][1].discount,
        )
