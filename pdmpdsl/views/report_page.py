"""Findings as one page of HTML. It has no script and loads nothing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from html import escape
from importlib import resources
from typing import Any

import numpy as np

from pdmpdsl import __version__
from pdmpdsl.analysis.explanation import quick_outline
from pdmpdsl.analysis.result import Result
from pdmpdsl.core.deadline import is_firm, seconds_left
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.inspection import time_unit_of
from pdmpdsl.library.fault_tree import FaultTree
from pdmpdsl.process.inspection.outline import Outline
from pdmpdsl.views import model_tables
from pdmpdsl.views.block_diagrams import block_diagram
from pdmpdsl.views.digits import plain
from pdmpdsl.views.fault_tree_diagrams import fault_tree_diagram
from pdmpdsl.views.findings import Findings
from pdmpdsl.views.headlines import Headline, TimeUnit, headlines
from pdmpdsl.views.interchangeable import pooled
from pdmpdsl.views.part_names import part_name
from pdmpdsl.views.state_diagrams import outlined_diagram
from pdmpdsl.views.tables import Column, Table, telling_measures

_DIGITS = 6
_MOST_MEASURES, _MOST_RANKED = 8, 30
_COLUMNS, _ROWS = 4, 11
_MOST_CAUSES, _LEAST_ELASTICITY = 12, 1e-3
_VISIBLE_ERROR = 1e-3
"""A relative error above this can change the two digits of a share, and so set identical parts apart."""
_SECONDS_TO_DRAW = 0.5
"""A picture is left out if there is less time than this."""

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
<footer>Computed by pdmpdsl {version}. Times are in {unit}.</footer>
</main></body>
</html>
"""


def page(findings: Findings, title: str, description: str) -> str:
    declared = time_unit_of(findings.model)
    unit, whole = TimeUnit(declared), quick_outline(findings.model, findings.flat)
    pictures = {
        "What causes the down time": [*_causes(findings), *_cut_sets(findings)],
        "Over time": list(_curves(findings, unit)),
        "What would change it most": list(_sensitivities(findings)),
        "Diagrams": list(_diagrams(findings, whole)),
    }
    sections = {
        "Summary": _summary(findings, whole, unit),
        **pictures,
        "Appendix: all figures": _all_figures(findings),
        "Appendix: the model": _model(whole),
        "Appendix: method": _method(findings),
    }
    bodies = {heading: "\n".join(blocks) for heading, blocks in sections.items()}
    return _PAGE.format(
        title=escape(title),
        style=resources.files("pdmpdsl.views").joinpath("report.css").read_text("utf-8"),
        description="".join(_paragraph(each) for each in description.split("\n\n") if each.strip()),
        sections="\n".join(f"<section><h2>{name}</h2>\n{body}\n</section>" for name, body in bodies.items() if body),
        version=escape(__version__),
        unit=escape(declared or "the unit that the model is written in"),
    )


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _figure(svg: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption>{escape(caption)}</figcaption></figure>"


def _table(table: Table, most_rows: int | None = None) -> str:
    is_short = min(len(table), most_rows or len(table)) <= 16
    return f'<div class="scroll{" whole" * is_short}">{table.to_html(most_rows)}</div>' if len(table) else ""


def _has_time(findings: Findings, what: str) -> bool:
    if seconds_left() < _SECONDS_TO_DRAW and is_firm():
        findings.leave_out(what)
        return False
    return True


def _summary(findings: Findings, whole: Outline, unit: TimeUnit) -> Iterator[str]:
    yield f'<dl class="cards">{"".join(map(_card, headlines(findings, unit)))}</dl>'
    remarks = list(dict.fromkeys(findings.remarks))
    if findings.misses:
        remarks.append("Some figures are less accurate than was asked. The last appendix says which, and why.")
    if findings.late:
        remarks.append(f"Left out for lack of time: {'; '.join(findings.late)}. A higher time limit would add them.")
    remarks += [f"These modes can never be entered: {', '.join(whole.unreachable)}."] if whole.unreachable else []
    if remarks:
        yield f'<aside class="remarks">{"".join(map(_paragraph, remarks))}</aside>'


def _card(headline: Headline) -> str:
    doubt = ", ".join(filter(None, [headline.doubt, "not converged" * headline.is_rough]))
    return (
        f'<div class="card{" doubtful" * headline.is_rough}"><dt>{escape(headline.label)}</dt>'
        f'<dd class="value">{escape(headline.figure)}</dd><dd class="meaning">{escape(headline.remark)}</dd>'
        f'<dd class="error">{escape(doubt)}</dd></div>'
    )


def _cut_sets(findings: Findings) -> Iterator[str]:
    if findings.cut_sets is not None:
        yield _table(findings.cut_sets._table())


def _causes(findings: Findings) -> Iterator[str]:
    """Bars of plain HTML, since names can be long and a browser wraps them."""
    if (ranked := findings.importance) is None:
        return
    alike: dict[tuple[str, str], list[str]] = defaultdict(list)
    shares = {path: (ranked.fussell_vesely[path], ranked.error[path]["fussell_vesely"]) for path in ranked}
    if any(error > _VISIBLE_ERROR * share for share, error in shares.values()):
        shares = pooled(findings.flat, shares)
    for path in sorted((path for path in ranked if shares[path][0] > 0), key=shares.__getitem__)[::-1]:
        alike[path.rpartition(".")[0], plain(100 * shares[path][0], 2)].append(path)
    rows = []
    for (_, percent), paths in list(alike.items())[:_MOST_CAUSES]:
        share, error = shares[paths[0]][0], 100 * shares[paths[0]][1]
        largest = shares[next(iter(alike.values()))[0]][0]
        doubt = f" ± {plain(error, 1)}" if error > 0.05 * float(percent) else ""
        names = _named_together([each for each in ranked if each in paths])
        rows.append(
            f'<tr><th scope="row">{escape(names)}</th><td class="figure">{percent}{doubt}%</td>'
            f'<td class="bar"><div style="width:{100 * share / largest:.1f}%"></div></td></tr>'
        )
    more = f" The {_MOST_CAUSES} largest are shown." * (len(alike) > _MOST_CAUSES)
    if rows:
        yield f'<table class="causes">{"".join(rows)}</table>'
        when = f"{ranked._title}. " * findings.is_foregone("unavailability")
        yield _paragraph(
            f"{when}The share of the down time in which each part is one of the causes (Fussell-Vesely importance). An "
            "outage that takes several failures counts for each of them, so the shares can add up to more than "
            f"100%.{more}",
            "note",
        )


def _named_together(paths: list[str]) -> str:
    names = list(map(part_name, paths))
    stems = {name.rstrip("0123456789") for name in names}
    if len(names) > 1 and len(stems) == 1 and (stem := stems.pop()).endswith(" ") and stem != "part ":
        names[1:] = [name.removeprefix(stem) for name in names[1:]]
    listed = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
    return listed + " (each)" * (len(names) > 1)


def _curves(findings: Findings, unit: TimeUnit) -> Iterator[str]:
    shown = [(result, name) for result in findings.curves for name in telling_measures(result)]
    shown = [each for each in shown if "." not in each[1]] or shown
    if not shown or not _has_time(findings, "the plots of the curves"):
        return
    from pdmpdsl.views.axes import inline_svg, literal

    def paint(result: Result, name: str, ax: Any) -> None:
        result.plot(name, ax=ax).set_xlabel(literal(f"time ({unit.symbol})" if unit.symbol else "time"))
        ax.locator_params(axis="x", nbins=5)  # long times would run into one another

    caption = "A band around each curve shows its error; it is often too thin to see."
    caption += " They are computed at a few times only, and miss the peaks in between." * bool(findings.averages)
    caption += f" The first {_MOST_MEASURES} of {len(shown)} measures are drawn." * (len(shown) > _MOST_MEASURES)
    panels = [partial(paint, *each) for each in shown[:_MOST_MEASURES]]
    yield _figure(inline_svg(panels, 3.2 if len(panels) == 1 else 2.4), caption)


def _sensitivities(findings: Findings) -> Iterator[str]:
    if (slopes := findings.sensitivity) is None or not _has_time(findings, "the chart of sensitivities"):
        return
    from pdmpdsl.views.axes import inline_svg
    from pdmpdsl.views.bar_plots import bars_height, plot_bars

    sizes = {path: float(f"{abs(each):.3g}") for path, each in slopes.elasticity.items()}
    telling = (path for path, size in sizes.items() if size > max(slopes.elasticity_error[path], _LEAST_ELASTICITY))
    if not (paths := sorted(telling, key=lambda path: -sizes[path])[:_MOST_CAUSES]):
        return
    values, errors = [[each[path] for path in paths] for each in (slopes.elasticity, slopes.elasticity_error)]
    twins = findings.twins
    labels = [part_name(path) + (f" (each of {twins[path] + 1})" if path in twins else "") for path in paths]
    paint = partial(plot_bars, labels, values, errors, f"% change in {slopes._measure} for 1% more")
    caption = "The percentage by which the figure changes for one percent more of a parameter."
    caption += " Of identical parts, one is shown; changing them all has the sum of their effects." * bool(twins)
    caption += f" The {len(paths)} largest of {len(slopes)} are shown." * (len(slopes) > len(paths))
    yield _figure(inline_svg([paint], bars_height(len(paths)) - 0.3), caption)


def _diagrams(findings: Findings, whole: Outline) -> Iterator[str]:
    if isinstance(findings.model, FaultTree):
        with suppress(UnsupportedModelError):  # the top event may be a leaf
            yield _figure(fault_tree_diagram(findings.model).to_svg(), "The system is down while its top event holds.")
            return
    if _has_time(findings, "the block diagram"):
        with suppress(UnsupportedModelError):  # not every model is a structure of blocks
            caption = "The system is up while working parts join the two ends."
            yield _figure(block_diagram(findings.model).to_svg(), caption)
    if _has_time(findings, "the state diagram"):
        caption = (
            "Boxes are modes, and a dot marks the start. Solid arrows are timed or random; dashed ones are forced."
        )
        yield _figure(outlined_diagram(whole).to_svg(), caption)


def _all_figures(findings: Findings) -> Iterator[str]:
    limits = {name: (each[name], each.error[name]) for each in findings.long_run for name in each}
    if limits:
        columns = Column("measure", limits), Column("value", *zip(*limits.values(), strict=True))
        yield _table(Table(columns, "In the long run"))
    if (means := findings.averages) is not None and means.times is not None:
        values = Column("value", [means[name][0] for name in means], [means.error[name][0] for name in means])
        yield _table(Table((Column("measure", list(means)), values), f"On average up to t = {means.times[0]:,.10g}"))
    for result in findings.curves:
        assert result.times is not None
        order = np.argsort(result.times)
        curves = [Column(name, result[name][order], result.error[name][order]) for name in telling_measures(result)]
        width = math.ceil(len(curves) / math.ceil(len(curves) / _COLUMNS))
        for first in range(0, len(curves), width):
            shown = Column("time", result.times[order]), *curves[first : first + width]
            yield _table(Table(shown, "Over time" * (not first), most_digits=_DIGITS), _ROWS)
    for ranked in (findings.importance, findings.sensitivity):
        if ranked is not None:
            yield _table(replace(ranked._table(), most_digits=4).head(_MOST_RANKED))


def _model(whole: Outline) -> Iterator[str]:
    yield _table(model_tables.parts_table(whole))
    yield _table(model_tables.parameters_table(whole.model))
    yield _table(model_tables.equations_table(whole))
    if whole.graph is not None:
        yield _table(model_tables.flows_table(whole.graph))
    yield _table(model_tables.jumps_table(whole))


def _method(findings: Findings) -> Iterator[str]:
    yield _paragraph(
        "Each ± is an estimated bound on the numerical error, or a 95% interval where the model was simulated. It says "
        "nothing of how well the model's own data are known."
    )
    rows = []
    for result in [*findings.long_run, *filter(None, [findings.averages]), *findings.curves]:
        names = ", ".join(result)
        notes = " ".join(note.removeprefix(f"{names}: ") for note in result.notes)
        when = (
            "in the long run" if result.times is None else "on average" if result is findings.averages else "over time"
        )
        rows.append(
            (
                f"{names} {when}, to {plain(result.rtol)}",
                f"{result.method}: {notes}".removesuffix(": "),
                result.converged,
            )
        )
    for name, ranked in (("importance", findings.importance), ("sensitivities", findings.sensitivity)):
        if ranked is not None:
            rows.append((f"{name}, to {plain(findings.rough_rtol)}", str(ranked.method), ranked.converged))
    figures, methods, converged = zip(*rows, strict=True)
    verdicts = ["yes" if each else "no" for each in converged]
    yield _table(Table((Column("figures", figures), Column("method", methods), Column("converged", verdicts))))
    yield from (_paragraph(each, "note") for each in dict.fromkeys(findings.misses))
