"""A quick state that is driven from outside is no better at the end of a step than inside it."""

import numpy as np
import sympy
from scipy import integrate, special, stats

from pdmpdsl import (
    Component,
    FiniteVolume,
    Flow,
    Gamma,
    LogNormal,
    Mean,
    Mode,
    Probability,
    Variable,
    Weibull,
    now,
    solve,
)


def test_a_quick_state_fed_by_an_atom(keeps_promise):
    class Failing(Component):
        sound = Mode(initial=True)
        cracked = Mode()
        broken = Mode()
        crack = sound.to(cracked, after=Weibull(shape=8.04, scale=1))
        snap = cracked.to(broken, after=Weibull(shape=4.5, scale=0.01))
        up = ~broken

    first, second = stats.weibull_min(8.04), stats.weibull_min(4.5, scale=0.01)
    expected = integrate.quad(lambda age: second.pdf(age) * first.pdf(0.9 - age), 0, 0.04, epsrel=1e-13)[0]
    result = solve(Failing(), [0.9], ["failure_frequency"], FiniteVolume(transform=False), rtol=1e-8)
    keeps_promise(result, "failure_frequency", expected)


def test_a_quick_state_under_a_rate_that_varies(keeps_promise):
    class Seasonal(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=1 + 0.9 * sympy.sin(now))
        repair = down.to(up, rate=1e4)

    def survival_since(ago):
        return np.exp(-10_001 * ago - 0.9 * (np.cos(50 - ago) - np.cos(50)))

    expected = integrate.quad(lambda ago: (1 + 0.9 * np.sin(50 - ago)) * survival_since(ago), 0, 5e-3, epsabs=1e-18)[0]
    result = solve(Seasonal(), [50], {"down": Probability(Seasonal.down)}, rtol=1e-7)
    keeps_promise(result, "down", expected)


def test_tiny_steps_after_a_late_singular_start_keep_their_digits(keeps_promise):
    class Overhauled(Component):
        up = Mode(initial=True)
        down = Mode()
        stop = up.to(down, after=2100)
        restart = down.to(up, after=Gamma(shape=0.77, scale=200))

    times = np.linspace(2110, 2260, 6)
    result = solve(Overhauled(), times, method=FiniteVolume(time_limit=5), rtol=1e-5)
    keeps_promise(result, "unavailability", stats.gamma.sf(times - 2100, 0.77, scale=200))


def test_growth_by_many_factors_does_not_blur_the_early_path(keeps_promise):
    class Cracking(Component):
        crack = Variable()
        up = Mode(initial=True)
        down = Mode()
        growth = Flow(crack, 1 + 4 * crack)
        fail = up.to(down, rate=2 * crack)

    times = np.array([0.75, 5])
    result = solve(Cracking(), times, ["reliability"], rtol=1e-8)
    keeps_promise(result, "reliability", np.exp(-(np.expm1(4 * times) / 4 - times) / 2))


def test_a_long_step_is_not_trusted_because_one_term_of_its_source_vanishes():
    class Fuse(Component):
        up, down = Mode(initial=True), Mode()
        age = Variable()
        fail = up.to(down, after=LogNormal(mu=np.log(36_000), sigma=0.3), clock=age)

    fuse, times = Fuse(), np.array([7.0, 13.0]) * 3600
    result = solve(fuse, times, {"blown": Mean(fuse.down)})
    assert (np.abs(result["blown"] - special.ndtr(np.log(times / 36_000) / 0.3)) <= result.error["blown"]).all()
