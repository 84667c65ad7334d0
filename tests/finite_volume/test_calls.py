"""Results, limits and bad arguments."""

import tracemalloc

import numpy as np
import pytest

from models.gas_plant import GasPlant
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Component,
    ConvergenceWarning,
    Exponential,
    FiniteVolume,
    Flow,
    LimitError,
    Mode,
    MonteCarlo,
    Probability,
    Uniform,
    UnknownNameError,
    UnsupportedModelError,
    Variable,
    Weibull,
    solve,
    steady_state,
)


def test_default_measures_and_how_to_get_others():
    result = solve(Pump(), [100])
    assert list(result) == list(result.error) == ["availability", "unavailability"]
    with pytest.raises(UnknownNameError, match=r"solve\(model, times, measures=\['reliability'\]\)"):
        result["reliability"]
    with pytest.raises(KeyError, match=r"steady_state\(model, measures=\['mttf'\]\)"):
        result["mttf"]


def test_long_run_figures_are_floats():
    result = steady_state(Pump())
    assert type(result["availability"]) is type(result.error["availability"]) is float
    assert result.times is None


def test_a_tiny_unavailability_keeps_its_digits(keeps_promise):
    class Solid(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=1e-15)
        repair = down.to(up, rate=10)

    result = solve(Solid(), [0.1, 1e6])
    keeps_promise(result, "unavailability", -1e-16 * np.expm1([-1, -1e7]))
    assert result["unavailability"] == pytest.approx(-1e-16 * np.expm1([-1, -1e7]), rel=1e-9, abs=0)


@pytest.mark.parametrize("life", [Exponential(rate=1), Weibull(shape=1, scale=1)], ids=["chain", "mesh"])
@pytest.mark.parametrize("time", [16.47, 19.3, 22.1])
def test_a_decayed_reliability_keeps_its_rounding_in_the_error(life, time):
    result = solve(Pump(life=life), [time], ["reliability"], FiniteVolume(), rtol=1e-2)
    assert abs(result["reliability"][0] - np.exp(-time)) <= result.error["reliability"][0]


def test_too_much_memory_is_refused_before_it_is_taken():
    tracemalloc.start()
    with pytest.raises(LimitError, match=r"GB.*max_memory.*MonteCarlo"):
        steady_state(GasPlant(), method=FiniteVolume(max_memory=1e6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_too_many_modes_are_refused():
    with pytest.raises(LimitError, match="more than 3 reachable modes.*max_modes"):
        steady_state(GasPlant(), method=FiniteVolume(max_modes=3))


def test_missing_rtol_warns_and_stays_honest():
    with pytest.warns(ConvergenceWarning, match="rtol=1e-09 was not reached.*time_limit"):
        result = steady_state(GasPlant(), method=FiniteVolume(time_limit=0.01), rtol=1e-9)
    assert not result.converged
    assert abs(result["unavailability"] - 2.72611e-2) <= result.error["unavailability"] + 3e-7


def test_an_rtol_below_rounding_says_so():
    with pytest.warns(ConvergenceWarning, match="Rounding allows little below"):
        result = solve(Pump(), [3000], rtol=1e-15)
    assert result["unavailability"][0] == pytest.approx(1.01835700e-3, rel=1e-8)


class Race(Component):
    x = Variable(initial=Uniform(low=0, high=1))
    y = Variable(initial=Uniform(low=0, high=1))
    up = Mode(initial=True)
    down = Mode()
    gain = Flow(x, 1)
    overtake = up.to(down, when=x > y)


def test_a_slanted_boundary_is_simulated_and_the_result_says_so():
    with pytest.raises(UnsupportedModelError, match="not a threshold on one variable"):
        solve(Race(), [0.5], method=FiniteVolume())
    result = solve(Race(), [0.5], rtol=1e-2)
    assert isinstance(result.method, MonteCarlo)
    assert "Simulated, because" in result.notes[0]
    assert result["availability"][0] == pytest.approx(0.125, abs=3 * result.error["availability"][0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(Pump, [1]), r"Make an instance: Pump\(\)"),
        (lambda: solve(Pump(), []), "one or more"),
        (lambda: solve(Pump(), [-1]), "zero or more, but one is -1"),
        (lambda: solve(Pump(), [np.inf]), "steady_state"),
        (lambda: solve(Pump(), "soon"), "must be numbers"),
        (lambda: solve(Pump(), [1], rtol=0), "between 0 and 1"),
        (lambda: solve(Pump(), [1], measures=["mttf"]), "steady_state"),
        (lambda: solve(Pump(), [1], measures=["availabilty"]), "Did you mean 'availability'"),
        (lambda: solve(Pump(), [1], measures=[Probability(Pump.up)]), "dict of measures by name"),
        (lambda: solve(Pump(), [1], method="fast"), "must be a method"),
        (lambda: solve(Pump(), [1], method=FiniteVolume(cells={"fial": 5})), "Did you mean 'fail'"),
        (lambda: FiniteVolume(order=-1), "from 0 to 8, but is -1"),
        (lambda: FiniteVolume(cells=0), "cells"),
        (lambda: FiniteVolume(cells={"x": [2, 1]}), "increasing"),
        (lambda: FiniteVolume(domain={"x": (0, np.inf)}), "finite pair"),
        (lambda: FiniteVolume(max_memory="4GB"), "positive number"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()
