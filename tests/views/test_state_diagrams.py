import html
import io
import re
from xml.etree import ElementTree

import numpy as np
import pygraphviz
import pytest
from matplotlib.image import imread

from benchmarks.study_models import plant, safety_loop
from models import cold_standby, holdup_tank, priority_repair, voting_pumps
from models.gas_plant import GasPlant
from models.island_grid import IslandGrid
from models.process_plant import ProcessPlant
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Component,
    Crew,
    Every,
    LimitError,
    Maintenance,
    Mode,
    ModelWarning,
    PdmpError,
    Series,
    Spares,
    Standby,
    Unit,
    now,
    state_diagram,
    where,
)
from pdmpdsl.core.terms import var
from pdmpdsl.language.expressions import Expression
from pdmpdsl.views import graphviz
from pdmpdsl.views.notation import readable


def lines_of(item):
    return [html.unescape(text) for text in re.findall(r">([^<>]+)<", item.attr["label"] or "")]


def read(diagram):
    """The boxes' lines, and the arrows as (first line of the source, of the target, lines), from the DOT text."""
    graph = pygraphviz.AGraph(string=diagram.to_dot())
    boxes = {node: lines_of(node) for node in graph}
    titles = {node: next((line for line in lines if line[0] not in "▲▼◆"), "start") for node, lines in boxes.items()}
    arrows = []
    for edge in graph.edges():
        source, target = reversed(edge) if edge.attr["dir"] == "back" else edge
        arrows.append((titles[source], titles[target], lines_of(edge)))
    return list(boxes.values()), arrows


def test_the_pump():
    boxes, arrows = read(state_diagram(Pump()))
    assert boxes == [[], ["▲ UP", "up"], ["▼ DOWN", "down"]]
    assert sorted(arrows) == [
        ("down", "up", ["repair", "Weibull(shape 1.5, mean 0.903)"]),
        ("start", "up", []),
        ("up", "down", ["fail", "Weibull(shape 2, mean 886)"]),
    ]


def test_the_product_shows_flows_and_rates_in_each_mode():
    boxes, arrows = read(state_diagram(GasPlant()))
    assert ["◆ UP if level > 0", "a.down, b.up", "d(level)/dt = −2000"] in boxes
    assert ("a.down, b.up", "a.down, b.down", ["b.fail", "rate 0.025"]) in arrows
    assert ("a.up, b.up", "a.up, b.down", ["b.fail", "rate 0.0025 if level ≥ 220000,", "else 0.025"]) in arrows


def test_the_view_by_component_keeps_and_defines_the_users_names():
    diagram = state_diagram(GasPlant(), view="components")
    assert ("up", "down", ["fail", "rate stress / 400"]) in read(diagram)[1]
    for line in ("stress = 1 if a.up and b.up and level ≥ 220000, else 10", "d(level)/dt = supply − 7500"):
        assert line in diagram.to_dot()


def test_the_default_is_the_product_only_while_it_is_legible():
    assert "subgraph" not in state_diagram(cold_standby.R3).to_dot()
    assert state_diagram(holdup_tank.model).to_dot().count("subgraph") == 4
    assert len(read(state_diagram(holdup_tank.model, "product", max_modes=81))[0]) == 1 + 3**4


def test_twins_are_drawn_once():
    diagram = state_diagram(voting_pumps.R2)
    assert "3 × Unit" in diagram.to_dot()
    assert ("down", "up", ["restore", "LogNormal(μ 2, σ 0.8)", "if a crew is on it"]) in read(diagram)[1]


def test_a_large_model_says_what_is_left_out():
    with pytest.raises(LimitError, match='more than 64.*"components"'):
        state_diagram(priority_repair.model, "product")
    assert "up if part 1.up + … + part 16.up ≥ 14" in state_diagram(priority_repair.model).to_dot()
    assert "Not drawn: 2 more components, from valves 1" in state_diagram(safety_loop(), max_modes=4).to_dot()


BOOKKEEPING = r"ticket|places?\[|close_up|claims?\[|shipment|dut(y|ies)\[|schedule|repairers|jump_|queue|parts\["


def test_a_plant_is_one_frame_with_a_table():
    sketch = (diagram := state_diagram(plant(crews=1)))._sketch
    (frame,) = sketch.members
    assert (frame.title, len(frame.table)) == ("30 × Unit", 12)
    assert frame.table[1] == ("Feed pumps 1–2", "Weibull(shape 1.8, scale 9000)", "LogNormal(mean 24, cv 0.8)")
    assert "1 repair crew for 30 parts, first come first served" in sketch.caption
    assert "Feed pumps 1–2#58; fail Weibull" in diagram.to_mermaid()


def everything():
    store = Spares(2, lead_time=100)
    units = [Unit(life=90, repair=9, spares=store, maintenance=Maintenance(every=50, duration=2)) for _ in range(2)]
    return Standby(units, switch_failure=0.1, crews=Crew(1, delay=3, shift=now % 24 < 8, priority="critical"))


@pytest.mark.parametrize("model", [ProcessPlant(), IslandGrid(), everything(), cold_standby.R3], ids=repr)
def test_the_bookkeeping_of_the_library_is_never_shown(model):
    boxes, arrows = read(diagram := state_diagram(model))
    shown = [*diagram._sketch.caption, *(line for box in boxes for line in box), *(t for a in arrows for t in a[2])]
    assert [text for text in shown if re.search(BOOKKEEPING, text)] == []


def test_a_name_is_no_statement_of_mermaid():
    text = state_diagram(Series({"direction TB": Pump(), "b": Pump()})).to_mermaid()
    assert "direction#32;TB" in text and not re.search(r"direction\s+TB", text)


@pytest.mark.parametrize("view", ["product", "components"])
def test_random_starts_calendars_and_unreachable_modes(view):
    class Valve(Component):
        up, down, lost = Mode(initial=0.9), Mode(initial=0.1), Mode()
        test = down.to({up: 0.8, down: 0.2}, at=Every(30, first=10))

    with pytest.warns(ModelWarning, match="lost"):
        boxes, arrows = read(state_diagram(Valve(), view))
    assert ["UNREACHABLE", "lost"] in boxes
    assert ("start", "down", ["0.1"]) in arrows
    assert ("down", "up", ["test", "every 30 from 10", "with probability 0.8"]) in arrows


def test_each_suffix_gives_its_format(tmp_path):
    diagram = state_diagram(Pump())
    starts = {"svg": b"<svg", "PNG": b"\x89PNG", "pdf": b"%PDF", "dot": b"digraph", "mmd": b"flowchart"}
    for suffix, start in starts.items():
        diagram.save(path := tmp_path / f"é b.{suffix}")
        assert path.read_bytes().startswith(start)
    assert 'n1 -->|"<b>fail</b><br>Weibull(shape 2, mean 886)"| n2' in diagram.to_mermaid()
    with pytest.raises(ArgumentError, match=r"\.svg, \.png"):
        diagram.save(tmp_path / "pump.jpg")
    with pytest.raises(ArgumentError, match="Did you mean 'components'"):
        state_diagram(Pump(), view="component")


def test_text_is_drawn_on_a_machine_without_fonts(monkeypatch):
    monkeypatch.setattr(graphviz, "_FONT_SETTINGS", re.sub("<include.*</include>", "", graphviz._FONT_SETTINGS))

    def width(text):
        dot = f'digraph {{ a [shape=plain, fontname="DejaVu Sans", label="{text}"] }}'
        return np.shape(imread(io.BytesIO(graphviz.draw(dot, "png"))))[1]

    assert width("WWWWWWWW") > 2 * width("iiiiiiii")  # the boxes that stand for missing letters are all as wide


@pytest.mark.parametrize("view", ["product", "components"])
def test_names_stay_text(hostile, hostile_model, view):
    diagram = state_diagram(hostile_model, view)
    picture = ElementTree.fromstring(diagram._repr_svg_())
    texts = [each.text for each in picture.findall(".//{*}text")]
    assert hostile in texts and any(text.startswith((f"{hostile}.up", f"up if {hostile}")) for text in texts)
    assert picture.find(".//{*}script") is None
    assert "<script" not in diagram.to_mermaid()


def test_notation():
    x, y = Expression(var("x")), Expression(var("y"))
    written = {
        "1 − 0.06·x": 1 - 0.06 * x,
        "x − (y + 1)": x - (y + 1),
        "x / (2·y)": x / (2 * y),
        "(−x)² + √y": (-x) ** 2 + y**0.5,
        "x ≤ 5": ~(x > 5),
        "x ≠ y": x != y,
        "(x < 1 or y ≥ 2) and x > 0": ((x < 1) | (y >= 2)) & (x > 0),
        "0.5 if x > 0, else 1": where(x > 0, 1, 2) / 2,
        "exp(−x)·(y if x > 0, else 1e-7)": np.exp(-x) * where(x > 0, y, 1e-7),
    }
    assert [readable(each._term) for each in written.values()] == list(written)


def test_an_unusable_temporary_folder_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    with pytest.raises(PdmpError, match="temporary folder"):
        state_diagram(Unit(life=1)).to_svg()
