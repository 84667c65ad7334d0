"""The law of a total, and the quantiles of a marginal."""

import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special, stats

from benchmarks.study_models import station
from pdmpdsl import (
    ArgumentError,
    Average,
    Component,
    ConvergenceWarning,
    Cumulative,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    MonteCarlo,
    Unit,
    Variable,
    distribution,
    solve,
)

PUMP = Unit(life=Exponential(mean=100), repair=Exponential(mean=10))
SIMULATION = MonteCarlo(40_000, seed=1, workers=1)


def down_time_cdf(x, until=300, fail=0.01, mend=0.1):
    """Takács (1957)."""
    both = fail * mend * (until - x)
    rest = integrate.quad(
        lambda y: math.exp(-mend * y) * math.sqrt(both / y) * special.i1(2 * math.sqrt(both * y)), 0, x
    )
    return math.exp(-fail * (until - x)) * (1 + rest[0])


@pytest.mark.parametrize("method", [SIMULATION, FiniteVolume()])
def test_down_time_against_its_closed_form(method):
    law = distribution(PUMP, "unavailability", until=300, method=method)
    assert abs(law.mean - (300 - 1 / 0.11) / 11) <= 1.5 * law.mean_error < 0.5
    for x in (0, 5, 60):
        assert abs(law.cdf(x) - down_time_cdf(x)) <= 1.5 * law.cdf_error(x) + 1e-9 < 0.01
    assert law.quantile(0.02) == 0
    for level in (0.1, 0.5, 0.9):
        value, error = law.quantile(level), 1.5 * law.quantile_error(level)
        assert down_time_cdf(value - error) < level < down_time_cdf(value + error) and error < 1


@pytest.mark.parametrize("method", [SIMULATION, FiniteVolume()])
def test_the_number_of_renewals_is_poisson(method):
    unit = Unit(life=Exponential(mean=100), repair=0, failure_cost=1)
    law = distribution(unit, Frequency(unit.fail), until=300, method=method)
    assert law.quantile([0.1, 0.5, 0.9]).tolist() == stats.poisson(3).ppf([0.1, 0.5, 0.9]).tolist()
    assert np.all(np.abs(law.cdf([0, 3]) - stats.poisson(3).cdf([0, 3])) <= 1.5 * law.cdf_error([0, 3]))


def test_an_average_and_a_discounted_total():
    share = distribution(PUMP, Average("unavailability"), until=300, method=SIMULATION)
    assert abs(share.cdf(0.2) - down_time_cdf(60)) <= 1.5 * share.cdf_error(0.2)
    unit = Unit(life=Exponential(mean=100))
    worth = distribution(unit, Cumulative(Frequency(unit.fail), discount=0.005), until=300, method=SIMULATION)
    assert abs(worth.quantile(0.75) - math.sqrt(0.75)) <= 1.5 * worth.quantile_error(0.75) < 0.01


def test_a_year_of_the_station():
    year = distribution(station(), "unavailability", until=8760, method=MonteCarlo(seed=1, workers=1), rtol=0.05)
    levels = [0.1, 0.5, 0.9]
    assert year.converged and abs(year.mean - 45.80) <= 1.5 * year.mean_error
    assert np.all(np.abs(year.quantile(levels) - [4.91, 32.0, 102.8]) <= 1.5 * year.quantile_error(levels))
    assert "90% quantile" in repr(pickle.loads(pickle.dumps(year)))
    assert year.plot(Figure().add_subplot()).get_xlabel() == "down time until t = 8760"


def test_what_was_never_seen_is_not_claimed():
    with pytest.warns(ConvergenceWarning, match="Too few events"):
        law = distribution(
            Unit(life=Exponential(mean=1e12), repair=Exponential(mean=10)),
            until=10,
            method=MonteCarlo(seed=1, workers=1, max_events=1e4),
        )
    assert law.mean == 0 and law.mean_error > 1e-10 and law.quantile_error(1 - 1e-9) == math.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({}, "until"), ({"until": "8760"}, "quotes"), ({"until": 5, "measure": "reliability"}, "first passage")],
)
def test_mistakes(arguments, message):
    with pytest.raises(ArgumentError, match=message):
        distribution(PUMP, **arguments)


@pytest.mark.parametrize("method", [FiniteVolume(), SIMULATION])
def test_the_quantiles_of_a_marginal(method):
    class Tank(Component):
        level = Variable(initial=Exponential(mean=5), bounds=(0, None))
        drain = Flow(level, -1)
        up = level > 0

    level, levels = solve(Tank(), 4, method=method).marginal("level"), np.array([0.3, 0.6, 0.99])
    exact = np.maximum(-5 * np.log1p(-levels) - 4, 0)
    assert np.all(np.abs(level.quantile(levels) - exact) <= 1.5 * level.quantile_error(levels))
    assert np.all(level.quantile_error(levels) <= 0.15 * exact)
    assert abs(level.mean - 5 * math.exp(-0.8)) <= level.mean_error < 0.3
