"""Error against time for the three published schemes and the default method. Also draws docs/images/schemes_*.png."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import Row, duration, table, timed
from benchmarks.papers.flows import LABEAU_METHOD, cdf_gaps, labeau_joint
from benchmarks.papers.page import EXACT, panels, picture
from models.alternating import S6
from models.gas_unit import GasUnit
from models.labeau import Labeau
from pdmpdsl import Characteristics, Component, Implicit, SemiMarkov, solve
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.engines.contract import by_stop
from pdmpdsl.engines.published.engine import Scheme
from pdmpdsl.engines.published.error import FigureErrors

U = "unavailability"
PUMP_TIMES, PUMP_EXACT = [250, 1000, 3000], [4.32327693e-4, 1.03739031e-3, 1.01835700e-3]
NINE_DIGITS = 1e-8

Point = tuple[float, float]
"""The seconds that a run took, and its relative error."""

TITLE = "The published schemes"
FOOTNOTE = """A scheme is timed without the solve that gives its error, except for Labeau's joint law. `SemiMarkov`
serves Labeau's benchmark and the gas unit only for measures that do not depend on their flows. The gas unit has no
closed form, so its reference is the default method at a finer tolerance. A line joins the runs that are more accurate
than every quicker one.

![Error against time on one pump](images/schemes_pump.png)
![Error against time on Labeau's benchmark](images/schemes_labeau.png)
![Error against time on the gas unit](images/schemes_gas_unit.png)"""


class Series(NamedTuple):
    """Each of `efforts` is a scheme, or an rtol for the default method."""

    label: str
    measure: str
    exact: Any
    efforts: Sequence[Scheme | float]


def figures(model: Component, times: Sequence[float], measure: str, effort: Scheme | float) -> np.ndarray:
    if not isinstance(effort, Scheme):
        return solve(model, times, [measure], rtol=effort)[measure]
    ((stop, request),) = by_stop(make_request(model, np.array(times, float), [measure], 1e-4)).items()
    runner, run = effort._first_run(request, stop, ())
    return FigureErrors(runner, None).figures(run, request.times)[measure].value


def measured(work: Callable[[], np.ndarray], exact: Any, warm_up: bool) -> Point:
    seconds, values = timed(work, repeats=1, warm_up=warm_up)
    if seconds < 0.2:
        seconds = timed(work, warm_up=False)[0]
    return seconds, float(np.abs(values - exact).max() / np.abs(exact).max())


def frontier(points: Sequence[Point]) -> list[Point]:
    """The runs that are more accurate than every quicker one, in order of time."""
    best: list[Point] = []
    for seconds, error in sorted(points):
        if not best or error < best[-1][1]:
            best.append((seconds, error))
    return best


def shown(error: float, precision: float) -> str:
    return f"{error:.1e}" if error > precision else f"within the reference's {precision:.0e}"


def compared(
    name: str, title: str, model: Component, times: Sequence[float], everything: Sequence[Series], precision: float
) -> list[Row]:
    """`precision` is that of the references, relatively: smaller errors cannot be measured."""
    (ax,), rows = panels(title, width=7, height=4), []
    for series, marker in zip(everything, "os^D", strict=True):
        runs = [
            measured(partial(figures, model, times, series.measure, effort), series.exact, warm_up=not k)
            for k, effort in enumerate(series.efforts)
        ]
        points = [(seconds, max(error, precision)) for seconds, error in runs]
        (line,) = ax.loglog(*zip(*frontier(points), strict=True), marker=marker, label=series.label)
        ax.scatter(*zip(*points, strict=True), marker=marker, color=line.get_color())
        seconds, error = runs[-1]
        rows.append(
            Row(
                f"{title.partition(':')[0]}, {series.label}, finest run",
                duration(seconds),
                accuracy=shown(error, precision),
            )
        )
    ax.axhline(precision, label="precision of the reference", **EXACT)
    ax.set(xlabel="seconds", ylabel="largest relative error")
    ax.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    picture([ax], f"schemes_{name}", title)
    return rows


def pump() -> list[Row]:
    series = [
        Series("default", U, PUMP_EXACT, [1e-2, 1e-4, 1e-6]),
        Series("SemiMarkov", U, PUMP_EXACT, [SemiMarkov(step) for step in (1, 0.25, 0.1, 0.05)]),
        Series("Characteristics", U, PUMP_EXACT, [Characteristics(step) for step in (1, 0.5, 0.25, 0.1)]),
        Series("Implicit", U, PUMP_EXACT, [Implicit(1000 / cells, cells=cells) for cells in (20, 80, 320, 1280)]),
    ]
    return compared("pump", "One pump: unavailability", S6, PUMP_TIMES, series, NINE_DIGITS)


def labeau() -> list[Row]:
    name, exact = "x2_in_third", 8.07109504e-4
    series = [
        Series("default", name, exact, [1e-2, 1e-4, 1e-6]),
        Series("SemiMarkov (P(third) only)", "in_third", 7.30302880e-4, [SemiMarkov(10.0**-k) for k in (2, 3, 4, 5)]),
        Series("Characteristics", name, exact, [Characteristics(h, cell_size=h) for h in (4e-3, 2e-3, 1e-3, 5e-4)]),
        Series("Implicit", name, exact, [Implicit(0.1 / cells, cells=cells) for cells in (10, 20, 40, 80)]),
    ]
    return compared("labeau", "Labeau's benchmark: E[x2; third mode] at t = 0.1", Labeau(), [0.1], series, NINE_DIGITS)


def gas_unit() -> list[Row]:
    name, times = "lost_production", [100, 500]
    exact = solve(GasUnit(), times, [name, U], rtol=1e-4)
    meshes = [{"fail": 4, "repair": 25 * n, "level": 4 * n} for n in (1, 2, 4, 8)]
    series = [
        Series("default", name, exact[name], [1e-1, 3e-2, 3e-3]),
        Series("SemiMarkov (unavailability only)", U, exact[U], [SemiMarkov(step) for step in (1, 0.2, 0.05, 0.02)]),
        Series("Characteristics", name, exact[name], [Characteristics(50 / m["repair"], cells=m) for m in meshes]),
        Series("Implicit", name, exact[name], [Implicit(200 / m["repair"], cells=m) for m in meshes]),
    ]
    precision = max(exact.error[each].max() / exact[each].max() for each in exact)
    return compared("gas_unit", "The gas unit: lost production at t = 100 and 500", GasUnit(), times, series, precision)


def against_the_chapter() -> list[Row]:
    slow, slow_error = measured(partial(figures, S6, PUMP_TIMES, U, SemiMarkov(3000 / 120_000)), PUMP_EXACT, False)
    quick, _ = measured(partial(figures, S6, PUMP_TIMES, U, 1e-6), PUMP_EXACT, True)
    ratio = f"{slow / quick:.0f} times the default's finest run"
    return [
        Row(
            "One pump, SemiMarkov with the chapter's 120,000 steps",
            duration(slow),
            ratio=ratio,
            accuracy=f"{slow_error:.1e}",
        )
    ]


def labeau_marginals() -> list[Row]:
    seconds, joint = timed(labeau_joint, repeats=1, warm_up=False)
    work = f"Labeau's benchmark, solved and its joint law found by {LABEAU_METHOD}"
    return [Row(work, duration(seconds), accuracy=f"distribution functions within {max(cdf_gaps(joint)):.4f}")]


def run() -> list[Row]:
    return [*pump(), *against_the_chapter(), *labeau(), *labeau_marginals(), *gas_unit()]


if __name__ == "__main__":
    print(table(run()))
