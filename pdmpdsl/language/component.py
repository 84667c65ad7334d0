"""The base class of models."""

from __future__ import annotations

import inspect
import numbers
import sys
from abc import ABCMeta
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NoReturn, TypeVar

from pdmpdsl.errors import ArgumentError, ModelError, UnknownMemberError, suggest
from pdmpdsl.language.anatomy import (
    Anatomy,
    Body,
    adopt_unnamed,
    bind,
    check_nothing_lost,
    child,
    duplicate,
    forget,
    is_component,
    is_second_name,
)
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.language.members import RETIRED, Address, Flow, Member, Mode, Named, Parameter, Transition, compared
from pdmpdsl.language.signatures import checked, constructor_signature
from pdmpdsl.language.sites import Namespace, Workshop, constructing, current_workshop, mistake, user_source

LABELS = ("title", "time_unit")
"""Plain strings by which a model describes itself."""


class _ClassBody(Namespace):
    def __init__(self, bases: tuple[type, ...]) -> None:
        super().__init__()
        self.workshop = Workshop(Body())
        self.anatomy = _inherit([kind for base in bases for kind in base.__mro__])
        self.declared: dict[str, None] = {}

    def __setitem__(self, name: str, value: Any) -> None:
        member = None if name.startswith("__") else bind(self.anatomy, self.workshop.owner, name, value)
        if member is None:
            self.declared.pop(name, None)
        else:
            self.declared[name] = None
        super().__setitem__(name, value if member is None else member)


def _root(slot: str) -> str:
    return slot.partition("[")[0].partition(RETIRED)[0]


def _inherit(classes: list[type]) -> Anatomy:
    """The members of the classes together; the first class to declare a name wins."""
    merged = Anatomy()
    for kind in reversed(classes):
        own = vars(kind).get("_own", Anatomy())
        # A plain attribute, such as `flow = None`, removes the inherited member.
        replaced = (set(vars(kind)) | set(own.groups)) & {_root(slot) for slot in merged.members}
        for table, additions in ((merged.members, own.members), (merged.groups, own.groups)):
            for slot in [slot for slot in table if _root(slot) in replaced and RETIRED not in slot]:
                del table[slot]
            table.update(additions)
    return merged


class _ComponentType(ABCMeta):
    _own: Anatomy
    _declared: Anatomy

    @classmethod
    def __prepare__(cls, name: str, bases: tuple[type, ...], /, **options: Any) -> _ClassBody:
        return _ClassBody(bases)

    def __new__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **options: Any) -> _ComponentType:
        body = namespace if isinstance(namespace, _ClassBody) else _ClassBody(bases)
        for key, value in list(namespace.items()):
            if body is not namespace or isinstance(value, (list, dict)):  # a list may have grown since it was assigned
                body[key] = value
        body.declared |= dict.fromkeys(adopt_unnamed(body.anatomy, body.workshop))
        check_nothing_lost(body.anatomy, body.workshop, name)
        attributes = {key: value for key, value in body.items() if key not in body.declared}
        created = super().__new__(cls, name, bases, attributes, **options)
        body.workshop.owner.cls = created
        created._own = Anatomy(
            members={slot: each for slot, each in body.anatomy.members.items() if _root(slot) in body.declared},
            groups={slot: each for slot, each in body.anatomy.groups.items() if _root(slot) in body.declared},
        )
        created._declared = _inherit(list(created.__mro__))
        _check_class(created)
        return created

    def __call__(cls: Any, /, *args: Any, **keywords: Any):  # type: ignore[no-untyped-def]
        # With no return type, type checkers go on to read `__init__`.
        component: Any = object.__new__(cls)
        outer = current_workshop()
        creator = outer.owner if outer else None
        vars(component)["_anatomy"] = anatomy = Anatomy(
            members=dict(cls._declared.members),
            groups=dict(cls._declared.groups),
            creator=creator,
            is_template=isinstance(creator, Body) or (creator is not None and creator._anatomy.is_template),
            source=user_source(),
        )
        workshop = Workshop(component, sys._getframe())
        token = constructing.set(workshop)
        try:
            component.__init__(*args, **keywords)
            for name, value in list(vars(component).items()):  # a list may have grown since it was assigned
                if isinstance(value, (list, dict)) and bind(anatomy, component, name, value) is not None:
                    del vars(component)[name]
        finally:
            constructing.reset(token)
            workshop.frame = None
        adopt_unnamed(anatomy, workshop)
        check_nothing_lost(anatomy, workshop, cls.__name__)
        if outer:
            outer.parts.append(component)
        anatomy.finished = True
        return component

    @property
    def __signature__(cls) -> inspect.Signature:
        settable = {name: each for name, each in cls._declared.members.items() if name.isidentifier()}
        defaults = {name: _default(each) for name, each in settable.items() if isinstance(each, Parameter)}
        children = {name: each for name, each in settable.items() if is_component(each)}
        return constructor_signature(cls, defaults | children)

    def __getattr__(cls, name: str) -> Any:
        if name in ("_own", "_declared") or name.startswith("__"):
            raise AttributeError(name)
        return _look_up(cls._declared, name, cls.__name__, cls._declared.members.__getitem__)

    def __setattr__(cls, name: str, value: Any) -> None:
        declared = vars(cls).get("_declared")
        if declared and (name in declared.members or isinstance(value, Expression | Member) or is_component(value)):
            raise mistake(f"{cls.__name__}.{name} cannot be assigned once the class is defined. Use a subclass.")
        super().__setattr__(name, value)


def _default(parameter: Parameter) -> Any:
    if (term := parameter._default) is None:
        return inspect.Parameter.empty
    if term.is_const:
        return int(term.value) if term.value.is_integer() and abs(term.value) < 1e15 else term.value
    return term.value if term.op == "lazy" else Expression(term)


def _check_class(cls: _ComponentType) -> None:
    modes = {name: each for name, each in cls._declared.members.items() if isinstance(each, Mode)}
    starts = {name: each for name, each in modes.items() if each._initial.is_const and each._initial.value}
    if (total := sum(each._initial.value for each in starts.values())) > 1 + 1e-9:
        raise ModelError(
            f"{cls.__name__}: the initial probabilities of the modes must sum to 1, but {', '.join(starts)} sum to "
            f"{total:g}. Mark one mode initial=True, or give probabilities.",
            list(starts.values())[-1]._source,
        )
    for base in cls.__mro__:
        stray = [] if isinstance(base, _ComponentType) else [k for k, v in vars(base).items() if isinstance(v, Member)]
        if stray:
            raise mistake(f"{base.__name__}.{stray[0]} is declared outside a component. Derive it from Component.")


def _look_up(anatomy: Anatomy, name: str, title: str, get: Any) -> Any:
    if name in anatomy.groups:
        layout = anatomy.groups[name]

        def item(slot: Any) -> Any:
            return _look_up(anatomy, slot.name, title, get) if isinstance(slot, Address) else slot

        return {key: item(slot) for key, slot in layout.items()} if isinstance(layout, dict) else (*map(item, layout),)
    if name in anatomy.members:
        return get(name)
    known = dict.fromkeys(map(_root, anatomy.members))
    if name.startswith("_"):  # tools probe for such names, and want no advice
        raise AttributeError(f"{title} has no attribute {name!r}")
    raise mistake(f"{title} has no member {name!r}. {suggest(name, known)}", UnknownMemberError)


class Component(metaclass=_ComponentType):
    """The base class of models: a system, or a part of one.

    A subclass declares parameters, modes, variables, flows, transitions, measures and child components, in its body or
    on `self` in `__init__`. The member `up` says when it is available. The plain strings `title` and `time_unit` label
    its report.

    A component whose members depend on where it is used defines `__connect__(self, holders)`, which returns further
    members by name when the model is built. `holders(part)` lists the components that hold a part.

    Args:
        settings: Values for its parameters, or components that replace its children, by name.

    >>> class Pump(Component):
    ...     time_unit = "h"
    ...     life = Parameter(Weibull(shape=2, mean=900))
    ...     up = Mode(initial=True)
    ...     down = Mode()
    ...     fail = up.to(down, after=life)
    ...     repair = down.to(up, after=LogNormal(mean=100, cv=0.8))
    >>> round(steady_state(Pump(life=Exponential(mean=400)))["availability"], 3)
    0.8
    """

    _anatomy: Anatomy

    @checked(lambda title, args, _: f"{title} takes its parameters by keyword, but got {args[0]!r}. Write name=value.")
    def __init__(self, /, **settings: Any) -> None:
        anatomy, title = self._anatomy, type(self).__name__
        for name, value in settings.items():
            if is_component(value) and is_component(anatomy.members.get(name)):
                bind(anatomy, self, name, value)
            elif isinstance(anatomy.members.get(name), Parameter) or "." in name:
                anatomy.settings[name] = as_term(value, f"the parameter {name} of {title}")
            elif name in LABELS and isinstance(value, str) and name not in anatomy.members:
                vars(self)[name] = value
            else:
                raise mistake(f"{title} has no parameter {name!r} to set to {value!r}. {_offer(anatomy, name)}")

    def __getattr__(self, name: str) -> Any:
        if name == "_anatomy" or name.startswith("__"):
            raise AttributeError(name)
        if name not in self._anatomy.members:
            for kind in type(self).__mro__:
                if isinstance(getter := vars(kind).get(name), (property, cached_property)):
                    return getter.__get__(self, type(self))  # it has failed; show why
        elif name not in self._anatomy.groups:
            return _handle(self, name)
        return _look_up(self._anatomy, name, type(self).__name__, lambda slot: _handle(self, slot))

    def __setattr__(self, name: str, value: Any) -> None:
        anatomy = self._anatomy
        if anatomy.finished and _would_change(self, name, value):
            raise mistake(
                f"{type(self).__name__}.{name} cannot be assigned once the component is made. "
                f"Use with_parameters(model, {{{name!r}: value}}), or a subclass."
            )
        if isinstance(anatomy.members.get(name), Parameter) and not isinstance(value, Parameter):
            anatomy.settings[name] = as_term(value, f"the parameter {name}")
        elif anatomy.finished:
            vars(self)[name] = value
        elif bind(anatomy, self, name, value) is None:
            forget(anatomy, name)
            vars(self)[name] = value
        elif isinstance(value, (list, dict)):
            vars(self)[name] = value
        else:
            vars(self).pop(name, None)

    def _refuse(self, *other: Any) -> NoReturn:
        raise mistake(
            f"&, | and ~ join conditions, but {self!r} is a component. Write `a.up & b.up`, or Series([a, b])."
        )

    __and__ = __or__ = __invert__ = _refuse

    def __eq__(self, other: Any) -> Any:
        return compared(self, "==", other)

    def __ne__(self, other: Any) -> Any:
        return compared(self, "!=", other) if type(self).__eq__ is Component.__eq__ else object.__ne__(self, other)

    __hash__ = object.__hash__

    def __copy__(self) -> Component:
        return with_settings(self, {})

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *map(_root, self._anatomy.members)})

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in self._anatomy.settings.items())
        return f"{type(self).__name__}({settings})"


def _would_change(component: Component, name: str, value: Any) -> bool:
    """Whether an assignment looks meant to change the model, and not just to keep a note on it."""
    anatomy = component._anatomy
    if name in anatomy.members or name in anatomy.groups or isinstance(value, Member) or is_component(value):
        return True
    return isinstance(value, (numbers.Real, Expression)) and not name.startswith("_") and name not in vars(component)


def _offer(anatomy: Anatomy, name: str) -> str:
    return suggest(name, [slot for slot, each in anatomy.members.items() if isinstance(each, Parameter)])


def _handle(component: Component, name: str) -> Any:
    declared = component._anatomy.members[name]
    return child(component, name) if is_component(declared) else declared._at(component, name)


def members(component: Component, kind: Any = object) -> dict[str, Any]:
    """A component's own members and children, by name.

    Args:
        component: The component to look into.
        kind: Keep only those of this class, such as `Mode`, `Transition` or `Component`.

    >>> list(members(Unit(life=Exponential(mean=1000)), Mode))
    ['up', 'down']
    """
    if not is_component(component):
        raise ArgumentError(f"members() takes a component, but got {component!r}. Make an instance of the class.")
    found = {}
    for name, declared in component._anatomy.members.items():
        if RETIRED in name or isinstance(declared, (Transition, Flow)) and is_second_name(component, name, declared):
            continue
        if isinstance(declared, kind):
            found[name] = _handle(component, name)
        elif isinstance(declared, Named) and declared._definition.op == "lazy" and kind is not Component:
            made = preview(declared._definition.value, component)
            if isinstance(made, kind) and isinstance(made, Member) and made._address.owner is None:
                found[name] = made._at(component, name)
    return found


def preview(function: Callable[[Component], Any], component: Component) -> Any:
    """What a `lambda self:` gives, or None if it fails; flattening reports the failure with its place."""
    token = constructing.set(Workshop(component, sys._getframe()))
    try:
        return function(component)
    except Exception:
        return None
    finally:
        constructing.reset(token)


Model = TypeVar("Model", bound=Component)


def with_settings(model: Model, values: Mapping[str, Any]) -> Model:
    """A copy of the model with parameters replaced by dotted path. The paths are checked when it is flattened."""
    if strays := [path for path in values if not isinstance(path, str)]:
        raise ArgumentError(f'parameters are named by dotted path, but one key is {strays[0]!r}. Write "a.life".')
    twin = duplicate(model, Address())
    twin._anatomy.is_variant = True
    given = {path: as_term(value, f"the parameter {path}") for path, value in values.items()}
    twin._anatomy.settings = {path: term for path, term in model._anatomy.settings.items() if path not in given} | given
    return twin
