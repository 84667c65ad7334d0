"""The families of random models. A family and a seed name one case."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.audit.cases import UNITS, Case, Dice
from benchmarks.audit.families import flows, hazards, markovian, mixed, plants, renewals

FAMILIES = {
    family.__name__: family
    for family in (
        renewals.unit,
        renewals.semi_markov,
        renewals.wear,
        renewals.cold_standby,
        renewals.independent,
        markovian.voting,
        markovian.standby,
        markovian.coupled,
        markovian.proof_tested,
        markovian.shifts,
        plants.small_plant,
        plants.twin_plant,
        plants.fleet,
        plants.large_plant,
        flows.linear_flow,
        flows.reservoir,
        flows.shocks,
        flows.degradation,
        hazards.frailty,
        hazards.seasons,
        hazards.serviced,
        mixed.library,
        mixed.maintenance,
        mixed.control,
        mixed.free_form,
    )
}


def generate(family: str, seed: int) -> Case:
    dice = Dice(f"{family} {seed}")
    case = FAMILIES[family](dice)
    # The coarser tolerances leave room for a far finer solve, where that is the reference.
    tolerances = [1e-3, 1e-4, 1e-4, 1e-4, 1e-5, 1e-6, 1e-7] if case.reference else [1e-3, 1e-3, 1e-4]
    return replace(case, rtol=dice.choice(tolerances), hour=dice.choice([1.0, *UNITS.values()]))
