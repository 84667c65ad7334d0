import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from pdmpdsl import ArgumentError, Exponential, LogNormal, PdmpWarning, Uniform, Unit, propagate
from pdmpdsl.analysis.uncertainty import _percentile

UNIT = Unit(life=Exponential(rate=1e-3), repair=Exponential(rate=0.1))
RATE = LogNormal(median=1e-3, error_factor=3)


def test_percentiles_of_a_rising_measure_are_those_of_its_parameter():
    spread = propagate(UNIT, {"life.rate": RATE}, measures=["unavailability", "mttf"], seed=1, workers=1)
    rates = np.array([1e-3 / 3, 1e-3, 3e-3])
    assert (np.abs(spread["unavailability"] - rates / (rates + 0.1)) <= spread.error["unavailability"]).all()
    assert (spread.error["unavailability"] < 0.4 * spread["unavailability"]).all()
    mean = 1000 * np.exp((np.log(3) / stats.norm.ppf(0.95)) ** 2 / 2)
    assert abs(spread.mean["mttf"] - mean) <= spread.mean_error["mttf"] < 0.15 * mean
    assert spread.samples["mttf"] == pytest.approx(1 / spread.samples["life.rate"])
    assert spread.plot(ax=Figure().add_subplot()).get_xlabel() == "unavailability"


def test_curves_and_a_repeatable_seed():
    laws = {"life.rate": stats.uniform(1e-3, 1e-3), "repair.rate": Uniform(low=0.05, high=0.2)}
    first = propagate(UNIT, laws, [10, 0, 50], samples=20, percentiles=[25, 75])
    second = propagate(UNIT, laws, [10, 0, 50], samples=20, percentiles=[25, 75], seed=first.seed)
    assert first["availability"].shape == (2, 3) and (first["availability"] == second["availability"]).all()
    failure, repair = first.samples["life.rate"], first.samples["repair.rate"]
    exact = failure / (failure + repair) * -np.expm1(-50 * (failure + repair))
    assert first.samples["unavailability"][:, 2] == pytest.approx(exact)
    assert list(first.to_pandas().columns) == ["25%", "25%_error", "75%", "75%_error", "mean", "mean_error"]
    assert len(first.plot(ax=Figure().add_subplot()).lines) == 2


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_the_error_of_a_percentile_holds_in_95_of_100_independent_samples(share):
    values = np.random.default_rng(0).lognormal(size=(100, 2000))
    found, error = _percentile(values, 0 * values, share)
    assert 0.95 <= np.mean(np.abs(found - stats.lognorm(1).ppf(share)) <= error) < 1


def test_too_few_samples_for_a_percentile_give_an_infinite_error():
    spread = propagate(UNIT, {"life.rate": RATE}, samples=20, percentiles=[50, 99], seed=1)
    assert np.isfinite(spread.error["availability"]).tolist() == [True, False]


def test_failed_samples_widen_the_errors():
    with pytest.warns(PdmpWarning, match="4 of 40 points failed"):
        spread = propagate(UNIT, {"life.rate": Uniform(low=-1e-3, high=9e-3)}, samples=40, seed=1)
    assert np.isfinite(spread.error["unavailability"]).tolist() == [False, True, False]
    assert len(spread.failures) == 4 and np.isinf(spread.mean_error["unavailability"])


@pytest.mark.parametrize(
    ("laws", "options", "message"),
    [
        ({"life": RATE}, {}, "itself a law.*life.rate"),
        ({"life.rate": 3}, {}, "needs a law"),
        ({"life.rate": RATE}, {"percentiles": [100]}, "between 0 and 100"),
        ({"life.rate": RATE}, {"samples": 1}, "2 or more"),
    ],
)
def test_mistakes(laws, options, message):
    with pytest.raises(ArgumentError, match=message):
        propagate(UNIT, laws, **options)
