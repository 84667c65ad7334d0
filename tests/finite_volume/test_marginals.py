import math

import numpy as np
import pytest
import scipy.stats

from models.alternating import S1
from models.contraction import Contraction
from models.labeau import Labeau
from models.on_off_source import OnOffSource
from models.shot_noise import ShotNoise
from pdmpdsl import (
    ArgumentError,
    Component,
    Every,
    FiniteVolume,
    Flow,
    Jump,
    Mean,
    Mode,
    Variable,
    Weibull,
    now,
    solve,
    steady_state,
    where,
)

QUICK = FiniteVolume(time_limit=6)


@pytest.mark.parametrize(
    ("model", "law"),
    [(ShotNoise(), scipy.stats.gamma(2)), (OnOffSource(), scipy.stats.beta(1 / 6, 1 / 6, scale=1 / 0.06))],
)
def test_long_run_distribution_is_within_its_error(model, law):
    marginal = steady_state(model).marginal(model.x)
    x = law.ppf(np.linspace(0.2, 0.8, 50))
    assert np.all(np.abs(marginal.cdf(x) - law.cdf(x)) <= marginal.cdf_error(x))
    assert marginal.cdf(law.median()) == pytest.approx(0.5, abs=1e-4)
    assert marginal.density(law.median()) == pytest.approx(law.pdf(law.median()), rel=1e-3)
    assert marginal.masses.min() >= 0
    assert marginal.total == pytest.approx(1)


def test_a_front_stays_within_its_error():
    marginal = solve(Contraction(), [1], method=QUICK).marginal("x")
    x = np.linspace(-1, 0, 201)
    assert np.all(np.abs(marginal.cdf(x) - np.clip(1 + x * math.e, 0, 1)) <= marginal.cdf_error(x))
    assert marginal.error < 0.01


def test_labeau_given_the_last_mode():
    model = Labeau()
    result = solve(model, [0.1], measures=["in_third"], method=QUICK)
    x = [1.10, 1.12, 1.14]
    assert result.marginal(model.x1, given=model.third).cdf(x) == pytest.approx([0.223, 0.645, 0.906], abs=1e-3)
    assert result.marginal(model.x2, given=model.third).cdf(x) == pytest.approx([0.415, 0.734, 0.929], abs=2e-3)
    ((position, mass),) = result.marginal("x1", "x2").atoms.items()
    assert position == pytest.approx((math.exp(0.15),) * 2)
    assert mass == pytest.approx(math.exp(-0.05))


def test_an_age_has_the_atom_of_those_that_never_failed():
    ((age, mass),) = solve(S1, [40]).marginal(S1.fail, at=12).atoms.items()
    assert (age, mass) == pytest.approx((12, scipy.stats.gamma(10).sf(12)))


def test_a_periodic_marginal_is_averaged_over_the_cycle():
    class Sawtooth(Component):
        x = Variable(initial=0, bounds=(0, 3))
        rise = Flow(x, 1)
        drop = Jump(at=Every(4), reset={x: 0})
        mean = Mean(x)

    marginal = steady_state(Sawtooth(), rtol=1e-3).marginal("x")
    assert marginal.cdf([1, 2]) == pytest.approx([0.25, 0.5], abs=2e-3)
    assert marginal.atoms == pytest.approx({3: 0.25}, abs=2e-3)


def test_bad_questions():
    result = steady_state(ShotNoise())
    with pytest.raises(ArgumentError, match="Did you mean 'x'"):
        result.marginal("xx")
    with pytest.raises(ArgumentError, match="no times"):
        result.marginal("x", at=3)


def test_an_age_exists_only_in_its_source_mode_when_its_law_varies():
    class Stressed(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, after=Weibull(shape=2, scale=where(now < 1, 1, 2)))

    age = solve(Stressed(), [2]).marginal("fail")
    assert age.total == pytest.approx(np.exp(-1 - 3 / 4), rel=1e-4)
