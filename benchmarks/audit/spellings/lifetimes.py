"""One unit: its laws by name, by scipy, by hazard or by stages, and a fixed life as a threshold."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.audit.cases import Case
from benchmarks.audit.spellings.words import Speller, component, hours, per_hour


class Law(NamedTuple):
    """`hazard` is a formula in {0}, the age. An Erlang law has `stages`."""

    frozen: Any
    names: tuple[str, ...]
    hazard: str | None = None
    stages: int = 0


def some_law(s: Speller, size: float) -> Law:
    scale, shape, stages, sigma = hours(size), s.pick(0.7, 1.5, 2, 3), s.pick(1, 2, 3), s.pick(0.3, 0.8)
    weibull, lognormal = stats.weibull_min(shape, scale=size), stats.lognorm(sigma, scale=size)
    terms = [f"({{0}} / {scale}) ** {k} / {math.factorial(k)}" for k in range(stages)]
    return s.pick(
        Law(
            weibull,
            (
                f"Weibull(shape={shape}, scale={scale})",
                f"Weibull(shape={shape}, mean={hours(float(weibull.mean()))})",
                f"stats.weibull_min({shape}, scale={scale})",
                f"stats.exponweib(1, {shape}, scale={scale})",
                f"stats.gengamma(1, {shape}, scale={scale})",
            ),
            s.pick(
                f"{shape} / {scale} * ({{0}} / {scale}) ** {shape - 1}",
                f"{shape} * np.power({{0}}, {shape - 1}) / {scale} ** {shape}",
                f"{shape} / {scale} * sympy.exp({shape - 1} * {s.pick('np', 'sympy')}.log({{0}} / {scale}))",
            ),
        ),
        Law(
            stats.gamma(stages, scale=size),
            (
                f"Gamma(shape={stages}, scale={scale})",
                f"Gamma(shape={stages}, mean={stages} * {scale})",
                f"stats.erlang({stages}, scale={scale})",
                f"stats.chi2({2 * stages}, scale={scale} / 2)",
            ),
            f"{terms[-1]} / ({' + '.join(terms)}) / {scale}",
            stages,
        ),
        Law(
            lognormal,
            (
                f"LogNormal(mu=math.log({scale}), sigma={sigma})",
                f"LogNormal(mean={hours(float(lognormal.mean()))}, cv={float(lognormal.std() / lognormal.mean())})",
                f"LogNormal(median={scale}, error_factor={float(lognormal.ppf(0.95) / size)})",
                f"stats.lognorm({sigma}, scale={scale})",
            ),
        ),
        Law(
            stats.uniform(size / 2, size),
            (
                f"Uniform(low={scale} / 2, high=1.5 * {scale})",
                f"stats.uniform({scale} / 2, {scale})",
                f"stats.beta(1, 1, loc={scale} / 2, scale={scale})",
            ),
        ),
        Law(
            stats.gompertz(0.1, scale=size),
            (f"stats.gompertz(0.1, scale={scale})",),
            f"0.1 / {scale} * {s.exp(f'{{0}} / {scale}')}",
        ),
    )


def named(s: Speller, law: Law) -> str:
    return s.pick(*law.names, *[f"Hazard(lambda age: {law.hazard.format('age')})"] * 2 if law.hazard else ())


def _wearing(s: Speller, law: Law, size: float, repair: str | None) -> str:
    """A component whose life has the law."""
    modes, mend = (
        "up, down = Mode(initial=True), Mode()",
        lambda extra="": f"repair = down.to(up, after={repair}{extra})" * bool(repair),
    )
    age = "age = Variable()\nageing = Flow(age, 1, during=up)"
    options = [
        f"model = Unit(life={named(s, law)}, repair={repair})",
        component(f"life = {named(s, law)}", f"repair = {repair}" * bool(repair), base="Unit"),
        component(modes, f"fail = up.to(down, after={named(s, law)})", mend()),
        component(modes, f"life = Parameter({named(s, law)})", "fail = up.to(down, after=life)", mend()),
        component(
            modes,
            "age = Variable()",
            f"fail = up.to(down, after={named(s, law)}, clock=age)",
            mend(", reset={age: 0}"),
        ),
    ]
    drawn = s.choice(law.names)
    left = f"left = Variable(initial={drawn}, bounds=(0, None))\nwearing = Flow(left, -1, during=up)"
    options.append(
        component(modes, left, f"fail = up.to(down, when={s.at_most('left', 0)})", mend(f", reset={{left: {drawn}}}"))
    )
    if law.hazard:
        options.append(
            component(modes, age, f"fail = up.to(down, rate={law.hazard.format('age')})", mend(", reset={age: 0}"))
        )
    if law.hazard and not repair:
        options.append(component(modes, f"fail = up.to(down, rate={law.hazard.format('now')})"))
    if law.stages:
        names = [*(f"stage{k}" for k in range(law.stages)), "down"]
        steps = [f"step{k} = {names[k]}.to({names[k + 1]}, {s.at_rate(1 / size)})" for k in range(law.stages)]
        declared = [f"{name} = Mode(initial={name == 'stage0'})" for name in names]
        units = f"[Unit(life={s.exponential(1 / size)}) for _ in range({law.stages})]"
        options += [component(*declared, "up = ~down", *steps, mend().replace("to(up", "to(stage0"))] * 2
        options += [f"model = Standby({units})"] * (law.stages > 1 and not repair)
    return s.choice(options)


def laws(s: Speller) -> Case:
    """A unit that alternates between a life and a repair."""
    size = s.pick(10.0, 1000.0, 50_000.0)
    life, repair = some_law(s, size), some_law(s, size / s.pick(10, 200)) if s.random() < 0.5 else None

    def truth(name: str, times: np.ndarray | None) -> Any:
        up, down = life.frozen.mean(), repair.frozen.mean() if repair else math.inf
        if times is None:
            return {"mttf": up, "unavailability": 1 / (1 + up / down), "failure_frequency": 1 / (up + down)}[name]
        return life.frozen.sf(times) if name == "reliability" else life.frozen.cdf(times)

    curves = ("reliability", "unreliability", *["unavailability"] * (not repair))
    limits = ("mttf", *["unavailability", "failure_frequency"] * bool(repair))
    times = [size * each for each in sorted(s.sample([0.2, 0.7, 1, 1.3, 2.5], 2))]
    return s.case(_wearing(s, life, size, repair and named(s, repair)), truth, curves, limits, times)


def _wear_out(s: Speller, life: float) -> tuple[str, str]:
    """Members by which a unit wears out after a fixed time up, and what its repair must reset."""
    span, level = hours(life), s.pick(1, 0.3, 250)
    flowing = lambda start, velocity, bounds=None: (
        f"x = Variable(initial={start}, bounds={bounds})\nwearing = Flow(x, {velocity}, during=up)\n"
    )
    rising, when = flowing(0, f"{level} / {span}"), lambda condition: f"wear_out = up.to(down, when={condition})"
    return s.pick(
        (f"wear_out = up.to(down, after={span})", ""),
        (f"wear_out = up.to(down, after={level}, speed={level} / {span})", ""),
        (f"x = Variable()\nwear_out = up.to(down, after={span}, clock=x)", "x: 0"),
        (rising + when(s.below(level, "x")), "x: 0"),
        (rising + when(s.equal("x", level)), "x: 0"),
        (rising + when(f"~{s.whole_below(s.whole('x', level), 1)}"), "x: 0"),
        (rising + when(s.below(level**2, s.pick("x ** 2", "x * x", "np.square(x)"))), "x: 0"),
        (rising + when(s.below("math.e", s.exp(f"x / {level}"))), "x: 0"),
        (rising + when(f"{s.least('x', level)} >= {level}"), "x: 0"),
        (flowing(0, f"{level} / {span}", (0, level)) + when(s.at_most(level, "x")), "x: 0"),
        (flowing(level, f"-{level} / {span}") + when(s.below("x", 0)), f"x: {level}"),
        (flowing(level, f"-x / {span}") + when(s.below("x", f"{level} / math.e")), f"x: {level}"),
        (flowing(4, f"-2 * {s.pick('np', 'sympy')}.sqrt(x) / {span}", (0, 4)) + when(s.below("x", 1)), "x: 4"),
        ("x = Variable()\n" + when(s.below(span, "(now - x)")), "x: now"),
    )


def thresholds(s: Speller) -> Case:
    """A unit that fails at random, or else wears out at a fixed age."""
    life = s.pick(12.0, 700.0, 43_800.0)
    failure, repair = s.rate(0.2, 2) / life, s.rate(3, 100) / life
    wear, reset = _wear_out(s, life)
    definition = component(
        "up, down = Mode(initial=True), Mode()",
        f"fail = up.to(down, {s.at_rate(failure)})",
        wear,
        f"repair = down.to(up, rate={per_hour(repair)}, reset={{{reset}}})",
    )

    def truth(name: str, times: np.ndarray | None) -> Any:
        up = -math.expm1(-failure * life) / failure
        if times is None:
            return {"mttf": up, "unavailability": 1 / (1 + up * repair), "failure_frequency": 1 / (up + 1 / repair)}[
                name
            ]
        alive = np.exp(-failure * times) * (times < life)
        return alive if name == "reliability" else 1 - alive

    times = [life * each for each in sorted(s.sample([0.3, 0.9, 1.1, 2], 2))]
    return s.case(
        definition, truth, ("reliability", "unreliability"), ("mttf", "unavailability", "failure_frequency"), times
    )
