import itertools
import math

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Exponential,
    FiniteVolume,
    Frequency,
    KOutOfN,
    LogNormal,
    Mean,
    ModelError,
    ModelWarning,
    MonteCarlo,
    Parallel,
    Parameter,
    Series,
    Spares,
    Unit,
    UnsupportedModelError,
    explain,
    sensitivity,
    solve,
    steady_state,
    sweep,
)
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.insensitive import engine as insensitive
from pdmpdsl.planner.tasks import tasks_of
from pdmpdsl.process.flattening.flatten import flatten


def pumps(store, count=6, rate=1e-4, **options):
    return KOutOfN(count - 1, [Unit(life=Exponential(rate=rate), spares=store, **options) for _ in range(count)])


def orders_under_way(stock, count=6, load=0.2):
    """Their long-run law, which has a product form."""
    weights = [1.0]
    for orders in range(stock + count):
        weights.append(weights[-1] * load * (count - max(orders - stock, 0)) / (orders + 1))
    return np.array(weights) / sum(weights)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lead_time", [Exponential(mean=2000), 2000, LogNormal(mean=2000, cv=1.5)], ids=repr)
def test_one_for_one_depends_on_the_mean_lead_time_alone(lead_time):
    store = Spares(3, lead_time=lead_time)
    result = steady_state(pumps(store, repair=0), {"down": "unavailability", "empty": store.stockout}, FiniteVolume())
    law = orders_under_way(3)
    assert [result["down"], result["empty"]] == pytest.approx([law[5:].sum(), law[3:].sum()], rel=1e-9)
    assert result["down"] == pytest.approx(5.971766856e-3, rel=1e-9)


def test_unlike_units_are_insensitive_too():
    rates, store = (1.0, 0.5, 0.2), Spares(1, lead_time=0.7)
    model = Series([Unit(life=Exponential(rate=rate), spares=store) for rate in rates])
    first = sum(rates) * 0.7
    waiting = [
        first * math.prod(0.7 * rate / (2 + place) for place, rate in enumerate(line))
        for size in (1, 2, 3)
        for line in itertools.permutations(rates, size)
    ]
    result = steady_state(model, ["unavailability"], FiniteVolume())
    assert result["unavailability"] == pytest.approx(sum(waiting) / (1 + first + sum(waiting)), rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        pumps(Spares(1, lead_time=1), 3, 1, repair=Exponential(mean=0.3)),
        pumps(Spares(2, lead_time=1, order=2), 3, 1),
        Parallel([Unit(life=Exponential(rate=1), spares=s) for s in [Spares(1, lead_time=1)] * 2], beta=0.3),
    ],
    ids=["fitting takes time", "batches", "common cause"],
)
def test_the_mean_alone_is_not_used_where_the_law_matters(model):
    (task,) = tasks_of(Request(flatten(model, ["unavailability"]), None, 1e-4), FiniteVolume())
    with pytest.raises(UnsupportedModelError, match="law of .*delivery.* matters"):
        insensitive.solve(task)


def test_nor_is_it_used_for_curves_and_mean_times():
    model = pumps(Spares(1, lead_time=1), 2, 1)
    for measure, times in (("mttf", None), ("unavailability", np.ones(1))):
        (task,) = tasks_of(Request(flatten(model, [measure]), times, 1e-4), FiniteVolume())
        assert insensitive.obstacle(task)


def test_a_fixed_lead_time_is_simulated_order_by_order():
    store = Spares(2, lead_time=1)
    model = pumps(store, 3, 1)
    result = solve(model, [0.9, 12], {"empty": store.stockout}, MonteCarlo(40_000, seed=1, workers=1))
    # Nothing is delivered before 1, and until the shelf is empty the failures are a Poisson process.
    expected = [1 - math.exp(-2.7) * 3.7, orders_under_way(2, 3, 1)[2:].sum()]
    assert np.all(np.abs(result["empty"] - expected) < 2 * result.error["empty"])


@pytest.mark.parametrize(("stock", "options"), [(3, {"order": 2}), (3, {"reorder_at": 0}), (0, {}), (1, {"order": 3})])
@pytest.mark.parametrize("crews", [None, 1])
def test_batches_with_a_repair_time_and_a_crew(chain, stock, options, crews):
    batch = options.get("order", stock - options.get("reorder_at", stock - 1))
    point = options.get("reorder_at", max(stock - batch, min(stock - 1, 0)))

    def settled(shelf, orders, waiting, fitting):
        issued = min(shelf, waiting)
        while shelf - waiting + batch * orders <= point:
            orders += 1
        return shelf - issued, orders, waiting - issued, fitting + issued

    def moves(state):
        shelf, orders, waiting, fitting = state
        yield 3 - waiting - fitting, settled(shelf, orders, waiting + 1, fitting)
        yield 0.8 * orders, settled(shelf + batch, orders - 1, waiting, fitting)
        yield 4 * min(fitting, crews or 3), settled(shelf, orders, waiting, fitting - 1)

    store = Spares(stock, lead_time=Exponential(rate=0.8), **options)
    units = [Unit(life=Exponential(rate=1), repair=Exponential(rate=4), spares=store) for _ in range(3)]
    reference = chain((stock, 0, 0, 0), moves, lambda state: state[2] + state[3] < 2)
    result = steady_state(KOutOfN(2, units, crews=crews), {"down": "unavailability", "shelf": Mean(store.on_hand)})
    expected = reference.long_run() @ np.c_[~reference.up, [state[0] for state in reference.states]]
    assert [result["down"], result["shelf"]] == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_without_orders_the_spares_run_out():
    store = Spares(4)
    model = Series([Unit(life=Exponential(rate=1), spares=store) for _ in range(2)])
    assert steady_state(model, ["mttf"])["mttf"] == pytest.approx(5 / 2)


def test_a_shared_store_is_paid_for_once():
    store = Spares(3, lead_time=2000, holding_cost=0.01, order_cost=30, unit_cost=700)
    law, orders = orders_under_way(3), np.arange(10)
    demand = law @ orders / 2000
    expected = 0.01 * law @ np.maximum(3 - orders, 0) + (730 + 50) * demand
    assert steady_state(pumps(store, failure_cost=50), ["cost"])["cost"] == pytest.approx(expected, rel=1e-8)


def test_the_stock_and_the_lead_time_are_parameters():
    model = pumps(Spares(1, lead_time=2000))
    sizes = sweep(model, {"parts[0].spares.stock": [0, 5]}, measures=["unavailability"])
    assert sizes["unavailability"] == pytest.approx([orders_under_way(n)[n + 2 :].sum() for n in (0, 5)], rel=1e-8)
    slope = (orders_under_way(1, load=0.2001)[3:].sum() - orders_under_way(1, load=0.1999)[3:].sum()) / 2
    found = sensitivity(model, "unavailability", parameters=["parts[0].spares.lead_time"])
    assert found["parts[0].spares.lead_time"] == pytest.approx(slope, rel=1e-3)


def test_a_store_in_a_class_body_belongs_to_each_instance():
    class Site(Component):
        stock = Parameter(1)
        spares = Spares(stock, lead_time=2000)
        line = pumps(spares)
        up = line.up

    result = steady_state(Series([Site(), Site(stock=2)]), ["availability"], FiniteVolume(time_limit=5))
    assert result["availability"] == pytest.approx(orders_under_way(1)[:3].sum() * orders_under_way(2)[:4].sum())


def test_a_planned_replacement_waits_for_its_spare_while_the_unit_runs():
    store = Spares(0, lead_time=3, reorder_at=0)
    unit = Unit(life=Exponential(mean=1e12), replace_at=1, spares=store)
    result = solve(unit, [2, 3.5], {"down": "unavailability", "age": Mean(unit.age)}, MonteCarlo(10, seed=0, workers=1))
    assert [*result["down"], *result["age"]] == pytest.approx([0, 0, 2, 0.5])


def test_a_subclass_keeps_its_own_members_of_the_same_names():
    class Stocked(Unit):
        spares = Parameter(2)
        maintenance = Frequency(Unit.fail)
        life = Exponential(mean=spares)

    assert steady_state(Stocked(spares=5), ["mttf"])["mttf"] == pytest.approx(5)


def test_the_plan_says_that_only_the_mean_matters():
    assert "only the mean of the lead time" in " ".join(explain(pumps(Spares(3, lead_time=2000))).notes)


def test_many_orders_whose_law_matters_go_straight_to_simulation():
    model = pumps(Spares(3, lead_time=2000))
    assert set(explain(model, times=5000).engines.values()) == {"simulation"}
    with pytest.raises(UnsupportedModelError, match="9 ages run at once"):
        solve(model, 5000, method=FiniteVolume())


def test_spares_that_nothing_uses_are_pointed_out():
    class Forgotten(Component):
        store = Spares(2)
        pump = Unit(life=1, repair=1)
        up = pump.up

    with pytest.warns(ModelWarning, match="no part draws on these spares"):
        flatten(Forgotten())


@pytest.mark.parametrize(
    ("message", "make"),
    [
        ("spares= takes a Spares, but is 3", lambda: Unit(life=1, spares=3)),
        ("order= has no effect without lead_time=", lambda: Spares(3, order=2)),
        ("stock: it must be a whole number, 0 or more, but is -1", lambda: pumps(Spares(-1, lead_time=1))),
        ("order: it must be a whole number, 1 or more, but is 0", lambda: pumps(Spares(2, lead_time=1, order=0))),
        ("no keyword 'leadtime'. Did you mean 'lead_time'", lambda: Spares(3, leadtime=2)),
        ("at most 500 can be timed.*Exponential lead_time", lambda: pumps(Spares(10**6, lead_time=1))),
    ],
)
def test_a_wrong_option_is_explained(message, make):
    with pytest.raises(ModelError, match=message):
        flatten(make())
