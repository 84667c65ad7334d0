import pytest

from models.gas_plant import GasPlant
from models.hidden_failure import HiddenFailure
from pdmpdsl import (
    ArgumentError,
    Component,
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
    plant = KOutOfN(18, units(20), crews=2)
    account = explain(plant, times=[100])
    assert isinstance(account.method, MonteCarlo) and account.absorbing_classes is None
    assert "finite volumes cannot serve" in str(account)
    assert explain(plant, times=[100], method=FiniteVolume()).obstacle in account.notes[0]


def test_a_model_without_measures_is_still_explained():
    class Lamp(Component):
        on, off = Mode(initial=True), Mode()
        blow = on.to(off, rate=1)

    assert explain(Lamp()).absorbing_classes == (("off",),)
    with pytest.raises(ArgumentError, match="Make an instance"):
        explain(Lamp)
