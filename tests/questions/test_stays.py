"""Mean stays, and stays that last."""

import math

import pytest

from pdmpdsl import (
    ArgumentError,
    Component,
    Cumulative,
    Exponential,
    Flow,
    Frequency,
    LogNormal,
    Mode,
    ModelError,
    MonteCarlo,
    NoSteadyStateError,
    Parallel,
    Parameter,
    Unit,
    Variable,
    Weibull,
    explain,
    sensitivity,
    solve,
    steady_state,
    sweep,
)

REPAIR = LogNormal(mean=10, cv=1)
PUMP = Unit(life=Weibull(shape=2, mean=90), repair=REPAIR)
METHODS = [None, MonteCarlo(seed=1, workers=1)]
STAYS = {"mdt": 10, "mut": 90, "mtbf": 100}


def holds(result, name, exact):
    return result.converged and abs(result[name] - exact) <= 1.5 * result.error[name] + 1e-12 * exact


@pytest.mark.parametrize("method", METHODS)
def test_the_mean_stays_of_a_unit_are_the_means_of_its_laws(method):
    result = steady_state(PUMP, [*STAYS, "unavailability"], method, rtol=method and 5e-3)
    assert list(result) == [*STAYS, "unavailability"]
    assert all(holds(result, name, exact) for name, exact in STAYS.items())


def test_a_pair_and_its_parts():
    pair = Parallel([Unit(life=Weibull(shape=2, mean=90), repair=REPAIR) for _ in range(2)])
    result = steady_state(pair, ["mdt", "mtbf", "parts[0].mdt"])
    assert dict(result) == pytest.approx({"mdt": 5, "mtbf": 500, "parts[0].mdt": 10}, rel=1e-4)
    assert explain(pair, measures=["mdt"]).engines


def test_mean_stays_in_studies():
    assert sweep(PUMP, {"repair.mean": [5, 20]}, measures=["mdt"], workers=1)["mdt"] == pytest.approx([5, 20])
    found = sensitivity(PUMP, "mtbf")
    assert dict(found) == pytest.approx({"life.mean": 1, "repair.mean": 1, "life.shape": 0, "repair.cv": 0}, abs=1e-3)
    assert sensitivity(PUMP, "mdt").elasticity["repair.mean"] == pytest.approx(1, abs=1e-4)


def test_mean_stays_that_do_not_exist():
    with pytest.raises(NoSteadyStateError, match="ends down for good.*mttf"):
        steady_state(Unit(life=Exponential(mean=90)), ["mtbf"])
    assert steady_state(Unit(life=Exponential(rate=0), repair=5), ["mut"])["mut"] == math.inf
    with pytest.raises(ArgumentError, match="steady_state"):
        solve(PUMP, 10, ["mdt"])


@pytest.mark.parametrize("method", METHODS)
def test_outages_that_last(method):
    result = steady_state(PUMP, {"long": Frequency(PUMP.down, lasting=8)}, method, rtol=method and 5e-3)
    assert holds(result, "long", REPAIR.survival(8) / 100)


def test_a_fixed_repair_of_just_the_length_counts():
    unit = Unit(life=Exponential(mean=92), repair=8)
    assert holds(steady_state(unit, {"long": Frequency(unit.down, lasting=8)}, METHODS[1], rtol=1e-2), "long", 0.01)


def test_a_stay_of_just_the_length_counts_and_one_from_before_the_start_does_not():
    class Cycle(Component):
        level = Variable(initial=0, bounds=(0, 10))
        up = Mode()
        down = Mode(initial=True)
        handing_over = Mode()
        filling = Flow(level, 1, during=down)
        mend = down.to(up, when=level >= 8, reset={level: 0})
        hand_over = up.to(handing_over, after=5)
        stop = handing_over.to(down, after=0)

    model = Cycle()
    counts = {f"{length}": Cumulative(Frequency(~model.up, lasting=length)) for length in (7, 8, 8.5)}
    assert {name: each[0] for name, each in solve(model, 40, counts, MonteCarlo(1)).items()} == pytest.approx(
        {"7": 2, "8": 2, "8.5": 0}, abs=1e-6
    )


def test_the_length_is_a_parameter_like_any_other():
    class Watched(Unit):
        grace = Parameter(8)
        penalties = 100 * Frequency(Unit.down, lasting=grace)

    model = Watched(life=Exponential(mean=90), repair=Exponential(mean=10))
    assert sweep(model, {"grace": [0, 10]}, measures=["penalties"], workers=1)["penalties"] == pytest.approx(
        [1, math.exp(-1)], rel=1e-4
    )
    assert sensitivity(model, "penalties", parameters=["grace"])["grace"] == pytest.approx(-math.exp(-0.8) / 10, 1e-3)


@pytest.mark.parametrize(("event", "length"), [(PUMP.fail, 8), (PUMP.down, -1), (PUMP.down, REPAIR)])
def test_what_cannot_last(event, length):
    with pytest.raises(ModelError, match="lasting="):
        steady_state(PUMP, {"long": Frequency(event, lasting=length)})
