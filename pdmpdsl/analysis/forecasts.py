"""`with_state`: a model that starts from what is known today."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.anatomy import is_component
from pdmpdsl.language.component import Component, Model, with_settings
from pdmpdsl.language.members import Member, Mode
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.flattening.scope import Scope


def with_state(model: Model, state: Mapping[Any, Any]) -> Model:
    """A copy of the model that starts from given modes, ages and levels, for a forecast from today.

    What is not given starts as the model declares. Today is time 0, for calendars and `now` too.

    Args:
        model: The component, which is left as it is.
        state: Values by dotted path, or by the member itself. A component takes the name of a mode, or a dict of
            probabilities by mode. An `after=` transition takes its age, which the others out of its mode share. A
            variable takes its value. An age or a value may be a law.

    >>> pumps = Parallel([Unit(life=Weibull(shape=2, scale=1000)) for _ in range(2)])
    >>> today = with_state(pumps, {"parts[0]": "down", "parts[1].fail": 600})
    >>> solve(today, 400, ["reliability"])["reliability"].round(4)
    array([0.5273])
    """
    if not isinstance(model, Component) or not isinstance(state, Mapping):
        raise ArgumentError(f"with_state takes a component and a dict by path, but got {model!r} and {state!r}.")
    scope, given = Scope(model), dict[str, Any]()
    for key, value in state.items():
        path = _path(scope, key)
        if path in given:
            raise ArgumentError(f"the state names {path} twice, once as {key!r}. Keep one value.")
        given[path] = {_named(k): v for k, v in value.items()} if isinstance(value, Mapping) else _named(value)
    started = with_settings(model, {})
    started._anatomy.state = {**model._anatomy.state, **given}
    flatten(started)
    return started


def _path(scope: Scope, key: Any) -> str:
    if isinstance(key, str):
        return scope.state_path(scope.root, key)
    if is_component(key):
        return scope.path(scope.part(key, scope.root, "with_state", key))
    if isinstance(key, Member):
        return scope.find(key._address, scope.root, "with_state")[1]
    raise ArgumentError(f'the state is given by dotted path, but one key is {key!r}. Write {{"pump": "down"}}.')


def _named(value: Any) -> Any:
    return value._address.name if isinstance(value, Mode) else value
