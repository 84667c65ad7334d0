import math

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Exponential,
    Flow,
    Gamma,
    Mean,
    Mode,
    ModelError,
    Parallel,
    Series,
    Standby,
    Unit,
    Variable,
    Weibull,
    solve,
    steady_state,
)

FAIL, MEND = (0.5, 0.8, 1.3), (2.0, 1.1, 3.0)


def units(n):
    return [Unit(life=Exponential(rate=FAIL[i]), repair=Exponential(rate=MEND[i])) for i in range(n)]


def lasting(rate):
    return Unit(life=Exponential(rate=rate))


def mttf(model):
    return steady_state(model, measures=["mttf"], rtol=1e-5)["mttf"]


@pytest.mark.parametrize("switch_back", [False, True])
@pytest.mark.parametrize(("needed", "dormancy"), [(1, 0), (1, 0.3), (1, 1), (2, 0.3)])
def test_cold_warm_and_hot_spares(chain, needed, dormancy, switch_back):
    def manned(running, down):
        running = frozenset() if switch_back else running - down
        spares = [i for i in range(3) if i not in running | down]
        return running | frozenset(spares[: needed - len(running)]), down

    def moves(state):
        running, down = state
        for i in range(3):
            pace = 1 if i in running else dormancy
            yield (MEND[i], manned(running, down - {i})) if i in down else (pace * FAIL[i], manned(running, down | {i}))

    reference = chain(manned(frozenset(), frozenset()), moves, lambda state: len(state[0]) == needed)
    reference.check(Standby(units(3), needed=needed, dormancy=dormancy, switch_back=switch_back))


@pytest.mark.parametrize("switch_back", [False, True])
@pytest.mark.parametrize("switch_repair", [0, 4])
def test_failure_to_switch(chain, switch_repair, switch_back):
    def moves(state):
        kind, i = state
        other = 1 - i
        both_up = ("both", 0 if switch_back else i)
        if kind == "both":  # i runs
            yield from [(0.9 * FAIL[i], ("alone", other)), (0.1 * FAIL[i], ("stuck", i))]
        elif kind == "alone":
            yield from [(FAIL[i], ("none", 0)), (MEND[other], both_up)]
        elif kind == "stuck":
            yield from [(MEND[i], both_up), (switch_repair, ("alone", other))]
        else:
            yield from [(MEND[0], ("alone", 0)), (MEND[1], ("alone", 1))]

    law = Exponential(rate=switch_repair) if switch_repair else None
    model = Standby(units(2), switch_failure=0.1, switch_repair=law, switch_back=switch_back)
    chain(("both", 0), moves, lambda state: state[0] in ("both", "alone")).check(model)


def test_lives_of_cold_spares_add_up():
    lives = [Weibull(shape=2, mean=10), Gamma(shape=3, mean=20), Weibull(shape=1.5, mean=5)]
    assert mttf(Standby([Unit(life=life) for life in lives])) == pytest.approx(35, rel=1e-5)
    unsure = Standby([Unit(life=life) for life in lives], switch_failure=0.2)
    assert mttf(unsure) == pytest.approx(10 + 0.8 * 20 + 0.64 * 5, rel=1e-5)


def test_a_hot_pair_is_a_parallel_pair():
    times = np.array([0.5, 1, 2])
    result = solve(Standby([Unit(life=Weibull(shape=2, scale=1)) for _ in range(2)], dormancy=1), times)
    assert result["unavailability"] == pytest.approx((1 - np.exp(-(times**2))) ** 2, abs=1e-4)


def test_blocks_can_stand_by():
    model = Standby(
        [Standby([lasting(1), lasting(2)]), Series([lasting(1), lasting(3)]), Parallel([lasting(1), lasting(1)])]
    )
    assert mttf(model) == pytest.approx(1.5 + 0.25 + 1.5)


def test_a_part_in_every_branch_ages_once():
    power = lasting(1)
    model = Standby([Series([lasting(2), power]), Series([lasting(2), power])])
    assert mttf(model) == pytest.approx(1 / 3 + (2 / 3) * (1 / 3))


def test_a_spare_that_also_works_elsewhere_is_not_dormant():
    spare = lasting(1)
    model = Parallel([Standby([lasting(2), spare]), Series([spare])])
    assert mttf(model) == pytest.approx(1 / 2 + 1 - 1 / 3)


def test_a_spare_named_in_the_class_body_is_dormant():
    class Pair(Component):
        main = lasting(1)
        spare = lasting(2)
        up = Standby([main, spare]).up

    assert mttf(Series([Pair()])) == pytest.approx(1.5)


def test_the_wear_of_a_users_part_slows_while_it_waits():
    class Worn(Component):
        wear = Variable(bounds=(0, 10))
        wearing = Flow(wear, 1)
        up = wear < 10

    spare = Worn()
    model = Standby([Worn(), spare], dormancy=0.25)
    assert solve(model, [8, 12], measures={"wear": Mean(spare.wear)})["wear"] == pytest.approx([2, 4.5], rel=1e-4)


def test_what_parts_share_goes_on_while_one_waits():
    class Weather(Component):
        calm = Mode(initial=True)
        storm = Mode()
        turn = calm.to(storm, rate=1)

    class Exposed(Unit):
        def __init__(self, weather):
            super().__init__(life=Exponential(rate=1))
            self.weather = weather

    weather = Weather()
    model = Standby([Exposed(weather), Exposed(weather)])
    assert solve(model, 1, measures={"calm": Mean(weather.calm)})["calm"] == pytest.approx([math.exp(-1)], rel=1e-4)


def test_a_unit_cannot_be_its_own_spare():
    with pytest.raises(ModelError, match="one instance twice"):
        Standby([lasting(1)] * 2)


def test_a_stuck_switch_is_freed_even_if_ageing_stops():
    model = Standby(
        [lasting(1), lasting(1e-9)], switch_failure=1, switch_repair=Exponential(rate=1), ageing_while_down=False
    )
    assert solve(model, 2)["unavailability"] == pytest.approx([2 * math.exp(-2)], rel=1e-4)


def test_a_part_can_say_what_its_ageing_is():
    class Rusting(Component):
        up = Mode(initial=True)
        down = Mode()
        wear_out = up.to(down, rate=2)
        rust = up.to(down, rate=1)
        ageing = [wear_out]

    assert mttf(Standby([lasting(4), Rusting()])) == pytest.approx(1 / 4 + (4 / 5) / 3)
