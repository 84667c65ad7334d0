import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad

from pdmpdsl import (
    Degrading,
    Exponential,
    GammaProcess,
    ModelError,
    ModelWarning,
    MonteCarlo,
    Parallel,
    sensitivity,
    solve,
    steady_state,
)
from pdmpdsl.library.gamma_process import unit_jumps
from pdmpdsl.process.flattening.flatten import flatten

COSTS = {"inspection_cost": 5, "failure_cost": 100, "replacement_cost": 50}


def renewal(shape, failure, replace, period):
    """The cost and the unavailability by the renewal formula, with wear in units of the scale."""
    shapes = shape * period * np.arange(1, 400)

    def failed_by(time):
        def seen_at(x):
            density = np.exp(special.xlogy(shapes - 1, x) - x - special.gammaln(shapes)).sum()
            return density * special.gammaincc(shape * time, failure - x)

        return special.gammaincc(shape * time, failure) + quad(seen_at, 0, replace, epsabs=0, epsrel=1e-9)[0]

    inspections, failed = 1 + special.gammainc(shapes, replace).sum(), failed_by(period)
    down = quad(failed_by, 0, period, epsabs=0, epsrel=1e-8)[0]
    return np.array([5 * inspections + 100 * failed + 50 * (1 - failed), down]) / (inspections * period)


def liner(shape=1, scale=1, failure=20, replace=13, period=4, **options):
    wear = GammaProcess(shape=shape, scale=scale)
    return Degrading(wear=wear, failure_at=failure, replace_at=replace, inspect_every=period, **options)


@pytest.mark.parametrize(("shape", "scale", "failure", "replace", "period"), [(1, 1, 20, 13, 4), (0.4, 5, 10, 9, 3)])
def test_inspected_wear_against_the_renewal_formula(within_error, shape, scale, failure, replace, period):
    cost, down = renewal(shape, failure / scale, replace / scale, period)
    result = steady_state(liner(shape, scale, failure, replace, period, **COSTS))
    within_error(result, "cost", cost)
    within_error(result, "unavailability", down)


def test_the_renewal_formula_gives_the_known_cost():
    assert renewal(1, 20, 13, 4)[0] == pytest.approx(4.572264581, rel=1e-9)


@pytest.mark.parametrize("finest", [1e-3, 0.1, 1, 30])
def test_the_jumps_have_the_laplace_exponent_of_the_gamma_process(finest):
    rate, law = unit_jumps(finest)
    mixture = law._numerical()
    for theta in np.array([0.01, 1, 10]) / finest:
        exponent = rate * np.sum(np.multiply(mixture.shares, theta / np.add(mixture.rates, theta)))
        assert exponent == pytest.approx(np.log1p(theta), rel=1e-9)
    assert rate * law.survival(25.0) == pytest.approx(special.exp1(25), rel=1e-5)
    assert law.cdf(law.quantile([0.01, 0.5, 0.999])) == pytest.approx([0.01, 0.5, 0.999])


def test_parts_that_share_a_process_wear_independently_in_both_engines():
    wear, times = GammaProcess(shape=0.5, scale=2), np.array([4.0, 12.0])
    model = Parallel([Degrading(wear=wear, failure_at=8) for _ in range(2)])
    expected = special.gammaincc(0.5 * times, 4) ** 2
    assert solve(model.parts[0], times, rtol=1e-2)["unavailability"] == pytest.approx(expected**0.5, abs=1e-3)
    simulated = solve(model, times, method=MonteCarlo(40_000, seed=0, workers=1))
    assert np.all(np.abs(simulated["unavailability"] - expected) < 2 * simulated.error["unavailability"])


def test_wear_that_is_seen_at_once_with_times_to_replace():
    life = quad(lambda time: special.gammainc(time, 5), 0, 60)[0]

    def fatal_jumps(time):
        """The rate of jumps from below the threshold to beyond the limit."""
        near_zero = {"weight": "alg", "wvar": (time - 1, 0)}
        return quad(lambda x: np.exp(-x) * special.exp1(6 - x), 0, 5, **near_zero)[0] * special.rgamma(time)

    failed = quad(fatal_jumps, 0, 30)[0]
    down = 2 * failed + 0.5 * (1 - failed)
    model = liner(1, 1, 6, 5, None, repair=Exponential(mean=2), replacement=Exponential(mean=0.5))
    assert steady_state(model)["unavailability"] == pytest.approx(down / (life + down), rel=2e-4)


def test_the_parameters_of_the_wear_have_sensitivities():
    part = Degrading(wear=GammaProcess(shape=2, scale=1), failure_at=5)
    slope = -quad(lambda time: special.gammainc(time, 5), 0, 60)[0] / 4
    assert sensitivity(part, "mttf", parameters=["wear.shape"], rtol=1e-2)["wear.shape"] == pytest.approx(slope, 1e-3)


def test_a_threshold_beyond_failure_is_pointed_out():
    with pytest.warns(ModelWarning, match="replace_at is 25, above failure_at"):
        flatten(liner(replace=25))


@pytest.mark.parametrize(
    ("message", "make"),
    [
        (r"wear= must be a GammaProcess\(shape=..., scale=...\), but is 2", lambda: Degrading(wear=2, failure_at=1)),
        ("GammaProcess needs scale", lambda: GammaProcess(shape=1)),
        ("wear.shape: it must be a number, 0 or more, but is -1", lambda: liner(shape=-1)),
        ("inspection_cost= has no effect without inspect_every=", lambda: liner(period=None, inspection_cost=1)),
    ],
)
def test_a_wrong_option_is_explained(message, make):
    with pytest.raises(ModelError, match=message):
        flatten(make())
