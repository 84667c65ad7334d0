"""The expansion over clocks, against whole chains of phases, closed forms and published figures."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.audit.families.markovian import Erlang
from benchmarks.audit.families.plants import Group, PlantChain
from benchmarks.study_models import disk_array, groups
from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    Exponential,
    Frequency,
    Gamma,
    KOutOfN,
    LogNormal,
    Mean,
    Mode,
    Parallel,
    Reached,
    Series,
    Standby,
    Unit,
    UnsupportedModelError,
    Weibull,
    explain,
    sensitivity,
    steady_state,
)
from pdmpdsl.engines.contract import Request, by_stop
from pdmpdsl.engines.finite_volume.expansion import form
from pdmpdsl.engines.finite_volume.expansion.engine import expanded
from pdmpdsl.engines.finite_volume.expansion.keys import Fidelity, Key
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.settings import Settings
from pdmpdsl.process.flattening.flatten import flatten


def requests(model, measures, times=None, rtol=1e-4):
    return by_stop(Request(flatten(model, measures), None if times is None else np.array(times, float), rtol)).items()


def expand(model, measures, times=None, rtol=1e-4, **settings):
    """By this engine alone, whichever the planner would choose."""
    found = {}
    for stop, request in requests(model, measures, times, rtol):
        ledger = expanded(request, stop, Settings(**settings or {"workers": 1})).ledger
        assert ledger.shortfall <= 1
        found |= ledger.figures.estimates(ledger.errors)
    return found


def assert_covers(estimate, exact):
    assert (np.abs(estimate.value - exact) <= estimate.error).all(), (estimate, exact)


def built(plant):
    names = {"H": 1.0}
    exec(f"from pdmpdsl import *\n{plant.source}", names)
    return names["model"]


LIVES = [Erlang(2, 900), Erlang(3, 1300), Erlang(1, 2000), Erlang(2, 1100), Erlang(1, 1500)]
REPAIRS = [Erlang(2, 12), Erlang(1, 20), Erlang(3, 9), Erlang(2, 15), Erlang(1, 7)]
PAIR, VOTE = Group((0, 1), 1, None, 0, 0), Group((2, 3, 4), 2, None, 0, 0)
PLANTS = {
    "first come": PlantChain(LIVES, REPAIRS, [PAIR, VOTE], 1, ""),
    "two crews and shocks": PlantChain(LIVES, REPAIRS, [PAIR._replace(shock=5e4), VOTE], 2, ""),
    "cold standby": PlantChain(LIVES, REPAIRS, [PAIR._replace(dormancy=0), VOTE], 1, "priority"),
    "load sharing": PlantChain(LIVES, REPAIRS, [PAIR._replace(sharing=1), VOTE], 1, "preemptive"),
}


@pytest.mark.parametrize("name", PLANTS)
def test_the_long_run_is_that_of_the_chain_of_phases(name):
    reference = PLANTS[name].reference()
    for measure, estimate in expand(built(PLANTS[name]), ["unavailability", "failure_frequency"]).items():
        assert_covers(estimate, reference(measure, None).value)


@pytest.mark.parametrize("name", ["first come", "load sharing"])
def test_the_mean_time_to_failure_is_that_of_the_chain_of_phases(name):
    found = expand(built(PLANTS[name]), ["mttf"], rtol=1e-3)
    assert_covers(found["mttf"], PLANTS[name].reference()("mttf", None).value)


def test_curves_are_those_of_the_chain_of_phases():
    plant, times = PLANTS["first come"], np.array([600.0, 1500])
    measures = {name: name for name in ("unreliability", "pfd")}
    found = expand(built(plant), measures | {"failures": Cumulative("failure_frequency")}, times, rtol=5e-3)
    for measure, estimate in found.items():
        assert_covers(estimate, plant.reference()(measure, times).value)


@pytest.mark.parametrize("measure", ["unavailability", "mttf"])
def test_twins_stay_lumped_beside_those_that_are_meshed(measure):
    lives, repairs = [Erlang(2, 600)] * 3 + [Erlang(3, 900)] * 2, [Erlang(2, 25)] * 3 + [Erlang(1, 30)] * 2
    plant = PlantChain(lives, repairs, [Group((0, 1, 2), 2, None, 0, 0), Group((3, 4), 1, None, 0, 0)], 1, "")
    ((stop, request),) = requests(built(plant), [measure], rtol=1e-3)
    expansion = expanded(request, stop, Settings(workers=1))
    sizes = [expansion.problem.surveys(tier)[1].graph.core for tier in range(3)]
    assert sizes == sorted(set(sizes))
    ledger = expansion.ledger
    assert_covers(ledger.figures.estimates(ledger.errors)[measure], plant.reference()(measure, None).value)


def test_twins_within_twins_have_one_mean_field():
    pairs = [Group((k, k + 1), 1, None, 0, 0) for k in (0, 2, 4)]
    plant, times = PlantChain([Erlang(2, 700)] * 6, [Erlang(2, 20)] * 6, pairs, 1, ""), np.array([500.0, 2000])
    found = expand(built(plant), ["unreliability"], times, rtol=1e-3)["unreliability"]
    assert_covers(found, plant.reference()("unreliability", times).value)


@pytest.mark.parametrize("times", [None, [900.0]])
def test_solves_side_by_side_are_those_made_one_by_one(times):
    ((stop, request),) = requests(built(PLANTS["load sharing"]), ["failure_frequency"], times, rtol=1e-6)
    together, apart = Problem(request, stop), Problem(request, stop)
    keys = [Key(pair, Fidelity(0, 1, 0, 3), 2) for pair in [(0, 1), (0, 2), (1, 2)]]
    together.solve(keys)
    for key in keys:
        apart.solve([key])
        assert together[key] == pytest.approx(apart[key], rel=1e-6, abs=1e-12)
    assert len(together.work) == 1 and together[keys[0]] != pytest.approx(together[keys[1]], rel=1e-6, abs=1e-12)


def test_lognormal_repairs_and_one_crew_follow_the_machine_repair_formula():
    """Takács's formula for the chance that none of n like machines is down, which lumping makes cheap."""
    count, rate, mean, cv = 12, 1e-3, 20, 1.2
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    durations = mean * np.exp(math.sqrt(math.log1p(cv**2)) * nodes) / math.sqrt(1 + cv**2)
    transforms = np.exp(-rate * np.arange(1, count)[:, None] * durations) @ weights / weights.sum()
    products = np.append(1, np.cumprod((1 - transforms) / transforms))
    idle = 1 / (1 + count * rate * mean * sum(math.comb(count - 1, k) * products[k] for k in range(count)))
    units = [Unit(life=Exponential(rate=rate), repair=LogNormal(mean=mean, cv=cv)) for _ in range(count)]
    assert_covers(expand(Series(units, crews=1), ["availability"], rtol=1e-5)["availability"], idle)


def test_a_chain_of_a_billion_states_is_cut_off_with_the_rest_in_its_error():
    """With a crew each, the units are independent, whatever the engine is told."""
    rates = 1e-4 * (1 + np.arange(30) / 10)
    units = [Unit(life=Exponential(rate=rate), repair=Exponential(mean=30)) for rate in rates]
    down = np.ones(1)
    for chance in 30 * rates / (1 + 30 * rates):
        down = np.convolve(down, [1 - chance, chance])
    assert_covers(expand(KOutOfN(29, units), ["unavailability"], rtol=2e-3)["unavailability"], down[2:].sum())


def test_fixed_rebuild_times_agree_with_the_first_order_formula():
    """Three failures within one rebuild, at the renewal density of one disk."""
    edges = np.linspace(0, 87_600, 4001)
    first = later = renewals = np.diff(-np.exp(-((edges / 461_386) ** 1.12)))
    for _ in range(4):
        spread = np.convolve(later, first)[: len(first)]
        renewals = renewals + (later := (spread + np.append(0, spread[:-1])) / 2)
    expected = 10 * 9 * 8 * 24**2 / 2 * ((renewals / edges[1]) ** 3).sum() * edges[1]
    found = expand(disk_array(), ["unreliability"], [87_600], rtol=1e-3)["unreliability"]
    assert found.value[0] == pytest.approx(expected, rel=2e-3)


class Pump(Component):
    """Wear races a sudden failure, which takes longer to mend."""

    running = Mode(initial=True)
    worn = Mode()
    broken = Mode()
    wear = running.to(worn, after=Gamma(shape=2, scale=400))
    snap = running.to(broken, rate=5e-4)
    service = worn.to(running, after=10)
    rebuild = broken.to(running, after=LogNormal(mean=50, cv=0.5))
    up = running


def test_a_users_component_with_competing_failures_follows_renewal_theory():
    worn = (1 + 400 * 5e-4) ** -2
    life = (1 - worn) / 5e-4
    cycle = life + 10 * worn + 50 * (1 - worn)
    model = Parallel([Pump(), Pump(), Pump()])
    measures = {"down": "unavailability", "snaps": Frequency(model.parts[0].snap)}
    found = expand(model, measures | {"running": Mean(sum(each.up for each in model.parts))})
    assert_covers(found["down"], (1 - life / cycle) ** 3)
    assert_covers(found["snaps"], (1 - worn) / cycle)
    assert_covers(found["running"], 3 * life / cycle)


def test_units_that_are_never_repaired_need_no_terms():
    model = Parallel([Unit(life=Weibull(shape=2, scale=scale)) for scale in (1000, 2000)])
    first, second = (~each.up for each in model.parts)
    assert_covers(expand(model, {"order": Reached(first, before=second)})["order"], 0.8)
    assert_covers(expand(model, ["mttf"])["mttf"], math.gamma(1.5) * (3000 - (1e-6 + 0.25e-6) ** -0.5))


def test_an_executor_gives_the_same_figures():
    with ThreadPoolExecutor(2) as executor:
        shared = expand(groups(2, 2), ["unavailability"], executor=executor)
    assert shared["unavailability"].value == expand(groups(2, 2), ["unavailability"])["unavailability"].value


def test_a_batch_can_be_sent_to_another_process():
    class Pickling(ThreadPoolExecutor):
        def submit(self, function, batch):
            return super().submit(function, pickle.loads(pickle.dumps(batch)))

    with Pickling(1) as executor:
        sent = expand(groups(2, 2), ["mttf"], rtol=1e-2, executor=executor)
    assert sent["mttf"].value == expand(groups(2, 2), ["mttf"], rtol=1e-2)["mttf"].value


def test_cold_spares_in_a_large_plant_are_soon_left_to_simulation():
    def pair(k):
        units = [Unit(life=Weibull(shape=2.5, mean=3000 + 200 * k + 90 * i), repair=12) for i in range(2)]
        return Standby(units, dormancy=0)

    ((stop, request),) = requests(Series([pair(k) for k in range(6)], crews=1), ["unreliability"], [9000], rtol=1e-2)
    with pytest.raises(UnsupportedModelError, match="too slow"):
        expanded(request, stop, Settings(workers=1), may_simulate=True)


def test_a_fleet_of_like_units_goes_to_the_expansion_however_many_must_fail():
    def fleet(means):
        units = [Unit(life=Weibull(shape=2, mean=mean), repair=LogNormal(mean=24, cv=0.8)) for mean in means]
        return explain(KOutOfN(27, units, crews=1)).engines[""]

    assert (fleet([8000] * 30), fleet(range(8000, 8030))) == ("finite_volume", "simulation")


def test_the_planner_gives_four_digits_for_two_pairs_and_one_crew():
    result = steady_state(groups(2, 2), ["unavailability"])
    assert result.converged and result["unavailability"] == pytest.approx(2.8569e-5, rel=2e-4)


def test_sensitivities_are_those_of_the_chain_of_phases():
    plant = PlantChain([Erlang(2, 900 + 100 * k) for k in range(5)], REPAIRS, [PAIR, VOTE], 1, "priority")
    paths = {"parts[0].parts[1].life.mean": ("lives", 1), "parts[1].parts[2].repair.mean": ("repairs", 4)}
    found = sensitivity(built(plant), "unavailability", parameters=list(paths), rtol=2e-2)
    for path, (field, unit) in paths.items():
        laws = getattr(plant, field)
        moved = [
            [*laws[:unit], laws[unit]._replace(mean=laws[unit].mean + step), *laws[unit + 1 :]]
            for step in (0.01, -0.01)
        ]
        up, down = (plant._replace(**{field: each}).reference()("unavailability", None).value for each in moved)
        assert abs(found[path] - (up - down) / 0.02) <= found.error[path] < 0.1 * abs(found[path])


class Tested(Component):
    __test__ = False
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=1e-3)
    test = down.to(up, at=Every(100))


@pytest.mark.parametrize(
    ("model", "words"),
    [(groups(10, 2, life=300), "queues grow long"), (Tested(), "calendar")],
    ids=["busy crew", "calendar"],
)
def test_the_form_shows_what_cannot_be_served(model, words):
    ((stop, request),) = requests(model, ["unavailability"])
    assert words in form.obstacle(request, stop, Settings())


def test_fixed_delays_that_begin_together_are_refused():
    units = [Unit(life=Exponential(mean=1000), repair=10) for _ in range(2)]
    with pytest.raises(UnsupportedModelError, match="same instant"):
        expand(Parallel(units, shock=Exponential(mean=1e4)), ["unavailability"])


def test_lives_that_stay_in_step_are_refused():
    units = [Unit(life=Weibull(shape=2, scale=1e4), repair=20, replace_at=1000, replacement=5) for _ in range(2)]
    with pytest.raises(UnsupportedModelError, match="fixed"):
        expand(Parallel(units, crews=1), ["unavailability"])


def test_a_spare_that_hardly_ever_runs_is_refused():
    """It wears out over the same 1e16 hours that the system lasts, which no iteration would notice."""
    lives = [Exponential(mean=1100), Exponential(mean=2100), Gamma(shape=2, mean=2250)]
    units = [Unit(life=life, repair=Gamma(shape=3, mean=1e-5)) for life in lives]
    with pytest.raises(UnsupportedModelError, match="seldom"):
        expand(Standby(units, crews=1, switch_back=True), ["mttf"])
