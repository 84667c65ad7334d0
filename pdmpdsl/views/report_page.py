"""Findings as one page of HTML. It has no script and loads nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from pdmpdsl import __version__
from pdmpdsl.analysis.result import Result
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.inspection.outline import Outline, outline
from pdmpdsl.views import model_tables
from pdmpdsl.views.axes import inline_svg
from pdmpdsl.views.bar_plots import bars_height
from pdmpdsl.views.block_diagrams import block_diagram
from pdmpdsl.views.curve_plots import result_panels
from pdmpdsl.views.digits import plain, with_error
from pdmpdsl.views.findings import RANKING_RTOL, Findings
from pdmpdsl.views.state_diagrams import outlined_diagram
from pdmpdsl.views.tables import Column, Table, telling_measures

_DIGITS = 6
_MOST_MEASURES, _MOST_RANKED = 24, 30
_COLUMNS, _ROWS = 4, 11
_MEANINGS = {
    "availability": "probability of being up",
    "unavailability": "probability of being down",
    "reliability": "probability of no failure yet",
    "unreliability": "probability of having failed",
    "failure_frequency": "failures per unit of time",
    "mttf": "mean time to first failure",
    "pfd": "average unavailability",
}

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>{title}</title>
<style>
{style}</style>
</head>
<body><main>
<header><div class="kicker">Reliability report</div><h1>{title}</h1>{description}</header>
{sections}
<footer>Computed by pdmpdsl {version}. Times are in the unit that the model is written in.</footer>
</main></body>
</html>
"""


def page(findings: Findings, title: str, description: str) -> str:
    whole = outline(findings.model, findings.flat)
    sections = {
        "Headline figures": _headlines(findings, whole),
        "Over time": _curves(findings),
        "Importance and sensitivity": _rankings(findings),
        "Diagrams": _diagrams(findings, whole),
        "The model": _model(whole),
        "Method": _method(findings),
    }
    bodies = {heading: "\n".join(blocks) for heading, blocks in sections.items()}
    return _PAGE.format(
        title=escape(title),
        style=resources.files("pdmpdsl.views").joinpath("report.css").read_text("utf-8"),
        description="".join(_paragraph(each) for each in description.split("\n\n") if each.strip()),
        sections="\n".join(f"<section><h2>{name}</h2>\n{body}\n</section>" for name, body in bodies.items() if body),
        version=escape(__version__),
    )


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"


def _table(table: Table, most_rows: int | None = None) -> str:
    is_short = min(len(table), most_rows or len(table)) <= 16
    return f'<div class="scroll{" whole" * is_short}">{table.to_html(most_rows)}</div>' if len(table) else ""


def _headlines(findings: Findings, whole: Outline) -> Iterator[str]:
    for results in filter(None, (findings.long_run, findings.curves)):
        times = results[0].times
        yield f"<h3>{'In the long run' if times is None else f'At t = {plain(times.max())}'}</h3>"
        cards = {name: _card(result, name) for result in results for name in result}
        yield f'<dl class="cards">{"".join(cards[name] for name in findings.flat.measures if name in cards)}</dl>'
    remarks = list(dict.fromkeys(findings.remarks))
    remarks += [f"These modes can never be entered: {', '.join(whole.unreachable)}."] if whole.unreachable else []
    if remarks:
        yield f'<aside class="remarks">{"".join(map(_paragraph, remarks))}</aside>'


def _card(result: Result, name: str) -> str:
    last = 0 if result.times is None else result.times.argmax()
    value, error = with_error(np.ravel(result[name])[last], np.ravel(result.error[name])[last], _DIGITS)
    missed = result._shortfalls[name] > 1
    return (
        f'<div class="card{" doubtful" * missed}"><dt>{escape(name)}</dt><dd class="value">{value}</dd>'
        f'<dd class="error">± {error}{", not converged" * missed}</dd>'
        f'<dd class="meaning">{_MEANINGS.get(name, "")}</dd></div>'
    )


def _curves(findings: Findings) -> Iterator[str]:
    if not findings.curves:
        return
    panels = [panel for result in findings.curves for panel in result_panels(result)]
    caption = "A band around each curve shows its error; it is often too thin to see."
    caption += f" The first {_MOST_MEASURES} of {len(panels)} measures are drawn." * (len(panels) > _MOST_MEASURES)
    yield _figure(inline_svg(panels[:_MOST_MEASURES], 3.2 if len(panels) == 1 else 2.4), caption)
    times = findings.curves[0].times
    assert times is not None
    order = np.argsort(times)
    columns = [
        Column(n, each[n][order], each.error[n][order]) for each in findings.curves for n in telling_measures(each)
    ]
    width = math.ceil(len(columns) / math.ceil(len(columns) / _COLUMNS))
    for first in range(0, len(columns), width):
        yield _table(Table((Column("time", times[order]), *columns[first : first + width]), most_digits=_DIGITS), _ROWS)


def _rankings(findings: Findings) -> Iterator[str]:
    rankings = (
        (
            findings.importance,
            1.5,
            "The share of the system's down time in which each part is involved, by two definitions.",
        ),
        (findings.sensitivity, 1.0, "The percentage by which the measure changes for one percent more of a parameter."),
    )
    for ranked, thickness, caption in rankings:
        if ranked is not None:
            height = thickness * bars_height(len(ranked)) - 0.3
            yield _figure(inline_svg([partial(_paint, ranked)], height), caption)
            yield _table(replace(ranked._table(), most_digits=4).head(_MOST_RANKED))


def _paint(ranked: Any, ax: Any) -> None:
    ranked.plot(ax=ax)


def _diagrams(findings: Findings, whole: Outline) -> Iterator[str]:
    with suppress(UnsupportedModelError):  # not every model is a structure of blocks
        yield _figure(block_diagram(findings.model).to_svg(), "The system is up while working parts join the two ends.")
    caption = "Boxes are modes, and a dot marks the start. Solid arrows are timed or random; dashed ones are forced."
    yield _figure(outlined_diagram(whole).to_svg(), caption)


def _model(whole: Outline) -> Iterator[str]:
    yield _table(model_tables.parts_table(whole))
    yield _table(model_tables.parameters_table(whole.model))
    yield _table(model_tables.equations_table(whole))
    if whole.graph is not None:
        yield _table(model_tables.flows_table(whole.graph))
    yield _table(model_tables.jumps_table(whole))


def _method(findings: Findings) -> Iterator[str]:
    yield _paragraph(
        f"The relative error asked for was {plain(findings.rtol)}. Each ± is an estimated bound on the numerical "
        "error, or a 95% interval where the model was simulated. It says nothing of how well the model's own data are "
        "known."
    )
    rows = []
    for result in findings.long_run + findings.curves:
        names = ", ".join(result)
        notes = " ".join(note.removeprefix(f"{names}: ") for note in result.notes)
        when = "in the long run" if result.times is None else "over time"
        rows.append((f"{names} {when}", f"{result.method}: {notes}".removesuffix(": "), result.converged))
    for name, ranked in (("importance", findings.importance), ("sensitivities", findings.sensitivity)):
        if ranked is not None:
            rows.append((f"{name}, to {plain(max(findings.rtol, RANKING_RTOL))}", str(ranked.method), ranked.converged))
    figures, methods, converged = zip(*rows, strict=True)
    verdicts = ["yes" if each else "no" for each in converged]
    yield _table(Table((Column("figures", figures), Column("method", methods), Column("converged", verdicts))))
