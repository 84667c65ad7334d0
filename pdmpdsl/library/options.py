"""Options that become parameters only when they are used, so that a plain model stays plain."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from pdmpdsl.language.component import LABELS, Component, members
from pdmpdsl.language.expressions import Expression, is_sympy
from pdmpdsl.language.inspection import declares, names_among
from pdmpdsl.language.members import Named, Parameter, Throttle, Transition, reject_unknown
from pdmpdsl.language.sites import mistake

FRACTION: dict[str, Any] = {"bounds": (0, 1)}
NOT_NEGATIVE: dict[str, Any] = {"bounds": (0, None)}
COUNT: dict[str, Any] = {"bounds": (1, None), "integer": True}


def take_options(component: Component, options: dict[str, dict[str, Any]], keywords: dict[str, Any]) -> set[str]:
    """Make a parameter of each option that is given, by keyword or by a subclass, and return their names.

    `options` holds the keywords of `Parameter` for each. The remaining keywords set declared parameters.
    """
    mentioned = {name for name, value in keywords.items() if value is not None} | names_among(component, options)
    used = {name for name in options if name in mentioned and _take(component, name, keywords.get(name), options[name])}
    if rest := {name: value for name, value in keywords.items() if name not in options}:
        known = [*options, *members(component, (Parameter, Component)), *getattr(component, "_switches", ()), *LABELS]
        reject_unknown(type(component).__name__, [name for name in rest if "." not in name], known)
        Component.__init__(component, **rest)
    return used


def users_own(component: Component, base: Any, names: Collection[str]) -> set[str]:
    """Those of the names that a subclass with transitions of its own declares, and so does not mean as options."""
    if members(component, (Transition, Throttle)).keys() <= base._declared.members.keys():
        return set()
    return names_among(component, dict.fromkeys(names))


def is_users_parameter(component: Component, name: str, value: Any) -> bool:
    """Whether a subclass has a parameter by the name of an option that takes components. If so, the value sets it."""
    if not isinstance(component._anatomy.members.get(name), Parameter):
        return False
    if value is not None:
        Component.__init__(component, **{name: value})
    return True


def _take(component: Component, name: str, value: Any, limits: dict[str, Any]) -> bool:
    declared = component._anatomy.members.get(name)
    if isinstance(declared, Named):
        setattr(component, name, Parameter(Expression(declared._definition), **limits))
    elif declared is None:
        if value is None and not declares(component, name):
            return False
        setattr(component, name, Parameter(getattr(component, name) if value is None else None, **limits))
    if value is not None:
        Component.__init__(component, **{name: value})
    return True


def require(component: Component, used: set[str], needs: dict[str, str]) -> None:
    """Refuse an option that means nothing without another."""
    for option, needed in needs.items():
        if option in used and needed not in used:
            raise mistake(
                f"{type(component).__name__}: {option}= has no effect without {needed}=. Give both or neither."
            )


def switch(component: Component, name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise mistake(f"{type(component).__name__}: {name}= must be True or False, but is {value!r}.")
    return value


def condition(component: Component, name: str, value: Any, example: str) -> None:
    if value is not None and not (isinstance(value, (Expression, bool)) or callable(value) or is_sympy(value)):
        raise mistake(f"{type(component).__name__}: {name}= must be a condition, but is {value!r}. Write {example}.")


def rounded(count: Any) -> Any:
    """A whole parameter, made insensitive to the small steps by which derivatives are taken."""
    return (count + 0.5) // 1
