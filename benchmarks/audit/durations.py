"""Random laws, from narrow to heavy-tailed, in every form that the language has."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks.audit.cases import Dice, short
from benchmarks.audit.references.laws import Law, delay, exponential, from_hazard, from_scipy, weibull


def any_law(dice: Dice, usual: float, delays: float = 0.1) -> Law:
    """A law whose durations are near `usual`; a fixed delay with the probability `delays`."""
    usual = short(usual)
    if dice.chance(delays):
        return delay(usual)
    kinds = [_weibull, _lognormal, _gamma, _exponential, _uniform, _hazard, _empirical, _scipy]
    return dice.choices(kinds, [6, 5, 3, 3, 1, 2, 0.7, 2])[0](dice, usual)


def common_law(dice: Dice, usual: float) -> Law:
    """One of the laws that data books are full of."""
    if dice.chance(0.5):
        return weibull(dice.choice([0.8, 1.2, 1.5, 2, 2.5, 3, 4]), short(usual))
    return _lognormal(dice, short(usual), dice.between(0.4, 1.3)) if dice.chance(0.6) else exponential(short(usual))


def _exponential(dice: Dice, usual: float) -> Law:
    return exponential(usual)


def _weibull(dice: Dice, usual: float) -> Law:
    shape = dice.scale(0.7, 4) if dice.chance(0.7) else dice.scale(0.3, 20)
    if dice.chance(0.5):
        return weibull(shape, usual)
    return replace(weibull(shape, usual / math.gamma(1 + 1 / shape)), source=f"Weibull(shape={shape}, mean={usual}*H)")


def _lognormal(dice: Dice, usual: float, sigma: float | None = None) -> Law:
    sigma = sigma or (dice.scale(0.3, 1.5) if dice.chance(0.7) else dice.scale(0.05, 3))
    form, median = dice.randrange(3), usual
    if form == 0:
        source = f"mu=np.log({usual}*H), sigma={sigma}"
    elif form == 1:
        cv = short(math.sqrt(math.expm1(sigma**2)))
        source, sigma, median = f"mean={usual}*H, cv={cv}", math.sqrt(math.log1p(cv**2)), usual / math.hypot(1, cv)
    else:
        factor = short(math.exp(1.645 * sigma))
        source, sigma = f"median={usual}*H, error_factor={factor}", math.log(factor) / stats.norm.ppf(0.95)
    return from_scipy(f"LogNormal({source})", stats.lognorm(sigma, scale=median))


def _gamma(dice: Dice, usual: float) -> Law:
    shape = dice.scale(0.3, 100)
    return from_scipy(f"Gamma(shape={shape}, mean={usual}*H)", stats.gamma(shape, scale=usual / shape))


def _uniform(dice: Dice, usual: float) -> Law:
    low, high = short(usual * dice.choice([0, dice.uniform(0.1, 0.9)])), short(usual * dice.uniform(1.1, 2))
    return from_scipy(f"Uniform(low={low}*H, high={high}*H)", stats.uniform(low, high - low))


def _hazard(dice: Dice, usual: float) -> Law:
    """A bathtub, Gompertz's law, or a rate that steps at some age."""
    a, b, form = dice.scale(0.05, 2), dice.scale(0.3, 4), dice.randrange(3)
    text, hazard, cumulative = [
        (
            f"{a} * 10 * sympy.exp(-30 * X) + {b} * X**3",
            lambda x: a * 10 * np.exp(-30 * x) + b * x**3,
            lambda x: -a / 3 * np.expm1(-30 * x) + b * x**4 / 4,
        ),
        (f"{a} * sympy.exp({b} * X)", lambda x: a * np.exp(b * x), lambda x: a / b * np.expm1(b * x)),
        (
            f"where(X < 1, {a}, {b})",
            lambda x: np.where(x < 1, a, b),
            lambda x: a * np.minimum(x, 1) + b * np.maximum(x - 1, 0),
        ),
    ][form]
    source = f"Hazard(lambda age: ({text.replace('X', f'(age / ({usual}*H))')}) / ({usual}*H))"
    return from_hazard(source, hazard, cumulative, 1.0, (1.0,)).sped(1 / usual)


def _empirical(dice: Dice, usual: float) -> Law:
    samples = np.unique([short(usual * dice.weibullvariate(1, 2)) for _ in range(dice.choice([4, 10, 60]))])
    knots = np.concatenate([samples[:1], (samples[1:] + samples[:-1]) / 2, samples[-1:]])
    spread = stats.rv_histogram((np.ones(len(samples)), knots), density=False)
    return Law(f"Empirical(np.array({samples.tolist()}) * H)", spread.sf, spread.pdf, knots, knots[-1])


def _scipy(dice: Dice, usual: float) -> Law:
    name, shapes, shift = dice.choice(
        [
            ("lomax", (dice.scale(1.5, 5),), 0),
            ("fisk", (dice.scale(1.5, 8),), 0),
            ("weibull_min", (dice.scale(1, 3),), short(usual * dice.scale(0.05, 1))),
            ("invweibull", (dice.scale(2, 6),), 0),
            ("halfnorm", (), 0),
            ("beta", (dice.scale(1, 4), dice.scale(1, 4)), short(usual / 2)),
        ]
    )
    source = f"stats.{name}({''.join(f'{each}, ' for each in shapes)}loc={shift}*H, scale={usual}*H)"
    law = from_scipy(source, getattr(stats, name)(*shapes, loc=shift, scale=usual))
    if name == "fisk":  # scipy finds its survival as 1 - cdf, which loses the tail's share of the mean
        return replace(law, survival=lambda x: 1 / (1 + (x / usual) ** shapes[0]))
    return law
