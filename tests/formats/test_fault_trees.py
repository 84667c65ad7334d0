"""Gates against closed forms. Events fail at constant rates unless a test says otherwise."""

import math
from xml.etree import ElementTree

import pytest
from scipy import integrate, stats

from models.holdup_tank import HoldupTank
from pdmpdsl import (
    BasicEvent,
    Component,
    Exponential,
    FaultTree,
    Gate,
    KOutOfN,
    ModelError,
    ModelWarning,
    Parallel,
    Probability,
    Series,
    Unit,
    Weibull,
    fault_tree_diagram,
    minimal_cut_sets,
    solve,
    steady_state,
    with_parameters,
)


def events(**rates):
    return {name: BasicEvent(life=Exponential(rate=rate)) for name, rate in rates.items()}


def repaired(rate, repair):
    return BasicEvent(life=Exponential(rate=rate), repair=Exponential(rate=repair))


def mttf(tree):
    return steady_state(tree, ["mttf"])["mttf"]


def long_run(tree):
    return steady_state(tree, ["unavailability"])["unavailability"]


@pytest.mark.parametrize(
    ("gate", "expected"),
    [
        (Gate("and", ["a", "b", "c"]), 0.1 * 0.2 * 0.3),
        (Gate("or", ["a", "b", "c"]), 1 - 0.9 * 0.8 * 0.7),
        (Gate("vote", ["a", "b", "c"], k=2), 0.02 + 0.03 + 0.06 - 2 * 0.006),
        (Gate("xor", ["a", Gate("and", ["b", "c"])]), 0.1 * 0.94 + 0.9 * 0.06),
        (Gate("and", ["a", "b", Gate("not", ["c"])]), 0.02 * 0.7),
    ],
)
def test_static_gates(gate, expected):
    leaves = {name: BasicEvent(probability=p) for name, p in zip("abc", (0.1, 0.2, 0.3), strict=True)}
    assert long_run(FaultTree({"top": gate}, leaves)) == pytest.approx(expected)


def test_gates_are_conditions_and_house_events_are_parameters():
    gates = {"top": Gate("or", ["a", "cold"]), "cold": Gate("and", ["winter", "b"])}
    tree = FaultTree(gates, {"a": BasicEvent(probability=0.1), "b": BasicEvent(probability=0.2), "winter": False})
    assert long_run(tree) == pytest.approx(0.1)
    winter = with_parameters(tree, {"houses.winter": 1})
    assert steady_state(winter, {"p": Probability(winter.occurred["cold"])})["p"] == pytest.approx(0.2)


def test_priority_gates_count_one_order():
    assert long_run(FaultTree({"t": Gate("priority-and", list("abc"))}, events(a=1, b=2, c=3))) == pytest.approx(1 / 15)
    assert long_run(FaultTree({"t": Gate("priority-or", list("abc"))}, events(a=1, b=2, c=3))) == pytest.approx(1 / 6)


def test_a_priority_gate_forgets_what_is_repaired():
    # Of two that are down, the second has been so for less time with the odds of their repair rates.
    tree = FaultTree({"t": Gate("priority-and", ["a", "b"])}, {"a": repaired(1, 2), "b": repaired(1, 3)})
    assert long_run(tree) == pytest.approx(1 / 3 * 1 / 4 * 3 / 5)


def test_a_priority_gate_with_a_weibull_law():
    leaves = {"a": BasicEvent(life=Weibull(shape=2, scale=1)), **events(b=1)}
    exact = integrate.quad(lambda t: stats.weibull_min.cdf(t, 2) * math.exp(-t), 0, 2)[0]
    found = solve(FaultTree({"t": Gate("priority-and", ["a", "b"])}, leaves), 2, ["unreliability"])
    assert found["unreliability"][0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("dormancy", [0, 0.4, 1])
def test_a_spare_ages_slowly_while_it_waits(dormancy):
    tree = FaultTree({"t": Gate("spare", ["a", "b"])}, events(a=1, b=2), dormancy=dormancy)
    assert mttf(tree) == pytest.approx(1 + 1 / (1 + 2 * dormancy) / 2)


def test_a_shared_spare_serves_one_gate():
    gates = {"l": Gate("spare", ["a", "s"]), "r": Gate("spare", ["b", "s"])}
    assert mttf(FaultTree({"t": Gate("or", ["l", "r"]), **gates}, events(a=1, b=1, s=1))) == pytest.approx(1)
    assert mttf(FaultTree({"t": Gate("and", ["l", "r"]), **gates}, events(a=1, b=1, s=1))) == pytest.approx(2)


def test_a_shared_spare_is_given_back_after_repair():
    gates = {"t": Gate("or", ["l", "r"]), "l": Gate("spare", ["a", "s"]), "r": Gate("spare", ["b", "s"])}
    tree = FaultTree(gates, {name: repaired(1, 4) for name in "abs"}, dormancy=1)
    assert long_run(tree) == pytest.approx(3 * 0.2**2 * 0.8 + 0.2**3)


def test_a_dependency_acts_while_its_trigger_is_down():
    gates = {"t": Gate("and", ["a", "b"]), "d": Gate("dependency", ["power", "a", "b"])}
    tree = FaultTree(gates, {name: repaired(1, 4) for name in ("a", "b", "power")})
    assert long_run(tree) == pytest.approx(0.2 + 0.8 * 0.04)
    assert minimal_cut_sets(tree) == [("parts[power]",), ("parts[a]", "parts[b]")]


def test_one_draw_decides_for_all_dependents():
    gates = {"t": Gate("and", ["a", "b"]), "d": Gate("dependency", ["c", "a", "b"], probability=0.3)}
    assert long_run(FaultTree(gates, events(a=0, b=0, c=1))) == pytest.approx(0.3)


def test_a_loop_of_dependencies_does_not_outlast_its_cause():
    loop = {f"{one}{other}": Gate("dependency", [one, other]) for one, other in ("ab", "bc", "ca")}
    tree = FaultTree({"t": Gate("and", list("abc")), **loop}, {name: repaired(1, 4) for name in "abc"})
    assert long_run(tree) == pytest.approx(1 - 0.8**3)


def test_dependents_follow_their_trigger_in_the_order_listed():
    def tree(*dependents):
        gates = {"t": Gate("priority-and", list("cab")), "d": Gate("dependency", ["c", *dependents])}
        with pytest.warns(ModelWarning, match="order of its dependents"):
            return FaultTree(gates, events(a=0, b=0, c=1))

    assert (long_run(tree("a", "b")), long_run(tree("b", "a"))) == pytest.approx((1, 0))


def test_a_sequence_and_a_mutex_hold_failures_back():
    assert mttf(FaultTree({"t": Gate("and", ["a", "b"]), "s": Gate("sequence", ["a", "b"])}, events(a=1, b=4))) == 1.25
    tree = FaultTree({"t": Gate("or", ["a"]), "m": Gate("mutex", ["a", Gate("or", ["b", "c"])])}, events(a=1, b=2, c=3))
    assert long_run(tree) == pytest.approx(1 / 6)


def test_an_event_in_a_sequence_cannot_complete_the_gate_that_it_waits_for():
    gates = {"t": Gate("and", ["a", Gate("or", ["b", "c"])]), "s": Gate("sequence", ["t", "b"])}
    assert mttf(FaultTree(gates, events(a=1, b=100, c=1))) == pytest.approx(1.5)


def test_identical_branches_with_shared_spares_are_lumped():
    gates = {f"{side}{n}": Gate("spare", [f"{side}{n} main", f"spare{n}"]) for n in "123" for side in "LR"}
    gates |= {"t": Gate("or", list(gates)), "d": Gate("dependency", ["grid", "spare1", "spare2", "spare3"])}
    tree = FaultTree(
        gates, events(grid=1, **{name: 1 for n in "123" for name in gates[f"L{n}"].inputs + (f"R{n} main",)})
    )
    result = solve(tree, 0.3, ["unreliability"])
    assert "Lumped" in result.notes[0]
    # A branch is whole, or runs on its spare, which must then have power.
    whole, on_spare, powered = math.exp(-0.6), 0.6 * math.exp(-0.6), math.exp(-0.3)
    assert result["unreliability"][0] == pytest.approx(1 - powered * (whole + on_spare) ** 3 - (1 - powered) * whole**3)


def test_an_inspected_event():
    event = BasicEvent(life=Exponential(rate=0.01), test_interval=10)
    assert long_run(event) == pytest.approx(1 - (1 - math.exp(-0.1)) / 0.1)


def test_a_tree_with_a_crew():
    tree = FaultTree({"t": Gate("and", ["a", "b"])}, {name: repaired(1, 4) for name in "ab"}, crews=1)
    assert long_run(tree) == pytest.approx(2 / (16 + 8 + 2))


def test_any_component_is_a_leaf():
    class Reserve(HoldupTank):
        up = HoldupTank.level > 1

    pair = Parallel([Unit(life=Exponential(rate=1), repair=Exponential(rate=4)) for _ in range(2)])
    tree = FaultTree({"t": Gate("or", ["pair", "tank"])}, {"pair": pair, "tank": Reserve()})
    assert minimal_cut_sets(tree) == [("parts[tank]",), ("parts[pair].parts[0]", "parts[pair].parts[1]")]


def test_a_repair_from_outside_is_not_overlooked():
    class Mended(Component):
        def __init__(self):
            self.tree = FaultTree({"t": Gate("priority-and", ["a", "b"])}, events(a=1, b=1))
            self.mend = self.tree.parts["a"].down.to(self.tree.parts["a"].up, rate=1)
            self.up = self.tree.up

    with pytest.raises(ModelError, match="moves it from outside"):
        long_run(Mended())


@pytest.mark.parametrize(
    ("gates", "message"),
    [
        (lambda: {"t": Gate("nand", ["a"])}, "no kind of gate"),
        (lambda: {"t": Gate("or", "ab")}, "a list of names"),
        (lambda: {"t": Gate("vote", ["a", "b"], k=3)}, "from 1 to its 2 inputs"),
        (lambda: {"t": Gate("or", ["a", "b"], k=1)}, "k= is for"),
        (lambda: {"t": Gate("or", ["a", "bb"])}, "'bb', which is not defined. Did you mean 'b'"),
        (lambda: {"t": Gate("or", ["a", "u"]), "u": Gate("or", ["b", "t"])}, "t -> u -> t"),
        (lambda: {"t": Gate("or", ["a"]), "u": Gate("or", ["b"])}, "Give top="),
        (lambda: {"t": Gate("or", ["a", "s"]), "s": Gate("sequence", ["a", "b"])}, "has no output"),
        (
            lambda: {"g0": Gate("or", ["a", "b"])} | {f"g{n + 1}": Gate("not", [f"g{n}"]) for n in range(300)},
            "300 gates",
        ),
    ],
)
def test_mistakes(gates, message):
    with pytest.raises(ModelError, match=message):
        FaultTree(gates(), events(a=1, b=1))


def test_the_deepest_tree_allowed_is_solved():
    gates = {f"g{n}": Gate("and" if n % 2 else "or", [f"g{n + 1}", f"e{n}"]) for n in range(300)}
    tree = FaultTree(gates, {name: BasicEvent(probability=0.5) for name in ("g300", *(f"e{n}" for n in range(300)))})
    assert long_run(tree) == pytest.approx(2 / 3)


def test_an_unused_event_is_reported():
    with pytest.warns(ModelWarning, match="does not depend on 'b'"):
        FaultTree({"t": Gate("or", ["a"])}, events(a=1, b=1))


def drawn_texts(diagram):
    return [each.text for each in ElementTree.fromstring(diagram.to_svg()).iter("{http://www.w3.org/2000/svg}text")]


def test_a_drawing_keeps_names_as_text_and_draws_a_shared_gate_once():
    name = "<b>$x$ & y"
    gates = {"t": Gate("and", ["g", Gate("vote", ["g", "b", "c"], k=2)]), "g": Gate("spare", [name, "b"])}
    texts = drawn_texts(fault_tree_diagram(FaultTree(gates, events(**{name: 1}, b=1, c=1))))
    assert [texts.count(each) for each in (name, "SPARE", "2/3", "R", "1")] == [1, 1, 1, 2, 3]


def test_blocks_are_drawn_as_a_tree_that_fits_the_page():
    model = Series({f"group{n}": KOutOfN(3, list(events(a=1, b=1, c=1, d=1).values())) for n in range(12)})
    diagram = fault_tree_diagram(model)
    assert drawn_texts(diagram).count("2/4") == 12
    assert float(ElementTree.fromstring(diagram.to_svg()).get("width").removesuffix("pt")) < 900
