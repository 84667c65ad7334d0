"""The ways of asking for measures, and of reading what ran."""

import math

import pytest

from pdmpdsl import Component, Mode, MonteCarlo, Probability, Reached, Series, solve


class Fuse(Component):
    up = Mode(initial=True)
    blown = Mode()

    blow = up.to(blown, rate=0.5)
    gone = Probability(blown)


def test_a_declared_measure_is_asked_for_by_itself():
    model = Series([Fuse()])
    result = solve(model, 2, measures=[model.parts[0].gone, "availability"])
    assert list(result) == ["parts[0].gone", "availability"]
    assert result["parts[0].gone"] == pytest.approx(1 - math.exp(-1))
    assert list(solve(model, 2, measures=model.parts[0].gone)) == ["parts[0].gone"]


def test_reached_before_a_time():
    result = solve(Fuse(), [0.5, 1, 9], {"early": Reached(Fuse.blown, before=1)})
    assert result["early"] == pytest.approx([-math.expm1(-0.25), -math.expm1(-0.5), -math.expm1(-0.5)])


def test_the_method_of_a_result_equals_the_one_asked_for():
    ran = solve(Fuse(), 1, method=MonteCarlo(100)).method
    assert ran in {MonteCarlo(100)} and ran == MonteCarlo(100, seed=ran.seed)
    assert ran not in (MonteCarlo(), MonteCarlo(100, seed=ran.seed + 1))
    assert MonteCarlo(100, seed=1) != MonteCarlo(100)
