import math

import numpy as np
import pytest

from models.workstation_cluster import Cluster
from pdmpdsl import (
    ArgumentError,
    Component,
    Crew,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Jump,
    KOutOfN,
    Mean,
    Mode,
    Parallel,
    Parameter,
    Probability,
    Series,
    Standby,
    Unit,
    Variable,
    explain,
    steady_state,
    where,
)
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.symmetry.detection import find_symmetries

AGEING, MEMORYLESS, SHOCK = Gamma(shape=2, scale=5), Exponential(rate=0.1), Exponential(rate=0.1)


def units(count, life=MEMORYLESS, **options):
    return [Unit(life=life, repair=Exponential(rate=1), **options) for _ in range(count)]


def group_sizes(model, measures=None):
    return [len(group) for group in find_symmetries(flatten(model, measures).numeric)]


@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        (KOutOfN(2, units(4), crews=2), [4]),
        (KOutOfN(2, units(3), crews=Crew(1, priority=True)), [3]),
        (KOutOfN(2, units(3) + units(2, AGEING), shock=SHOCK), [3, 2]),
        (Parallel([Series(units(2)) for _ in range(3)], crews=1), [2, 2, 2, 3]),
        (Standby(units(3, AGEING), crews=1), [3]),
        (Parallel(units(2, AGEING), crews=1, shock=SHOCK), [2]),
        (Cluster(), [2]),
        # The first name is favoured, and carries its own age with it.
        (Standby(units(3, AGEING), dormancy=0.5), []),
        (Parallel(units(2, AGEING, repair_effect=0.5), crews=1, shock=SHOCK), []),
    ],
)
def test_groups_are_found_only_where_lumping_is_exact(model, sizes):
    assert sorted(group_sizes(model)) == sorted(sizes)


def test_a_measure_on_one_twin_keeps_it_apart(agrees):
    model = KOutOfN(2, units(3), crews=Crew(1, priority=True))
    measures = {"first": Probability(model.parts[0].up), "all": "availability"}
    assert group_sizes(model, measures) == [2]
    agrees(model, [3], measures)
    model = KOutOfN(2, units(3), crews=1)
    measures = {"first": Frequency(model.parts[0].fail), "all": "availability"}
    assert group_sizes(model, measures) == [2]
    agrees(model, [3], measures)


def test_twelve_machines_and_two_repairers_match_the_closed_form():
    weights = np.cumprod([1] + [(12 - k) * 0.1 / min(k + 1, 2) for k in range(12)])
    model = KOutOfN(9, units(12), crews=2)
    assert steady_state(model)["unavailability"] == pytest.approx(weights[4:].sum() / weights.sum(), rel=1e-10)
    assert explain(model).modes == 13


def test_a_measure_on_every_twin_still_lumps_the_others():
    weights = np.cumprod([1] + [(10 - k) * 0.1 for k in range(10)])
    result = steady_state(KOutOfN(8, units(10, failure_cost=5), crews=1), method=FiniteVolume(max_modes=200))
    repairs = 1 - weights[0] / weights.sum()
    assert result["cost"] == pytest.approx(5 * repairs, rel=1e-10)
    assert result["parts[7].cost"] == pytest.approx(0.5 * repairs, rel=1e-10)


def test_a_hundred_units_with_a_common_cause_are_counted():
    model = Parallel([Unit(life=Exponential(rate=1)) for _ in range(100)], shock=Exponential(rate=0.5))
    lives = np.cumprod([1] + [k / (k + 0.5) for k in range(100, 1, -1)]) / (np.arange(100, 0, -1) + 0.5)
    assert steady_state(model, ["mttf"])["mttf"] == pytest.approx(lives.sum(), rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        Parallel(units(2, AGEING), crews=1, shock=SHOCK),
        Standby(units(3, AGEING), crews=1, switch_failure=0.05),
    ],
    ids=["common cause", "cold standby"],
)
def test_clocks_change_places_with_their_parts(model, agrees):
    found = agrees(model, None, ["unavailability", "failure_frequency", "mttf"], rtol=1e-3)
    assert "Lumped as identical" in found.notes[0]


def test_twins_whose_delays_end_together(agrees):
    model = Parallel(units(2, AGEING, replace_at=6, replacement=Exponential(rate=2)), crews=1)
    assert "Lumped as identical" in agrees(model, [9], None, rtol=0.05).notes[0]


class Blade(Component):
    load = Parameter()
    wear = Variable(initial=0, bounds=(0, 1))

    up = Mode(initial=True)
    down = Mode()

    wearing = Flow(wear, load * (1 - wear), during=up)
    fail = up.to(down, rate=0.2 + wear)
    mend = down.to(up, rate=2, reset={wear: 0})


class Saw(Component):
    left = Blade(load=lambda saw: where(saw.right.up, 0.3, 0.6))
    right = Blade(load=lambda saw: where(saw.left.up, 0.3, 0.6))

    up = right.up | left.up
    worn = Mean(left.wear + right.wear)


def test_a_users_own_twins_are_lumped_with_their_variables(agrees):
    assert group_sizes(Saw()) == [2]
    agrees(Saw(), None, None, rtol=1e-2)


class Claimant(Component):
    is_free = Parameter()
    wins = Variable(initial=0, bounds=(0, 2))

    idle = Mode(initial=True)
    asking = Mode()
    served = Mode()

    ask = idle.to(asking, rate=0.3)
    win = asking.to(served, when=is_free, reset={wins: wins + 1})
    leave = served.to(idle, rate=1)
    forget = Jump(rate=0.2, reset={wins: 0})


class Counter(Component):
    a = Claimant(is_free=lambda counter: ~counter.b.served)
    b = Claimant(is_free=lambda counter: ~counter.a.served)
    rush_rate = Parameter(1)

    rush = Jump(rate=rush_rate, fire=[a.ask, b.ask])
    gap = Mean((a.wins - b.wins) ** 2 + (b.wins - a.wins) ** 2)


@pytest.mark.parametrize(("rush_rate", "sizes"), [(1, []), (0, [2])])
def test_a_tie_that_favours_one_name_prevents_lumping(rush_rate, sizes, agrees):
    assert group_sizes(Counter(rush_rate=rush_rate)) == sizes
    agrees(Counter(rush_rate=rush_rate), [2, math.tau], None)


def test_the_switches_must_be_true_or_false():
    with pytest.raises(ArgumentError, match="lump=.*True or False"):
        FiniteVolume(lump="no")
