import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special

from models.age_replacement import R6
from models.cold_standby import R3
from models.gas_plant import GasPlant
from models.priority_repair import bank
from models.proof_test import H4
from models.pump import Pump
from models.safety_function import one_out_of_two
from pdmpdsl import (
    ArgumentError,
    Component,
    ConvergenceWarning,
    Cumulative,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Jump,
    KOutOfN,
    Mean,
    MeanTimeTo,
    Mode,
    MonteCarlo,
    Parameter,
    Probability,
    Reached,
    Series,
    SolverError,
    Uniform,
    Unit,
    UnknownNameError,
    Variable,
    Weibull,
    sensitivity,
    solve,
    steady_state,
    where,
    with_parameters,
)
from pdmpdsl.process.flattening.flatten import flatten


def slope_of(function, step):
    """Five-point differences."""
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def check(model, measure, formula, at=None, way=None, **options):
    """Every derivative is within its error of the formula's, which is a function of the parameters by path."""
    result, values = sensitivity(model, measure, at, **options), flatten(model).numbers
    assert result.converged and result.value == pytest.approx(formula(values), rel=1e-4)
    for path in result:
        scale = abs(values[path]) or 1e-2
        exact = slope_of(lambda step, path=path: formula(values | {path: values[path] + step}), 2e-4 * scale)
        unit = abs(result.value) / scale
        assert abs(result[path] - exact) <= result.error[path] + 2e-10 * unit, path
        assert result[path] == pytest.approx(exact, rel=1e-4, abs=1e-5 * unit), path
        assert result.elasticity[path] == pytest.approx(result[path] * values[path] / result.value)
    assert way is None or set(result._ways.values()) - {"no effect"} == {way}
    return result


class Valve(Component):
    failure = Parameter(0.2)
    repair = Parameter(1.5)
    sound = Parameter(0.9, bounds=(0, 1))
    price = Parameter(40)

    up = Mode(initial=sound)
    down = Mode(initial=1 - sound)

    fail = up.to(down, rate=failure)
    mend = down.to(up, rate=repair)
    bill = Cumulative(price * Frequency(mend))


def valve_down(p, time):
    rate = p["failure"] + p["repair"]
    limit = p["failure"] / rate
    return limit + (1 - p["sound"] - limit) * math.exp(-rate * time)


@pytest.mark.parametrize(
    ("measure", "at", "formula"),
    [
        ("unavailability", None, lambda p: valve_down(p, math.inf)),
        ("availability", 0.8, lambda p: 1 - valve_down(p, 0.8)),
        ("failure_frequency", None, lambda p: p["failure"] * (1 - valve_down(p, math.inf))),
        ("pfd", 3, lambda p: integrate.quad(lambda t: valve_down(p, t), 0, 3)[0] / 3),
        ("bill", 3, lambda p: p["price"] * p["repair"] * integrate.quad(lambda t: valve_down(p, t), 0, 3)[0]),
        ("reliability", 2, lambda p: p["sound"] * math.exp(-2 * p["failure"])),
        ("mttf", None, lambda p: p["sound"] / p["failure"]),
    ],
)
def test_each_kind_of_measure_by_the_adjoint(measure, at, formula):
    check(Valve(), measure, formula, at, "adjoint")


def test_a_strict_tolerance():
    result = check(Valve(), "unavailability", lambda p: valve_down(p, 0.8), 0.8, "adjoint", rtol=1e-8)
    assert max(result.elasticity_error.values()) < 1e-8


def test_law_arguments_and_a_delay():
    def formula(p):
        survival = lambda t: math.exp(-((t / p["life.scale"]) ** p["life.shape"]))
        kept = survival(p["replace_at"])
        down = p["repair.mean"] * (1 - kept) + p["replacement.mean"] * kept
        return down / (down + integrate.quad(survival, 0, p["replace_at"])[0])

    check(R6, "unavailability", formula, way="adjoint")


def test_the_ends_of_a_bounded_law():
    def formula(p):
        down = (p["repair.low"] + p["repair.high"]) / 2
        return down / (down + p["life.shape"] * p["life.scale"])

    check(
        Unit(life=Gamma(shape=2.5, scale=30), repair=Uniform(low=2, high=9)), "unavailability", formula, way="adjoint"
    )


def test_laws_at_a_time():
    def formula(p):
        hazard = lambda age: (age / p["life.scale"]) ** p["life.shape"]
        return math.exp(hazard(p["initial_age"]) - hazard(p["initial_age"] + 60))

    check(Unit(life=Weibull(shape=3, scale=100), initial_age=30), "reliability", formula, 60, "adjoint")


def test_a_threshold_on_an_unbounded_variable():
    class ShotNoise(Component):
        rate, decay, alarm = Parameter(2), Parameter(1), Parameter(5)
        x = Variable(initial=0, bounds=(0, None))
        fading = Flow(x, -decay * x)
        shot = Jump(rate=rate, reset={x: x + Exponential(mean=1)})
        high = Probability(x > alarm)

    formula = lambda p: special.gammaincc(p["rate"] / p["decay"], p["alarm"] / p["shot.x.mean"])
    check(ShotNoise(), "high", formula, way="adjoint")


class Drain(Component):
    start, speed, leak = Parameter(6), Parameter(2), Parameter(0.3)
    level = Variable(initial=start, bounds=(0, None))
    sound = Mode(initial=True)
    broken = Mode()
    burst = sound.to(broken, rate=leak)
    emptying = Flow(level, -speed)
    empties = Reached(level <= 0, before=broken)
    either = MeanTimeTo((level <= 0) | broken)


def test_first_passages_with_a_moving_start():
    survival = lambda p: math.exp(-p["leak"] * p["start"] / p["speed"])
    check(Drain(), "empties", survival, way="adjoint")
    check(Drain(), "either", lambda p: (1 - survival(p)) / p["leak"], way="adjoint")


def test_an_expression_has_a_derivative_for_a_constant_and_an_elasticity_for_a_factor():
    class Pair(Component):
        load = Parameter(3)
        a = Valve(failure=lambda pair: 0.2 * where(pair.b.up, 1, pair.load))
        b = Valve()
        up = a.up | b.up

    def formula(shift, factor):
        rates = np.zeros((4, 4))  # states: both up, a down, b down, both down
        rates[0, 1], rates[2, 3] = 0.2 * factor + shift, 0.6 * factor + shift
        rates[[0, 1], [2, 3]], rates[[1, 2, 3, 3], [0, 0, 1, 2]] = 0.2, 1.5
        balance = (rates - np.diag(rates.sum(axis=1))).T
        return np.linalg.solve(np.vstack([balance[:3], np.ones(4)]), [0, 0, 0, 1])[3]

    result = sensitivity(Pair())
    assert result["a.failure"] == pytest.approx(slope_of(lambda h: formula(h, 1), 1e-3), rel=1e-5)
    elasticity = slope_of(lambda h: formula(0, 1 + h), 1e-3) / formula(0, 1)
    assert result.elasticity["a.failure"] == pytest.approx(elasticity, rel=1e-5)
    assert "added constant" in repr(result) and result["a.price"] == 0


def test_a_parameter_that_feeds_another_moves_both():
    class Twins(Component):
        rate = Parameter(0.1)
        a, b = Valve(failure=rate), Valve(failure=2 * rate)
        up = a.up & b.up

    result = sensitivity(Twins(), "availability")
    share = lambda failure: 1.5 / (1.5 + failure)
    assert result["rate"] == pytest.approx(slope_of(lambda h: share(0.1 + h) * share(0.2 + 2 * h), 1e-3), rel=1e-5)
    assert result["b.failure"] == pytest.approx(slope_of(lambda h: share(0.1) * share(0.2 + h), 1e-3), rel=1e-5)


def test_parameters_at_which_the_structure_changes():
    result = check(Valve(failure=0, sound=1), "availability", lambda p: 1 - valve_down(p, 2), 2, parameters=["repair"])
    assert result["repair"] == 0
    check(Valve(failure=0, sound=0.5), "unavailability", lambda p: valve_down(p, 2), 2, parameters=["failure"])
    check(
        Valve(sound=1), "unavailability", lambda p: valve_down(p, 2), 2, "one-sided differences", parameters=["sound"]
    )


def test_a_calendar():
    def formula(p):
        since = 8000 - p["first_test"]
        found = -math.expm1(-p["life.rate"] * p["first_test"])
        fails, mends = p["life.rate"], p["repair.rate"]
        repaired = mends / (fails - mends) * (math.exp(-mends * since) - math.exp(-fails * since))
        return 1 - (1 - found) * math.exp(-fails * since) - found * repaired

    check(H4, "unavailability", formula, 8000, "differences")


def test_a_corner_gets_an_error_that_covers_both_sides():
    class Corner(Valve):
        worst = Mean(Valve.up * where(Valve.price > 40, 2 * Valve.price - 40, Valve.price))

    with pytest.warns(ConvergenceWarning, match="corner"):
        result = sensitivity(Corner(), "worst", parameters=["price"])
    assert all(abs(result["price"] - side * 1.5 / 1.7) <= result.error["price"] for side in (1, 2))


def test_a_jump_gets_no_confident_derivative():
    class Step(Valve):
        fine = Mean(Valve.up * where(Valve.price > 40, 2, 1))

    with pytest.warns(ConvergenceWarning, match="jump"):
        result = sensitivity(Step(), "fine", parameters=["price"])
    assert result.error["price"] > abs(result["price"])


def test_one_of_two_calendars_in_step_has_no_long_run_derivative():
    result = sensitivity(one_out_of_two, parameters=["parts[0].test_interval", "beta"])
    assert math.isnan(result["parts[0].test_interval"]) and result["beta"] > 0 and "out of step" in repr(result)


def test_a_plant_of_independent_parts():
    def formula(p):
        up = np.array([1 / (1 + p[f"parts[{b}].parts[{i}].failure"] / p[f"parts[{b}].parts[{i}].repair"])
                       for b in range(4) for i in range(3)]).reshape(4, 3).T  # fmt: skip
        return 1 - np.prod(up[0] * up[1] + up[0] * up[2] + up[1] * up[2] - 2 * up.prod(axis=0))

    plant = Series([KOutOfN(2, [Valve(failure=0.01 * (1 + b + i)) for i in range(3)]) for b in range(4)])
    result = check(plant, "unavailability", formula, way="adjoint")
    assert "12 independent parts" in repr(result)


def test_the_failure_frequency_of_independent_parts():
    def formula(p):
        lives = np.array([p[f"parts[{i}].life.mean"] for i in range(4)])
        return np.prod(lives / (lives + 2)) * np.sum(1 / lives)

    plant = Series([Unit(life=Weibull(shape=2, mean=50 + 10 * i), repair=Exponential(mean=2)) for i in range(4)])
    check(plant, "failure_frequency", formula, parameters=["parts[0].life.mean", "parts[3].life.mean"])


@pytest.mark.parametrize(("count", "way"), [(3, "adjoint"), (6, "adjoint"), (8, "differences")])
def test_identical_units_are_moved_one_at_a_time(count, way):
    def formula(p):
        # With one crew at one repair rate, n units are down with weight n! times the product of their loads.
        loads = [p[f"parts[{i}].life.rate"] for i in range(count)]
        weights = np.poly(np.negative(loads)) * special.factorial(range(count + 1))
        return weights[2:].sum() / weights.sum()

    units = [Unit(life=Exponential(rate=0.05), repair=Exponential(rate=1)) for _ in range(count)]
    method = FiniteVolume(max_modes=5000)  # too few for eight units by name, and plenty for them lumped
    check(
        KOutOfN(count - 1, units, crews=1),
        "unavailability",
        formula,
        None,
        way,
        parameters=["parts[1].life.rate"],
        method=method,
    )


@pytest.mark.parametrize(("measure", "at"), [("unavailability", 30), ("mttf", None)])
def test_a_large_chain_against_differences(measure, at):
    model = bank(6, 8)
    result = sensitivity(model, measure, at, parameters=["parts[2].repair.rate"])
    exact = resolved(model, lambda step: {"parts[2].repair.rate": 0.1125 + step}, 5e-4, at, measure, rtol=1e-9)
    assert set(result._ways.values()) == {"adjoint"}
    assert abs(result["parts[2].repair.rate"] - exact) <= result.error["parts[2].repair.rate"] < 1e-3 * abs(exact)


def test_simulation_with_common_random_numbers():
    result = sensitivity(
        Valve(), at=0.8, method=MonteCarlo(histories=120_000, seed=1), parameters=["failure", "repair"]
    )
    values = flatten(Valve()).numbers
    for path in result:
        exact = slope_of(lambda step, path=path: valve_down(values | {path: values[path] + step}, 0.8), 1e-3)
        assert abs(result[path] - exact) <= result.error[path] < 0.15 * abs(exact)


def test_r3_against_the_renewal_argument():
    def formula(p):
        def race(life, repair):
            """The chance that a life ends before the other unit's repair."""
            shape, scale = p[f"parts[{life}].life.shape"], p[f"parts[{life}].life.scale"]
            score = np.linspace(-10, 10, 801)
            length = np.exp(p[f"parts[{repair}].repair.mu"] + p[f"parts[{repair}].repair.sigma"] * score)
            return np.average(-np.expm1(-((length / scale) ** shape)), weights=np.exp(-(score**2) / 2))

        first, second = (p[f"parts[{i}].life.scale"] * math.gamma(1 + 1 / p[f"parts[{i}].life.shape"]) for i in (0, 1))
        early, late = race(1, 0), race(0, 1)
        return first + (second + (1 - early) * first) / (early + late - early * late)

    paths = [path for path in flatten(R3).numbers if path.startswith("parts")]
    check(R3, "mttf", formula, way="adjoint", parameters=paths)


def resolved(model, settings, step, at=None, measure="unavailability", rtol=1e-4):
    """The slope of a measure, by solving again with `settings(step)`."""

    def value(step):
        moved = with_parameters(model, settings(step))
        result = solve(moved, at, [measure], rtol=rtol) if at else steady_state(moved, [measure], rtol=rtol)
        return np.ravel(result[measure])[0]

    return slope_of(value, step)


def test_r3_against_differences():
    result = sensitivity(R3, parameters=["parts[0].life.shape", "parts[1].repair.sigma"])
    for path, value in (("parts[0].life.shape", 2), ("parts[1].repair.sigma", 1)):
        exact = resolved(R3, lambda step, path=path, value=value: {path: value + step}, 0.03, rtol=1e-5)
        assert result[path] == pytest.approx(exact, rel=1e-4)


def test_a_pump_at_a_time_against_differences():
    result = sensitivity(Pump(), at=1000)
    exact = resolved(Pump(), lambda step: {"life.shape": 2 + step}, 0.02, 1000, rtol=1e-7)
    assert abs(result["life.shape"] - exact) <= result.error["life.shape"]
    labels = [label.get_text() for label in result.plot(Figure().add_subplot()).get_yticklabels()]
    assert labels == ["life.mean", "repair.mean", "life.shape", "repair.shape"]


def test_g2_against_differences():
    """Three parameters move at once, each with a like effect."""
    result = sensitivity(GasPlant(), parameters=["capacity", "b.repair_time.sigma", "a.failure_rate"])
    assert set(result._ways.values()) == {"adjoint"}

    def settings(step):
        return {
            "capacity": 220_000 * math.exp(-10 * step),
            "b.repair_time.sigma": 1.83 + 0.3 * step,
            "a.failure_rate": lambda plant: plant.stress / 2000 + 0.002 * step,
        }

    along = -2_200_000 * result["capacity"] + 0.3 * result["b.repair_time.sigma"] + 0.002 * result["a.failure_rate"]
    assert along == pytest.approx(resolved(GasPlant(), settings, 0.025), rel=1e-4)


def test_a_method_with_a_fixed_mesh_is_differenced():
    result = sensitivity(Pump(), method=FiniteVolume(cells=8), parameters="life.mean")
    assert result["life.mean"] == pytest.approx(-0.903 / 886.903**2, rel=1e-4)


def test_what_has_no_derivative_says_why():
    class Switched(Valve):
        staffed = Parameter(1)
        mend = Valve.down.to(Valve.up, rate=Valve.repair, guard=staffed)

    with pytest.raises(UnknownNameError, match="It is a condition"):
        sensitivity(Switched())["staffed"]
    with pytest.raises(ArgumentError, match="whole numbers"):
        sensitivity(R3, parameters=["crews"])
    with pytest.raises(ArgumentError, match="It is a law"):
        sensitivity(Pump(), parameters=["life"])
    with pytest.raises(UnknownNameError, match="life.mean"):
        sensitivity(Pump(), parameters=["life.men"])
    with pytest.raises(SolverError, match="infinite"):
        sensitivity(Valve(failure=0), "mttf")
    with pytest.raises(ArgumentError, match="one name or one measure"):
        sensitivity(Pump(), ["mttf", "availability"])


def test_steps_respect_the_limits_of_parameters_that_follow():
    class Fuse(Component):
        load = Parameter(1.0)
        share = Parameter(load, bounds=(0, 1))
        number = Parameter(2)
        count = Parameter(number, integer=True)

        up = Mode(initial=True)
        blown = Mode()

        blow = up.to(blown, rate=count * where(share <= 1, share, 100 * share))

    result = sensitivity(Fuse(), at=1, parameters=["load"])
    assert abs(result["load"] - 2 * math.exp(-2)) <= result.error["load"] < 1e-4
    with pytest.raises(ArgumentError, match="whole numbers only"):
        sensitivity(Fuse(), at=1, parameters=["number"])
