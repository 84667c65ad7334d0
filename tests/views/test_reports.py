import html
import math
import re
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
    FiniteVolume,
    Flow,
    Mean,
    NoSteadyStateError,
    Unit,
    Variable,
    report,
)
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.views import findings
from pdmpdsl.views.horizon import natural_horizon


def cards(page):
    """(name, value, error) of each headline figure."""
    found = re.findall(r'<dt>([^<]*)</dt><dd class="value">([^<]*)</dd><dd class="error">± ([^<,]*)', page)
    return [(html.unescape(name), float(value), float(error)) for name, value, error in found]


def tags(page):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


@pytest.fixture(scope="module")
def made(hostile_model):
    return report(hostile_model, times=[0, 0.5, 1])


def test_the_headline_figures_hold_the_closed_forms(made, hostile):
    fail, repair = 0.1, 2
    down, down_at_one = fail / (fail + repair), fail / (fail + repair) * (1 - math.exp(-fail - repair))
    long_run = [1 - down**2, down**2, 2 * repair * down**2, (3 * fail + repair) / (2 * fail**2), down]
    shown = cards(made.to_html())
    assert [name for name, *_ in shown[:5]] == [
        "availability",
        "unavailability",
        "failure_frequency",
        "mttf",
        f"idle[{hostile}]",
    ]
    for (name, value, error), exact in zip(shown[:7], [*long_run, 1 - down_at_one**2, down_at_one**2], strict=True):
        assert abs(value - exact) <= error <= 2e-3 * exact, name


def test_the_page_has_every_section(made):
    page = made.to_html()
    headings = ["Headline figures", "Over time", "Importance and sensitivity", "Diagrams", "The model", "Method"]
    assert re.findall("<h2>(.*?)</h2>", page) == headings
    for text in ("birnbaum", "up → down", "rate 0.1", "FiniteVolume", f"pdmpdsl {pdmpdsl.__version__}"):
        assert text in page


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
    [(_, value, error)] = cards(page)
    assert abs(value - math.e) <= error < 0.01


def test_a_missed_tolerance_is_in_the_page_and_warned_of():
    with pytest.warns(ConvergenceWarning):
        page = report(Pump(), [1000], ["unavailability"], FiniteVolume(time_limit=1e-3), 1e-14, ranking=False).to_html()
    assert "not converged" in page and "was not reached" in page


def test_a_unit_that_fails_for_good_is_ranked_at_the_last_time():
    page = report(Unit(life=Exponential(mean=10)), measures=["unavailability"]).to_html()
    assert "Unit at t = 30: unavailability = 0.950" in page


def test_the_span_of_time_follows_the_model():
    models = [Pump(), holdup_tank.model, safety_function.model, Contraction()]
    assert [natural_horizon(flatten(each).numeric) for each in models] == [3000, 1000, 4 * 8760, None]
