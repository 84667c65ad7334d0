"""The declarations that a component is made of."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term
from pdmpdsl.language.equality import Mismatch
from pdmpdsl.language.expressions import Expression, as_amount, as_condition, as_term, refuse_labels
from pdmpdsl.language.limits import Limits
from pdmpdsl.language.numbers import is_boolean, is_real
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.signatures import reject_unknown as reject_unknown
from pdmpdsl.language.sites import caution, current_workshop, is_declared_by_user, mistake, user_source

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


class Quantity(Member, Expression):
    """A member that can stand in an expression."""

    __eq__, __ne__, __hash__ = Expression.__eq__, Expression.__ne__, Expression.__hash__

    @property
    def _term(self) -> Term:  # type: ignore[override]
        return Term("ref", (), self._address)

    @checked("Write rate= or after=.")
    def to(
        self,
        target: Any,
        *,
        rate: Any = None,
        after: Any = None,
        when: Any = None,
        at: Any = None,
        guard: Any = None,
        speed: Any = None,
        clock: Any = None,
        initial_age: Any = None,
        reset: Any = None,
        fire: Any = None,
    ) -> Transition:
        """A transition from this mode. Give it one trigger: `rate`, `after`, `when` or `at`.

        Args:
            target: A mode of the same component, or `{mode: probability}` for a random one.
            rate: It is taken at this rate, which may depend on modes, variables and `now`.
            after: It is taken after this law or fixed delay, timed from entry to the mode.
            when: It is taken as soon as this condition holds.
            at: It is taken at these calendar times: a list, or `Every(period)`.
            guard: While this condition is false, the transition is disabled and its clock is paused.
            speed: Scales the rate, or the speed of ageing.
            clock: A variable that serves as the age, and that only a reset sets back.
            initial_age: The age at time 0: a number, or a law if it is not known.
            reset: New values for variables, as `{variable: value}`.
            fire: Transitions that are taken together with this one, as by a common cause.

        >>> class Pump(Component):
        ...     up = Mode(initial=True)
        ...     down = Mode()
        ...     fail = up.to(down, rate=0.01)
        ...     repair = down.to(up, rate=0.04)
        >>> round(steady_state(Pump())["availability"], 4)
        0.8
        """
        if not (isinstance(target, (Expression, dict)) or callable(target)):
            raise mistake(
                f"the target of to() must be a mode or {{mode: probability}}, but is {target!r}. Give the mode."
            )
        return Transition(self, target, _options(locals()))


class Named(Quantity):
    """An expression, a law or a `lambda self:` that was assigned to a name."""

    _must_be_assigned = False

    def __init__(self, value: Any) -> None:
        super().__init__()
        self._definition = as_term(value)


class Parameter(Quantity, Overridable):
    """A number, a law or an expression that is set by keyword when the component is made.

    Args:
        default: The value when none is given. Without it, the parameter is required.
        bounds: The lowest and the highest number that it may be. Either may be None.
        integer: Whether it must be a whole number.

    >>> class Valve(Component):
    ...     mttf = Parameter(1000, bounds=(0, None))
    ...     up = Mode(initial=True)
    ...     down = Mode()
    ...     fail = up.to(down, rate=1 / mttf)
    >>> round(steady_state(Valve(mttf=250), ["mttf"])["mttf"])
    250
    """

    @checked("Write Parameter(0.8, bounds=(0, 1)).")
    def __init__(self, default: Any = None, *, bounds: Any = None, integer: bool = False) -> None:
        super().__init__()
        if not (is_boolean(integer) or integer in (None, 0, 1)):
            raise mistake(f"integer= of a Parameter must be True or False, but is {integer!r}.")
        self._limits = None if bounds is None and not integer else Limits.of(bounds, integer)
        self._default = None if default is None else as_term(default, "the default of a Parameter")


class Mode(Quantity):
    """A discrete state of a component. Exactly one is active, and as a condition it holds while it is.

    Args:
        initial: True for the mode that the component starts in, or the probability of starting in it.

    >>> class Diesel(Component):
    ...     up = Mode(initial=0.98)
    ...     failed_to_start = Mode(initial=0.02)
    >>> round(steady_state(Diesel())["unavailability"], 4)
    0.02
    """

    @checked("Write Mode(initial=True).")
    def __init__(self, initial: Any = False) -> None:
        super().__init__()
        self._initial = _probability(initial, "initial=")


class Variable(Quantity):
    """A continuous state, such as a level or a temperature. Flows move it, and resets make it jump.

    Args:
        initial: Its value at time 0: a number or a law.
        bounds: The lowest and the highest value, at which it stops. Either may be None.

    >>> class Tank(Component):
    ...     level = Variable(initial=10, bounds=(0, 10))
    ...     drain = Flow(level, -2)
    ...     time_to_empty = MeanTimeTo(level <= 0)
    >>> round(steady_state(Tank())["time_to_empty"], 3)
    5.0
    """

    @checked("Write Variable(initial=0, bounds=(0, 10)).")
    def __init__(self, initial: Any = 0, bounds: Any = None) -> None:
        super().__init__()
        bounds = (None, None) if bounds is None else bounds
        if not callable(bounds) and not (isinstance(bounds, (tuple, list)) and len(bounds) == 2):
            raise mistake(f"bounds= must be a pair (low, high), but is {bounds!r}. Use None for an open side.")
        self._initial = as_term(initial, "initial=")
        self._bounds = bounds


class Flow(Member, Overridable):
    """A term in the time derivative of a variable. Flows on one variable add up.

    Args:
        variable: The variable that it moves.
        velocity: What it adds to the derivative: a number or an expression.
        during: The condition under which it acts.

    >>> class Room(Component):
    ...     temperature = Variable(initial=20)
    ...     heating = Mode(initial=True)
    ...     heater = Flow(temperature, 3, during=heating)
    ...     losses = Flow(temperature, -0.1 * (temperature - 5))
    """

    @checked("Write Flow(level, -2, during=up).")
    def __init__(self, variable: Any, velocity: Any, during: Any = True) -> None:
        super().__init__()
        self._variable = as_term(variable, "the variable of a Flow")
        self._velocity = as_term(velocity, "the velocity of a Flow")
        self._during = as_term(True if during is None else during, "during=")


class Every:
    """The calendar times first, first + period, first + 2 * period and so on, for `at=`.

    Args:
        period: The time from one to the next.
        first: The first time. It defaults to `period`.

    >>> class Sensor(Component):
    ...     up = Mode(initial=True)
    ...     down = Mode()
    ...     fail = up.to(down, rate=1e-6)
    ...     test = down.to(up, at=Every(8760))
    >>> round(steady_state(Sensor())["unavailability"], 5)
    0.00437
    """

    _misplaced = " Every(...) goes in at=."

    @checked("Write Every(168, first=24).")
    def __init__(self, period: Any, first: Any = None) -> None:
        self._period = as_amount(period, "the period of Every")
        self._first = self._period if first is None else as_amount(first, "first=")
        if self._period.is_const and not self._period.value > 0:
            raise mistake(f"the period of Every must be positive, but is {self._period}. Correct it.")

    def __repr__(self) -> str:
        return f"Every({self._period}, first={self._first})"


TRIGGERS = ("rate", "after", "when", "at")
_OPTIONS = (*TRIGGERS, "guard", "speed", "clock", "initial_age", "reset", "fire")


def _options(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: arguments[name] for name in _OPTIONS}


class Transition(Member, Overridable):
    """A jump of the state. Make one with `mode.to(...)` or `Jump(...)`; use this class to look them up.

    Its attribute `trigger` is "rate", "after", "when", "at" or None.

    Args:
        source: The mode that it leaves, or None for a Jump.
        target: The mode that it enters, or `{mode: probability}`.
        options: The keywords of `Mode.to`, by name.

    >>> transitions = members(Unit(life=Weibull(shape=2, scale=1000), repair=8), Transition)
    >>> transitions["fail"].trigger
    'after'
    """

    _misplaced = " To count a transition, write Frequency(transition)."

    def __init__(self, source: Quantity | None, target: Any, options: dict[str, Any]) -> None:
        reject_unknown("Transition", options, _OPTIONS)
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
            caution("when= is the constant False, so it never happens. Give a condition on modes or variables.")
        if is_boolean(given.get("rate")) and given["rate"]:
            caution("rate= is True, which is taken as a rate of 1. Give the number, or a condition in when=.")
        if "at" in given:
            refuse_labels(given["at"], "at=")
        self._is_users = is_declared_by_user()
        self._origin, self._target = source, _lasting(target)
        self._value = as_term(given[self.trigger], f"{self.trigger}=") if self.trigger not in (None, "at") else ZERO
        self._calendar = _lasting(given.get("at"))
        self._guard = as_condition(given["guard"], "guard=") if "guard" in given else TRUE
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
    """A transition of no particular mode, which resets variables or fires other transitions.

    Args:
        rate: It is taken at this rate.
        after: It is taken after this law or fixed delay, timed from when it was last taken.
        when: It is taken as soon as this condition holds.
        at: It is taken at these calendar times: a list, or `Every(period)`.
        guard: While this condition is false, the jump is disabled and its clock is paused.
        speed: Scales the rate, or the speed of ageing.
        clock: A variable that serves as the age, and that only a reset sets back.
        initial_age: The age at time 0: a number, or a law if it is not known.
        reset: New values for variables, as `{variable: value}`.
        fire: Transitions that are taken together with this one, as by a common cause.

    >>> class Hull(Component):
    ...     dents = Variable(initial=0, bounds=(0, 3))
    ...     shock = Jump(rate=0.5, reset={dents: dents + 1})
    ...     up = dents < 3
    >>> round(steady_state(Hull(), ["mttf"])["mttf"], 3)
    6.0
    """

    @checked("Write Jump(rate=..., reset={...}).")
    def __init__(
        self,
        *,
        rate: Any = None,
        after: Any = None,
        when: Any = None,
        at: Any = None,
        guard: Any = None,
        speed: Any = None,
        clock: Any = None,
        initial_age: Any = None,
        reset: Any = None,
        fire: Any = None,
    ) -> None:
        super().__init__(None, None, _options(locals()))


class Throttle(Member, Overridable):
    """Adds a guard to, or scales the speed of, transitions and flows that are declared elsewhere.

    Args:
        target: A transition, a flow, a component (all of its transitions and flows) or a list of these.
        guard: While this condition is false, the targets are disabled and their clocks are paused.
        speed: The factor on their rates, speeds of ageing and velocities. Throttles multiply.

    >>> class Overloaded(Component):
    ...     pump = Unit(life=Exponential(mean=1000))
    ...     stress = Throttle(pump.fail, speed=2)
    ...     up = pump.up
    >>> round(steady_state(Overloaded(), ["mttf"])["mttf"])
    500
    """

    @checked("Write Throttle(pump.fail, speed=2).")
    def __init__(self, target: Any, *, guard: Any = True, speed: Any = 1) -> None:
        super().__init__()
        self._target = _lasting(target)
        self._guard, self._speed = as_condition(guard, "guard="), as_term(speed, "speed=")


def _lasting(value: Any) -> Any:
    """A snapshot: a model is read again for each solve, by when a generator is spent and a list may have changed."""
    if isinstance(value, dict):
        return dict(value)
    return tuple(value) if isinstance(value, (Iterator, list)) else value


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
