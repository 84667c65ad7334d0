"""Every continuous law of scipy.stats with a positive support, against its own mean and distribution function."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats._distr_params import distcont

from pdmpdsl import (
    Exponential,
    FiniteVolume,
    Implicit,
    ModelError,
    MonteCarlo,
    SemiMarkov,
    Uniform,
    Unit,
    Weibull,
    solve,
    steady_state,
)
from pdmpdsl.core.distributions import distribution
from pdmpdsl.engines.simulation.compiler.law_tables import law_table
from pdmpdsl.language.expressions import as_term

SLOW = ("studentized_range", "kstwo", "ksone")  # seconds each, all of them inside scipy
FROZEN = {name: getattr(stats, name)(*shapes, scale=100) for name, shapes in distcont if name not in SLOW}
LAWS = {name: law for name, law in FROZEN.items() if law.support()[0] >= 0 and name != "expon"}


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x):
        return -np.expm1(-(x**1.5))


LAWS |= {
    "threshold": stats.gamma(0.3, loc=100, scale=300),
    "far bound": stats.truncnorm(-2, 500, loc=20, scale=10),
    "histogram": stats.rv_histogram(([1, 0, 3, 2], [0, 1, 2, 4, 8.0]), density=False)(),
    "only a cdf": OnlyCdf(a=0)(scale=10),
}
IS_NEW_SCIPY = hasattr(stats, "Mixture")
if IS_NEW_SCIPY:
    WEIBULL = stats.make_distribution(stats.weibull_min)
    LAWS |= {
        "made": WEIBULL(c=2) * 100,
        "mixture": stats.Mixture([WEIBULL(c=0.7) * 50, WEIBULL(c=3) * 1000], weights=[0.1, 0.9]),
        "gap": stats.Mixture([stats.Uniform(a=1, b=2), stats.Uniform(a=100, b=100.5)], weights=[0.9, 0.1]),
        "truncated": stats.truncate(stats.Normal(mu=10, sigma=5), lb=0),
    }


@pytest.mark.parametrize("name", LAWS)
def test_the_tables_of_both_engines(name):
    law, levels = LAWS[name], np.array([0.001, 0.02, 0.3, 0.5, 0.93, 1 - 1e-6])
    numerical, table = distribution(as_term(law)), law_table(as_term(law))
    ages = numerical.quantile(levels)
    # Beside an infinite density the last digits of an age hold real probability.
    assert np.all(law.cdf(ages * (1 - 1e-9)) < levels + 1e-8) and np.all(law.cdf(ages * (1 + 1e-9)) > levels - 1e-8)
    assert numerical.density(ages[1:-1]) == pytest.approx(law.pdf(ages[1:-1]), rel=1e-7)
    assert -np.expm1(-np.interp(ages, table.ages, table.totals)) == pytest.approx(levels, abs=1e-6)
    mean = 10 * math.gamma(1 + 1 / 1.5) if "cdf" in name else np.nan_to_num(law.mean(), nan=np.inf, posinf=np.inf)
    assert numerical.mean() == pytest.approx(mean, rel=1e-8)
    assert table.has_mean == math.isfinite(mean) or name == "alpha"


def test_corners_and_far_tails_are_found():
    assert distribution(as_term(stats.trapezoid(0.2, 0.8, scale=100))).kinks == (20, 80)
    assert distribution(as_term(stats.weibull_min(3))).cumulative_hazard(100) == pytest.approx(1e6, rel=1e-6)


SLICE = [name for name in ("invgauss", "wald", "triang", "mixture", "truncated") if name in LAWS]


@pytest.mark.parametrize("name", SLICE)
def test_as_a_life_and_as_a_repair(name):
    law = LAWS[name]
    mean, times = float(law.mean()), np.array([0.4, 1.5]) * float(law.median())
    other = Exponential(mean=mean / 3)
    assert steady_state(Unit(life=law, repair=other))["availability"] == pytest.approx(0.75, rel=1e-5)
    assert steady_state(Unit(life=other, repair=law))["availability"] == pytest.approx(0.25, rel=1e-5)
    step = times[0] / 20
    for method in (FiniteVolume(), SemiMarkov(step), Implicit(step), MonteCarlo(20_000, seed=1, workers=1)):
        found = solve(Unit(life=law), times, ["unreliability"], method)
        assert np.all(np.abs(found["unreliability"] - law.cdf(times)) <= 1.5 * found.error["unreliability"])


@pytest.mark.parametrize("name", [name for name in ("invgauss", "made") if name in LAWS])
def test_a_law_can_travel_to_a_worker(name):
    term = as_term(LAWS[name])
    arrived = pickle.loads(pickle.dumps(term))
    assert arrived == term and arrived.value.data.numerical.cdf(50) == pytest.approx(LAWS[name].cdf(50))


def test_an_infinite_density_at_a_threshold():
    found = solve(Unit(life=LAWS["threshold"]), [101, 1000], ["unreliability"])
    assert np.all(np.abs(found["unreliability"] - LAWS["threshold"].cdf([101, 1000])) <= found.error["unreliability"])


def test_a_density_that_does_not_sum_to_one_is_refused():
    class Short(stats.rv_continuous):
        def _pdf(self, x):
            return 0.9 * np.exp(-x)

    with pytest.raises(ModelError, match="must integrate to 1.*0.9"):
        solve(Unit(life=Short(a=0)()), 1)


@pytest.mark.parametrize("method", [FiniteVolume(), MonteCarlo(40_000, seed=1, workers=1)])
def test_a_law_as_the_initial_age(method):
    life = Weibull(shape=2, scale=100)
    found = solve(Unit(life=life, initial_age=Uniform(low=20, high=120)), 30, ["reliability"], method)
    exact = integrate.quad(lambda age: life.survival(age + 30) / life.survival(age), 20, 120)[0] / 100
    assert abs(found["reliability"][0] - exact) <= 1.5 * found.error["reliability"][0]


def test_a_random_age_is_shared_by_a_replacement_and_then_forgotten():
    life = Weibull(shape=2, scale=100)
    unit = Unit(life=life, initial_age=Uniform(low=0, high=50), replace_at=50)

    def survival(age):
        """Until 40, with a replacement on the way if it is older than 10."""
        return life.survival(min(age + 40, 50)) / life.survival(age) * life.survival(max(age - 10, 0))

    exact = integrate.quad(survival, 0, 50, points=[10])[0] / 50
    assert solve(unit, 40, ["reliability"])["reliability"][0] == pytest.approx(exact, rel=1e-4)
