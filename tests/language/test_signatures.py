"""What an editor shows, and what a model says of itself."""

import inspect

import pytest

from pdmpdsl import Component, Flow, Jump, Mean, Mode, ModelError, Parameter, Series, Unit, Weibull
from pdmpdsl.language.inspection import time_unit_of, title_of


class Pump(Component):
    title, time_unit = "Feed pump", "h"
    size = Parameter()
    rate = Parameter(0.5)
    up = Mode(initial=True)


def test_declarations_show_their_keywords():
    assert list(inspect.signature(Weibull).parameters) == ["shape", "scale", "mean"]
    assert list(inspect.signature(Pump.up.to).parameters) == ["target", *inspect.signature(Jump).parameters]
    assert {"rate", "after", "when", "at", "guard"} < set(inspect.signature(Jump).parameters)


def test_a_component_shows_its_parameters_and_those_of_its_constructors():
    class Coated(Unit):
        thickness = Parameter(3)

    class Bank(Pump):
        def __init__(self, count, **settings):
            super().__init__(**settings)

    assert str(inspect.signature(Pump)) == "(*, size, rate=0.5)"
    assert {"life", "repair", "thickness"} < set(inspect.signature(Coated).parameters)
    assert str(inspect.signature(Bank)) == "(count, *, size, rate=0.5, **settings)"


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: Mean(), "Mean needs expression"),
        (lambda: Mean(1, 2), "got 2 too"),
        (lambda: Flow(1, variable=2), "both by position and by keyword"),
        (lambda: Pump(3), "by keyword"),
    ],
)
def test_a_call_that_does_not_fit(write, message):
    with pytest.raises(ModelError, match=message):
        write()


def test_a_title_and_a_time_unit():
    class Named(Pump):
        title = Parameter(1)

    assert (title_of(Pump()), time_unit_of(Pump())) == ("Feed pump", "h")
    assert title_of(Pump(title="P-101")) == "P-101"
    assert title_of(Named(title=2)) is None
    assert (title_of(Series([Pump()])), time_unit_of(Series([Pump()]))) == (None, "h")
