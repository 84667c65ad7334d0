"""The declarations that a component is made of."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Self

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term
from pdmpdsl.errors import suggest
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.language.limits import Limits
from pdmpdsl.language.sites import caution, current_workshop, mistake, user_source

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

    def __repr__(self) -> str:
        return str(self._address) if self._address.name else f"{type(self).__name__}(...)"


class Quantity(Member, Expression):
    """A member that can stand in an expression."""

    @property
    def _term(self) -> Term:  # type: ignore[override]
        return Term("ref", (), self._address)

    def to(self, target: Any, *positional: Any, **options: Any) -> Transition:
        """A transition from this mode to `target`, or to a random one of `{mode: probability}`.

        Give one trigger: `rate=`, `after=`, `when=` or `at=`. The other options are `guard=`, `speed=`, `clock=`,
        `initial_age=`, `reset=` and `fire=`.
        """
        if not (isinstance(target, (Expression, dict)) or callable(target)):
            raise mistake(
                f"the target of to() must be a mode or {{mode: probability}}, but is {target!r}. Give the mode."
            )
        if positional:
            raise mistake(f"to() takes its trigger by keyword, but got {positional[0]!r}. Write rate= or after=.")
        return Transition(self, target, options)


class Named(Quantity):
    """An expression, a law or a `lambda self:` that was assigned to a name."""

    _must_be_assigned = False

    def __init__(self, value: Any) -> None:
        super().__init__()
        self._definition = as_term(value)


class Parameter(Quantity):
    """A number, a law or an expression, set by keyword when the component is made. Without a default it is required.

    A number outside `bounds` (low, high; either may be None), or a fraction where `integer` is set, is an error.
    """

    def __init__(self, default: Any = None, *, bounds: Any = None, integer: bool = False, **unknown: Any) -> None:
        reject_unknown("Parameter", unknown, ["default", "bounds", "integer"])
        super().__init__()
        self._limits = None if bounds is None and not integer else Limits.of(bounds, integer)
        self._default = None if default is None else as_term(default, "the default of a Parameter")


class Mode(Quantity):
    """A discrete state. `initial` is True, or the probability of starting in it."""

    def __init__(self, initial: Any = False, **unknown: Any) -> None:
        reject_unknown("Mode", unknown, ["initial"])
        super().__init__()
        self._initial = _probability(initial, "initial=")


class Variable(Quantity):
    """A continuous state. `initial` is a value or a law; either bound may be None."""

    def __init__(self, initial: Any = 0, bounds: Any = None, **unknown: Any) -> None:
        reject_unknown("Variable", unknown, ["initial", "bounds"])
        super().__init__()
        bounds = (None, None) if bounds is None else bounds
        if not callable(bounds) and not (isinstance(bounds, (tuple, list)) and len(bounds) == 2):
            raise mistake(f"bounds= must be a pair (low, high), but is {bounds!r}. Use None for an open side.")
        self._initial = as_term(initial, "initial=")
        self._bounds = bounds


class Flow(Member):
    """Adds `velocity` to the derivative of `variable`, while `during` holds."""

    def __init__(self, variable: Any, velocity: Any, during: Any = True, **unknown: Any) -> None:
        reject_unknown("Flow", unknown, ["during"])
        super().__init__()
        self._variable = as_term(variable, "the variable of a Flow")
        self._velocity = as_term(velocity, "the velocity of a Flow")
        self._during = as_term(True if during is None else during, "during=")


class Every:
    """The calendar times first, first + period, ... `first` defaults to `period`."""

    _misplaced = " Every(...) goes in at=."

    def __init__(self, period: Any, first: Any = None, **unknown: Any) -> None:
        reject_unknown("Every", unknown, ["period", "first"])
        self._period = as_term(period, "the period of Every")
        self._first = self._period if first is None else as_term(first, "first=")
        if self._period.is_const and not self._period.value > 0:
            raise mistake(f"the period of Every must be positive, but is {self._period}. Correct it.")

    def __repr__(self) -> str:
        return f"Every({self._period}, first={self._first})"


TRIGGERS = ("rate", "after", "when", "at")
_OPTIONS = (*TRIGGERS, "guard", "speed", "clock", "initial_age", "reset", "fire")


class Transition(Member):
    """A jump, made by `mode.to(...)` or by `Jump(...)`. `trigger` is "rate", "after", "when", "at" or None."""

    _misplaced = " To count a transition, write Frequency(transition)."

    def __init__(self, source: Quantity | None, target: Any, options: dict[str, Any]) -> None:
        reject_unknown("Jump" if source is None else "to", options, _OPTIONS)
        super().__init__()
        given = {key: value for key, value in options.items() if value is not None}
        triggers = [key for key in TRIGGERS if key in given]
        if len(triggers) > 1:
            raise mistake(
                f"a transition has one trigger, but this has {'= and '.join(triggers)}=. "
                "Use guard= to add a condition, or declare two transitions, which compete."
            )
        self.trigger = triggers[0] if triggers else None
        for option, needs in (("clock", ["after"]), ("initial_age", ["after"]), ("speed", ["rate", "after"])):
            if option in given and self.trigger not in needs:
                raise mistake(f"{option}= applies only with {'= or '.join(needs)}=. Remove it, or change the trigger.")
        if given.get("when") is False:
            caution(
                "when= is the constant False, so it never happens. For sympy, `==` compares formulas: use sympy.Eq."
            )
        self._origin, self._target = source, _lasting(target)
        self._value = as_term(given[self.trigger], f"{self.trigger}=") if self.trigger not in (None, "at") else ZERO
        self._calendar = _lasting(given.get("at"))
        self._guard = as_term(given["guard"], "guard=") if "guard" in given else TRUE
        self._speed = as_term(given["speed"], "speed=") if "speed" in given else ONE
        self._clock = as_term(given["clock"], "clock=") if "clock" in given else None
        self._initial_age = as_term(given["initial_age"], "initial_age=") if "initial_age" in given else ZERO
        self._reset = _lasting(given.get("reset", {}))
        self._fire = _lasting(given.get("fire", ()))
        if isinstance(target, dict):
            _check_weights([_probability(weight, f"the weight of {mode}") for mode, weight in target.items()])

    @property
    def rate(self) -> Expression:
        """The rate as declared, by `rate=` or by an exponential `after=`, before any Throttle."""
        return Expression(Term("rate", (), self._address))


class Jump(Transition):
    """A jump of no particular mode: it resets variables and fires other transitions. Options as for `Mode.to`."""

    def __init__(self, *positional: Any, **options: Any) -> None:
        if positional:
            raise mistake(f"Jump takes keywords only, but got {positional[0]!r}. Write Jump(rate=..., reset={{...}}).")
        super().__init__(None, None, options)


class Throttle(Member):
    """Adds a guard to, or scales the speed of, transitions and flows declared elsewhere.

    `target` is a transition, a flow, a component (all of its transitions and flows) or a list of these.
    """

    def __init__(self, target: Any, *, guard: Any = True, speed: Any = 1, **unknown: Any) -> None:
        reject_unknown("Throttle", unknown, ["guard", "speed"])
        super().__init__()
        self._target = _lasting(target)
        self._guard, self._speed = as_term(guard, "guard="), as_term(speed, "speed=")


def _lasting(value: Any) -> Any:
    """A snapshot: a model is read again for each solve, by when a generator is spent and a list may have changed."""
    if isinstance(value, dict):
        return dict(value)
    return tuple(value) if isinstance(value, (Iterator, list)) else value


def reject_unknown(function: str, given: Iterable[str], known: Iterable[str]) -> None:
    for keyword in given:
        if keyword not in known:
            raise mistake(f"{function}() has no keyword {keyword!r}. {suggest(keyword, known)}")


def _probability(value: Any, slot: str) -> Term:
    term = as_term(value, slot)
    if term.is_const and not 0 <= term.value <= 1:
        raise mistake(f"{slot} is a probability and must lie between 0 and 1, but is {term}. Write 0.8 for 80%.")
    return term


def _check_weights(weights: list[Term]) -> None:
    if all(weight.is_const for weight in weights) and abs((total := sum(w.value for w in weights)) - 1) > 1e-9:
        raise mistake(
            f"the weights of a random target must sum to 1, but sum to {total:.10g}. Write the last as 1 - p."
        )
