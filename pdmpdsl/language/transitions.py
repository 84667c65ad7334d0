"""The members that make the state jump, and those that time or slow them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term
from pdmpdsl.language.declarations import Member, Overridable
from pdmpdsl.language.expressions import Expression, as_amount, as_condition, as_probability, as_term, refuse_labels
from pdmpdsl.language.numbers import is_boolean, written_out
from pdmpdsl.language.signatures import checked, reject_unknown
from pdmpdsl.language.sites import caution, is_declared_by_user, mistake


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


def transition_options(arguments: dict[str, Any]) -> dict[str, Any]:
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

    def __init__(self, source: Expression | None, target: Any, options: dict[str, Any]) -> None:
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
        self._calendar = _lasting(written_out(given.get("at"), "at="))
        self._guard = as_condition(given["guard"], "guard=") if "guard" in given else TRUE
        self._speed = as_term(given["speed"], "speed=") if "speed" in given else ONE
        self._clock = as_term(given["clock"], "clock=") if "clock" in given else None
        self._initial_age = as_term(given["initial_age"], "initial_age=") if "initial_age" in given else ZERO
        self._reset = _lasting(given.get("reset", {}))
        self._fire = _lasting(given.get("fire", ()))
        if isinstance(target, dict):
            weights = {mode: as_probability(weight, f"the weight of {mode}") for mode, weight in target.items()}
            _check_weights(list(weights.values()))
            self._target |= {mode: weights[mode].value for mode in target if weights[mode].is_const}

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
        super().__init__(None, None, transition_options(locals()))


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


def _check_weights(weights: list[Term]) -> None:
    if all(weight.is_const for weight in weights) and abs((total := sum(w.value for w in weights)) - 1) > 1e-9:
        raise mistake(
            f"the weights of a random target must sum to 1, but sum to {total:.10g}. Write the last as 1 - p."
        )
