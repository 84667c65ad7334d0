"""`with_state`."""

import math

import pytest

from pdmpdsl import (
    Component,
    Exponential,
    FiniteVolume,
    Flow,
    MeanTimeTo,
    ModelError,
    MonteCarlo,
    Parallel,
    Series,
    Uniform,
    Unit,
    UnknownNameError,
    Variable,
    Weibull,
    sensitivity,
    solve,
    steady_state,
    sweep,
    with_parameters,
    with_state,
)

LIFE = Weibull(shape=2, scale=1000)


def plant():
    return Series({"pumps": Parallel([Unit(life=LIFE), Unit(life=LIFE)]), "valve": Unit(life=Exponential(rate=1e-4))})


def survives(age, time):
    return LIFE.survival(age + time) / LIFE.survival(age)


@pytest.mark.parametrize("method", [None, MonteCarlo(20_000, seed=1, workers=1)])
def test_modes_and_ages(method):
    model = plant()
    today = with_state(model, {"parts[pumps].parts[1]": "down", "parts[pumps].parts[0].fail": 600})
    found = solve(today, 300, ["reliability"], method)
    assert abs(found["reliability"][0] - survives(600, 300) * math.exp(-0.03)) <= 1.5 * found.error["reliability"][0]
    assert solve(model, 300)["availability"][0] > 0.96


def test_members_as_keys_chances_of_modes_and_a_part_with_its_own_state():
    unit = Unit(life=LIFE)
    doubtful = with_state(unit, {unit: {unit.up: 0.9, "down": 0.1}, unit.fail: 600})
    pair = Series([doubtful, Unit(life=LIFE)])
    assert solve(pair, 300)["availability"] == pytest.approx(0.9 * survives(600, 300) * survives(0, 300), rel=1e-4)
    checked = with_state(pair, {"parts.0": "up"})
    assert solve(checked, 300)["availability"] == pytest.approx(survives(600, 300) * survives(0, 300), rel=1e-4)


def test_the_age_is_that_of_the_replacement_too_and_of_a_clock():
    replaced = with_state(Unit(life=LIFE, replace_at=700), {"fail": 600})
    assert solve(replaced, 300)["availability"] == pytest.approx(survives(600, 100) * survives(0, 200), rel=1e-4)
    worn = with_state(Unit(life=LIFE, repair=5, repair_effect=0.5), {"fail": 600})
    assert solve(worn, 300, ["reliability"])["reliability"] == pytest.approx(survives(600, 300), rel=1e-4)


def test_levels_are_parameters_of_the_forecast():
    class Tank(Component):
        level = Variable(initial=10, bounds=(0, 10))
        drain = Flow(level, -2)
        empty = MeanTimeTo(level <= 0)

    today = with_state(Tank(), {"level": 6})
    assert sweep(today, {"level.initial": [6, 8]}, workers=1)["empty"] == pytest.approx([3, 4], rel=1e-4)
    assert steady_state(with_state(today, {"level": Uniform(low=2, high=6)}))["empty"] == pytest.approx(2, rel=1e-4)
    with pytest.raises(ModelError, match="within the bounds"):
        with_state(today, {"level": 11})


def test_the_derivative_by_an_age():
    today = with_parameters(with_state(Unit(life=LIFE), {"fail": 600}), {"life.shape": 2})
    found = sensitivity(today, "reliability", at=300, parameters=["fail.initial_age"])
    assert found["fail.initial_age"] == pytest.approx(-600e-6 * survives(600, 300), rel=1e-3)


@pytest.mark.parametrize("method", [FiniteVolume(), MonteCarlo(1)])
def test_a_repair_that_is_under_way_keeps_its_crew(method):
    pair = Parallel([Unit(life=Exponential(rate=0), repair=10) for _ in range(2)], crews=1)
    today = with_state(pair, {"parts[0]": "down", "parts[1]": "down", "parts[1].restore": 7})
    found = solve(today, [2, 4, 12, 14], ["availability", "parts[0].availability"], method)
    assert found["availability"] == pytest.approx([0, 1, 1, 1], abs=1e-6)
    assert found["parts[0].availability"] == pytest.approx([0, 0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("state", "kind", "message"),
    [
        ({"parts[valv]": "down"}, UnknownNameError, r"Did you mean 'parts\[valve\]'"),
        ({"parts[valve]": "dwn"}, UnknownNameError, "Did you mean 'down'"),
        ({"parts[pumps]": "down"}, UnknownNameError, "no modes of its own"),
        ({"parts[valve].life": 5}, UnknownNameError, "with_parameters"),
        ({"parts[valve]": {"up": 0.5}}, ModelError, "must sum to 1"),
        ({"parts[valve]": "down", "parts[valve].fail": 5}, ModelError, "would be lost"),
        ({"parts[pumps].parts[0].fail": -5}, ModelError, "zero or more"),
        ({"parts[valve].fail": "600"}, ModelError, "without quotes"),
    ],
)
def test_mistakes(state, kind, message):
    with pytest.raises(kind, match=message):
        with_state(plant(), state)
