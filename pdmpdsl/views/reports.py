"""`report`: the whole study of a model, as one page for someone who runs no Python."""

from __future__ import annotations

import inspect
from html import escape
from typing import Any

from pdmpdsl.core.deadline import allowance, allowing, seconds_left
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import TIME_LIMIT, LeftOut, budget
from pdmpdsl.process.flattening.flatten import Wanted
from pdmpdsl.process.inspection.outline import model_title
from pdmpdsl.views.files import FilePath, checked_format, write_file
from pdmpdsl.views.findings import investigate
from pdmpdsl.views.report_page import page

FORMATS = ("html", "htm")
_RTOL = LeftOut(1e-3)
_DRAWING_SHARE, _DRAWING_SECONDS = 0.4, 5.0
"""Of the time limit, the smaller of these is kept back for the pictures."""


class Report:
    """Shows itself in a notebook; `save` writes it to a file."""

    def __init__(self, title: str, html: str) -> None:
        self._title, self._html = title, html

    def save(self, path: FilePath) -> None:
        """Write the page. It needs no other file and no network."""
        checked_format(path, FORMATS, "a report")
        write_file(path, self._html)

    def to_html(self) -> str:
        return self._html

    def _repr_html_(self) -> str:
        # A frame keeps the page's style out of the notebook.
        return f'<iframe sandbox srcdoc="{escape(self._html)}" style="width:100%;height:40rem;border:0"></iframe>'

    def __repr__(self) -> str:
        return f"<Report on {self._title}: write it to a file with .save('report.html')>"


@deeply
def report(
    model: Component,
    times: Any = None,
    measures: Wanted = None,
    method: Method | None = None,
    rtol: float | None = _RTOL,
    *,
    title: str | None = None,
    description: str | None = None,
    ranking: bool = True,
    time_limit: float | None = TIME_LIMIT,
) -> Report:
    """A whole study as one HTML page: the main figures, the causes of down time, curves, diagrams and the model.

    The figures share one time limit. The main ones are found first, and the page says what was left out.

    Args:
        model: The component. Its `time_unit`, if it declares one, turns figures into hours and failures a year.
        times: The times of the curves. By default, a span that suits the model.
        measures: As for `solve`. By default: availability, failure frequency, MTTF, reliability and the model's own.
        method: As for `solve`.
        rtol: The relative error to reach. Left out, it is 1e-3 for the main figures and 1e-2 for the rest.
        title: The heading. By default, the model's `title`, or else the name of its class.
        description: The text under it. By default, the docstring of the model's class.
        ranking: False leaves out importance and sensitivities, which can take longer than all the rest.
        time_limit: Wall seconds for the whole page, as for `solve`.

    >>> pump = Unit(life=Exponential(mean=990), repair=Exponential(mean=10))
    >>> report(pump, title="Feed pump", ranking=False).save("pump.html")
    """
    for keyword, text in (("title", title), ("description", description)):
        if not isinstance(text, str | None):
            raise ArgumentError(f"{keyword}= must be text, but is {text!r}. Put it in quotes.")
    with budget(time_limit, method):
        for_figures = seconds_left() - min(_DRAWING_SHARE * allowance(), _DRAWING_SECONDS)
        with allowing(for_figures, is_firm=False, is_nominal=False):
            findings = investigate(model, times, measures, method, _RTOL if rtol is None else rtol, ranking)
        title = model_title(model, findings.flat) if title is None else title
        return Report(title, page(findings, title, own_doc(model) if description is None else description))


def own_doc(model: Component) -> str:
    """The docstring of the model's class, if the user wrote it: the library's own speak to programmers."""
    return "" if type(model).__module__.startswith("pdmpdsl.") else inspect.cleandoc(type(model).__doc__ or "")
