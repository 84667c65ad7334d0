"""Models with a known answer, written in the many equivalent ways that people type."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.audit.cases import UNITS, Case
from benchmarks.audit.spellings import calendars, duties, lifetimes, systems
from benchmarks.audit.spellings.words import Speller

IDEAS = {
    "shifts": calendars.shifts,
    "rounds": calendars.rounds,
    "phases": calendars.phases,
    "usage": duties.usage,
    "seasons": duties.seasons,
    "loads": duties.loads,
    "tests": duties.tests,
    "laws": lifetimes.laws,
    "thresholds": lifetimes.thresholds,
    "crews": systems.crews,
    "structures": systems.structures,
}


def spelling(seed: int) -> tuple[str, Case]:
    """The idea that a seed stands for, and one spelling of it, in some unit of time."""
    idea, speller = list(IDEAS)[seed % len(IDEAS)], Speller(seed)
    return idea, replace(IDEAS[idea](speller), hour=speller.pick(1.0, 1.0, *UNITS.values()), kind="closed form")
