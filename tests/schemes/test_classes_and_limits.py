import numpy as np
import pytest

from models import age_replacement, heated_room, proof_test
from models.alternating import S1, S4
from models.gas_unit import GasUnit
from models.growth_collapse import GrowthCollapse
from models.labeau import Labeau
from models.wall import Wall
from pdmpdsl import (
    ArgumentError,
    Characteristics,
    Component,
    ConvergenceWarning,
    Implicit,
    Jump,
    LimitError,
    Mean,
    Mode,
    ModelError,
    SemiMarkov,
    UnknownNameError,
    UnsupportedModelError,
    Variable,
    explain,
    now,
    solve,
    steady_state,
)

SCHEMES = (SemiMarkov, Characteristics, Implicit)
U = "unavailability"


class Wearing(Component):
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=1 - now)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (heated_room.model, "is forced when temperature reaches a threshold"),
        (age_replacement.model, "is forced after a fixed delay"),
        (proof_test.model, "is taken at fixed times"),
    ],
)
def test_forced_jumps_are_refused(scheme, model, reason):
    with pytest.raises(UnsupportedModelError, match=f"{scheme.__name__} cannot serve .*{reason}"):
        solve(model, [9000], method=scheme())


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (GasUnit(), "level and repair all matter"),
        (Wall(), "x moves at `-1`"),
        (GrowthCollapse(), "x does not start afresh when collapse is taken"),
        (Wearing(), "depend on `now`"),
    ],
)
def test_what_is_not_semi_markov_is_refused(model, reason):
    with pytest.raises(UnsupportedModelError, match=reason):
        solve(model, [0.5], method=SemiMarkov(step=0.1))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_no_arguments_a_scheme_refines_until_rtol_holds(scheme):
    result = solve(S1, [5, 10, 40], method=scheme(), rtol=0.05)
    assert result.converged
    exact = np.array([2.20457896e-2, 1.79999028e-1, 1.41055587e-1])  # to a relative 1e-8
    assert (np.abs(result[U] - exact) <= result.error[U] + 1e-8 * exact).all()
    assert explain(S1, method=scheme()).unknowns > 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_missed_rtol_warns_unless_the_user_fixed_the_resolution(scheme):
    with pytest.warns(ConvergenceWarning, match="first order"):
        solve(S4, [500], method=scheme(time_limit=1e-3), rtol=1e-7)
    assert not solve(S4, [500], method=scheme(step=10)).converged


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_counter_gets_the_range_that_it_needs(scheme):
    class Shocks(Component):
        count = Variable(initial=0)
        shock = Jump(rate=1, reset={count: count + 1})
        mean = Mean(count)

    result = solve(Shocks(), [30], method=scheme(step=0.5))
    assert result["mean"][0] == pytest.approx(30 if scheme is Implicit else 30 / 1.5, rel=1e-9)


def test_a_negative_rate_is_an_error_of_the_model():
    with pytest.raises(ModelError, match="negative"):
        solve(Wearing(), [2], method=Implicit(step=0.1))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (S4, SemiMarkov(step=1e-8)),
        (S4, SemiMarkov(step=1e-300)),
        (S4, Implicit(step=1e-12)),
        (S4, Implicit(cells=10**12)),
        (Labeau(), Implicit(cell_size=1e-5)),
        (Labeau(), Characteristics(step=0.001, cell_size=1e-4, max_memory=1e6)),
        (GasUnit(), Characteristics(cell_size=1e-9)),
        (S4, SemiMarkov(max_modes=1)),
    ],
)
def test_limits_come_before_the_memory_is_taken(model, method):
    with pytest.raises(LimitError, match="above the limit|SemiMarkov\\(max_modes"):
        solve(model, [1], method=method)


@pytest.mark.parametrize(
    ("scheme", "arguments"),
    [
        (SemiMarkov, {"step": 0}),
        (SemiMarkov, {"step": float("nan")}),
        (SemiMarkov, {"multiples": {"up": 1.5}}),
        (Implicit, {"cells": 0}),
        (Implicit, {"cells": {"x": [2, 1]}}),
        (Implicit, {"cells": 4, "cell_size": 1}),
        (Implicit, {"step": 1, "variation": 1e-3}),
        (Implicit, {"viscosity": -1}),
        (Implicit, {"domain": (0, 1)}),
        (Implicit, {"cell_size": "fine"}),
        (Characteristics, {"transport": "downwind"}),
        (Characteristics, {"flow": 3}),
        (Characteristics, {"max_memory": -1}),
    ],
)
def test_bad_arguments_are_named(scheme, arguments):
    with pytest.raises(ArgumentError, match=f"{scheme.__name__}.*{list(arguments)[-1]}="):
        scheme(**arguments)


@pytest.mark.parametrize(
    "method",
    [SemiMarkov(1, {"upp": 2}), Implicit(cells={"fial": 3}), Characteristics(cell_size={("fail", "upp"): 3})],
)
def test_unknown_names_get_a_suggestion(method):
    with pytest.raises(UnknownNameError, match="Did you mean '(up|fail)'"):
        solve(S4, [1], method=method)


@pytest.mark.parametrize(
    ("flow", "complaint"),
    [
        (lambda state, start, end: {}, "gives no value for x"),
        (lambda state, start, end: state["x"], "must return a dict"),
        (lambda state, start, end: {"x": np.nan * state["x"]}, "one finite value of x"),
    ],
)
def test_a_wrong_map_is_explained(flow, complaint):
    with pytest.raises(ArgumentError, match=complaint):
        solve(Wall(), [1], method=Characteristics(0.1, cell_size=0.05, flow=flow))


def test_the_multi_rate_form_has_no_limit():
    with pytest.raises(UnsupportedModelError, match="ends in a cycle"):
        steady_state(S4, method=SemiMarkov(1, {"up": 2}))
