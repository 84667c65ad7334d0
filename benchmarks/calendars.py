"""Missions, test calendars, hourly loads and repairable groups: studies that need no mesh of all their ages."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Row, duration, timed
from benchmarks.study_models import Grid, Mission, Valve, plant, safety_loop, sensors
from pdmpdsl import Cumulative, Parallel, Probability, Profile, Result, solve, steady_state

TITLE = "Calendars, loads and repairable groups"
YEAR = 8760

# The load model of the IEEE Reliability Test System (1979), in percent: of the yearly, weekly and daily peak.
PEAK = 2850
WEEKS = [
    86.2, 90.0, 87.8, 83.4, 88.0, 84.1, 83.2, 80.6, 74.0, 73.7, 71.5, 72.7, 70.4, 75.0, 72.1, 80.0, 75.4, 83.7,
    87.0, 88.0, 85.6, 81.1, 90.0, 88.7, 89.6, 86.1, 75.5, 81.6, 80.1, 88.0, 72.2, 77.6, 80.0, 72.9, 72.6, 70.5,
    78.0, 69.5, 72.4, 72.4, 74.3, 74.4, 80.0, 88.1, 88.5, 90.9, 94.0, 89.0, 94.2, 97.0, 100.0, 95.2,
]  # fmt: skip
DAYS = [93, 100, 98, 96, 94, 77, 75]
HOURS = {  # on a weekday, and at the weekend
    "winter": (
        [67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95, 95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63],
        [78, 72, 68, 66, 64, 65, 66, 70, 80, 88, 90, 91, 90, 88, 87, 87, 91, 100, 99, 97, 94, 92, 87, 81],
    ),
    "between": (
        [63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99, 93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80, 70],
        [75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94, 91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90, 85],
    ),
    "summer": (
        [64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100, 99, 100, 100, 97, 96, 96, 93, 92, 92, 93, 87, 72],
        [74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93, 93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88, 80],
    ),
}
SEASONS = ["winter"] * 8 + ["between"] * 9 + ["summer"] * 13 + ["between"] * 13 + ["winter"] * 9


def hourly_load() -> np.ndarray:
    """In MW, for 52 weeks. It is rounded so that a load which equals a supply is not above it by rounding."""
    shares = [
        week * day * np.array(HOURS[season][number >= 5])
        for week, season in zip(WEEKS, SEASONS, strict=True)
        for number, day in enumerate(DAYS)
    ]
    return np.round(PEAK * np.concatenate(shares) / 1e6, 6)


def power_system() -> Result:
    grid = Grid(Profile(hourly_load(), step=1))
    totals = {"hours": Cumulative(Probability(~grid.up)), "energy": Cumulative(grid.shortfall)}
    return solve(grid, 52 * 168, totals, rtol=1e-6)


def valves(years: int) -> Result:
    return solve(Parallel([Valve(), Valve(offset=100)]), years * YEAR, ["pfd"])


def accuracy(result: Result, references: dict[str, tuple[float, float]]) -> str:
    """Each reference is a value and its own uncertainty."""
    texts = []
    for name in result.error:
        value, error = np.ravel(result[name])[-1], np.ravel(result.error[name])[-1]
        text = f"{value:.7g}, reported error {error / value:.0e}"
        if name in references:
            reference, doubt = references[name]
            verdict = "agrees with" if abs(value - reference) <= error + doubt else "DISAGREES with"
            text += f", {verdict} {reference:.10g} ± {doubt:.0e}"
        texts.append(text)
    return "; ".join(texts)


def row(work: str, study: Callable[[], Result], **references: tuple[float, float]) -> Row:
    seconds, result = timed(study, repeats=1)
    return Row(work, duration(seconds), accuracy=accuracy(result, references))


def run() -> Iterator[Row]:
    yield row(
        "A mission of three phases with four ageing units: unreliability",
        lambda: solve(Mission(), 130, ["unreliability"], rtol=1e-6),
        unreliability=(4.146536565e-5, 5e-15),
    )
    yield row(
        "A safety loop with strokes and proof tests: PFD over 20 years",
        lambda: solve(safety_loop(), 20 * YEAR, ["pfd"]),
        pfd=(4.7985e-4, 5e-9),
    )
    yield row("The same in the long run", lambda: steady_state(safety_loop(), ["pfd"]))
    (short, first), (long, _) = (timed(lambda years=years: valves(years), repeats=1) for years in (20, 100))
    checked = accuracy(first, {"pfd": (1.058897e-4, 5e-11)})
    yield Row(
        "Its two valves over 20 years", duration(short), ratio=f"{long / short:.1f}× for 100 years", accuracy=checked
    )
    yield row(
        "Three sensors with a common cause and repairs of exactly 8 hours: long-run PFD",
        lambda: steady_state(sensors(repair=8), ["pfd"]),
        pfd=(1.151e-4, 1.2e-6),
    )
    yield row(
        "32 generators under an hourly load for a year: hours and MWh lost",
        power_system,
        hours=(9.3941755, 5e-8),
        energy=(1176.2985, 5e-5),
    )
    yield row(
        "A plant of 11 repairable groups, with a crew for each unit: MTTF", lambda: steady_state(plant(), ["mttf"])
    )
    yield row("Its reliability at 201 times", lambda: solve(plant(), np.linspace(0, 1e5, 201), ["reliability"]))
