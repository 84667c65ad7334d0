import json
import math

import networkx as nx
import pytest

from pdmpdsl import (
    BasicEvent,
    Component,
    Exponential,
    FaultTree,
    Gate,
    KOutOfN,
    LogNormal,
    Network,
    Parallel,
    ProofTested,
    Series,
    Standby,
    Unit,
    UnsupportedModelError,
    Weibull,
    export,
    load,
    solve,
    steady_state,
)


def unit(rate=0.1):
    return Unit(life=Exponential(rate=rate), repair=Exponential(rate=1))


def tree():
    gates = {
        "top <1>": Gate("or", ["vote", Gate("xor", ["a", "on"]), Gate("not", ["g"])], label="Loss & damage"),
        "vote": Gate("vote", ["a", "b c", "b_c", "d"], k=2),
        "g": Gate("vote", ["e", "f", Gate("not", ["a"])], k=1),
    }
    life = Exponential(rate=0.02)
    events = {
        "a": BasicEvent(probability=0.1, life=life, repair=Exponential(rate=0.3)),
        "b c": BasicEvent(life=Weibull(shape=2, mean=30)),
        "b_c": BasicEvent(life=life, test_interval=4, first_test=1),
        "d": ProofTested(life=life, test_interval=4, repair=Exponential(rate=0.5)),
        "e": BasicEvent(probability=0.3),
        "f": Parallel([unit(), Unit(life=life)]),
        "on": False,
    }
    return FaultTree(gates, events)


def bridge():
    edges = [("source", 1), ("source", 2), (1, 2), (1, "target"), (2, "target")]
    return Network(nx.Graph([(*edge, {"part": unit(0.1 * n)}) for n, edge in enumerate(edges, 1)]))


class Weighted(Component):
    a, b, c = unit(0.1), unit(0.2), unit(0.3)
    up = (2 * a.up + b.up + c.up >= 2) & ~(a.down & b.down)


@pytest.mark.parametrize(
    "make", [tree, bridge, unit, Weighted, lambda: Series([unit(), KOutOfN(3, [unit() for _ in "abcd"])])]
)
def test_open_psa_round_trip(make, tmp_path):
    export(make(), file := tmp_path / "tree.xml")
    assert solve(load(file), [0, 10.5])["unavailability"] == pytest.approx(
        solve(make(), [0, 10.5])["unavailability"], 1e-4
    )


@pytest.mark.parametrize(
    ("make", "suffix", "message"),
    [
        (lambda: Parallel([unit(), unit()], crews=1), "xml", "depends on other parts"),
        (lambda: Parallel([unit(), unit()], beta=0.1), "xml", "depends on other parts"),
        (lambda: Standby([unit(), unit()]), "xml", "depends on other parts"),
        (lambda: Unit(life=Weibull(shape=2, scale=9), repair=1), "xml", "no expression"),
        (lambda: FaultTree({"t": Gate("spare", ["a", "b"])}, {"a": unit(), "b": unit()}), "xml", "static gates only"),
        (lambda: Unit(life=LogNormal(mean=1, cv=1)), "jani", "fail has no constant rate"),
    ],
)
def test_a_refusal_leaves_the_file_as_it_was(make, suffix, message, tmp_path):
    (file := tmp_path / f"model.{suffix}").write_text("before")
    with pytest.raises(UnsupportedModelError, match=message):
        export(make(), file)
    assert file.read_text() == "before"


def test_jani_holds_the_chain(tmp_path):
    export(unit(0.25), file := tmp_path / "unit.jani", until=2)
    document = json.loads(file.read_text("utf-8"))
    assert document["type"] == "ctmc"
    moves = [(e["guard"]["exp"]["right"], e["rate"]["exp"]) for e in document["automata"][0]["edges"]]
    assert moves == [(0, 0.25), (1, 1)]
    assert [each["name"] for each in document["properties"]] == [
        "availability",
        "unavailability",
        "mttf",
        "unreliability",
    ]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Parallel([unit(), unit(), unit()], beta=0.1),
        lambda: KOutOfN(2, [unit(0.1), unit(0.2), unit(0.3)], crews=1),
        lambda: Standby([unit(), unit(0.3)], switch_failure=0.1),
        lambda: Series([unit(), BasicEvent(probability=0.2, life=Exponential(rate=1), repair=Exponential(rate=2))]),
    ],
)
def test_storm_agrees_on_jani(make, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    export(model := make(), file := tmp_path / "model.jani", until=2)
    program, properties = stormpy.parse_jani_model(str(file))
    chain = stormpy.build_model(program, properties)
    theirs = [stormpy.model_checking(chain, each).get_value(chain.initial_states[0]) for each in properties]
    ours = [*steady_state(model, ["availability", "unavailability", "mttf"]).values()]
    ours.append(solve(model, 2, ["unreliability"])["unreliability"][0])
    assert all(math.isclose(one, other, rel_tol=1e-4) for one, other in zip(ours, theirs, strict=True))
