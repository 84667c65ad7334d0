"""The work behind `solve`, `steady` and `sweep`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer

import pdmpdsl
from pdmpdsl.analysis.result import Result
from pdmpdsl.cli.engines import chosen_method
from pdmpdsl.cli.failures import Exit
from pdmpdsl.cli.outputs import write_outputs
from pdmpdsl.cli.terminal import progress_bar, say, show_table
from pdmpdsl.cli.values import parse_method
from pdmpdsl.engines.contract import DEFAULT_RTOL
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.views.tables import Column, Table, result_table, telling_measures

POINTS = 101
_MOST_POINTS = 1_000_000
_MOST_SWEEP_ROWS = 50


def times_asked(until: float | None, points: int | None = None, at: Sequence[float] | None = None) -> Any:
    """The times of --until and --points, with those of --at; None if there are none."""
    for option, time in [("--until", until), *(("--at", each) for each in at or ())]:
        if time is not None and not 0 <= time < math.inf:
            raise ArgumentError(f"{option} must be a finite time, zero or more, but is {time:g}.")
    if points is not None and (until is None or not 2 <= points <= _MOST_POINTS):
        raise ArgumentError(f"--points needs --until, and a number from 2 to {_MOST_POINTS:,}; it is {points}.")
    if until is None:
        return np.unique(at) if at else None
    steps = (points or POINTS) - 1
    return np.unique([*(np.arange(steps) * until / steps), until, *(at or ())])


def compute(
    model: Component,
    times: Any,
    measures: Any,
    method: str | None,
    simulation: dict[str, Any],
    limits: dict[str, Any],
    check: bool,
) -> tuple[Result, Any]:
    """The result, and the cross-check if one is asked for."""
    with progress_bar("solving"):
        if check:
            checker = chosen_method(None, simulation)
            if method is not None and parse_method(method)[0] == "MonteCarlo":
                raise ArgumentError("--check compares with a simulation, so --method must be another one. Drop one.")
            outcome = pdmpdsl.cross_check(
                model, times, measures, chosen_method(method, {}), checker, **{"rtol": DEFAULT_RTOL, **limits}
            )
            return outcome.result, outcome
        chosen = chosen_method(method, simulation)
        if times is None:
            return pdmpdsl.steady_state(model, measures, chosen, **limits), None
        return pdmpdsl.solve(model, times, measures, chosen, **limits), None


def present(result: Result, check: Any, outputs: dict[Path, str], most_rows: int | None = None) -> None:
    def panels() -> Any:
        from pdmpdsl.views.curve_plots import result_panels

        return result_panels(result)

    table = result_table(result)
    if check is not None:
        verdict = {"agree": bool(check.agree), "conclusive": bool(check.conclusive), "verdict": check.verdict}
        table = replace(table, facts={**table.facts, "check": verdict})
    show_table(table, most_rows)
    if check is not None:
        say("")
        show_table(_check_table(check))
        say(
            check.verdict,
            "bold green" if check.agree and check.conclusive else "bold yellow" if check.agree else "bold red",
        )
    write_outputs(outputs, table, panels)
    if check is not None and not check.agree:
        raise typer.Exit(Exit.DISAGREEMENT)


def present_sweep(sweep: Any, outputs: dict[Path, str]) -> None:
    table = sweep._table()
    show_table(table, _MOST_SWEEP_ROWS if outputs else None)
    write_outputs(outputs, table, lambda: [partial(sweep.plot, name) for name in telling_measures(sweep)])
    if sweep.failures:
        raise typer.Exit(Exit.INCOMPLETE)


def _check_table(check: Any) -> Table:
    def cells(attribute: str) -> list[Any]:
        return [getattr(each, attribute) for each in check.comparisons]

    verdicts = [
        "NO" if not each.agree else "yes" if each.conclusive else "too noisy to tell" for each in check.comparisons
    ]
    columns = (
        Column("measure", cells("measure")),
        *([] if check.result.times is None else [Column("worst time", cells("time"))]),
        Column("solved", cells("value"), cells("error")),
        Column("simulated", cells("simulated"), cells("simulated_error")),
        Column("agree", verdicts),
    )
    return Table(columns, f"Checked against {check.simulated.method}")
