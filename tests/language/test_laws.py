import math

import numpy as np
import pytest
import sympy
from scipy import stats

from pdmpdsl import ArgumentError, Empirical, Exponential, Gamma, Hazard, LogNormal, Parameter, Uniform, Weibull, where

FORMS = [
    (Exponential(rate=0.25), stats.expon(scale=4)),
    (Exponential(mean=4), stats.expon(scale=4)),
    (Weibull(shape=2.5, scale=30), stats.weibull_min(2.5, scale=30)),
    (Weibull(shape=0.5, mean=30), stats.weibull_min(0.5, scale=15)),
    (LogNormal(mu=2, sigma=0.8), stats.lognorm(0.8, scale=math.exp(2))),
    (LogNormal(mean=10, cv=0.75), stats.lognorm(math.sqrt(2 * math.log(1.25)), scale=8)),
    (LogNormal(median=5, error_factor=3), stats.lognorm(math.log(3) / stats.norm.ppf(0.95), scale=5)),
    (Gamma(shape=3, scale=2), stats.gamma(3, scale=2)),
    (Gamma(shape=0.4, mean=2), stats.gamma(0.4, scale=5)),
    (Uniform(low=2, high=5), stats.uniform(2, 3)),
    (Hazard(lambda age: 0.5 / sympy.sqrt(age)), stats.weibull_min(0.5)),
    (Hazard(lambda age: 2 * np.exp(age)), stats.gompertz(2)),
    (Hazard(lambda age: where(age < 3, 0, 0.5)), stats.expon(loc=3, scale=2)),
]


@pytest.mark.parametrize(("law", "reference"), FORMS, ids=[str(law) for law, _ in FORMS])
def test_every_form_against_scipy(law, reference):
    levels = np.array([1e-6, 0.01, 0.3, 0.5, 0.95, 1 - 1e-6])
    ages = reference.ppf(levels)
    assert law.mean() == pytest.approx(reference.mean(), rel=1e-8)
    assert law.cdf(ages) == pytest.approx(levels, rel=1e-7)
    assert law.survival(ages) == pytest.approx(reference.sf(ages), rel=1e-7)
    assert law.density(ages) == pytest.approx(reference.pdf(ages), rel=1e-7)
    assert law.hazard(ages) == pytest.approx(reference.pdf(ages) / reference.sf(ages), rel=1e-7)
    assert law.quantile(levels) == pytest.approx(ages, rel=1e-7)


def test_hazards_far_in_the_tail():
    assert Gamma(shape=3, scale=1).hazard(1000) == pytest.approx(0.998002, abs=5e-7)
    assert Weibull(shape=3, scale=1).hazard(1e4) == pytest.approx(3e8)
    assert LogNormal(mu=0, sigma=0.1).hazard(1e6) == pytest.approx(math.log(1e6) / 0.01 / 1e6, rel=1e-3)


def test_an_empirical_law_follows_its_samples():
    samples = stats.gamma(4).ppf(np.linspace(0.001, 0.999, 500))
    law = Empirical(samples)
    assert law.mean() == pytest.approx(samples.mean())
    assert law.cdf([2, 4, 7]) == pytest.approx(stats.gamma(4).cdf([2, 4, 7]), abs=0.005)


def test_a_law_with_parameters_has_no_values_alone():
    with pytest.raises(ArgumentError, match="depends on members of a model"):
        Weibull(shape=Parameter(2), scale=1).mean()
