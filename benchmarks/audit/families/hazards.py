"""Failure rates that follow a drawn value, the calendar, or a virtual age."""

from __future__ import annotations

import math

import numpy as np
from scipy import integrate, stats

from benchmarks.audit.cases import Answer, Case, Dice, built_in, component, short
from benchmarks.audit.durations import any_law
from benchmarks.audit.references.laws import expectation, from_scipy


def frailty(dice: Dice) -> Case:
    """A unit whose failure rate is drawn once, and kept."""
    usual, shape, sigma = dice.scale(10, 1e5), dice.scale(2.5, 30), dice.scale(0.1, 1.5)
    factor = dice.choice(
        [
            from_scipy(f"Gamma(shape={shape}, mean=1)", stats.gamma(shape, scale=1 / shape)),
            from_scipy(f"LogNormal(mu=0, sigma={sigma})", stats.lognorm(sigma)),
            from_scipy(f"Uniform(low={sigma}, high=2)", stats.uniform(sigma, 2 - sigma)),
        ]
    )
    repair = short(dice.contrast() / usual)
    lines = [
        f"z = Variable(initial={factor.source})\nup = Mode(initial=True)\ndown = Mode()",
        f"fail = up.to(down, rate=z / ({usual}*H))\nrestore = down.to(up, rate={repair} / H)",
    ]

    def given(name: str, rate: np.ndarray, time: float) -> np.ndarray:
        down = -rate / (rate + repair) * np.expm1(-(rate + repair) * time)
        known = {"unavailability": down, "failure_frequency": rate * (1 - down), "mttf": 1 / rate}
        return known.get(name, -np.expm1(-rate * time))

    def reference(name: str, times: np.ndarray | None) -> Answer:
        at = [math.inf] if times is None else times
        values = np.array([expectation(factor, lambda z, time=time: given(name, z / usual, time)) for time in at])
        return Answer(values, 1e-10 * values)

    hours = None if dice.chance(0.4) else dice.hours(usual)
    names = ["unavailability", "failure_frequency", "unreliability" if hours else "mttf"]
    return Case(component(lines), dice.some(built_in(names)), hours, reference, "closed form")


def seasons(dice: Dice) -> Case:
    """A failure rate that follows the calendar: waves, ramps, burn-in, a stormy spell; or minimal repair."""
    usual, depth, span = dice.scale(10, 1e5), dice.between(0.1, 1), dice.scale(0.03, 3)
    if dice.chance(0.25):
        return _minimal_repair(dice, usual)
    text, shape = dice.choice(
        [
            (f"1 + {depth} * sympy.sin(2 * np.pi * T)", lambda t: 1 + depth * np.sin(2 * np.pi * t)),
            (f"{depth} + T**2", lambda t: depth + t**2),
            (f"{depth} + 10 * sympy.exp(-T)", lambda t: depth + 10 * np.exp(-t)),
            (f"{depth} + 30 * sympy.exp(-(10 * (T - 1))**2)", lambda t: depth + 30 * np.exp(-((10 * (t - 1)) ** 2))),
            ("np.interp(T, [0, 1, 2], [1, 4, 0.5])", lambda t: np.interp(t, [0, 1, 2], [1, 4, 0.5])),
        ]
    )
    period, repair = short(usual * span), short(dice.scale(1, 100) / usual)
    lines = [
        "up = Mode(initial=True)\ndown = Mode()",
        f"fail = up.to(down, rate=({text.replace('T', f'(now / ({period}*H))')}) / ({usual}*H))",
        f"restore = down.to(up, rate={repair} / H)",
    ]

    def reference(name: str, times: np.ndarray) -> Answer:
        def slopes(time: float, state: np.ndarray) -> list[float]:
            rate = shape(time / period) / usual
            return [rate * (1 - state[0]) - repair * state[0], rate, state[0]]

        def by(tolerance: float) -> np.ndarray:
            options = {"rtol": tolerance, "atol": 1e-18, "max_step": max(period / 10, times[-1] / 2000)}
            down, hazard, total = integrate.solve_ivp(slopes, (0, times[-1]), [0, 0, 0], "LSODA", times, **options).y
            return {"unavailability": down, "unreliability": -np.expm1(-hazard), "pfd": total / times}[name]

        rough, fine = by(1e-10), by(1e-12)
        return Answer(fine, np.abs(fine - rough).max() + 1e-11 * fine)

    measures = dice.some(built_in(["unavailability", "unreliability", "pfd"]))
    return Case(component(lines), measures, dice.hours(usual), reference, "differential equation")


def _minimal_repair(dice: Dice, usual: float) -> Case:
    life = any_law(dice, usual, 0)
    hours = tuple(each for each in dice.hours(usual / 2) if life.survival(np.array(each)) > 1e-20)
    hours = hours if len(hours) > 1 else (short(usual / 4),) if life.survival(np.array(usual / 3)) > 0 else (0.01,)
    lines = ["age = Variable(initial=0)", f"fail = Jump(after={life.source}, clock=age)"]

    def reference(name: str, times: np.ndarray) -> Answer:
        value = -np.log(life.survival(times))
        return Answer(value, 1e-12 * value + 1e-15)

    return Case(component(lines), {"count": "Cumulative(Frequency(model.fail))"}, hours, reference, "closed form")


def serviced(dice: Dice) -> Case:
    """A virtual age that periodic services reduce and failures leave alone, so that its path is known."""
    usual, kept = dice.scale(10, 1e5), dice.choice([0, dice.between(0.1, 0.9)])
    period, speed = short(usual * dice.scale(0.1, 1) * (1 - kept)), dice.choice([1, 1, dice.between(0.3, 1)])
    life = any_law(dice, usual, 0)
    while not 1e-6 < life.survival(np.array(speed * period / (1 - kept))) < 1 - 1e-4:
        life = any_law(dice, usual, 0)
    is_counted = dice.chance(0.5)
    lines = [
        "age = Variable(initial=0)",
        "fail = Jump(" if is_counted else "up = Mode(initial=True)\ndown = Mode()\nfail = up.to(down, ",
        f"service = Jump(at=Every({period}*H), reset={{age: {kept} * age}})",
    ]
    lines[1] += f"after={life.source}, clock=age, speed={speed})"
    hazard = lambda start, length: np.log(life.survival(start) / life.survival(start + speed * length))
    starts = speed * period * kept * (1 - kept ** np.arange(400.0)) / (1 - kept)
    before = np.append(0, np.cumsum(hazard(starts, period)))

    def reference(name: str, times: np.ndarray | None) -> Answer:
        if times is None:
            value = hazard(starts[-1], period) / period
            return Answer(value, 1e-14 / period)
        done = np.floor(times / period + 1e-12).astype(int)
        total = before[done] + hazard(starts[done], np.maximum(times - done * period, 0))
        return Answer(total if name == "count" else -np.expm1(-total), 1e-13 * (1 + total))

    if is_counted and dice.chance(0.4):
        return Case(component(lines), {"entries": "Frequency(model.fail)"}, None, reference, "closed form")
    measures = {"count": "Cumulative(Frequency(model.fail))"} if is_counted else built_in(["unreliability"])
    return Case(component(lines), measures, dice.hours(2 * period), reference, "closed form")
