"""`report`: the whole study of a model, as one page for someone who runs no Python."""

from __future__ import annotations

import inspect
from html import escape
from typing import Any

from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import TIME_LIMIT, budget
from pdmpdsl.process.flattening.flatten import Wanted
from pdmpdsl.views.files import FilePath, checked_format, write_file
from pdmpdsl.views.findings import investigate
from pdmpdsl.views.report_page import page

FORMATS = ("html", "htm")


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
    rtol: float = 1e-3,
    *,
    title: str | None = None,
    description: str | None = None,
    ranking: bool = True,
    time_limit: float | None = TIME_LIMIT,
) -> Report:
    """Solve the model, and set out its figures, curves, importance, diagrams, parameters and equations.

    Without `times`, the span is chosen from the model. `title` and `description` default to its name and docstring.
    `ranking=False` leaves out importance and sensitivities, which can take longer than all the rest.
    """
    for keyword, text in (("title", title), ("description", description)):
        if not isinstance(text, str | None):
            raise ArgumentError(f"{keyword}= must be text, but is {text!r}. Put it in quotes.")
    with budget(time_limit, method):
        findings = investigate(model, times, measures, method, rtol, ranking)
    title = findings.flat.name if title is None else title
    return Report(title, page(findings, title, own_doc(model) if description is None else description))


def own_doc(model: Component) -> str:
    """The docstring of the model's class, if the user wrote it: the library's own speak to programmers."""
    return "" if type(model).__module__.startswith("pdmpdsl.") else inspect.cleandoc(type(model).__doc__ or "")
