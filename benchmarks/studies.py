"""Studies of real size, with default settings: the engine that the planner picks, its time, and its true error."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks import study_models as models
from benchmarks.harness import Row, duration, table, timed
from pdmpdsl import Component, Result, explain, solve, steady_state

TITLE = "Studies of real size, with default settings"
FOOTNOTE = """The models are in `benchmarks/study_models.py`. U is the long-run unavailability. Unless the model says
otherwise, lives are Weibull and repairs log-normal. A reference with a ± comes from a long simulation or from another
expansion, and a distance smaller than its ± says nothing more. The pipelines' references are the means of runs logged
by the FIG simulator (Budde 2017). For 20 pumps and 4 in a row, our plain simulation and a separately written estimator
both side with the figure here, near 7e-7. Why the logs are lower is not known."""


class Study(NamedTuple):
    """`doubt` is the reference's own relative error."""

    name: str
    model: Callable[[], Component]
    reference: float
    doubt: float = 1e-9
    measure: str = "unavailability"
    at: float | None = None

    def solve(self, **settings: Any) -> Result:
        if self.at is None:
            return steady_state(self.model(), [self.measure], **settings)
        return solve(self.model(), self.at, [self.measure], **settings)


STUDIES = [
    Study("2 pairs, one crew: U", lambda: models.groups(2, 2), 2.8569e-5, 2e-4),
    Study("2 pairs with short lives, one crew: U", lambda: models.groups(2, 2, life=400), 1.2124e-2, 5e-4),
    Study("5 pairs, one crew: U", lambda: models.groups(5, 2), 5.4011e-5, 8e-4),
    Study("10 pairs, one crew: U", lambda: models.groups(10, 2), 7.4058e-5, 1.3e-3),
    Study("10 triples, one crew: U", lambda: models.groups(10, 3), 3.481e-7, 4e-3),
    Study("10 groups of four, two crews: U", lambda: models.groups(10, 4, crews=2), 2.479e-10, 1e-2),
    Study("The 30-unit plant, one crew: U", lambda: models.plant(1), 1.5025e-3, 3e-3),
    Study("The 30-unit plant, one crew: MTTF", lambda: models.plant(1), 37_903, 3.5e-3, "mttf"),
    Study("The 30-unit plant, two crews: U", lambda: models.plant(2), 5.698e-4, 2.5e-3),
    Study("The 30-unit plant, two crews: MTTF", lambda: models.plant(2), 40_893, 3.5e-3, "mttf"),
    Study("The 30-unit plant, a crew for each unit: U", models.plant, 5.526686944e-4),
    Study("An 8+2 disk array: loss in ten years", models.disk_array, 1.021e-7, 2e-3, "unreliability", 87_600),
    Study("A pipeline of 20 pumps, down on 3 in a row: U", lambda: models.pipeline(20, 3), 2.03e-5, 0.1),
    Study("A pipeline of 20 pumps, down on 4 in a row: U", lambda: models.pipeline(20, 4), 5.6e-7, 0.1),
    Study("A pipeline of 60 pumps, down on 4 in a row: U", lambda: models.pipeline(60, 4), 8.0e-6, 0.1),
    Study("A mission in three phases: unreliability", models.Mission, 4.146536565e-5, 1e-9, "unreliability", 130),
    Study("A safety loop: PFD over 20 years", models.safety_loop, 4.7985e-4, 1e-4, "pfd", 175_200),
    Study("Its sensors, with fixed repair times: PFD", lambda: models.sensors(8), 1.151e-4, 1e-2, "pfd"),
    Study("A line of 4 machines with buffers: throughput", lambda: models.Line(4), 0.8321, 2.4e-4, "throughput"),
    Study("A line of 5 machines with buffers: throughput", lambda: models.Line(5), 0.8203, 2.4e-4, "throughput"),
    Study("20 units and one part that must be simulated: U(1000)", models.one_awkward_part, 2.866975598e-5, at=1000),
]


def _row(study: Study) -> Row:
    planning, plan = timed(lambda: explain(study.model(), study.at, [study.measure]), 1, warm_up=False)
    if "simulation" in plan.engines.values():
        study.solve(rtol=0.9)  # compiles it
    started = time.perf_counter()
    result = study.solve()
    seconds = time.perf_counter() - started
    value, error = (float(np.ravel(each[study.measure])[-1]) for each in (result, result.error))
    engines = " and ".join(sorted(set(result.engines.values())))
    forecast = "" if plan.engines == result.engines else f", and named {', '.join(sorted(set(plan.engines.values())))}"
    distance = abs(value / study.reference - 1)
    accuracy = f"{value:.6g} ± {error / value:.0e}{'' if result.converged else ' (not converged)'}; "
    accuracy += f"{distance:.0e} from the reference" + f" (± {study.doubt:.0e})" * (study.doubt > 1e-8)
    accuracy += ": **outside the error**" * (distance > error / value + study.doubt)
    measured = f"{duration(seconds)} by {engines}; `explain` took {duration(planning)}{forecast}"
    return Row(study.name, measured, accuracy=accuracy)


def run() -> list[Row]:
    STUDIES[0].solve(rtol=0.01)  # compiles the expansion
    return [*map(_row, STUDIES)]


if __name__ == "__main__":
    for each in STUDIES:
        print(table([_row(each)]).splitlines()[-1], flush=True)
