"""Mean stays, long outages, discounting, the law of a year, and sequences."""

from __future__ import annotations

from benchmarks.harness import Row, duration, timed
from benchmarks.study_models import plant, station
from pdmpdsl import Cumulative, Frequency, MonteCarlo, Probability, distribution, sequences, solve, steady_state

TITLE = "Further questions"
YEAR = 8760
QUANTILES = {0.1: 4.91, 0.5: 32.0, 0.9: 102.8}
"""Of the station's down time in its first year, from a simulation outside the package."""


def mean_stays() -> Row:
    seconds, found = timed(lambda: steady_state(station(), ["mdt", "mut", "mtbf"]))
    plain = timed(lambda: steady_state(station(), ["unavailability", "failure_frequency"]))[0]
    return Row(
        "Station of two pumps and a valve: mean down time, up time and time between failures",
        duration(seconds),
        ratio=f"{seconds / plain:.1f} times its unavailability and failure frequency",
        accuracy=f"mean down time {found['mdt']:.3f}; 14.42 by another simulator",
    )


def long_outages() -> Row:
    model = station()
    measures = {"all": "failure_frequency", "long": Frequency(~model.up, lasting=8)}
    seconds, found = timed(lambda: steady_state(model, measures), repeats=1, warm_up=False)
    return Row(
        "Station: the share of outages that last 8 hours",
        duration(seconds),
        accuracy=f"{found['long'] / found['all']:.4f}; 0.440 by another simulator",
    )


def discounting() -> Row:
    def present_value(rate: float) -> tuple[float, float]:
        model = plant()
        cost = 1e4 * Frequency(~model.up) + 500 * Probability(~model.up)
        found = solve(model, 20 * YEAR, {"cost": Cumulative(cost, discount=rate)})
        return found["cost"][0], found.error["cost"][0]

    (seconds, (value, error)), plain = timed(lambda: present_value(0.08 / YEAR)), timed(lambda: present_value(0))[0]
    return Row(
        "Plant of 30 units: the discounted cost of 20 years",
        duration(seconds),
        ratio=f"{seconds / plain:.1f} times the plain total",
        accuracy=f"stated error {error / value:.0e}",
    )


def law_of_a_year() -> Row:
    distribution(station(), until=YEAR, method=MonteCarlo(100, seed=0))  # compiles
    seconds, year = timed(lambda: distribution(station(), until=YEAR, method=MonteCarlo(seed=1)), 1, warm_up=False)
    stated = max(year.quantile_error(level) / year.quantile(level) for level in QUANTILES)
    found = max(abs(year.quantile(level) / value - 1) for level, value in QUANTILES.items())
    return Row(
        "Station: the law of a year's down time",
        duration(seconds),
        accuracy=f"10%, 50% and 90% quantiles within {found:.1%} of the reference; stated {stated:.1%}",
    )


def causes() -> Row:
    seconds, found = timed(lambda: sequences(plant(crews=1), until=YEAR, method=MonteCarlo(seed=1)), repeats=1)
    return Row(
        "Plant of 30 units and one crew: the ten likeliest sequences in a year",
        duration(seconds),
        accuracy=f"shares to {max(each.share_error for each in found):.3f}",
    )


def run() -> list[Row]:
    return [mean_stays(), long_outages(), discounting(), law_of_a_year(), causes()]
