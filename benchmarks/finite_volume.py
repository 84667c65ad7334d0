"""The default method on the reference cases, beside simulation, and at ten times the usual size."""

from __future__ import annotations

import numpy as np

from benchmarks.harness import Row, duration, growth, megabytes, peak_memory, table, timed
from models.gas_plant import GasPlant
from models.heated_tank import HeatedTank
from models.holdup_tank import HoldupTank
from models.voting_pumps import pump
from pdmpdsl import FiniteVolume, KOutOfN, MonteCarlo, Result, solve, steady_state
from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.flattening.flatten import flatten

TITLE = "Finite volumes"


def one_crew():
    return KOutOfN(2, [pump(), pump(), pump()], crews=1)


def relative_error(result: Result, name: str) -> float:
    return float(np.max(result.error[name]) / np.max(result[name]))


def accuracy(result: Result, name: str, reference: float | None = None) -> str:
    text = f"reported {relative_error(result, name):.0e}" + ("" if result.converged else ", not converged")
    return text if reference is None else f"{text}, off by {abs(np.ravel(result[name])[-1] / reference - 1):.0e}"


def reference_cases() -> list[Row]:
    times, down = np.linspace(0, 1e5, 101), "unavailability"
    cases = [
        ("The gas plant's long run, rtol=1e-4", lambda: steady_state(GasPlant()), down, 2.72611e-2),
        ("The gas plant to t = 1e5, rtol=1e-3", lambda: solve(GasPlant(), times, rtol=1e-3), down, None),
        ("The hold-up tank, rtol=1e-3", lambda: solve(HoldupTank(), [200, 1000], rtol=1e-3), "overflow", None),
        ("The heated tank, rtol=1e-3", lambda: solve(HeatedTank(), [1000], rtol=1e-3), "overheating", None),
    ]
    steady_state(GasPlant(), rtol=1e-2)  # compiles the sweeps
    rows = []
    for work, run, name, reference in cases:
        seconds, result = timed(run, repeats=1, warm_up=False)
        if seconds < 3:
            seconds, result = timed(run, repeats=20 if seconds < 0.3 else 2, warm_up=False)
        measured = duration(seconds) + (f", {megabytes(peak_memory(run))}" if reference else "")
        rows.append(Row(work, measured, accuracy=accuracy(result, name, reference)))
    return rows


def against_simulation() -> list[Row]:
    """Simulation's time is scaled to a 95% error of 1e-3 by the square law."""
    name, simulation = "unavailability", MonteCarlo(seed=1, workers=1, max_events=3e7)
    cases = {
        "Three pumps with one crew, at t = 2000": lambda method, rtol: solve(one_crew(), [2000], [name], method, rtol),
        "The gas plant's long run": lambda method, rtol: steady_state(GasPlant(), [name], method, rtol),
    }
    rows = []
    for work, run in cases.items():
        ours, result = timed(lambda run=run: run(FiniteVolume(), 1e-3), repeats=2)
        run(simulation, 0.5)
        theirs, simulated = timed(lambda run=run: run(simulation, 1e-3), repeats=1, warm_up=False)
        theirs *= (relative_error(simulated, name) / 1e-3) ** 2
        measured = f"{duration(ours)}; our simulator on one core, scaled: {duration(theirs)}"
        rows.append(
            Row(
                f"{work}, to 1e-3",
                measured,
                ratio=f"{theirs / ours:,.0f} times faster",
                accuracy=accuracy(result, name),
            )
        )
    return rows


def tenfold() -> list[Row]:
    def on_cells(factor: int):
        # One mesh alone: the public call would also refine, to give the error.
        method = FiniteVolume(cells={"level": 4 * factor, "a.repair": 12, "b.repair": 12})
        problem = Problem(Request(flatten(GasPlant()).numeric, None, 1e-4), FALSE, method)
        return problem.run(Resolution(3, 1.0, 2), None, Accuracy(1e-4), is_fixed=True)

    sizes = [lambda factor=factor: on_cells(factor) for factor in (1, 10)]
    return [growth("The gas plant on one mesh: 4 cells of level, then 40", sizes, repeats=2)]


def run() -> list[Row]:
    return reference_cases() + against_simulation() + tenfold()


if __name__ == "__main__":
    print(table(run()))
