import numpy as np
import pytest
from scipy import stats

from benchmarks.papers.exact import hidden_failure_limits, joint_repair_limits
from models.alternating import S1, S3, S4, S5, S6, S9, Alternating
from models.hidden_failure import HiddenFailure
from models.joint_repair import JointRepair
from pdmpdsl import (
    Component,
    Cumulative,
    Exponential,
    Flow,
    Frequency,
    Mean,
    Mode,
    Probability,
    SemiMarkov,
    Uniform,
    Variable,
    Weibull,
    solve,
    steady_state,
)

U = "unavailability"


def least_distance(value, reference):
    """The references were computed to a relative 1e-8, and the errors are sharper than that."""
    return np.abs(value - reference) - 1e-8 * np.abs(reference)


@pytest.mark.parametrize(
    ("model", "until", "count", "rerun", "exact"),
    [
        (S4, 10_000, 2000, 0.62445799, 3.75327355e-1),
        (S4, 10_000, 10_000, 0.62462957, 3.75327355e-1),
        (S5, 10_000, 2000, 0.99259116, 5.96421500e-3),
        (S5, 10_000, 10_000, 0.99374767, 5.96421500e-3),
        (S5, 10_000, 60_000, 0.99398800, 5.96421500e-3),
        (S6, 3000, 2000, 0.99775104, 1.01835700e-3),
        (S6, 3000, 10_000, 0.99880082, 1.01835700e-3),
        (S6, 3000, 60_000, 0.99895697, 1.01835700e-3),
        (S6, 3000, 120_000, 0.99896984, 1.01835700e-3),
    ],
)
def test_the_tables_of_the_chapter(model, until, count, rerun, exact):
    result = solve(model, [until], method=SemiMarkov(step=until / count))
    assert result["availability"][0] == pytest.approx(rerun, abs=5.1e-9)
    distance = least_distance(result[U][0], exact)
    assert distance <= result.error[U][0] <= 2 * distance


def test_the_age_density_keeps_its_point_mass():
    ages = solve(S1, [80 / 3], method=SemiMarkov(step=0.01)).marginal("fail")
    ((age, mass),) = ages.atoms.items()
    assert age == pytest.approx(80 / 3)
    assert mass == pytest.approx(stats.gamma(10).sf(80 / 3), rel=0.04)
    assert ages.total == pytest.approx(solve(S1, [80 / 3])["availability"][0], abs=1e-3)
    assert 0 < ages.error < 2e-3


def test_the_multi_rate_form_mends_contrasted_rates():
    exact = np.array([4.34016086e-4, 1.04101938e-3, 1.01881504e-3])
    plain = solve(S3, [250, 1000, 2000], method=SemiMarkov(step=1))
    multi = solve(S3, [250, 1000, 2000], method=SemiMarkov(step=0.01, multiples={"up": 100}))
    assert (plain[U] > 1.3 * exact).all()
    assert multi[U] == pytest.approx(exact, rel=0.01)
    for result in (plain, multi):
        assert (least_distance(result[U], exact) <= result.error[U]).all()


def test_the_multi_rate_form_follows_its_equations():
    """(26)-(28), written out as in the paper."""
    step, multiples, count = 0.05, (3, 2), 200
    laws = (stats.weibull_min(2, scale=3), stats.weibull_min(1.5, scale=1))
    ages = [step * each * np.arange(count) for each in multiples]
    rates = [np.exp(law.logpdf(x) - law.logsf(x)) for law, x in zip(laws, ages, strict=True)]
    u = np.zeros((2, count))
    u[0, 0] = 1 / (multiples[0] * step)
    for n in range(count):
        for i in (0, 1):
            u[i] = (np.append(0, u[i, :-1]) if (n + 1) % multiples[i] == 0 else u[i]) / (1 + step * rates[i])
        u[:, 0] += [multiples[1 - i] * step * rates[1 - i] @ u[1 - i] / multiples[i] for i in (0, 1)]
    model = Alternating(up_time=Weibull(shape=2, scale=3), down_time=Weibull(shape=1.5, scale=1))
    result = solve(model, [count * step], method=SemiMarkov(step, {"up": 3, "down": 2}))
    assert result[U][0] == pytest.approx(multiples[1] * step * u[1].sum(), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "exact", "limits"),
    [
        (
            HiddenFailure(),
            {"on_main": 0.742543789, "on_spare": 0.0375833871, "both_failed": 0.0468025898, "unseen": 0.173070234},
            hidden_failure_limits,
        ),
        (
            JointRepair(),
            {"on_main": 0.52087875, "on_spare": 0.443689479, "in_repair": 0.0354317707},
            joint_repair_limits,
        ),
    ],
)
def test_more_than_two_states(model, exact, limits):
    measures, method = {mode: Probability(getattr(model, mode)) for mode in exact}, SemiMarkov(step=2)
    result, limit = solve(model, [10_000], measures, method), steady_state(model, measures, method)
    for mode, truth in zip(exact, limits(), strict=True):
        assert least_distance(result[mode][0], exact[mode]) <= result.error[mode][0] < 2e-3
        assert abs(limit[mode] - truth) - 1e-8 <= limit.error[mode] < 2e-3


def test_the_limit_is_that_of_the_steps():
    method, measures = SemiMarkov(step=20), [U, "failure_frequency"]
    limit, late = steady_state(S4, [*measures, "mttf"], method), solve(S4, [2e5], measures, method)
    for name in measures:
        assert limit[name] == pytest.approx(late[name][0], rel=1e-9)
    assert abs(limit["mttf"] - 1000) <= limit.error["mttf"] < 30


class Worn(Component):
    age = Variable(initial=Uniform(low=0, high=2))
    ageing = Flow(age, 1)
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=age, reset={age: 0})


def test_any_initial_law():
    model, normal = Worn(), stats.norm()
    measures = {"up": Probability(model.up), "old": Frequency(model.up & (model.age > 2.5))}
    result = solve(model, [1], measures, SemiMarkov(step=0.002))
    survival = np.exp(-0.5) * (1 - np.exp(-2)) / 2
    assert abs(result["up"][0] - survival) <= result.error["up"][0] < 1e-3
    assert result["old"][0] == pytest.approx(normal.pdf(2.5) / normal.pdf(1.5) / 2, rel=0.01)


def test_every_kind_of_measure_on_a_markov_unit():
    model = Alternating(up_time=Exponential(rate=1), down_time=Exponential(rate=3))
    measures = {"failures": Cumulative(Frequency(model.fail)), "mean": Mean(5 * model.down)}
    times = np.array([0, 0.33333, 2])
    result = solve(model, times, measures, SemiMarkov(step=1e-3))
    down = (1 - np.exp(-4 * times)) / 4
    for name, exact in (("failures", 0.75 * times + down / 4), ("mean", 5 * down)):
        assert (np.abs(result[name] - exact) <= result.error[name] + 1e-15).all()
        assert result.error[name].max() < 5e-3


def test_a_hazard_that_is_infinite_at_age_zero():
    result = solve(S9, [1, 10], method=SemiMarkov(step=0.005))
    assert (least_distance(result[U], [4.36234939e-2, 7.85002451e-2]) <= result.error[U]).all()
    assert result.error[U].max() < 3e-3
