import itertools

import pytest

from models.gas_plant import GasPlant
from models.hidden_failure import HiddenFailure
from pdmpdsl import (
    ArgumentError,
    Component,
    Exponential,
    FiniteVolume,
    KOutOfN,
    LogNormal,
    Mode,
    MonteCarlo,
    Series,
    Unit,
    Weibull,
    explain,
)
from pdmpdsl.analysis import explanation
from pdmpdsl.planner.choice import Planner


def units(count):
    return [Unit(life=Weibull(shape=2, scale=1000 + index), repair=LogNormal(mu=2, sigma=1)) for index in range(count)]


def test_the_gas_plant():
    account = explain(GasPlant())
    assert isinstance(account.method, FiniteVolume) and account.obstacle is None
    assert account.modes == 4
    assert sorted(map(len, account.variables.values())) == [1, 2, 2, 3]
    assert account.memory > account.unknowns > 100
    assert (account.absorbing_classes, account.unreachable) == ((), ())
    for text in (str(account), account._repr_html_()):
        assert "a.down, b.down" in text and f"{account.unknowns:,}" in text


def test_absorbing_classes_and_unreachable_modes():
    class Spare(HiddenFailure):
        stored = Mode()

    account = explain(Spare(), times=[100], method=MonteCarlo())
    assert sorted(account.absorbing_classes) == [("both_failed",), ("unseen",)]
    assert (account.unreachable, account.modes, account.until) == (("stored",), 4, 100)


def test_independent_parts():
    assert len(explain(Series(units(30)), times=[100]).parts) == 30


def test_a_model_too_large_to_solve_says_why_it_would_be_simulated():
    worn = [
        Unit(life=Weibull(shape=2, scale=1000 + k), repair=Exponential(mean=9), repair_effect=0.5) for k in range(8)
    ]
    plant = KOutOfN(7, worn)
    account = explain(plant, measures=["mttf"])
    assert isinstance(account.method, MonteCarlo) and account.engines == {"": "simulation"}
    assert "finite volumes cannot serve" in str(account) and "8 ages run at once" in account.notes[0]
    assert "above the limit of 4 GB" in explain(plant, measures=["mttf"], method=FiniteVolume()).obstacle


def test_a_plan_that_takes_too_long_is_given_up(monkeypatch):
    monkeypatch.setattr(explanation, "_SECONDS", 0.05)
    monkeypatch.setattr(Planner, "_plan", lambda *_: all(True for _ in itertools.count()))
    account = explain(KOutOfN(18, units(20), crews=2), times=[100])
    assert (account.method, account.modes, account.absorbing_classes) == (None, None, None)
    assert "could not all be listed" in str(account)


def test_a_model_without_measures_is_still_explained():
    class Lamp(Component):
        on, off = Mode(initial=True), Mode()
        blow = on.to(off, rate=1)

    assert explain(Lamp()).absorbing_classes == (("off",),)
    with pytest.raises(ArgumentError, match="Make an instance"):
        explain(Lamp)
