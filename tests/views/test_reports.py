import html
import math
import os
import re
import shutil
import subprocess
import time
import types
from html.parser import HTMLParser

import pytest

import pdmpdsl
from models import holdup_tank, safety_function
from models.contraction import Contraction
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Component,
    ConvergenceWarning,
    Exponential,
    Flow,
    Mean,
    NoSteadyStateError,
    Parallel,
    Series,
    Unit,
    Variable,
    report,
)
from pdmpdsl.core import deadline
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.views import findings, interchangeable
from pdmpdsl.views.horizon import natural_horizon, settling_horizon


def cards(page):
    """The figure and the remark of each headline, by its label."""
    found = re.findall(r'<dt>([^<]*)</dt><dd class="value">([^<]*)</dd><dd class="meaning">([^<]*)', page)
    return {html.unescape(label): (figure, remark) for label, figure, remark in found}


def long_run_figures(page):
    """(name, value, error) of each row of the appendix's first table."""
    table = page.partition("In the long run</caption>")[2].partition("</table>")[0]
    rows = [re.findall(r"<td[^>]*>(?:± )?([^<]*)", row) for row in table.split("<tr>")[2:]]
    return [(html.unescape(name), float(value), float(error or 0)) for name, value, error in rows]


def two_pumps_and_a_valve():
    pumps = [Unit(life=Exponential(mean=990), repair=Exponential(mean=10)) for _ in range(2)]
    valve = Unit(life=Exponential(mean=9990), repair=Exponential(mean=10))
    return Series({"Feed pumps": Parallel(pumps), "Valve": valve})


def tags(page):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


@pytest.fixture(scope="module")
def made(hostile_model):
    return report(hostile_model, times=[0, 0.5, 1])


def test_the_appendix_holds_the_closed_forms(made, hostile):
    fail, repair = 0.1, 2
    down = fail / (fail + repair)
    exact = {
        "availability": 1 - down**2,
        "unavailability": down**2,
        "failure_frequency": 2 * repair * down**2,
        f"idle[{hostile}]": down,
        "mttf": (3 * fail + repair) / (2 * fail**2),
    }
    shown = long_run_figures(made.to_html())
    assert [name for name, *_ in shown] == list(exact)
    for name, value, error in shown:
        assert abs(value - exact[name]) <= error <= 1e-6 * exact[name], name


def test_the_page_has_every_section(made):
    page = made.to_html()
    front = ["Summary", "What causes the down time", "Over time", "Diagrams"]
    assert re.findall("<h2>(.*?)</h2>", page) == [
        *front,
        "Appendix: all figures",
        "Appendix: the model",
        "Appendix: method",
    ]
    for text in ("birnbaum", "up → down", "rate 0.1", "FiniteVolume", f"pdmpdsl {pdmpdsl.__version__}"):
        assert text in page


@pytest.fixture(scope="module")
def station_page():
    model = two_pumps_and_a_valve()
    model.title, model.time_unit = "Feed station", "hours"
    return report(model).to_html()


def test_the_summary_speaks_in_the_readers_units(station_page):
    # U = 1 - (1 - 1e-4)(1 - 1e-3), and failures come at 2e-5 from the pumps and 1e-4 from the valve.
    assert "<h1>Feed station</h1>" in station_page
    assert cards(station_page) == {
        "Availability": ("99.89%", "down 9.6 h a year, or 0.0011 of the time"),
        "Failures": ("1.05 a year", "each lasts 9.17 h on average"),
        "Mean time to first failure": ("8,340 h", ""),
    }
    causes = re.findall(r'<th scope="row">(.*?)</th><td class="figure">(.*?)</td>', station_page)
    assert causes == [("Valve", "91%"), ("Feed pumps 1, 2 (each)", "9.1%")]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
@pytest.mark.parametrize("width", [500, 1200])
def test_the_page_fits_a_real_browser(station_page, width, tmp_path):
    probe = """<script>
    const root = document.documentElement, boxes = [...document.querySelectorAll("figure svg, .card, .bar div")];
    const sizes = boxes.map(each => each.getBoundingClientRect());
    document.title = [root.scrollWidth <= root.clientWidth, sizes.length, sizes.every(s => s.width && s.height)];
    </script>"""
    (path := tmp_path / "page.html").write_text(re.sub("<meta http-equiv.*", "", station_page) + probe, "utf-8")
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags = [*quiet.split(), "disable-sync", f"user-data-dir={tmp_path}", f"window-size={width},900", "dump-dom"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags), path.as_uri()]
    assert "<title>true,9,true</title>" in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


def test_the_main_figures_come_first_and_the_page_says_what_had_no_time(monkeypatch):
    clock = types.SimpleNamespace(now=0.0, thread_time=time.thread_time)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(deadline, "time", clock)

    def slowly(*arguments):
        result = pdmpdsl.steady_state(*arguments)
        clock.now += 30
        return result

    monkeypatch.setattr(findings, "steady_state", slowly)
    page = report(two_pumps_and_a_valve(), time_limit=30).to_html()
    assert list(cards(page)) == ["Availability", "Failures"]
    for missing in ("the mean time to failure", "the causes of down time", "sensitivities", "the block diagram"):
        assert missing in page.partition("Left out for lack of time: ")[2].partition("</p>")[0]


def test_the_page_loads_nothing_and_names_stay_text(made, hostile, tmp_path):
    made.save(path := tmp_path / "report.html")
    page = path.read_text("utf-8")
    assert f"<h1>{html.escape(hostile)}</h1><p>{html.escape(hostile)}</p>" in page
    for tag, attributes in tags(page):
        assert tag not in ("script", "link", "iframe", "object")
        assert all(
            value.startswith(("#", "data:")) for key, value in attributes.items() if key.endswith(("href", "src"))
        )
    assert [tag for tag, _ in tags(made._repr_html_())] == ["iframe"]
    with pytest.raises(ArgumentError, match=r"\.html"):
        made.save(tmp_path / "report.pdf")


def test_a_figure_that_cannot_be_had_is_explained_and_loses_no_other(monkeypatch):
    def refuse(*_):
        raise NoSteadyStateError("x grows without end.")

    monkeypatch.setattr(findings, "steady_state", refuse)

    class Drift(Component):
        x = Variable(initial=1)
        growth = Flow(x, x)
        size = Mean(x)

    page = report(Drift(), times=[0, 1]).to_html()
    assert "Left out: size in the long run. x grows without end." in page and "x·exp(Δt)" in page
    assert cards(page) == {"size": (f"{math.e:.2f}", "at t = 1")}


def test_a_missed_tolerance_is_in_the_page_and_warned_of():
    brief = pdmpdsl.MonteCarlo(max_events=1e5, seed=1, workers=1)
    with pytest.warns(ConvergenceWarning):
        page = report(Pump(), [1000], ["unavailability"], brief, 1e-6, ranking=False).to_html()
    assert "not converged" in page and "was not reached" in page


def test_a_unit_that_fails_for_good_is_ranked_at_the_last_time():
    page = report(Unit(life=Exponential(mean=10)), measures=["unavailability"]).to_html()
    assert "Unit at t = 30: unavailability = 0.950" in page


def test_the_span_of_time_follows_the_model():
    models = [Pump(), holdup_tank.model, safety_function.model, Contraction()]
    assert [natural_horizon(flatten(each).numeric) for each in models] == [3000, 1000, 4 * 8760, None]
    assert settling_horizon(flatten(two_pumps_and_a_valve()).numeric) == 80


def test_identical_parts_share_their_sensitivities():
    def pair(*lives):
        return Parallel([Unit(life=Exponential(mean=each), repair=Exponential(mean=10)) for each in lives])

    found = findings.investigate(Series([pair(90, 90), pair(90, 90), pair(90, 190)]), [1], None, None, 1e-3, True)
    assert found.twins == {"parts[0].parts[0].life.mean": 3, "parts[0].parts[0].repair.mean": 3}
    assert len(found.sensitivity) == 6


def test_a_proof_tested_system_gets_its_band():
    page = report(pdmpdsl.ProofTested(life=Exponential(rate=1e-6), test_interval=8760), ranking=False).to_html()
    figure, remark = cards(page)["Average PFD"]
    assert figure == "0.00437" and "SIL 2" in remark  # half the failures expected between two tests


def test_a_time_series_that_ends_is_averaged_and_not_held_for_ever():
    class Supply(Component):
        source = pdmpdsl.BasicEvent(probability=0.1)
        up = source.up | (pdmpdsl.Profile([1] * 10 + [0] * 31, step=1) < 0.5)

    page = report(Supply(), times=[5, 40], ranking=False).to_html()
    assert cards(page)["Availability on average up to t = 40"] == ("97.5%", "unavailability 0.025")


def test_noise_does_not_set_identical_parts_apart():
    model = flatten(Series([Parallel([Pump(), Pump()], crews=1), Parallel([Pump(), Pump(), Pump()])]))
    pair, trio = ([f"parts[{block}].parts[{n}]" for n in range(count)] for block, count in ((0, 2), (1, 3)))
    figures = dict(zip(pair + trio, [(0.25, 0.2), (0.5, 0.3), (0.1, 0.01), (0.1, 0.01), (0.2, 0.01)], strict=True))
    assert interchangeable.pooled(model, figures) == figures | dict.fromkeys(pair, (0.375, 0.3))


def test_cut_sets_name_the_conditions_of_dynamic_gates_in_words():
    gates = {side: pdmpdsl.Gate("spare", [main, "s"]) for side, main in (("left", "a"), ("right", "b"))}
    events = {name: Unit(life=Exponential(rate=1), repair=Exponential(rate=9)) for name in "abs"}
    table = str(pdmpdsl.cut_sets(pdmpdsl.FaultTree(gates | {"top": pdmpdsl.Gate("or", list(gates))}, events)))
    assert "a, s in use by another gate" in table and "claims" not in table
