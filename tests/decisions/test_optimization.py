import math

import pytest
from scipy import integrate
from scipy import optimize as scipy_optimize

from models.age_replacement import R6
from models.pump import Pump
from models.voting_pumps import R1
from pdmpdsl import (
    ArgumentError,
    Component,
    Exponential,
    FiniteVolume,
    Mean,
    Mode,
    ModelError,
    Parameter,
    PdmpWarning,
    Series,
    Unit,
    optimize,
    steady_state,
)


def age_replacement(age):
    """R6's unavailability, by the renewal argument."""
    survival = lambda t: math.exp(-((t / 1000) ** 3))
    down = 48 * (1 - survival(age)) + 6 * survival(age)
    return down / (down + integrate.quad(survival, 0, age)[0])


class Bowl(Component):
    x = Parameter(0)
    y = Parameter(0)
    on = Mode(initial=True)
    off = Mode()
    stop = on.to(off, rate=1 + x)
    start = off.to(on, rate=1 + x)

    valley = Mean(1 + on * ((x - y) ** 2 * 50 + (x + y - 3) ** 2))
    two_pits = Mean(1 + on * ((x - 1) ** 2 * (x - 4) ** 2 - x))
    slope = Mean(on * x)


@pytest.mark.parametrize(("measure", "bounds"), [("unavailability", (100, 1000)), ("availability", (10, 5000))])
def test_best_age_of_r6(measure, bounds):
    best = optimize(R6, measure, {"replace_at": bounds})
    exact = scipy_optimize.minimize_scalar(age_replacement, bracket=(300, 400, 500), tol=1e-9).x
    assert round(best["replace_at"], 2) == 416.15
    assert abs(best["replace_at"] - exact) <= best.error["replace_at"] < 0.2
    assert steady_state(best.model)["unavailability"] == pytest.approx(0.021354769, abs=1e-9)


def test_the_error_covers_the_noise_of_a_coarse_method():
    class Noisy(FiniteVolume):
        def _solve(self, request):
            solution = FiniteVolume()._solve(request)
            found = solution.estimates["unavailability"]
            found.value[:] += 1e-6 * math.sin(1e3 * request.model.numbers["replace_at"])
            found.error[:] += 1e-6
            return solution

    best = optimize(R6, "unavailability", {"replace_at": (100, 1000)}, method=Noisy())
    assert 0.05 < abs(best["replace_at"] - 416.15) <= best.error["replace_at"] < 30


def test_two_parameters_along_a_valley():
    best = optimize(Bowl(), "valley", {"x": (0, 5), "y": (0, 4)})
    assert all(abs(best[path] - 1.5) <= best.error[path] < 0.05 for path in "xy")


def test_the_deeper_of_two_pits_despite_failed_points():
    with pytest.warns(PdmpWarning, match="failed"):
        best = optimize(Bowl(), "two_pits", {"x": (-2, 5)})
    exact = scipy_optimize.brentq(lambda x: 2 * (x - 1) * (x - 4) * (2 * x - 5) - 1, 3.5, 5)
    assert abs(best["x"] - exact) <= best.error["x"] < 1e-2


def test_an_optimum_on_a_bound_says_so():
    best = optimize(Bowl(), "slope", {"x": (1, 2)}, at=1, maximize=True)
    assert best["x"] == 2 and "at a bound" in repr(best)
    assert best.value == pytest.approx(1 + math.exp(-6))


def test_a_target():
    found = optimize(Pump(), "availability", {"life.mean": (10, 1e5)}, target=0.9999)
    assert abs(found["life.mean"] - 0.903 * 9999) <= found.error["life.mean"] < 5


def test_a_target_that_both_ends_miss():
    found = optimize(R6, "unavailability", {"replace_at": (100, 1000)}, target=0.025)
    exact = scipy_optimize.brentq(lambda age: age_replacement(age) - 0.025, 100, 416)
    assert abs(found["replace_at"] - exact) <= found.error["replace_at"] < 0.1


@pytest.mark.parametrize(
    ("model", "bounds", "options", "error", "message"),
    [
        (R6, {"replace_at": (500, 100)}, {}, ArgumentError, "low, high"),
        (R6, {"replace_at": (100, None)}, {}, ArgumentError, "finite"),
        (R6, {"replace": (100, 500)}, {}, ModelError, "replace_at"),
        (R6, {"replace_at": (100, 500)}, {"target": 0.5}, ArgumentError, "does not reach"),
        (R6, {"replace_at": (100, 500)}, {"target": 0.5, "maximize": True}, ArgumentError, "seeks no extreme"),
        (R6, {"replace_at": (100, 500)}, {"at": [1, 2]}, ArgumentError, "one finite time"),
        (R1, {"k": (1, 3)}, {}, ArgumentError, "whole numbers"),
    ],
)
def test_mistakes(model, bounds, options, error, message):
    with pytest.raises(error, match=message):
        optimize(model, "unavailability", bounds, **options)


def test_production_is_maximised():
    train = Unit(life=Exponential(mean=9), repair=Exponential(mean=1), capacity=50)
    best = optimize(Series([train], demand=100), "production", {"parts[0].capacity": (10, 80)})
    assert (best["parts[0].capacity"], best.value) == pytest.approx((80, 0.72))
