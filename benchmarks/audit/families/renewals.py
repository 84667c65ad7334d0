"""Models that are semi-Markov processes, or are made of them, however they are written."""

from __future__ import annotations

import itertools
import math

import numpy as np

from benchmarks.audit.cases import Answer, Case, Dice, built_in, component, short
from benchmarks.audit.durations import any_law, common_law
from benchmarks.audit.references.laws import Law, delay, expectation, from_hazard, quadrature
from benchmarks.audit.references.renewal import SemiMarkov, alternating


def _case(definition: str, question: tuple, reference) -> Case:
    return Case(definition, *question, reference, "renewal theory" if question[1] is None else "Laplace inversion")


def _starting_age(dice: Dice, life: Law, usual: float) -> float:
    age = short(usual * dice.scale(0.01, 1.5))
    return age if dice.chance(0.25) and life.survival(np.array(age)) > 1e-3 else 0.0


def unit(dice: Dice) -> Case:
    """One repairable unit, perhaps used already, perhaps replaced at a fixed age."""
    usual = dice.scale(10, 1e5)
    life, repair = any_law(dice, usual, 0.03), any_law(dice, usual / dice.contrast(), 0.15)
    options = f"life={life.source}, repair={repair.source}"
    if dice.chance(0.75) or life.density is None:
        age = _starting_age(dice, life, usual)
        options += f", initial_age={age}*H" * (age > 0)
        return _case(f"model = Unit({options})", dice.question(usual), alternating(life, repair, age))
    limit = delay(short(usual * dice.scale(0.2, 2)))
    stop = any_law(dice, usual / dice.contrast(), 0.3) if dice.chance(0.7) else None
    options += f", replace_at={limit.source}" + (f", replacement={stop.source}" if stop else "")
    states = [[(life, {1: 1}), (limit, {2 if stop else 0: 1})], [(repair, {0: 1})], [(stop, {0: 1})] if stop else []]
    return _case(f"model = Unit({options})", dice.question(usual), SemiMarkov(states, [True, False, False]))


def semi_markov(dice: Dice) -> Case:
    """Several modes, with competing laws, speeds, random targets and dead ends."""
    count, usual, contrast = dice.randint(3, 5), dice.scale(10, 1e5), dice.contrast()
    up = [True, *(dice.chance(0.5) for _ in range(count - 2)), False]
    lines = [f"m{state} = Mode({'initial=True' * (state == 0)})" for state in range(count)]
    states = []
    for state in range(count):
        exits = []
        for way in range(0 if state and dice.chance(0.08) else dice.choice([1, 1, 2, 2, 3])):
            has_delay = any(law.density is None for law, _ in exits)
            law = any_law(dice, usual * dice.scale(0.3, 3) / (1 if up[state] else contrast), 0.12 * (not has_delay))
            first = dice.randrange(count) if way else (state + 1) % count
            targets, text = {first: 1.0}, f"m{first}"
            if dice.chance(0.3):
                other, p = dice.choice([each for each in range(count) if each != first]), dice.scale(1e-4, 0.9)
                targets, text = {first: 1 - p, other: p}, f"{{m{first}: 1 - {p}, m{other}: {p}}}"
            speed = dice.scale(0.3, 3) if dice.chance(0.15) else 1
            lines.append(f"t{state}{way} = m{state}.to({text}, after={law.source}{f', speed={speed}' * (speed != 1)})")
            exits.append((law.sped(speed), targets))
        states.append(exits)
    lines.append(f"up = {' | '.join(f'm{state}' for state in range(count) if up[state])}")
    return _case(component(lines), dice.question(usual), SemiMarkov(states, up))


def wear(dice: Dice) -> Case:
    """Wear grows along a flow from a fixed or random start. It raises the failure rate, or fails at a threshold."""
    usual, size, rising = dice.scale(10, 1e5), dice.scale(1e-6, 1e6), dice.choice([1, 1, -1])
    origin = dice.choice([0, 0, short(size * dice.scale(0.1, 100))])
    curve = dice.choice([0, dice.between(-0.8, -0.1), dice.between(0.2, 5)])
    worn = f"(({rising}) * (x - {origin}) / {size})"
    wear_at = lambda t: np.expm1(curve * t / usual) / curve if curve else t / usual
    age_at = lambda w: usual * np.log1p(curve * w) / curve if curve else usual * w
    speed_at = lambda t: np.exp(curve * t / usual) / usual
    repair = any_law(dice, usual / dice.contrast(), 0.15)
    start, ways, lines = f"{origin}", [], []
    form = dice.choice(["random start", "threshold", "rate", "rate and threshold", "clock"])
    if form == "random start":
        spread, end = dice.between(0.1, 0.9), age_at(1.0)
        start = "Uniform(low={!r}, high={!r})".format(*sorted([origin, origin + rising * size * spread]))
        first = end - age_at(spread)
        survival = lambda t: np.clip(wear_at(np.maximum(end - t, 0)) / spread, 0, 1)
        density = lambda t: (t > first) * (t < end) * speed_at(np.maximum(end - t, 0)) / spread
        ways.append(Law("", survival, density, np.linspace(first, end, 5), end))
    elif "threshold" in form:
        ways.append(delay(age_at(1.0)))
    if ways:
        lines.append(f"wear_out = up.to(down, when={worn} {dice.choice(['>', '>='])} 1)")
    if form.startswith("rate"):
        base, slope = dice.choice([0, dice.scale(0.01, 1)]), dice.scale(0.3, 3)
        integral = lambda t: (wear_at(t) - t / usual) / curve if curve else (t / usual) ** 2 / 2
        hazard = lambda t: (base + slope * wear_at(t)) / usual
        ways.append(from_hazard("", hazard, lambda t: base * t / usual + slope * integral(t), usual))
        lines.append(f"fail = up.to(down, rate=({base} + {slope} * {worn}) / ({usual}*H))")
    if form == "clock":
        life, start = any_law(dice, usual, 0), "0"
        ways.append(life)
        lines.append(f"fail = up.to(down, after={life.source}, clock=x)")
    else:
        lines.append(f"ageing = Flow(x, {rising * size} / ({usual}*H) * (1 + {curve} * {worn}), during=up)")
    head = [f"x = Variable(initial={start})", "up = Mode(initial=True)", "down = Mode()"]
    lines.append(f"restore = down.to(up, after={repair.source}, reset={{x: {start}}})")
    reference = SemiMarkov([[(law, {1: 1}) for law in ways], [(repair, {0: 1})]], [True, False])
    return _case(component(head + lines), dice.question(usual), reference)


def cold_standby(dice: Dice) -> Case:
    """Two like units and one crew. Each start of a unit, with the other just failed, is a renewal."""
    usual = dice.scale(10, 1e5)
    life, repair = any_law(dice, usual, 0), any_law(dice, usual / dice.scale(1, 1e4), 0.2)

    def reference(name: str, times: None) -> Answer:
        mean = expectation(life, lambda x: x)
        outlasted = expectation(life, repair.survival, repair)
        nodes, weights = quadrature([Law("", repair.survival, None, np.union1d(repair.marks, life.marks))])
        # The distribution function, without the cancellation of 1 - survival where it is small.
        worn = np.where(life.survival(nodes) < 0.999, 1 - life.survival(nodes), _integrated(life, nodes))
        outage = weights @ (repair.survival(nodes) * worn)
        value = {"unavailability": outage, "failure_frequency": outlasted}.get(name, 0) / (mean + outage)
        if name == "mttf":
            value = mean * (1 + 1 / outlasted) if outlasted > 0 else math.inf
        # The marks leave out tails, which matter where an outage needs one.
        doubt = 1e-9 + 1e-18 / max(outlasted, 1e-300)
        return Answer(value, doubt * value if 0 < value < math.inf else 0.0 if repair.end < math.inf else math.inf)

    part = f"Unit(life={life.source}, repair={repair.source})"
    measures = dice.some(built_in(["unavailability", "failure_frequency", "mttf"]))
    return _case(f"model = Standby([{part} for _ in range(2)], crews=1)", (measures, None), reference)


def _integrated(law: Law, ages: np.ndarray) -> np.ndarray:
    edges = np.union1d(np.append(law.marks, 0), ages)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges)[:, None] / 2
    masses = (law.density(edges[:-1, None] + halves * (1 + nodes)) * halves) @ weights
    return np.append(0, np.cumsum(masses))[np.searchsorted(edges, ages)]


def _structure(dice: Dice, parts: list[int], depth: int = 0):
    """Source text, and whether the block is up given its parts. Parts may be shared."""
    if len(parts) == 1:
        return f"p{parts[0]}", lambda up: up[parts[0]]
    groups = [[each] for each in parts]
    if len(parts) > 2 and depth < 1:
        cut = dice.randrange(1, len(parts))
        groups = [parts[:cut], parts[cut - dice.chance(0.3) * (cut > 1) :]]
    texts, tests = zip(*(_structure(dice, each, depth + 1) for each in groups), strict=True)
    k = dice.randint(1, len(groups))
    head = {1: "Parallel(", len(groups): "Series("}.get(k, f"KOutOfN({k}, ")
    return f"{head}[{', '.join(texts)}])", lambda up: sum(test(up) for test in tests) >= k


def independent(dice: Dice) -> Case:
    """Blocks of independent units, repairable or not."""
    usual, is_repairable, count = dice.scale(10, 1e5), dice.chance(0.6), dice.randint(2, 5)
    contrast, lines, lives, units = dice.contrast(), [], [], []
    for part in range(count):
        life = any_law(dice, usual * dice.scale(0.5, 2), 0) if dice.chance(0.5) else common_law(dice, usual)
        repair = any_law(dice, usual / contrast) if is_repairable else None
        age = _starting_age(dice, life, usual)
        options = (f", repair={repair.source}" if repair else "") + f", initial_age={age}*H" * (age > 0)
        lines.append(f"p{part} = Unit(life={life.source}{options})")
        lives.append(life.aged(age))
        units.append(alternating(life, repair, age))
    text, is_up = _structure(dice, list(range(count)))
    states = list(itertools.product([1, 0], repeat=count))

    def chance(up: bool, downs: list) -> np.ndarray:
        terms = (math.prod(1 - d if u else d for u, d in zip(s, downs, strict=True)) for s in states if is_up(s) == up)
        return sum(terms)

    def reference(name: str, times: np.ndarray | None) -> Answer:
        if name == "mttf":
            nodes, weights = quadrature([Law("", None, None, np.unique(np.concatenate([e.marks for e in lives])))])
            alive = [life.survival(nodes) for life in lives]
            up = sum(math.prod(a if u else 1 - a for u, a in zip(s, alive, strict=True)) for s in states if is_up(s))
            return Answer(weights @ up, 1e-10 * (weights @ up))
        downs = [each("unavailability", times) for each in units]
        value, more = (chance(False, [np.clip(d.value + k * d.error, 0, 1) for d in downs]) for k in (0, 1))
        return Answer(value, 2 * np.abs(more - value) + 1e-14 * value)

    hours = None if dice.chance(0.35) else dice.hours(usual)
    name = "unavailability" if is_repairable else "unreliability" if hours else "mttf"
    return _case("\n".join([*lines, f"model = {text}"]), (built_in([name]), hours), reference)
