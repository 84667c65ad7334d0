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

# For each parameter of the gas plant, a step that raises the unavailability by a like amount.
_STEPS = {
    "a.failure_rate": 5e-5,
    "b.failure_rate": 1e-4,
    "a.repair_time.mu": 0.025,
    "b.repair_time.mu": 0.025,
    "a.repair_time.sigma": 0.01,
    "b.repair_time.sigma": 0.01,
    "capacity": -20_000,
}


def _moved(count: int) -> GasPlant:
    """The gas plant, with every parameter moved by so many steps."""
    starts = (
        lambda step: lambda plant: plant.stress / 2000 + step,
        lambda step: lambda plant: plant.stress / 400 + step,
        lambda step: 0.23 + step,
        lambda step: 0.50 + step,
        lambda step: 2.25 + step,
        lambda step: 1.83 + step,
        lambda step: 220_000 * math.exp(step / 220_000),
    )
    values = {path: start(count * step) for (path, step), start in zip(_STEPS.items(), starts, strict=True)}
    return with_parameters(GasPlant(), values)


def gas_plant_row() -> Row:
    """It is checked by five-point differences, along a direction in which all the parameters move."""
    values = [steady_state(_moved(count), ["unavailability"])["unavailability"] for count in (-2, -1, 1, 2)]
    differenced = (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / 12
    solving, _ = timed(lambda: steady_state(GasPlant(), ["unavailability"]), 2, warm_up=False)
    seconds, found = timed(lambda: sensitivity(GasPlant(), parameters=list(_STEPS)), 2, warm_up=False)
    along = sum(step * found[path] for path, step in _STEPS.items())
    return Row(
        f"The gas plant's sensitivities to its {len(_STEPS)} parameters",
        duration(seconds),
        ratio=f"{seconds / solving:.1f} solves",
        accuracy=f"{abs(along / differenced - 1):.0e} from differences, with all moved together",
    )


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
        gas_plant_row(),
        *plant_rows(),
        Row("The best age at which to replace a bearing", duration(seconds), accuracy=found),
    ]


if __name__ == "__main__":
    print(table(run()))
