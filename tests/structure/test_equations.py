import numpy as np
import pytest
import sympy
from scipy import stats
from scipy.integrate import solve_ivp

from models.gas_plant import GasPlant
from models.labeau import Labeau
from pdmpdsl import (
    Component,
    Every,
    Flow,
    Gamma,
    Hazard,
    LogNormal,
    Mode,
    Uniform,
    Unit,
    UnknownNameError,
    Variable,
    Weibull,
    equations,
    now,
)
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import NOW, var
from pdmpdsl.core.timeout import within
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.process.inspection.closed_forms import jacobian
from pdmpdsl.process.inspection.equations import ELAPSED, flow_terms

X, Y = var("x"), var("y")
x, y = Expression(X), Expression(Y)


def test_labeaus_field_jacobian_divergence_and_flow():
    first = equations(Labeau())["first"]
    x1, x2 = first.variables
    assert first.field == sympy.Matrix([1.5 * x1, x1 + 0.5 * x2])
    assert first.jacobian == sympy.Matrix([[1.5, 0], [1, 0.5]])
    assert float(first.divergence) == 2
    assert first.rates == {"degrade": 0.5}
    assert sympy.simplify(first.flow.jacobian(first.variables).det()) == sympy.exp(2 * first.elapsed)


def test_ages_are_variables_only_where_they_run():
    modes = equations(GasPlant())
    assert [each.name for each in modes["a.down, b.up"].variables] == ["level", "age(a.repair)"]
    assert list(modes["a.down, b.up"].field) == [-2000, 1]
    assert list(modes["a.up, b.up"].field) == [1200]
    with pytest.raises(UnknownNameError, match="Labels look like 'a.up, b.up'"):
        modes["up"]


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Weibull(shape=1.7, scale=3), stats.weibull_min(1.7, scale=3)),
        (LogNormal(mu=0.4, sigma=0.8), stats.lognorm(0.8, scale=np.exp(0.4))),
        (Gamma(shape=4, mean=2), stats.gamma(4, scale=0.5)),
        (Uniform(low=1, high=4), stats.uniform(1, 3)),
        (Hazard(lambda age: 2 * age), stats.weibull_min(2)),
    ],
)
def test_rates_are_the_hazards_of_the_laws(law, reference):
    up = equations(Unit(life=law))["up"]
    for age in (0.5, 2.5):
        rate = float(up.rates["fail"].subs(up.variables[0], age))
        assert rate == pytest.approx(reference.pdf(age) / reference.sf(age), rel=1e-12)


def test_forced_jumps_and_latex():
    class Tank(Component):
        oil_level = Variable(initial=0)
        filling, full = Mode(initial=True), Mode()
        inflow = Flow(oil_level, 2 - oil_level * now, during=filling)
        top_up = filling.to(full, when=oil_level >= 1)
        wait = full.to(filling, after=3)
        inspect = full.to(filling, at=Every(10, first=4))

    modes = equations(Tank())
    assert modes["filling"].forced == {"top_up": modes["filling"].variables[0] >= 1}
    full = modes["full"]
    assert [bool(full.forced["inspect"].subs(full.time, t)) for t in (4, 10, 14)] == [True, False, True]
    assert full.forced["wait"] == (full.variables[1] >= 3)
    assert r"\frac{d}{dt}\,\mathrm{oil\_level} &=" in modes._repr_latex_()
    assert "top_up when oil_level >= 1" in repr(modes)


FIELDS = {
    "constant": (2.5, -1),
    "relaxation": (1 - 0.06 * x, x - 0.06 * y),
    "damped and forced": (y, 1 - x - 0.1 * y),
    "critically damped": (y, 1 - x - 2 * y),
    "conserving": (y - x + 1, x - y),
    "heated tank": (-1.5, (1.5 * (15 - y) + 23.88915) / x),
    "logistic": (x * (1 - x), 0),
    "crack growth": (1e-3 * (2 * x) ** 1.7, 0),
    "runs dry": (-4 * x**0.5, 0),
    "seasonal": (np.sin(now) - x, -x * 0),
    "rate held in a variable": (1 - y * x, 0),
}


@pytest.mark.parametrize("name", FIELDS)
def test_closed_flows_agree_with_integration(name):
    field = dict(zip("xy", map(as_term, FIELDS[name]), strict=True))

    def velocity(time, point):
        return np.nan_to_num([evaluate(each, {X: point[0], Y: point[1], NOW: time}) for each in field.values()])

    expected = solve_ivp(velocity, (2, 3.5), [3, 0.7], rtol=1e-11, atol=1e-12, method="DOP853").y[:, -1]
    found = [evaluate(each, {X: 3, Y: 0.7, NOW: 2, ELAPSED: 1.5}) for each in flow_terms(field).values()]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("velocities", [(y, -np.sin(x)), (np.minimum(x, 1), 0), (1, x > 2)])
def test_a_field_without_a_closed_flow_gets_none(velocities):
    assert flow_terms(dict(zip("xy", map(as_term, velocities), strict=True))) is None


def test_the_jacobian_passes_over_steps():
    u, v = sympy.symbols("u v", real=True)
    matrix = jacobian([u, v], [sympy.floor(u * v) + u % 3, sympy.Min(u, 1) * abs(v)])
    assert np.array(matrix.subs({u: 0.5, v: -2}), float).tolist() == [[1, 0], [2, -0.5]]


def test_endless_work_is_stopped_even_if_it_catches_exceptions():
    def stubborn():
        while True:
            try:
                sum(range(1000))
            except Exception:
                continue

    assert within(0.05, stubborn) is None
    assert within(5, lambda: 7) == 7


def test_the_text_suits_any_console():
    assert "x1 after dt = x1*exp(3*dt/2)" in repr(equations(Labeau())).encode("ascii").decode()
