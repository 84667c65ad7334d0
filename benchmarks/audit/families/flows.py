"""Variables that flow and jump, in the forms that have moment equations or a closed form."""

from __future__ import annotations

import mpmath
import numpy as np
from scipy import integrate, linalg, stats

from benchmarks.audit.cases import Answer, Case, Dice, built_in, component, short
from benchmarks.audit.families.markovian import erlang


def _amount(dice: Dice, size: float) -> tuple[str, float, float]:
    """A fixed or random amount, with its first two moments."""
    size, shape, sigma = short(size), dice.scale(0.5, 10), dice.between(0.2, 1)
    return dice.choice(
        [
            (f"{size}", size, size**2),
            (f"Exponential(mean={size})", size, 2 * size**2),
            (f"Uniform(low=0, high={size})", size / 2, size**2 / 3),
            (f"Gamma(shape={shape}, mean={size})", size, size**2 * (1 + 1 / shape)),
            (f"LogNormal(mean={size}, cv={sigma})", size, size**2 * (1 + sigma**2)),
            (f"stats.norm(0, {size})", 0, size**2),
        ]
    )


def linear_flow(dice: Dice) -> Case:
    """dx/dt = a - b x in each mode of a cycle, with affine and random resets."""
    usual, size, count = dice.scale(1, 1e4), dice.scale(1e-6, 1e6), dice.choice([1, 2, 2, 3])
    origin = dice.choice([0, 0, short(size * dice.scale(1, 300))])
    is_long_run = dice.chance(0.45)
    laws = [erlang(dice, usual * dice.scale(0.03, 3), 0.25) for _ in range(count)]
    start = _amount(dice, size) if dice.chance(0.5) else ("0", 0, 0)
    lines = [f"x = Variable(initial={origin or start[0]})"]
    start = start if not origin else ("", origin, origin**2)
    lines += [f"m{mode} = Mode({'initial=True' * (mode == 0)})" for mode in range(count)]
    firsts = np.cumsum([0] + [law.phases for law in laws])
    equations = np.zeros((firsts[-1], 3, firsts[-1], 3))
    for mode, law in enumerate(laws):
        pull = dice.scale(0.1, 10) if (is_long_run and mode == 0) or dice.chance(0.7) else 0
        push = short(size * dice.between(-1, 3)) if dice.chance(0.8) else 0
        lines.append(f"f{mode} = Flow(x, ({push} - {pull} * (x - {origin})) / ({usual}*H), during=m{mode})")
        a, b = (push + pull * origin) / usual, pull / usual
        kept, (text, mean, square), reset = 1, ("", 0, 0), ""
        if count == 1 or dice.chance(0.5):
            kept, (text, mean, square) = dice.choice([0, 1, dice.between(0.1, 0.9)]), _amount(dice, size)
            reset = f", reset={{x: {origin} + {kept} * (x - {origin}) + {text}}}"
            shift = origin * (1 - kept)
            mean, square = mean + shift, square + 2 * mean * shift + shift**2
        lines.append(f"t{mode} = m{mode}.to(m{(mode + 1) % count}, after={law.source}{reset})")
        for phase in range(firsts[mode], firsts[mode + 1]):
            equations[phase, :, phase] += np.array([[0, 0, 0], [a, -b, 0], [0, 2 * a, -2 * b]]) - law.rate * np.eye(3)
            jump = [[1, 0, 0], [mean, kept, 0], [square, 2 * kept * mean, kept**2]]
            is_last = phase == firsts[mode + 1] - 1
            equations[(phase + 1) % firsts[-1], :, phase] += law.rate * np.array(jump if is_last else np.eye(3))

    def reference(name: str, times: np.ndarray | None) -> Answer:
        power, width = 2 if name == "square" else 1, 3 * firsts[-1]
        units = np.tile((size + origin) ** np.arange(3.0), firsts[-1])
        matrix = equations.reshape(width, width) / units[:, None] * units
        row = np.zeros(width)
        row[power : 3 * (firsts[1] if name == "in_first_mode" else firsts[-1]) : 3] = units[power]
        if times is None:
            matrix[0] = np.arange(width) % 3 == 0
            return Answer(row @ np.linalg.solve(matrix, np.eye(width)[0]), 1e-12 * units[power])
        initial = np.append([1, *start[1:]], np.zeros(width - 3)) / units
        values = [row @ (linalg.expm(matrix * time) @ initial) for time in times]
        return Answer(np.array(values), 1e-12 * max(units[power], *np.abs(values)))

    measures = dice.some(
        {"mean": "Mean(model.x)", "square": "Mean(model.x**2)"} | {"in_first_mode": "Mean(model.x * model.m0)"}
    )
    return Case(component(lines), measures, None if is_long_run else dice.hours(usual), reference, "moment equations")


def reservoir(dice: Dice) -> Case:
    """A buffer that fills while a unit is up and drains while it is down: a fluid queue, in the long run."""
    usual, size = dice.scale(10, 1e5), dice.scale(1e-3, 1e7)
    life, repair = erlang(dice, usual, 0.4), erlang(dice, usual / dice.scale(1, 1e3), 0.4)
    drain = short(size / repair.mean / dice.scale(0.1, 15))
    fill = short(drain * repair.mean / life.mean * dice.scale(0.3, 100))
    lines = [
        f"level = Variable(initial={dice.choice([0, size])}, bounds=(0, {size}))",
        f"source = Unit(life={life.source}, repair={repair.source})",
        f"balance = Flow(level, where(source.up, {fill}, -{drain}) / H)\nup = source.up | (level > 0)",
    ]

    @mpmath.workdps(40 + int(3 * size / min(fill * life.mean, drain * repair.mean)))
    def reference(name: str, times: None) -> Answer:
        """F(x) = P(level <= x, phase) solves F' diag(drifts) = F Q, from nothing at 0 in the phases that fill."""
        rates = [mpmath.mpf(law.phases) / law.mean for law in (life, repair) for _ in range(law.phases)]
        drifts, ups, count = [fill] * life.phases + [-drain] * repair.phases, life.phases, len(rates)
        growth = mpmath.zeros(2 * count)
        for phase, rate in enumerate(rates):
            onward = (phase + 1) % count
            growth[phase, phase], growth[phase, onward] = -rate / drifts[phase], rate / drifts[onward]
            growth[phase, count + phase] = 1 / mpmath.mpf(size)
        across = mpmath.expm(growth * size)
        shares = mpmath.matrix([1 / rate for rate in rates]) / sum(1 / rate for rate in rates)
        empty = mpmath.lu_solve(across[ups:count, ups:count].T, shares[ups:, 0])
        value = {
            "unavailability": sum(empty),
            "failure_frequency": empty[len(empty) - 1] * rates[-1],
            "full": 1 - sum(empty.T * across[ups:count, :count]),
            "mean": size * (1 - sum(empty.T * across[ups:count, count:])),
        }[name]
        return Answer(float(value), 1e-14 * float(value))

    own = {"full": f"Probability(model.level >= {size})", "mean": "Mean(model.level)"}
    measures = dice.some(built_in(["unavailability", "failure_frequency"]) | own)
    return Case(component(lines), measures, None, reference, "fluid queue")


def shocks(dice: Dice) -> Case:
    """Damage from shocks: summed, counted, or healing between them."""
    gap, size, form = dice.scale(0.1, 1e4), dice.scale(1e-6, 1e6), dice.choice(["summed", "counted", "healing"])
    shape, needed = dice.scale(0.5, 8) if form == "summed" else 1, dice.scale(0.5, 30)
    limit = short(size * shape * needed)
    step = size if form == "counted" else f"Gamma(shape={shape}, scale={size})"
    lines = [
        "x = Variable(initial=0)",
        f"shock = Jump(rate=1 / ({gap}*H), reset={{x: x + {step}}})",
        f"up = x <= {limit}",
    ]
    counts = np.arange(1, 30_000)
    exceeds = (
        1.0 * (counts * size > limit * (1 + 1e-11))
        if form == "counted"
        else stats.gamma.sf(limit / size, counts * shape)
    )

    def summed(name: str, times: np.ndarray | None) -> Answer:
        if times is None:
            value = gap * (1 + (1 - exceeds).sum())
        elif name == "mean":
            value = times / gap * size * shape
        elif name == "failure_frequency":
            value = stats.poisson.pmf(counts - 1, times[:, None] / gap) @ np.diff(exceeds, prepend=0) / gap
        else:
            value = stats.poisson.pmf(counts, times[:, None] / gap) @ exceeds
        return Answer(value, 1e-11 * np.max(value))

    if form != "healing":
        curves = built_in(["unavailability", "unreliability", "failure_frequency"]) | {"mean": "Mean(model.x)"}
        question = (built_in(["mttf"]), None) if dice.chance(0.3) else (dice.some(curves), dice.hours(gap * needed / 2))
        return Case(component(lines), *question, summed, "closed form")
    memory = short(gap * needed * dice.scale(0.05, 1))
    lines.append(f"healing = Flow(x, -x / ({memory}*H))")
    law = stats.gamma(memory / gap, scale=size)
    values = {"unavailability": law.sf(limit), "failure_frequency": law.pdf(limit) * limit / memory, "mean": law.mean()}
    measures = dice.some(built_in(["unavailability", "failure_frequency"]) | {"mean": "Mean(model.x)"})
    return Case(component(lines), measures, None, lambda n, _: Answer(values[n], 1e-12 * values[n]), "closed form")


def degradation(dice: Dice) -> Case:
    """Steady wear plus shocks of a fixed or a random size, up to a threshold."""
    usual, size, shape = dice.scale(10, 1e5), dice.scale(1e-6, 1e6), dice.choice([0, 1, dice.scale(0.5, 10)])
    gap, share = short(usual * dice.scale(0.1, 3)), dice.scale(0.05, 0.8)
    step = f"Gamma(shape={shape}, mean={share} * {size})" if shape else f"{share} * {size}"
    lines = [
        f"x = Variable(initial=0)\nwearing = Flow(x, {size} / ({usual}*H))",
        f"shock = Jump(rate=1 / ({gap}*H), reset={{x: x + {step}}})\nup = x < {size}",
    ]
    counts = np.arange(1, 200)

    def failed(time: float) -> float:
        room = 1 - time / usual
        exceeds = stats.gamma.sf(room, counts * shape, scale=share / shape) if shape else counts * share >= room - 1e-12
        return 1.0 if room < 1e-12 else float(stats.poisson.pmf(counts, time / gap) @ exceeds)

    def reference(name: str, times: np.ndarray | None) -> Answer:
        if times is not None:
            values = np.array([failed(time) for time in times])
            return Answer(values, 1e-12 * values)
        steps = usual * (1 - share * np.arange(1, int(1 / share) + 1))
        return Answer(*integrate.quad(lambda time: 1 - failed(time), 0, usual, points=steps, epsabs=0, epsrel=1e-10))

    hours = None if dice.chance(0.3) else tuple(sorted({short(usual * dice.uniform(0.05, 1.2)) for _ in range(4)}))
    name = dice.choice(["unavailability", "unreliability"]) if hours else "mttf"
    return Case(component(lines), built_in([name]), hours, reference, "closed form")
