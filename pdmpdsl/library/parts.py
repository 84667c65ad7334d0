"""The parts of a model, their pieces and their transitions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pdmpdsl.language.anatomy import is_component, is_second_name, locate
from pdmpdsl.language.component import Component, members
from pdmpdsl.language.inspection import declares, holds_in, source_of
from pdmpdsl.language.members import Flow, Transition
from pdmpdsl.language.surroundings import Surroundings

Holders = Surroundings


def distinct(parts: Iterable[Component]) -> list[Component]:
    return list({id(part): part for part in parts}.values())


def place_of(part: Component, parts: Iterable[Component]) -> int | None:
    """Where the very instance stands in a list; `==` would not do for a dataclass."""
    return next((index for index, each in enumerate(parts) if each is part), None)


def parts_within(tops: Iterable[Component], enter: Callable[[Component], bool] = lambda part: True) -> list[Component]:
    """The components that define `up`, among `tops` and below those that `enter` accepts: each once, in order."""
    seen: dict[int, Component] = {}
    stack = list(tops)[::-1]
    while stack:
        if id(part := stack.pop()) not in seen:
            seen[id(part)] = part
            if enter(part):
                stack += reversed(members(part, Component).values())
    return [part for part in seen.values() if declares(part, "up")]


def users(part: Component, holders: Holders) -> list[Component]:
    """The holders of a part, without those that only name it for a block further down."""
    direct = holders(part)
    if len(direct) < 2:
        return list(direct)
    above: set[int] = set()
    stack = [outer for holder in direct for outer in holders(holder)]
    while stack:
        if id(outer := stack.pop()) not in above:
            above.add(id(outer))
            stack += holders(outer)
    return [holder for holder in direct if id(holder) not in above or is_block(holder)]


def is_block(component: Component) -> bool:
    return declares(component, "_is_block")


def with_pieces(part: Component, holders: Holders) -> Iterator[Component]:
    """The part, and the children without `up` that are its alone. A store, or the weather that it shares, is not."""
    yield part
    for piece in () if is_block(part) else distinct(members(part, Component).values()):
        if not declares(piece, "up") and not declares(piece, "_is_resource") and len(holders(piece)) == 1:
            yield from with_pieces(piece, holders)


def timed(component: Component) -> dict[str, Transition]:
    return {name: each for name, each in members(component, Transition).items() if each.trigger in ("rate", "after")}


def listed(part: Component, role: str) -> tuple[Any, ...] | None:
    """The transitions or flows that a part lists under the name of a role, if it does."""
    groups = [getattr(part, name) for name in (role, f"_{role}") if declares(part, name)]
    lists = [each for each in groups if isinstance(each, (tuple, list))]
    return tuple(item for each in lists for item in each) if lists else None


def declare_role(part: Component, role: str, transitions: list[Any]) -> None:
    """List transitions under a role, beside any member of that name that a subclass has declared."""
    setattr(part, f"_{role}" if declares(part, role) else role, transitions)


def identity(member: Any) -> tuple[int, str] | None:
    """What tells one transition or flow from another, under any of its names: its owner, and its first name."""
    if not isinstance(member, (Transition, Flow)):
        return None
    owner, name = member._address.owner, member._address.name
    while is_component(owner) and isinstance(declared := owner._anatomy.members.get(name), (Transition, Flow)):
        if not is_second_name(owner, name, declared):
            break
        owner, name = locate(declared._address.owner, owner), declared._address.name
    return id(owner), name


def holds_before(part: Component, condition: Any, owner: Component, transition: Transition) -> bool | None:
    """Whether a condition of the part holds when the transition is taken; None if that cannot be told."""
    source = source_of(part, transition) if owner is part else None
    return None if source is None else holds_in(part, condition, source)
