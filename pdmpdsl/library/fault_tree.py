"""Fault trees, static and dynamic, whose leaves are any components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.errors import suggest
from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import where
from pdmpdsl.language.inspection import source_of
from pdmpdsl.language.members import Named, Parameter, Transition
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.block import Block
from pdmpdsl.library.fault_tree_gates import Gate, Layout, reached
from pdmpdsl.library.fault_tree_logic import Logic
from pdmpdsl.library.roles import Holders, ageing_at, parts_within


class _Given(NamedTuple):
    """Kept together, so that the language does not take them for members."""

    layout: Layout
    houses: Mapping[str, bool]
    dormancy: Any


class FaultTree(Block):
    """A system that is down while its top event has occurred.

    `tree.parts[name]` is a leaf, and `tree.occurred[name]` the condition that a gate's event has occurred.

    Args:
        gates: A `Gate` for each name.
        events: A leaf for each name: a `BasicEvent`, or any component, whose event is that it is not `up`.
            True or False makes a house event, which is the parameter `houses[name]`.
        top: The name of the top event. By default, the one gate that feeds no other.
        dormancy: How fast a leaf ages while a spare gate keeps it waiting: 0 for cold, 1 for hot. Give one number, or a
            dict by event, in which those left out are cold.
        crews: How many repairs can go on at once, or a `Crew`.

    >>> tree = FaultTree(
    ...     {"dark": Gate("and", ["mains", "backup"]), "backup": Gate("or", ["diesel", "relay"])},
    ...     {name: BasicEvent(probability=p) for name, p in [("mains", 0.1), ("diesel", 0.2), ("relay", 0.5)]},
    ... )
    >>> print(f"{steady_state(tree)['unavailability']:.4f}")
    0.0600
    """

    parts: dict[str, Component]
    dormancy: Any
    _primaries_run = False
    """Whether the primary of a spare gate ages in full even while that gate waits as the input of another."""

    @checked('Write FaultTree({"top": Gate("or", ["a", "b"])}, {"a": BasicEvent(...), "b": BasicEvent(...)}).')
    def __init__(
        self,
        gates: Mapping[str, Gate],
        events: Mapping[str, Component | bool],
        *,
        top: str | None = None,
        dormancy: Any = 0,
        crews: Any = None,
    ) -> None:
        _check_names(gates, events, dormancy)
        houses = {name: each for name, each in events.items() if isinstance(each, bool)}
        self._given = _Given(Layout(top, gates, events), houses, dormancy)
        if unused := self._layout.unused():
            caution(
                f"the top event {self._layout.top!r} does not depend on {', '.join(map(repr, unused[:5]))}"
                f"{' and others' * (len(unused) > 5)}. Make each the input of a gate, or remove it."
            )
        parts: dict[str, Any] = {name: each for name, each in events.items() if name not in houses}
        super().__init__(parts, **({} if crews is None else {"crews": crews}))

    @property
    def _layout(self) -> Layout:
        return self._given.layout

    @deeply
    def _structure(self, parts: Sequence[Component]) -> Any:
        leaves = dict(self.parts)
        houses = {name: Parameter(int(on), bounds=(0, 1), integer=True) for name, on in self._given.houses.items()}
        own = {name: part.up for name, part in leaves.items()} | {name: on < 0.5 for name, on in houses.items()}
        logic = Logic(self._layout, leaves, own)
        logic.warn_of_ties()
        up, moves, speeds = logic.sound(self._layout.top), logic.moves(), self._speeds(logic)
        groups = {
            "houses": houses,
            "chances": logic.chances,
            "claims": logic.claims,
            "orders": logic.orders,
            "effects": logic.effects,
            "rounds": logic.rounds,
            "occurred": logic.occurred,
            "settle": moves,
            "speeds": speeds,
        }
        for name, group in groups.items():
            if group:
                setattr(self, name, group)
        self._lasting = tuple(name for name, lasts in logic.lasting.items() if lasts)
        self._slowed = tuple(speeds)
        return up

    def _speeds(self, logic: Logic) -> dict[str, Named]:
        """How fast each leaf ages, for those that a spare gate, a sequence or a mutex can slow down."""
        active, allowed, given = logic.activity(self._primaries_run), logic.permissions(), self._given.dormancy
        factors: dict[str, Any] = {}
        if active and isinstance(given, Mapping):
            self.dormancy = factors = {name: Parameter(given.get(name, 0), bounds=(0, None)) for name in active}
        elif active:
            self.dormancy = Parameter(given, bounds=(0, None))
            factors = dict.fromkeys(active, self.dormancy)
        speeds = {name: where(condition, 1, factors[name]) for name, condition in active.items()}
        speeds |= {name: where(condition, speeds.get(name, 1), 0) for name, condition in allowed.items()}
        return {name: Named(speed) for name, speed in speeds.items()}

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        added = super().__connect__(holders)
        if self._lasting:
            self._refuse_outside_moves(holders)
        if self._slowed:
            leaves, speeds = self.parts, self.speeds
            added["slowed"] = [
                ageing_at(part, speeds[name], holders) for name in self._slowed for part in parts_within([leaves[name]])
            ]
        return added

    def _refuse_outside_moves(self, holders: Holders) -> None:
        """A dynamic gate took these leaves to stay down, as their own declarations say."""
        found: dict[str, Component] = {str(id(self)): self}

        def above(key: str) -> list[str]:
            found.update(outer := {str(id(each)): each for each in holders(found[key])})
            return list(outer)

        declared = [members(found[key], Transition) for key in reached(found, above)]
        moves = [move for each in declared for name, move in each.items() if not name.startswith("settle[")]
        owners = {id(move._origin._address.owner): move for move in moves if move._origin is not None}
        for name, part in self.parts.items():
            if name in self._lasting and id(part) in owners and source_of(part, owners[id(part)]):
                raise mistake(
                    f"{name!r} is under a dynamic gate, and `{owners[id(part)]}` moves it from outside. Declare that "
                    "transition in the leaf's own class, with no trigger, and take it with fire=."
                )


def _check_names(gates: Any, events: Any, dormancy: Any) -> None:
    for title, given in (("gates", gates), ("events", events)):
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise mistake(f"the {title} of a FaultTree are a dict whose keys are names, but are {given!r:.80}.")
    for name, gate in gates.items():
        if not isinstance(gate, Gate):
            raise mistake(f'the gate {name!r} must be a Gate, but is {gate!r}. Write Gate("or", ["a", "b"]).')
    for name in dormancy if isinstance(dormancy, Mapping) else ():
        if name not in events:
            raise mistake(f"dormancy= names {name!r}, which is no event. {suggest(name, events)}")
