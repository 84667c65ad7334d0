import matplotlib.figure
import numpy as np
import pytest
from scipy import optimize, stats

from pdmpdsl import (
    ArgumentError,
    Component,
    Exponential,
    Gamma,
    LogNormal,
    Mode,
    ModelWarning,
    Series,
    Unit,
    Weibull,
    fit,
    propagate,
)
from pdmpdsl.views.fit_plots import plotting_positions

RANDOM = np.random.default_rng(5)
LIVES, ENDS = 900 * RANDOM.weibull(2.2, 80), RANDOM.uniform(200, 1200, 80)
SEEN, RUNNING = np.minimum(LIVES, ENDS), LIVES > ENDS


@pytest.mark.parametrize(
    ("family", "theirs"),
    [(Weibull, stats.weibull_min), (LogNormal, stats.lognorm), (Gamma, stats.gamma), (Exponential, stats.expon)],
)
def test_the_estimate_is_scipys(family, theirs):
    law = theirs(*theirs.fit(stats.CensoredData.right_censored(SEEN, RUNNING), floc=0))
    fitted = fit(family, SEEN, censored=RUNNING)
    assert fitted.law.cdf([300, 900]) == pytest.approx(law.cdf([300, 900]), rel=1e-4)
    assert fitted.log_likelihood == pytest.approx(law.logpdf(SEEN[~RUNNING]).sum() + law.logsf(SEEN[RUNNING]).sum())


def test_survivors_may_be_flags_or_ages_in_any_unit():
    shape = fit(Weibull, SEEN, RUNNING).parameters["shape"]
    for data in [(SEEN, RUNNING.astype(int)), (SEEN[~RUNNING], list(SEEN[RUNNING])), (SEEN * 1e-9, RUNNING)]:
        assert fit(Weibull, *data).parameters["shape"] == pytest.approx(shape, rel=1e-6)


def test_intervals_follow_the_likelihood_ratio():
    # For the mean of a normal sample, the ratio is a function of Student's statistic.
    logs, fitted = np.log(LIVES), fit(LogNormal, LIVES, confidence=0.9)
    level = stats.chi2.ppf(0.9, 1) / 80
    half = logs.std() * np.sqrt(np.expm1(level))
    ratios = [optimize.brentq(lambda r: r - 1 - np.log(r) - level, *span) for span in ((1, 9), (0.1, 1))]
    assert fitted.intervals["mu"] == pytest.approx((logs.mean() - half, logs.mean() + half), rel=1e-6)
    assert fitted.intervals["sigma"] == pytest.approx(tuple(logs.std() / np.sqrt(ratios)), rel=1e-6)


def test_draws_have_the_intervals_and_the_correlation():
    fitted = fit(Gamma, SEEN, RUNNING)
    draws = fitted._draws(stats.qmc.Sobol(2, seed=1).random(1024))
    for name, values in draws.items():
        assert np.quantile(values, [0.025, 0.975]) == pytest.approx(fitted.intervals[name], rel=0.03)
    assert np.corrcoef(np.log(draws["shape"]), np.log(draws["scale"]))[0, 1] < -0.9


def test_a_fit_goes_to_propagate():
    fitted = fit(Exponential, SEEN, RUNNING)
    pair = Series([Unit(life=Weibull(shape=2, scale=1)) for _ in range(2)])
    laws = dict.fromkeys(["parts[0].life", "parts[1].life"], fitted)
    spread = propagate(pair, laws, measures=["mttf"], samples=60, percentiles=[10, 90], seed=1, workers=1)
    assert spread["mttf"] == pytest.approx(
        np.array(fit(Exponential, SEEN, RUNNING, confidence=0.8).intervals["mean"]) / 2, 0.02
    )


def test_a_law_in_a_transition_must_have_the_form_of_the_fit():
    class Lamp(Component):
        up, down = Mode(initial=True), Mode()
        fail = up.to(down, after=Exponential(mean=1))

    spread = propagate(Lamp(), {"fail": fit(Exponential, LIVES)}, measures=["mttf"], samples=4, workers=1)
    assert spread.samples["mttf"] == pytest.approx(spread.samples["fail.mean"])
    with pytest.raises(ArgumentError, match="Make the law a Parameter"):
        propagate(Lamp(), {"fail": fit(Weibull, LIVES)})


def test_the_true_family_is_preferred():
    comparison = fit(Exponential, RANDOM.lognormal(3, 1.2, 400)).compare()
    assert comparison.best is comparison["LogNormal"] and len(comparison) == 4 and "weight" in repr(comparison)


def test_the_probability_plot():
    times, shares = plotting_positions(np.array([10.0, 30, 40]), np.array([20.0]))
    assert list(times) == [10, 30, 40] and shares == pytest.approx((np.array([1, 7 / 3, 11 / 3]) - 0.3) / 4.4)
    ax = fit(Weibull, SEEN, RUNNING).plot(matplotlib.figure.Figure().add_subplot())
    line = ax.lines[0].get_xydata()
    assert np.polyfit(np.log(line[:, 0]), line[:, 1], 1)[0] == pytest.approx(
        fit(Weibull, SEEN, RUNNING).parameters["shape"]
    )


@pytest.mark.parametrize("family", [Weibull, LogNormal, Gamma])
def test_few_failures_give_a_warning_and_wide_intervals(family):
    with pytest.warns(ModelWarning, match="only 3 failures"):
        fitted = fit(family, [120, 450, 800], [1000] * 200)
    low, high = fitted.intervals["sigma" if family is LogNormal else "shape"]
    assert high > 5 * low


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Weibull, [5, 7]), "at least 3 failures"),
        ((Weibull, [5, 5, 5, 5]), "not all at one time"),
        ((Exponential, [], [5, 7]), "no duration ended in a failure"),
        ((Weibull, [5, -7, 9]), r"durations\[1\] is -7"),
        ((Weibull, [5, 7, 9], [3, np.nan]), r"censored\[1\] is nan"),
        ((Weibull, [5, 7, 9], [True, False]), "2 flags"),
        ((Weibull, ["5", "7"]), "list of numbers"),
        (("weibull", [5, 7, 9]), "one of the classes"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(ArgumentError, match=message):
        fit(*arguments)
