"""What sensitivities, importance and optimisation cost, in solves of the same model."""

from __future__ import annotations

import math

from benchmarks.harness import Row, duration, table, timed
from models.age_replacement import R6
from models.gas_plant import GasPlant
from pdmpdsl import (
    KOutOfN,
    LogNormal,
    Series,
    Unit,
    Weibull,
    importance,
    optimize,
    sensitivity,
    steady_state,
    with_parameters,
)

TITLE = "Sensitivities"

# For each parameter of the gas plant: the step of the differences, and the parameter after a step.
GAS_PLANT_STEPS = {
    "a.failure_rate": (2e-4, lambda step: lambda plant: plant.stress / 2000 + step),
    "b.failure_rate": (4e-4, lambda step: lambda plant: plant.stress / 400 + step),
    "a.repair_time.mu": (0.1, lambda step: 0.23 + step),
    "b.repair_time.mu": (0.1, lambda step: 0.50 + step),
    "a.repair_time.sigma": (0.04, lambda step: 2.25 + step),
    "b.repair_time.sigma": (0.04, lambda step: 1.83 + step),
    "capacity": (70_000, lambda step: 220_000 * math.exp(step / 220_000)),
}


def differenced(path: str) -> float:
    """Five-point differences of the gas plant's unavailability."""
    step, setting = GAS_PLANT_STEPS[path]
    models = (with_parameters(GasPlant(), {path: setting(count * step)}) for count in (-2, -1, 1, 2))
    values = [steady_state(model, ["unavailability"])["unavailability"] for model in models]
    return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * step)


def gas_plant_rows() -> list[Row]:
    solving, _ = timed(lambda: steady_state(GasPlant(), ["unavailability"]))
    exact, rows = {path: differenced(path) for path in GAS_PLANT_STEPS}, []
    for work, paths in (
        ("the 6 that move no bound", list(GAS_PLANT_STEPS)[:-1]),
        ("all 7, with the capacity", list(GAS_PLANT_STEPS)),
    ):
        seconds, found = timed(lambda paths=paths: sensitivity(GasPlant(), parameters=paths), warm_up=False)
        worst = max(abs(found[path] / exact[path] - 1) for path in paths)
        ratio, accuracy = f"{seconds / solving:.1f} solves", f"{worst:.0e} from differences"
        rows.append(Row(f"The gas plant's sensitivities: {work}", duration(seconds), ratio=ratio, accuracy=accuracy))
    return rows


def plant(blocks: int) -> Series:
    def unit(number: int) -> Unit:
        return Unit(life=Weibull(shape=1.5 + number % 7 / 5, scale=900 + number), repair=LogNormal(mu=2, sigma=0.8))

    return Series([KOutOfN(2, [unit(3 * block + seat) for seat in range(3)]) for block in range(blocks)])


def plant_rows() -> list[Row]:
    rows = []
    for work, blocks, analyse in (
        ("Importance of 300 different Weibull units", 100, importance),
        ("Sensitivities to the 240 parameters of 60 such units", 20, sensitivity),
    ):
        solving, _ = timed(lambda blocks=blocks: steady_state(plant(blocks)), 1, False)
        seconds, _ = timed(lambda blocks=blocks, analyse=analyse: analyse(plant(blocks)), 1, False)
        rows.append(Row(work, duration(seconds), ratio=f"{seconds / solving:.1f} solves"))
    return rows


def run() -> list[Row]:
    seconds, best = timed(lambda: optimize(R6, "unavailability", {"replace_at": (100, 1000)}))
    found = f"{best['replace_at']:.3f} ± {best.error['replace_at']:.3f}, against 416.150"
    return [
        *gas_plant_rows(),
        *plant_rows(),
        Row("The best age at which to replace a bearing", duration(seconds), accuracy=found),
    ]


if __name__ == "__main__":
    print(table(run()))
