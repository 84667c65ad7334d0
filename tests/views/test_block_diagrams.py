import itertools
import re

import networkx as nx
import pytest

from benchmarks.study_models import Grid, plant
from models.process_plant import ProcessPlant
from models.pump import Pump
from pdmpdsl import (
    Component,
    KOutOfN,
    Network,
    Parallel,
    Profile,
    Series,
    Standby,
    UnsupportedModelError,
    block_diagram,
    minimal_cut_sets,
)
from pdmpdsl.views.block_layout import PAGE_WIDTH


def nodes(members):
    return [node for each in members for node in (nodes(each.members) if hasattr(each, "members") else [each])]


def drawn_cuts(model):
    """The sets of up to three boxes that part the two ends of the drawing. Circles with the same letter are joined."""
    sketch = block_diagram(model)._sketch
    drawn = nodes(sketch.members)
    boxes = {node.key: node.key.partition(" ")[2] for node in drawn if node.look == "plain"}
    wires, cuts = nx.Graph([(edge.source, edge.target) for edge in sketch.edges]), []
    wires.add_edges_from((node.key, node.title) for node in drawn if node.look == "gate" and node.title.isalpha())
    for size in (1, 2, 3):
        for failed in map(set, itertools.combinations(set(boxes.values()), size)):
            left = wires.subgraph(key for key in wires if boxes.get(key) not in failed)
            if not nx.has_path(left, drawn[0].key, drawn[-1].key) and not any(cut <= failed for cut in cuts):
                cuts.append(failed)
    return set(map(frozenset, cuts))


def bridge():
    graph = nx.Graph()
    for name, edge in {"a": "SL", "b": "SR", "c": "LR", "d": "LT", "e": "RT"}.items():
        graph.add_edge(*edge, part=Pump(), name=name)
    return Network(graph, source="S", target="T")


class Weighted(Component):
    a, b, c, d, e = (Pump() for _ in range(5))
    up = ~(a.down & b.down) & (2 * c.up + d.up + e.up >= 2)


def test_it_is_wired_as_the_model_is():
    power = Pump()
    for model in (
        bridge(),
        Series([Parallel([Series([Pump(), power]), Series([Pump(), power])]), Standby([Pump(), Pump()])]),
        Weighted(),
        Series([Parallel([Pump(), Pump()]) for _ in range(7)]),
    ):
        assert drawn_cuts(model) == set(map(frozenset, minimal_cut_sets(model)))


def test_it_shows_votes_crews_and_sharing():
    shared = Pump()
    text = block_diagram(Series([KOutOfN(2, [Pump(), Pump(), shared], crews=1), Parallel([shared, Pump()])])).to_dot()
    assert all(word in text for word in ("2/3", "crews = 1", "Weibull")) and text.count("shared") == 2


def width(diagram):
    return float(re.search(r'width="([\d.]+)pt"', diagram.to_svg())[1])


def test_a_plant_fits_a_page_under_its_own_names():
    diagram = block_diagram(plant(crews=1))
    text = diagram.to_dot()
    assert "System of 30 parts" in text and "Feed pumps 2" in text and "parts[" not in text
    assert text.count("Weibull") == 11 and width(diagram) < PAGE_WIDTH


def test_a_block_that_is_too_wide_is_opened_below():
    trains = Parallel({name: Series([Pump() for _ in range(12)]) for name in "AB"})
    diagram = block_diagram(trains)
    assert diagram.to_dot().count("(drawn below)") == 2 and "B 12" in diagram.to_dot()
    assert width(diagram) < PAGE_WIDTH


def test_a_class_that_only_wraps_a_block_is_drawn_as_that_block():
    text = block_diagram(ProcessPlant()).to_dot()
    assert "Process plant" in text and ">P-101A<" in text and "drawn below" not in text


@pytest.mark.parametrize(("load", "gate"), [(2850, "2850"), (Profile([2000, 2850], periodic=True), "demand")])
def test_capacities_add_up_at_one_gate(load, gate):
    drawn = nodes(block_diagram(Grid(load))._sketch.members)
    assert [node.title for node in drawn if node.look == "gate"] == [f"Σ ≥\n{gate}"]
    boxes = [node for node in drawn if node.look == "plain"]
    assert len(boxes) == 9 and (boxes[-1].title, boxes[-1].lines[0]) == (
        "units 1–5",
        "5 in parallel, each of capacity 12",
    )


def test_a_large_system_shows_its_outer_blocks():
    text = block_diagram(Series([Parallel([Pump() for _ in range(10)]) for _ in range(15)])).to_dot()
    assert text.count("Parallel of 10") == 15


def test_a_model_without_parts_has_none():
    with pytest.raises(UnsupportedModelError, match="no blocks to draw"):
        block_diagram(Pump())
