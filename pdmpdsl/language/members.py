"""The members that hold values: parameters, modes, variables and flows. Other packages take all members from here."""

from __future__ import annotations

from typing import Any

from pdmpdsl.core.terms import Term
from pdmpdsl.language.declarations import RETIRED, Address, Member, Overridable, compared
from pdmpdsl.language.expressions import Expression, as_probability, as_term
from pdmpdsl.language.limits import Limits
from pdmpdsl.language.numbers import is_boolean
from pdmpdsl.language.signatures import checked, reject_unknown
from pdmpdsl.language.sites import mistake
from pdmpdsl.language.transitions import TRIGGERS, Every, Jump, Throttle, Transition, transition_options

__all__ = [
    "RETIRED", "TRIGGERS", "Address", "Every", "Flow", "Jump", "Member", "Mode", "Named", "Overridable", "Parameter",
    "Quantity", "Throttle", "Transition", "Variable", "compared", "reject_unknown",
]  # fmt: skip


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
        return Transition(self, target, transition_options(locals()))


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
        self._initial = as_probability(initial, "initial=")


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
