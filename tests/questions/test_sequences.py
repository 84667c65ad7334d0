import pytest

from pdmpdsl import (
    ArgumentError,
    Component,
    ConvergenceWarning,
    Exponential,
    FiniteVolume,
    Flow,
    Jump,
    Mode,
    MonteCarlo,
    Parallel,
    Series,
    Unit,
    Variable,
    sequences,
    with_state,
)

SIMULATION = MonteCarlo(4000, seed=1, workers=1)


def unit(rate, repair=None):
    return Unit(life=Exponential(rate=rate), repair=repair and Exponential(rate=repair))


def check(found, exact):
    assert {each.events for each in found} == set(exact)
    assert all(abs(each.share - exact[each.events]) <= 1.5 * each.share_error + 1e-12 for each in found)


class Station(Component):
    a, b, valve = unit(1, 5), unit(2, 5), unit(0.5)
    up = (a.up | b.up) & valve.up


def test_repaired_and_harmless_failures_are_left_out():
    # From the start, a fails first or b does; each is then mended, or ends in a failure of the other or the valve.
    weights = {
        ("a.fail", "b.fail"): 1 * 2 / 7.5,
        ("b.fail", "a.fail"): 2 * 1 / 6.5,
        ("valve.fail",): 0.5 + 1 * 0.5 / 7.5 + 2 * 0.5 / 6.5,
    }
    found = sequences(Station(), until=1000, method=SIMULATION)
    check(found, {events: weight / sum(weights.values()) for events, weight in weights.items()})
    assert found[0].events == ("valve.fail",) and found.probability == 1
    top = sequences(Station(), until=1000, top=1, method=SIMULATION)
    assert len(top) == 1 and top.rest == pytest.approx(1 - top[0].share) and "2 other sequences" in repr(top)


def test_a_part_that_is_down_today_is_no_event():
    today = with_state(Parallel({"a": unit(1), "b": unit(1)}), {"parts[a]": "down"})
    check(sequences(today, until=100, method=SIMULATION), {("parts[b].fail",): 1})


def test_stages_common_causes_and_failures_at_the_start():
    class Worn(Component):
        good, worn, failed = Mode(initial=0.8), Mode(initial=0.2), Mode()
        wear = good.to(worn, rate=1)
        fail = worn.to(failed, rate=1)
        hit = good.to(failed)
        storm = Jump(rate=1, fire=[hit])
        up = ~failed

    exact = {("wear", "fail"): 0.4, ("storm",): 0.4, ("worn at the start", "fail"): 0.2}
    check(sequences(Worn(), until=100, method=SIMULATION), exact)


def test_the_causes_of_a_level():
    class Tank(Component):
        pump, lamp = unit(1), unit(5)
        level = Variable(initial=2, bounds=(0, 2))
        balance = Flow(level, 2 * pump.up - 1)

    tank = Tank()
    found = sequences(tank, until=3, method=SIMULATION, reaching=tank.level <= 0)
    check(found, {("pump.fail",): 1})
    assert abs(found.probability - 0.632121) <= 1.5 * found.probability_error


def test_a_crew_is_not_in_the_story():
    found = sequences(Series([Parallel([unit(1, 5), unit(1, 5)])], crews=1), until=1000, method=SIMULATION)
    first, second = "parts[0].parts[0].fail", "parts[0].parts[1].fail"
    check(found, {(first, second): 0.5, (second, first): 0.5})


def test_too_few_failures_and_a_wrong_method():
    with pytest.warns(ConvergenceWarning, match="only 0 of"):
        assert not sequences(Station(), until=1e-12, method=MonteCarlo(seed=1, workers=1, max_events=1e4))
    with pytest.raises(ArgumentError, match="by simulation"):
        sequences(Station(), until=1, method=FiniteVolume())
