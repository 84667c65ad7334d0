"""Spares, inspected wear and safety functions, each against a value that was found outside the package."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from benchmarks.harness import Row, duration, table, timed
from models.safety_loop import safety_loop
from pdmpdsl import (
    Degrading,
    Exponential,
    GammaProcess,
    KOutOfN,
    LogNormal,
    ProofTested,
    Result,
    Spares,
    Unit,
    optimize,
    solve,
    steady_state,
)

TITLE = "Spares, wear and safety functions"
FOOTNOTE = """The references are the product form for spares, and the renewal formula for wear. Those of the safety
tables are the formulas of IEC 61508-6, annex B, which are themselves approximations, good to a few percent."""

LEAD_TIMES = {"exponential": Exponential(mean=2000), "fixed": 2000, "log-normal": LogNormal(mean=2000, cv=1)}
SAFETY_TABLES = [  # k, n, dangerous failure rate, diagnostic coverage, beta, PFD, PFH
    (1, 2, 2.5e-6, 0, 0.02, 3.736e-4, 1.027e-7),
    (1, 2, 2.5e-6, 0.9, 0.1, 1.121e-4, 2.547e-8),
    (2, 3, 2.5e-5, 0.99, 0.2, 2.450e-4, 5.140e-8),
]


def pumps(lead_time: Any) -> Result:
    store = Spares(3, lead_time=lead_time)
    model = KOutOfN(5, [Unit(life=Exponential(rate=1e-4), spares=store) for _ in range(6)])
    return steady_state(model, {"down": "unavailability", "empty": store.stockout})


def liner() -> Degrading:
    costs = {"inspection_cost": 5, "replacement_cost": 50, "failure_cost": 100}
    return Degrading(wear=GammaProcess(shape=1, scale=1), failure_at=20, inspect_every=4, replace_at=13, **costs)


def voted(k: int, n: int, rate: float, diagnosed: float, beta: float) -> Result:
    lives = {"life": Exponential(rate=rate * (1 - diagnosed)), "detected_life": Exponential(rate=rate * diagnosed)}
    channels = [ProofTested(**lives, test_interval=8760, repair=8) for _ in range(n)]
    return steady_state(KOutOfN(k, channels, beta=beta, beta_detected=beta / 2), ["pfd", "pfh"])


def run() -> list[Row]:
    spares = {"down": 5.971766856e-3, "empty": 0.1189404927}
    rows = [
        _row(f"Six pumps and three spares; {name} lead time", lambda law=law: pumps(law), spares)
        for name, law in LEAD_TIMES.items()
    ]
    wear = {"cost": 4.572264581, "unavailability": 1.560966408e-3}
    rows += [_row("Inspected gamma wear: cost and down time", lambda: steady_state(liner()), wear), _best_policy()]
    for *case, pfd, pfh in SAFETY_TABLES:
        work = f"{case[0]}oo{case[1]} with {case[3]:.0%} diagnostic coverage and repairs of 8 hours: PFD and PFH"
        rows.append(_row(work, lambda case=case: voted(*case), {"pfd": pfd, "pfh": pfh}))
    seconds, loop = timed(lambda: solve(safety_loop(), 175_200, ["pfd"]), 1, warm_up=False)
    accuracy = f"estimated error {loop.error['pfd'][0] / loop['pfd'][0]:.0e}"
    return [*rows, Row("The safety loop with partial strokes: PFD over 20 years", duration(seconds), accuracy=accuracy)]


def _row(work: str, compute: Callable[[], Result], references: dict[str, float]) -> Row:
    seconds, result = timed(compute, 1)
    distance = max(abs(result[name] / value - 1) for name, value in references.items())
    return Row(work, duration(seconds), accuracy=f"{distance:.0e} from the reference")


def _best_policy() -> Row:
    box = {"inspect_every": (2, 12), "replace_at": (8, 18)}
    seconds, best = timed(lambda: optimize(liner(), "cost", box, rtol=1e-3), 1, warm_up=False)
    accuracy = f"{abs(best.value / 4.051042 - 1):.0e} from the least cost"
    return Row("Its cheapest period and threshold, rtol=1e-3", duration(seconds), accuracy=accuracy)


if __name__ == "__main__":
    print(table(run()))
