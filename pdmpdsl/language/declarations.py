"""What all members of a component share: an address, and the record of where they were written."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

from pdmpdsl.core.printing import join_path
from pdmpdsl.language.equality import Mismatch
from pdmpdsl.language.numbers import is_real
from pdmpdsl.language.sites import current_workshop, user_source

# Marks the name of a member that was replaced, but that earlier formulas still mean. No name of a user's holds it.
RETIRED = "\0"


class Address:
    """Where a member lives: a name in a class body or in a component. Blank until the member is assigned."""

    def __init__(self, owner: Any = None, name: str = "") -> None:
        self.owner, self.name = owner, name

    def __str__(self) -> str:
        home = getattr(self.owner, "_anatomy", None) and self.owner._anatomy.home
        return join_path(str(home) if home and home.name else "", self.name.partition(RETIRED)[0] or "(unnamed)")


class Member:
    """Base of the declarations. Members are found by name, which is how subclasses override them."""

    _must_be_assigned = True

    def __init__(self) -> None:
        self._address = Address()
        self._source = user_source()
        if self._must_be_assigned and (workshop := current_workshop()):
            workshop.made.append(self)

    def _at(self, owner: Any, name: str) -> Self:
        """This declaration as a member of one particular component."""
        handle = object.__new__(type(self))
        handle.__dict__ = self.__dict__.copy()
        handle._address = Address(owner, name)
        return handle

    def __eq__(self, other: Any) -> Any:
        return compared(self, "==", other)

    def __ne__(self, other: Any) -> Any:
        return compared(self, "!=", other)

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return str(self._address) if self._address.name else f"{type(self).__name__}(...)"


def compared(subject: Any, sign: str, other: Any) -> Any:
    """`==` or `!=` for a transition, a measure or a component, none of which has a value."""
    if not (is_real(other) or isinstance(other, str)):
        return NotImplemented
    return Mismatch(f"{subject!r} {sign} {other!r}", sign == "!=", "Compare a variable, or name a mode: pump.down.")


class Overridable:
    """Tells type checkers that a subclass may put anything in its place: a law for a parameter, or None."""

    if TYPE_CHECKING:

        def __get__(self, component: Any, kind: Any = None) -> Any: ...
        def __set__(self, component: Any, value: Any) -> None: ...
