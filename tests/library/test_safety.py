"""Safety functions, against the formulas of IEC 61508-6 annex B and against exact values."""

import math

import pytest
from scipy.integrate import quad

from pdmpdsl import (
    ArgumentError,
    Component,
    ConvergenceWarning,
    Exponential,
    Flow,
    Frequency,
    KOutOfN,
    Maintenance,
    Mode,
    ModelError,
    MonteCarlo,
    Parallel,
    Parameter,
    ProofTested,
    Unit,
    Variable,
    Weibull,
    sensitivity,
    sil,
    solve,
    steady_state,
    sweep,
)
from pdmpdsl.process.flattening.flatten import flatten

YEAR = 8760


def channel(rate, diagnosed=0, **options):
    detected = Exponential(rate=rate * diagnosed) if diagnosed else None
    hidden, repair = Exponential(rate=rate * (1 - diagnosed)), Exponential(mean=8)
    return ProofTested(life=hidden, detected_life=detected, test_interval=YEAR, repair=repair, **options)


@pytest.mark.parametrize(
    ("k", "n", "rate", "diagnosed", "beta", "pfd", "pfh"),
    [
        (1, 2, 2.5e-6, 0, 0.02, 3.736e-4, 1.027e-7),
        (1, 2, 2.5e-6, 0.9, 0.1, 1.121e-4, 2.547e-8),
        (2, 3, 2.5e-5, 0.99, 0.2, 2.450e-4, 5.140e-8),
    ],
)
def test_the_tables_of_the_standard(k, n, rate, diagnosed, beta, pfd, pfh):
    channels = [channel(rate, diagnosed) for _ in range(n)]
    result = steady_state(
        KOutOfN(k, channels, beta=beta, beta_detected=beta / 2 if diagnosed else None), ["pfd", "pfh"]
    )
    assert [result["pfd"], result["pfh"]] == pytest.approx([pfd, pfh], rel=0.025)


def test_pfh_of_one_channel_is_its_undetected_rate_while_it_is_up():
    model = channel(1e-4, 0.75)
    result = steady_state(model, ["pfd", "pfh", "failure_frequency"])
    assert result["pfh"] == pytest.approx(2.5e-5 * (1 - result["pfd"]))
    assert result["failure_frequency"] == pytest.approx(4 * result["pfh"])
    changed = sweep(model, {"life.rate": [2.49e-5, 2.51e-5]}, measures=["pfh"])["pfh"]
    slope = sensitivity(model, "pfh", parameters=["life.rate"])["life.rate"]
    assert slope == pytest.approx((changed[1] - changed[0]) / 2e-7, rel=1e-3)


class Sensor(Component):
    up = Mode(initial=True)
    drifted = Mode()
    dead = Mode()

    drift = up.to(drifted, after=Weibull(shape=2, scale=1))
    die = up.to(dead, rate=1)

    detected_failures = [die]


@pytest.mark.parametrize("method", [None, MonteCarlo(100_000, seed=0, workers=1)], ids=["default", "simulation"])
def test_pfh_counts_the_last_failure_whatever_its_law(method):
    def working(t):
        return math.exp(-t - t * t)

    expected = quad(lambda t: 2 * (1 - working(t)) * 2 * t * working(t), 0, 2)[0] / 2
    result = solve(Parallel([Sensor(), Sensor()]), 2, ["pfh"], method, rtol=1e-2)
    assert abs(result["pfh"][0] - expected) <= 2 * result.error["pfh"][0] < 0.05 * expected


def test_planned_stops_are_no_dangerous_failures():
    stop = Exponential(mean=0.5)
    unit = Unit(life=Exponential(rate=0.1), repair=stop, maintenance=Maintenance(every=3, duration=stop))
    for model in (unit, ProofTested(life=Exponential(rate=0.1), test_interval=3, test_duration=stop)):
        result = steady_state(model, ["pfh", "availability"])
        assert result["pfh"] == pytest.approx(0.1 * result["availability"], rel=1e-5)


def test_pfh_is_refused_where_its_causes_cannot_be_told_apart():
    class Draining(Sensor):
        charge = Variable(initial=1)
        drain = Flow(charge, -1)
        sound = Mode(initial=True)
        up = sound & (charge > 0)
        drift = None
        die = sound.to(Sensor.dead, rate=1)
        detected_failures = [die]

    with pytest.raises(ModelError, match="variable that moves.*upper bound"):
        flatten(Draining(), ["pfh"])


def test_a_partial_test_finds_its_share_sooner():
    options = {"partial_test_interval": YEAR / 12, "partial_coverage": 0.6}
    model = ProofTested(life=Exponential(rate=1e-8), test_interval=YEAR, **options)
    assert steady_state(model, ["pfd"])["pfd"] == pytest.approx(1e-8 * YEAR / 2 * (0.6 / 12 + 0.4), rel=1e-4)


def test_a_common_cause_is_as_hard_to_find_in_every_channel():
    options = {"coverage": 0.9, "overhaul_interval": 10 * YEAR, "failure_cost": 1}
    model = Parallel([ProofTested(life=Exponential(rate=1e-9), test_interval=YEAR, **options) for _ in "ab"], beta=0.5)
    result = steady_state(model, ["pfd", "cost"])
    assert [result["pfd"], result["cost"]] == pytest.approx([0.5e-9 * YEAR / 2 * (0.9 + 0.1 * 10), 2e-9], rel=1e-3)


def test_tests_that_take_time_and_do_harm():
    proof = {"test_interval": 100, "test_duration": Exponential(mean=1), "test_harm": 0.2}
    partial = {"partial_test_interval": 100, "first_partial_test": 50, "partial_test_harm": 0.1}
    model = ProofTested(
        life=Exponential(rate=1e-12), repair=Exponential(mean=2), partial_coverage=0.5, **proof, **partial
    )
    assert steady_state(model, ["pfd"])["pfd"] == pytest.approx((1 + 0.2 * 2 + 0.1 * 2) / 100, rel=1e-6)


def test_a_test_does_not_renew_a_working_part():
    model = ProofTested(life=Weibull(shape=2, scale=30), test_interval=10, test_duration=2, repair=1e6)
    # By 25 it has been in service for 21, and a failed part is still in repair.
    assert solve(model, 25)["availability"] == pytest.approx([math.exp(-((21 / 30) ** 2))], rel=1e-3)


def test_a_subclass_that_times_its_own_tests_keeps_its_names():
    class Timed(ProofTested):
        test_duration = Parameter(1)
        testing = Mode()
        begin = ProofTested.up.to(testing, at=[5])
        end = testing.to(ProofTested.up, after=test_duration)

    model = Timed(life=Exponential(rate=1e-12), test_interval=10, test_duration=3)
    assert solve(model, [7, 9, 11])["availability"] == pytest.approx([0, 1, 1], abs=1e-6)


def test_a_subclass_keeps_a_measure_that_is_named_like_a_role():
    class Counted(ProofTested):
        detected_failures = lambda self: Frequency(self.fail_detected)

    model = Counted(life=Exponential(rate=1e-6), detected_life=Exponential(rate=3e-6), test_interval=YEAR, repair=8)
    result = solve(model, 1, ["detected_failures", "pfh"])
    assert [*result["detected_failures"], *result["pfh"]] == pytest.approx([3e-6, 1e-6], rel=1e-4)


def test_the_bands():
    assert [sil(value, "pfd") for value in (0.1, 0.099, 1e-2, 9e-4, 1e-4, 1e-5, 0)] == [0, 1, 1, 3, 3, 4, 4]
    assert [sil(value, "pfh") for value in (1e-5, 2e-6, 1e-7, 9.9e-8, 1e-9)] == [0, 1, 2, 3, 4]
    assert sil(solve(channel(1e-6), [YEAR, 10], ["pfd"])) == 2


def test_an_error_across_two_bands_gives_the_lower():
    unit = Unit(life=Exponential(mean=9), repair=Exponential(mean=1))
    result = solve(unit, 100, ["pfd"], MonteCarlo(30, seed=1, workers=1))
    with pytest.warns(ConvergenceWarning, match="spans two bands"):
        assert sil(result) == 0


def test_sil_says_what_it_lacks():
    with pytest.raises(ArgumentError, match='measure="pfd" for low demand'):
        sil(1e-3)
    with pytest.raises(ArgumentError, match='needs "pfd", which this result lacks'):
        sil(steady_state(channel(1e-6)))


@pytest.mark.parametrize(
    ("message", "make"),
    [
        ("beta_detected= has no effect without beta=", lambda: Parallel([channel(1, 0.5)], beta_detected=0.1)),
        ("beta_detected= needs two parts", lambda: Parallel([channel(1), channel(1)], beta=0.1, beta_detected=0.1)),
        ("partial_test_interval= has no effect without partial_coverage=", lambda: channel(1, partial_test_interval=1)),
        ("test_harm= has no effect without repair=", lambda: ProofTested(life=1, test_interval=1, test_harm=0.1)),
        ("above coverage", lambda: channel(1, coverage=0.5, partial_coverage=0.6, partial_test_interval=1)),
    ],
)
def test_a_wrong_option_is_explained(message, make):
    with pytest.raises(ModelError, match=message):
        flatten(make())
