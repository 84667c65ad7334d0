"""How members get their names, and how a reference finds the physical part that it means.

A component made inside a class body is a *template*: every instance of that class gets its own copy. A component
made anywhere else is one physical part, however often it is used.
"""

from __future__ import annotations

import copy
import dis
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import chain, count, pairwise
from typing import Any

from pdmpdsl.core.terms import Term, substitute, walk
from pdmpdsl.errors import LimitError, ModelError, Source
from pdmpdsl.language.expressions import Expression, as_term, is_scipy_law, is_sympy
from pdmpdsl.language.members import RETIRED, Address, Member, Named, Parameter, Quantity
from pdmpdsl.language.sites import Workshop, mistake

MOST_PARTS, MOST_LEVELS = 50_000, 1000
"""Beyond so many components, or so many within one another, merely reading a model takes minutes."""


def too_many_parts(name: str) -> LimitError:
    return LimitError(
        f"{name} holds more than {MOST_PARTS:,} components, which is the limit. Count like units in one Variable, or "
        "give a series of exponential units as one, with the sum of their rates."
    )


class Body:
    """Stands for `self` in a class body, until an instance takes its place."""

    cls: type


@dataclass
class Anatomy:
    """The members of a class body or of a component."""

    members: dict[str, Any] = field(default_factory=dict)
    """Members and child components. Items of lists and dicts are named `pumps[0]`."""
    groups: dict[str, Any] = field(default_factory=dict)
    """Lists and dicts of members, with the members' names in their place."""
    settings: dict[str, Term] = field(default_factory=dict)
    """Values given by keyword or by dotted path."""
    state: dict[str, Any] = field(default_factory=dict)
    """Modes, ages and values at time 0, by dotted path."""
    creator: Any = None
    is_template: bool = False
    home: Address = field(default_factory=Address)
    originals: tuple[Any, ...] = ()
    copies: dict[str, Any] = field(default_factory=dict)
    source: Source | None = None
    finished: bool = False
    is_held: bool = False
    is_variant: bool = False
    """Made by `with_parameters`, so that it has the very parts of its original."""


def is_component(value: Any) -> bool:
    return not isinstance(value, type) and isinstance(getattr(value, "_anatomy", None), Anatomy)


def _address_of(value: Any) -> Address | None:
    if isinstance(value, Member):
        return value._address
    return value._anatomy.home if value._anatomy.is_template else None


def _is_formula(name: str, value: Any) -> bool:
    if inspect.isfunction(value):
        arguments = value.__code__.co_varnames[: value.__code__.co_argcount - len(value.__defaults__ or ())]
        is_lambda = value.__name__ == "<lambda>" and len(arguments) == 1
        return name == "up" or (is_lambda and (arguments == ("self",) or _reads_members(value)))
    if isinstance(value, Expression):
        return not isinstance(value, Quantity) or value._address.owner is not None
    return is_scipy_law(value) or (is_sympy(value) and bool(value.free_symbols))


def _reads_members(function: Any) -> bool:
    """Whether a function takes attributes of its argument, as `lambda plant: plant.stress` does."""
    argument, steps = function.__code__.co_varnames[0], dis.get_instructions(function)
    return any(
        load.opname.startswith(("LOAD_FAST", "LOAD_DEREF"))
        and (load.argval[-1] if isinstance(load.argval, tuple) else load.argval) == argument
        and then.opname in ("LOAD_ATTR", "LOAD_METHOD")
        for load, then in pairwise(steps)
    )


def _declares(value: Any) -> bool:
    if isinstance(value, (list, tuple, dict)):
        return any(map(_declares, value.values() if isinstance(value, dict) else value))
    return is_component(value) or isinstance(value, (Member, Expression))


def bind(anatomy: Anatomy, owner: Any, name: str, value: Any) -> Any:
    """Record the assignment `name = value`. Returns what the name then stands for, or None if it is not a member."""
    previous = anatomy.members.get(name)
    if previous is value and value is not None:
        return value
    if isinstance(value, type) and issubclass(value, Member):
        raise mistake(f"{name} is the class {value.__name__}, which declares nothing. Call it: {value.__name__}().")
    if isinstance(value, (set, frozenset)) and _declares(list(value)):
        raise mistake(f"{name} is a set, whose members have no order and no names. Use a list or a dict.")
    if isinstance(value, (list, tuple, dict)):
        return _bind_group(anatomy, owner, name, value) if _declares(value) else None
    inherited = previous is not None and not _lives_at(previous, owner, name)
    if inherited and isinstance(previous, Parameter) and not isinstance(value, Member):
        value, default = copy.copy(previous), as_term(value, f"the parameter {name}")
        value._address, value._default = Address(), default
    elif _is_formula(name, value) or ((inherited or name == "up") and isinstance(value, (int, float))):
        value = Named(_with_earlier_value(value, previous, owner, name))
    if previous is not None:
        _retire(anatomy, owner, name)
    if not (is_component(value) or isinstance(value, Member)):
        return None
    if not isinstance(value, Member):
        value._anatomy.is_held = True
    address = _address_of(value)
    if address is not None and (address.owner is None or _is_retired(address, owner)):
        anatomy.members.pop(address.name if address.owner is owner else "", None)
        address.owner, address.name = owner, name
    anatomy.members[name] = value
    return value


def _with_earlier_value(value: Any, previous: Any, owner: Any, name: str) -> Any:
    """In `total = total + x`, the name on the right stands for its earlier formula."""
    if not (isinstance(previous, Named) and isinstance(value, Expression)) or previous._definition.op == "lazy":
        return value
    own = [
        leaf
        for leaf in value._term.leaves
        if leaf.op == "ref" and leaf.value.owner is owner and leaf.value.name == name
    ]
    return Expression(substitute(value._term, dict.fromkeys(own, previous._definition))) if own else value


def _lives_at(value: Any, owner: Any, name: str) -> bool:
    address = _address_of(value)
    return address is not None and address.owner is owner and address.name == name


def _is_retired(address: Address, owner: Any) -> bool:
    return address.owner is owner and RETIRED in address.name


def _retire(anatomy: Anatomy, owner: Any, name: str) -> None:
    # What was written with the old value must keep meaning it, as in `total = total + x`.
    previous = anatomy.members[name]
    if _lives_at(previous, owner, name) and (address := _address_of(previous)):
        address.name = f"{name}{RETIRED}{id(previous)}"
        anatomy.members[address.name] = anatomy.members.pop(name)


def _bind_group(anatomy: Anatomy, owner: Any, name: str, group: Any) -> Any:
    if (
        len(group) > MOST_PARTS
        and sum(map(is_component, group.values() if isinstance(group, dict) else group)) > MOST_PARTS
    ):
        raise too_many_parts(name)
    layout = {}
    for key, item in group.items() if isinstance(group, dict) else enumerate(group):
        slot = f"{name}[{key}]"
        if isinstance(item, Quantity) and item._address.owner is owner and _is_retired(item._address, owner):
            anatomy.members.pop(item._address.name)
            item._address.owner = None
        if isinstance(item, Member) and _lives_at(item, owner, slot):
            layout[key] = Address(None, slot)
        else:
            layout[key] = item if bind(anatomy, owner, slot, item) is None else Address(None, slot)
    slots = {f"{name}[{key}]" for key in layout}
    if len(slots) < len(layout):
        raise mistake(
            f"two keys of {name} read alike, so their members would share a path: {list(layout)}. Rename one."
        )
    for stale in _slots(anatomy, name) - slots:
        forget(anatomy, stale)
    anatomy.groups[name] = layout if isinstance(group, dict) else tuple(layout.values())
    return group


def _slots(anatomy: Anatomy, name: str) -> set[str]:
    layout = anatomy.groups.get(name, ())
    return {
        each.name for each in (layout.values() if isinstance(layout, dict) else layout) if isinstance(each, Address)
    }


def forget(anatomy: Anatomy, name: str) -> None:
    """Remove a member, or a list or dict with all that it holds."""
    for slot in _slots(anatomy, name):
        forget(anatomy, slot)
    anatomy.members.pop(name, None)
    anatomy.groups.pop(name, None)


def adopt_unnamed(anatomy: Anatomy, workshop: Workshop) -> list[str]:
    """Give a name to each part that was made only to be used in a formula, as in `up = Parallel([a, b]).up`."""
    loose = {id(part): part for part in workshop.parts if not part._anatomy.is_held}
    names = []
    for member in list(anatomy.members.values()) if loose else ():
        for node in walk(member._definition) if isinstance(member, Named) else ():
            if node.op == "ref" and (part := loose.pop(id(node.value.owner), None)) is not None:
                stem = type(part).__name__.lower()
                choices = chain([stem], (f"{stem}_{number}" for number in count(2)))
                names.append(
                    next(name for name in choices if name not in anatomy.members and name not in anatomy.groups)
                )
                bind(anatomy, workshop.owner, names[-1], part)
    return names


def check_nothing_lost(anatomy: Anatomy, workshop: Workshop, title: str) -> None:
    """Refuse declarations that were made but never assigned, or whose name was then used again."""
    for name, member in anatomy.members.items():
        if RETIRED in name and not isinstance(member, Named):
            source = member._source if isinstance(member, Member) else member._anatomy.source
            raise ModelError(f"{title}.{name.partition(RETIRED)[0]} is declared twice. Give each its own name.", source)
    for made in workshop.made:
        if made._address.owner is None:
            kind = type(made).__name__
            raise ModelError(
                f"{title}: a {kind} was made but not assigned, so it would have no effect. Write `name = ...`.",
                made._source,
            )


def duplicate(component: Any, home: Address) -> Any:
    twin = object.__new__(type(component))
    anatomy = component._anatomy
    vars(twin).update(vars(component))
    vars(twin)["_anatomy"] = replace(
        anatomy,
        home=home,
        originals=(component, *anatomy.originals),
        copies={},
        is_template=home.owner is not None and home.owner._anatomy.is_template,
    )
    return twin


def home_of(component: Any) -> Any:
    owner = component._anatomy.home.owner
    return owner if is_component(owner) else None


def stands_for(component: Any, owner: Any) -> bool:
    if isinstance(owner, Body):
        return isinstance(component, getattr(owner, "cls", ()))
    return component is owner or id(owner) in map(id, component._anatomy.originals)


def is_second_name(component: Any, name: str, declared: Member) -> bool:
    """Whether the member was declared elsewhere, and is only named again here."""
    address = declared._address
    return address.name != name or not stands_for(component, address.owner)


def locate(owner: Any, context: Any, parent_of: Callable[[Any], Any] = home_of) -> Any:
    """The component that `owner` means in something written in `context`; None if there is none."""
    ancestor = context
    while ancestor is not None:
        if stands_for(ancestor, owner):
            return ancestor
        ancestor = parent_of(ancestor)
    if owner is None or isinstance(owner, Body):
        return None
    home = owner._anatomy.home
    if home.owner is None:
        return owner
    host = locate(home.owner, context, parent_of)
    if host is None or not is_component(host._anatomy.members.get(home.name)):
        return owner
    return child(host, home.name)


def child(component: Any, name: str) -> Any:
    """The physical part that a component holds under `name`."""
    anatomy = component._anatomy
    declared = anatomy.members[name]
    home = declared._anatomy.home
    if not declared._anatomy.is_template or home.owner is component:
        return declared
    if name not in anatomy.copies:
        if home.name == name and stands_for(component, home.owner):
            anatomy.copies[name] = duplicate(declared, Address(component, name))
        else:
            anatomy.copies[name] = found = locate(declared, component)
            if found is declared and not anatomy.is_template:  # a template borrowed from another class
                anatomy.copies[name] = duplicate(declared, Address(component, name))
    return anatomy.copies[name]
