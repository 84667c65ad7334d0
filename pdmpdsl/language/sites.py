"""Where a declaration is being written: in which class body or constructor, and on which line of the user's file."""

from __future__ import annotations

import dis
import inspect
import os
import sys
import traceback
from contextvars import ContextVar
from functools import lru_cache
from importlib.util import find_spec
from types import FrameType
from typing import Any

from pdmpdsl.core.notices import warn
from pdmpdsl.errors import ModelError, ModelWarning, Source

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_LANGUAGE = os.path.dirname(__file__) + os.sep
_LIBRARIES = tuple(
    os.path.dirname(found.origin) + os.sep
    for found in map(find_spec, ("sympy", "numpy", "scipy"))
    if found and found.origin
)


class Workshop:
    """A class body or a constructor at work. It records what is made in it, so that nothing is lost unnoticed."""

    def __init__(self, owner: Any, frame: FrameType | None = None) -> None:
        self.owner, self.frame = owner, frame
        self.made: list[Any] = []
        self.parts: list[Any] = []


class Namespace(dict[str, Any]):
    """The local variables of a component's class body."""

    workshop: Workshop


constructing: ContextVar[Workshop | None] = ContextVar("constructing", default=None)


def _class_body(frame: FrameType) -> Namespace | None:
    is_function = frame.f_code.co_flags & inspect.CO_OPTIMIZED
    return frame.f_locals if not is_function and isinstance(frame.f_locals, Namespace) else None


def current_workshop() -> Workshop | None:
    """The innermost class body or constructor that is running."""
    constructor = constructing.get()
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if constructor is not None and frame is constructor.frame:
            return constructor
        if (body := _class_body(frame)) is not None:
            return body.workshop
        frame = frame.f_back
    return None


def user_source() -> Source | None:
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if is_users(frame.f_code.co_filename):
            return frame.f_code.co_filename, frame.f_lineno
        frame = frame.f_back
    return None


def is_declared_by_user() -> bool:
    """Whether the declaration in hand stands in a user's code, and not in the package's library."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code.co_filename.startswith(_LANGUAGE):
        frame = frame.f_back
    return frame is not None and is_users(frame.f_code.co_filename)


@lru_cache(maxsize=256)
def is_users(file: str) -> bool:
    return not file.startswith((_PACKAGE, *_LIBRARIES))


def caution(message: str) -> None:
    """Warn about a declaration, at the user's line."""
    warn(str(mistake(message)), ModelWarning, user_source() or ("<model>", 0))


def mistake(message: str, kind: type[ModelError] = ModelError) -> ModelError:
    """An error that starts with the member being declared, when a class body is running."""
    for frame, _ in traceback.walk_stack(sys._getframe(1)):
        if _class_body(frame) is not None:
            # The member has no name yet; it is the target of the next assignment in the body.
            stores = (step for step in dis.get_instructions(frame.f_code) if step.opname == "STORE_NAME")
            member = next((f".{step.argval}" for step in stores if step.offset > frame.f_lasti), "")
            return kind(f"{frame.f_code.co_name}{member}: {message}", user_source())
    return kind(message, user_source())
