"""Signatures that editors can show, with errors that say how to mend a call that does not fit."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from pdmpdsl.errors import suggest
from pdmpdsl.language.sites import mistake

Function = TypeVar("Function", bound=Callable[..., Any])
Complaint = Callable[[str, tuple[Any, ...], dict[str, Any]], str]
Slot = inspect.Parameter
_BY_POSITION = (Slot.POSITIONAL_ONLY, Slot.POSITIONAL_OR_KEYWORD)
_OPEN = (Slot.VAR_POSITIONAL, Slot.VAR_KEYWORD)


def checked(usage: str | Complaint = "") -> Callable[[Function], Function]:
    """Make a method raise a ModelError, not a TypeError, for arguments that do not fit its signature.

    `usage` is a sentence that shows a right call. Or it gives the whole message, from the name and the arguments.
    """

    def decorate(method: Function) -> Function:
        @wraps(method)
        def call(self: Any, /, *args: Any, **keywords: Any) -> Any:
            try:
                return method(self, *args, **keywords)
            except TypeError as error:
                if error.__traceback__ is None or error.__traceback__.tb_next is not None:
                    raise  # the arguments did fit, and the error comes from inside
            name = type(self).__name__ if method.__name__ == "__init__" else method.__name__
            raise mistake(
                usage(name, args, keywords) if callable(usage) else _misfit(name, method, args, keywords, usage)
            )

        return cast(Function, call)

    return decorate


def _misfit(name: str, method: Any, args: tuple[Any, ...], keywords: dict[str, Any], usage: str) -> str:
    slots = list(inspect.signature(method).parameters.values())[1:]
    kinds, named = {slot.kind for slot in slots}, [slot for slot in slots if slot.kind not in _OPEN]
    by_position = [slot.name for slot in slots if slot.kind in _BY_POSITION]
    if Slot.VAR_KEYWORD not in kinds:
        reject_unknown(name, keywords, [slot.name for slot in named])
    given = by_position[: len(args)]
    if len(args) > len(by_position) and Slot.VAR_POSITIONAL not in kinds:
        rule = f"{' and '.join(by_position)} first and the rest by keyword" if by_position else "keywords only"
        rule = f"only {' and '.join(by_position)}" if 0 < len(by_position) == len(slots) else rule
        return f"{name} takes {rule}, but got {args[len(by_position)]!r}{' too' * bool(by_position)}. {usage}".strip()
    if twice := [each for each in given if each in keywords]:
        return f"{name} got {twice[0]} both by position and by keyword. {usage}".strip()
    missing = [slot.name for slot in named if slot.default is Slot.empty and slot.name not in (*given, *keywords)]
    return f"{name} needs {' and '.join(missing)}. {usage}".strip()


def reject_unknown(function: str, given: Iterable[str], known: Iterable[str]) -> None:
    for keyword in given:
        if keyword not in known:
            raise mistake(f"{function}() has no keyword {keyword!r}. {suggest(keyword, known)}")


def constructor_signature(cls: type, settable: Mapping[str, Any]) -> inspect.Signature:
    """The signature of `__init__`, in which `**keywords` is spelt out as what the classes above it take.

    `settable` has the default of each member that a keyword can set.
    """
    slots: dict[str, Slot] = {}
    rest: list[Slot] = []
    constructors = [vars(kind)["__init__"] for kind in cls.__mro__[:-1] if "__init__" in vars(kind)]
    for constructor in constructors:
        own = list(inspect.signature(constructor).parameters.values())[1:]
        is_first = constructor is constructors[0]
        for slot in own:
            if slot.kind is not Slot.VAR_KEYWORD and (is_first or slot.kind is Slot.KEYWORD_ONLY):
                slots.setdefault(slot.name, slot)
        if not own or own[-1].kind is not Slot.VAR_KEYWORD:
            return inspect.Signature([*slots.values(), *rest[:1]])
        if not constructor.__module__.startswith("pdmpdsl."):  # a user's may have keywords of its own
            rest.append(own[-1])
    for name, default in settable.items():
        slots.setdefault(name, Slot(name, Slot.KEYWORD_ONLY, default=default))
    return inspect.Signature([*slots.values(), *[slot for slot in rest[:1] if slot.name not in slots]])
