"""The orders in which a crew takes its jobs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from pdmpdsl.language.anatomy import is_component, locate
from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import Expression, any_of, as_term, greatest
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Parameter
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.parts import Holders, distinct, parts_within, users

Priority = bool | Literal["critical"] | Sequence[Component] | Mapping[Component, Any] | Callable[[Any], Any]


def declare_priority(crew: Component, priority: Any) -> None:
    is_naming = isinstance(priority, (list, tuple, dict)) and all(map(is_component, priority))
    is_rule = (isinstance(priority, str) and priority == "critical") or (callable(priority) and not is_naming)
    if not (is_naming or is_rule or isinstance(priority, bool)):
        raise mistake(
            'Crew: priority= must be True, False or a list of parts; or, by the state, "critical", a dict of urgencies '
            f"by part or a function of the part. But it is {priority!r}."
        )
    # Not children: naming a part here must not change its path.
    vars(crew)["_urgent"] = tuple(priority) if is_naming else ()
    vars(crew)["_rule"] = priority if is_rule else None
    crew._is_by_list = bool(priority) and isinstance(priority, (bool, list, tuple))
    crew._has_urgencies = isinstance(priority, dict) and bool(priority)
    if crew._has_urgencies:
        crew.urgency = [Parameter() for _ in priority]
        for index, urgency in enumerate(priority.values()):
            setattr(crew, f"urgency[{index}]", urgency)


def in_order(crew: Component, parts: Sequence[Component]) -> list[Component]:
    """The parts, with those that the crew lists ahead of the others."""
    urgent = parts_within(locate(part, crew) for part in crew._urgent)
    if strangers := {id(part) for part in urgent} - {id(part) for part in parts}:
        stranger = next(part for part in urgent if id(part) in strangers)
        raise mistake(f"priority= lists {stranger!r}, which this crew does not serve. Give its block crews=crew.")
    return distinct([*urgent, *parts]) if crew._is_by_list else list(parts)


def ranking(crew: Component, parts: Sequence[Component], holders: Holders) -> tuple[list[Any] | None, bool]:
    """The parts' ranks, of which the least goes first, if they have any; and whether ties go by order of arrival."""
    if crew._has_urgencies:
        given: dict[int, list[Any]] = {}
        for named, urgency in zip(crew._urgent, crew.urgency, strict=True):
            for part in parts_within([locate(named, crew)]):
                given.setdefault(id(part), []).append(urgency)
        return [-greatest(given.get(id(part), [0])) for part in parts], True
    if crew._rule is None:
        return None, not crew._is_by_list
    if isinstance(crew._rule, str):
        return [-any_of(_is_down_to_the_top(user, holders) for user in users(part, holders)) for part in parts], True
    return [-_urgency(crew._rule, part) for part in parts], True


def _is_down_to_the_top(component: Component, holders: Holders) -> Expression:
    """Whether a component is down, and so is each one above it on some way up to the whole model."""
    above = [_is_down_to_the_top(user, holders) for user in users(component, holders)]
    is_down = ~component.up if declares(component, "up") else True
    return any_of(above or [True]) & is_down


def _urgency(rule: Callable[[Any], Any], part: Component) -> Expression:
    try:
        urgency = rule(part)
    except Exception as error:
        raise mistake(f"the function in priority= is given each part, and for {part!r} it raised {error!r}.") from error
    return Expression(as_term(urgency, "the urgency that the function in priority= gives"))
