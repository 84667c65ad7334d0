"""What can be told about a component from its declarations alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pdmpdsl.core.terms import Term, const, rewrite
from pdmpdsl.language.anatomy import is_component, stands_for
from pdmpdsl.language.component import Component, preview
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.language.members import Mode, Named, Parameter, Transition


def declares(component: Component, name: str) -> bool:
    """Like `hasattr`, without the cost of an error message."""
    anatomy = component._anatomy
    if name in anatomy.members or name in anatomy.groups:
        return True
    for holder in (component, *type(component).__mro__):
        if name in holder.__dict__:
            return holder.__dict__[name] is not None
    return False


def title_of(component: Component) -> str | None:
    """The model's own name for itself, as plain text."""
    return _label(component, "title")


def time_unit_of(component: Component) -> str | None:
    """The unit of the model's times, as plain text: its own, or else the one on which its parts agree."""
    if (own := _label(component, "time_unit")) is not None:
        return own
    parts, seen = [component], {id(component)}
    for part in parts:
        for each in part._anatomy.members.values():
            if is_component(each) and id(each) not in seen:
                seen.add(id(each))
                parts.append(each)
    units = {_label(part, "time_unit") for part in parts} - {None}
    return units.pop() if len(units) == 1 else None


def _label(component: Component, name: str) -> str | None:
    is_member = name in component._anatomy.members or name in component._anatomy.groups
    text = getattr(component, name) if not is_member and declares(component, name) else None
    return text.strip() or None if isinstance(text, str) else None


def drops_members(kind: type[Component]) -> bool:
    """Whether the class removes a member that it inherits, as `fail = None` does."""
    own = kind._declared.members
    return any(name not in own for base in kind.__mro__ if issubclass(base, Component) for name in base._own.members)


def names_among(component: Component, names: Mapping[str, Any]) -> set[str]:
    """Those of the names that are assigned in the component or in its classes, be it to None."""
    anatomy, found = component._anatomy, set[str]()
    for table in (anatomy.members, anatomy.groups, vars(component), *map(vars, type(component).__mro__)):
        found |= names.keys() & table.keys()
    return found


def holds_in(component: Component, condition: Any, mode: str) -> bool | None:
    """Whether the condition holds while the component is in `mode`; None if that depends on more."""
    opened: set[str] = set()

    def leaf(term: Term) -> Term:
        if term.op == "lazy":
            value = preview(term.value, component)
            return rewrite(value._term, leaf) if isinstance(value, Expression) else term
        if term.op != "ref" or not stands_for(component, term.value.owner) or term.value.name in opened:
            return term
        name = term.value.name
        declared = component._anatomy.members.get(name)
        if isinstance(declared, Named):
            opened.add(name)
            term = rewrite(declared._definition, leaf)
            opened.remove(name)
        return const(name == mode) if isinstance(declared, Mode) else term

    value = rewrite(as_term(condition), leaf)
    return bool(value.value) if value.is_const else None


def modes_of(component: Component) -> list[str]:
    return [name for name, each in component._anatomy.members.items() if isinstance(each, Mode)]


def source_of(component: Component, transition: Transition) -> str | None:
    """The component's own mode that the transition leaves, if there is one."""
    if transition._origin is None:
        return None
    return next((mode for mode in modes_of(component) if holds_in(component, transition._origin, mode)), None)


def targets_of(component: Component, transition: Transition) -> list[str]:
    """The component's own modes that the transition may enter."""
    target = transition._target
    target = preview(target, component) if callable(target) else target
    targets = [each for each in (target if isinstance(target, dict) else [target]) if isinstance(each, Expression)]
    return [mode for mode in modes_of(component) if any(holds_in(component, each, mode) for each in targets)]


def is_memoryless(component: Component, transition: Transition) -> bool:
    """Whether the transition has a rate, or a law that is plainly exponential."""
    law: Term | None = transition._value
    if law is not None and law.op == "ref" and stands_for(component, law.value.owner):
        declared = component._anatomy.members.get(law.value.name)
        default = declared._default if isinstance(declared, Parameter) else getattr(declared, "_definition", None)
        law = component._anatomy.settings.get(law.value.name, default)
    return transition.trigger == "rate" or (law is not None and law.op == "law" and law.value.family == "Exponential")
