import math
import warnings

import pytest
import sympy
from scipy import special, stats

from models.cold_standby import R3
from models.gas_plant_cases import case_4
from models.growth_collapse import GrowthCollapse
from models.pump import Pump
from models.shot_noise import ShotNoise
from pdmpdsl import (
    Component,
    ConvergenceWarning,
    Every,
    Exponential,
    Flow,
    Frequency,
    Hazard,
    Jump,
    Mean,
    Mode,
    MonteCarlo,
    NoSteadyStateError,
    Parallel,
    Parameter,
    Probability,
    Reached,
    Series,
    Unit,
    Variable,
    now,
    steady_state,
    where,
)


def check(model, expected, rtol, measures=None):
    result = steady_state(model, measures or list(expected), MonteCarlo(seed=2), rtol)
    assert result.converged
    for name, value in expected.items():
        assert result[name] == pytest.approx(value, abs=1.8 * result.error[name])
    return result


def test_the_gas_plant_with_its_heavy_tailed_repairs():
    check(case_4, {"unavailability": 2.72611e-2, "total_loss": 2.79215 / 8760}, 0.06)


def test_flows_against_closed_forms():
    check(GrowthCollapse(), {"mean": 1.3098332747, "mean_square": 2}, 0.015)
    check(ShotNoise(), {"overloaded": 0.040427682, "overloads": 0.168448675}, 0.015)


def test_mean_times_to_failure():
    check(Pump(), {"mttf": 886}, 0.003)
    check(R3, {"mttf": 313_821.35}, 0.03)


def test_a_periodic_model_gives_its_average_over_the_cycle():
    class Inspected(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=0.01)
        test = down.to(up, at=Every(100))

    class Tide(Component):
        x = Variable(initial=5)
        pull = Flow(x, sympy.sin(now) - x)
        high = Probability(x > 0.5)

    check(Inspected(), {"unavailability": math.exp(-1), "failure_frequency": (1 - math.exp(-1)) / 100}, 0.003)
    check(Tide(), {"high": 0.25}, 0.003)


class Fork(Component):
    """Ends stuck for good, or in a cycle that never fails."""

    chance = Parameter(0.3)
    new = Mode(initial=True)
    dead = Mode()
    busy = Mode()
    idle = Mode()
    settle = new.to({dead: chance, busy: 1 - chance}, rate=0.01)
    rest = busy.to(idle, rate=1)
    work = idle.to(busy, rate=3)
    up = ~dead
    working = Probability(busy)


def test_each_absorbing_class_counts_with_its_probability():
    check(Fork(), {"working": 0.7 * 0.75}, 0.1)
    check(Fork(), {"unreliability": 0.3}, 0.03)


def test_the_mean_time_is_infinite_where_failure_is_impossible_or_not_certain():
    for model in Fork(), Fork(chance=0), Parallel([Fork(chance=0), Pump()]):
        result = steady_state(model, ["mttf"], MonteCarlo(seed=0))
        assert (result["mttf"], result.error["mttf"], result.converged) == (math.inf, 0, True)


def test_an_escape_too_rare_to_be_seen_leaves_the_mean_time_in_doubt():
    with pytest.warns(ConvergenceWarning, match="infinite if settle can come first"):
        result = steady_state(Fork(chance=1 - 1e-9), ["mttf"], MonteCarlo(seed=0), rtol=0.1)
    assert result.error["mttf"] == math.inf


def test_a_failure_that_is_neither_seen_nor_ruled_out_gets_no_figure():
    plain = MonteCarlo(seed=0, max_events=1e6, variance_reduction=False)
    model = Parallel([Unit(life=Exponential(mean=1e12), repair=Exponential(mean=1)), Pump()])
    with pytest.warns(ConvergenceWarning, match="undecided"):
        result = steady_state(model, ["mttf", "unreliability"], plain)
    assert (result.error["mttf"], result.error["unreliability"]) == (math.inf, 1)


@pytest.mark.parametrize("back", [0, 1e-12], ids=["for good", "slowly"])
def test_a_change_too_slow_to_be_seen_widens_the_error(back):
    class Slow(Component):
        pump = Pump()
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=1e-12)
        repair = down.to(up, rate=back)

    with pytest.warns(ConvergenceWarning, match="not settled"):
        result = steady_state(Slow(), ["availability"], MonteCarlo(seed=0, max_events=2e6))
    assert abs(result["availability"] - (0.5 if back else 0)) <= result.error["availability"]


WEAR = {
    "flow": lambda x, speed: Flow(x, speed),
    "steps": lambda x, speed: Jump(rate=10 * speed, reset={x: x + Exponential(mean=0.1)}),
    "flag": lambda x, speed: Jump(rate=speed, reset={x: 1}),
}


@pytest.mark.parametrize("kind", WEAR)
def test_wear_too_slow_to_be_seen_widens_the_error(kind):
    class Wearing(Component):
        speed = Parameter()
        pump = Pump()
        wear = Variable(initial=0)
        wearing = WEAR[kind](wear, speed)
        worn = Probability(wear >= 1)

    with pytest.warns(ConvergenceWarning, match="not settled"):
        result = steady_state(Wearing(speed=1e-12), ["worn"], MonteCarlo(seed=0, max_events=2e6))
    assert result.error["worn"] >= 1 - result["worn"]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = steady_state(Wearing(speed=0.1), ["worn"], MonteCarlo(seed=0, max_events=2e6))
    assert 1 - result["worn"] <= result.error["worn"] < 0.02


def test_a_life_with_no_mean_gives_no_confident_mean_time():
    endless = Unit(life=Hazard(lambda age: 1 / (1 + age)))
    assert steady_state(endless, ["mttf"], MonteCarlo(10_000, seed=0)).error["mttf"] == math.inf
    check(Series([endless, Unit(life=Exponential(rate=1))]), {"mttf": math.e * special.exp1(1)}, 0.02)


@pytest.mark.parametrize(("index", "said"), [(0.8, "no finite mean"), (1.15, "tail that is longer")])
def test_a_tail_beyond_the_histories_goes_into_the_error(index, said):
    model, exact = Unit(life=stats.pareto(index), repair=1), 1 / (1 + stats.pareto(index).mean())
    with warnings.catch_warnings(action="ignore"):
        result = steady_state(model, ["unavailability"], MonteCarlo(seed=0, max_events=5e5))
    assert not result.converged and any(said in note for note in result.notes)
    assert abs(result["unavailability"] - exact) <= result.error["unavailability"]


def test_a_life_with_no_mean_does_no_harm_if_it_is_cut_short():
    class Replaced(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, after=Hazard(lambda age: 1 / (1 + age)))
        withdraw = up.to(down, after=9)
        renew = down.to(up, after=1)

    check(Replaced(), {"unavailability": 1 / (1 + math.log(10))}, 0.01)


def test_parts_that_are_seldom_and_briefly_away_cast_no_doubt():
    trusty = [Unit(life=Exponential(mean=1e12), repair=Exponential(mean=1e3)) for _ in range(10)]
    model = Series([Unit(life=Exponential(mean=1e4), repair=Exponential(mean=1)), *trusty])
    result = steady_state(model, ["unavailability"], MonteCarlo(seed=0, max_events=3e6), rtol=0.03)
    assert result.converged and result["unavailability"] == pytest.approx(1e-4, rel=0.03)


def test_a_long_cycle_gets_long_histories_at_once():
    class Seasonal(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=1)
        repair = down.to(up, rate=1 + 8 * (now % 400 >= 200))

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = steady_state(Seasonal(), ["unavailability"], MonteCarlo(seed=0, max_events=1e6))
    assert abs(result["unavailability"] - 0.3) <= result.error["unavailability"] < 0.1


def test_a_model_with_nothing_random_converges_at_once():
    class Filling(Component):
        x = Variable(initial=0, bounds=(0, 1))
        fill = Flow(x, 1)
        full = Probability(x >= 1)

    result = steady_state(Filling(), method=MonteCarlo())
    assert (result["full"], result.converged) == (1, True)
    assert "200 histories" in result.notes[0]


def test_a_late_date_is_not_missed():
    class Retired(Component):
        pump = Pump()
        load = Mean(where(now > 3e5, 2, 1) * pump.up)

    check(Retired(), {"load": 2 * 886 / 886.903}, 0.01)


@pytest.mark.parametrize("velocity", [lambda m: 1, lambda m: m.x, lambda m: m.pump.up])
def test_a_variable_that_grows_for_ever_has_no_long_run(velocity):
    class Growing(Component):
        x = Variable(initial=1)
        pump = Pump()
        grow = Flow(x, velocity)
        size = Mean(x)

    with pytest.raises(NoSteadyStateError, match="size|x"):
        steady_state(Growing(), method=MonteCarlo(seed=0, max_events=5e6))


def test_reached_at_infinity_with_a_competing_condition():
    class Gambler(Component):
        purse = Variable(initial=3)
        win = Jump(rate=1, reset={purse: purse + 1})
        lose = Jump(rate=1, reset={purse: purse - 1})

    model = Gambler()
    check(model, {"rich": 0.3}, 0.01, {"rich": Reached(model.purse >= 10, before=model.purse <= 0)})
    check(model, {"wins": 1}, 0.01, {"wins": Frequency(model.win)})
