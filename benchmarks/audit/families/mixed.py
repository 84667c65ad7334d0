"""Models with no independent answer, which mix the features of the language freely."""

from __future__ import annotations

from benchmarks.audit.cases import Case, Dice, built_in, component, short
from benchmarks.audit.durations import any_law, common_law


def _law(dice: Dice, usual: float, delays: float = 0.15) -> str:
    return (any_law(dice, usual, delays) if dice.chance(0.4) else common_law(dice, usual)).source


def _exponential(usual: float) -> str:
    return f"Exponential(mean={short(usual)}*H)"


def library(dice: Dice) -> Case:
    """Two or three dependent parts with general laws."""
    usual, contrast, count = dice.scale(10, 1e5), dice.scale(2, 300), dice.choice([2, 2, 2, 3])

    def part(has_ages: bool) -> str:
        life = _law(dice, usual, 0) if has_ages else _exponential(usual)
        repair = _law(dice, usual / contrast, 0.4) if has_ages and dice.chance(0.7) else _exponential(usual / contrast)
        extra = dice.choice(["", "", "", f", initial_age={short(usual / 5)}*H", f", replace_at={short(usual * 0.7)}*H"])
        return f"Unit(life={life}, repair={repair}{extra * has_ages})"

    parts = [part(True)] * 2 if count == 2 and dice.chance(0.4) else [part(index < 2) for index in range(count)]
    shared = ["crews=1", "crews=Crew(1, priority=True, preemptive=True)", f"shock={_exponential(20 * usual)}"]
    if dice.chance(0.45):
        block, own = "Standby(", [f"dormancy={dice.scale(0.05, 1)}", f"switch_failure={dice.scale(1e-3, 0.2)}"]
    else:
        block, own = f"KOutOfN({dice.randint(1, count)}, ", ["load_sharing=1", "ageing_while_down=False"]
    options = dice.sample([dice.choice(shared[:2]), shared[2], *own], dice.randint(1, 2))
    return Case(f"model = {block}[{', '.join(parts)}], {', '.join(options)})", *dice.question(usual / 2))


def maintenance(dice: Dice) -> Case:
    """Imperfect repair, periodic servicing, and inspection of a unit that degrades before it fails."""
    usual, contrast, form = dice.scale(10, 1e5), dice.scale(5, 1e3), dice.randrange(4)
    life, repair = common_law(dice, usual).source, _law(dice, usual / contrast, 0.4)
    every = f"Every({short(usual * dice.scale(0.2, 2))}*H)"
    if form == 0:
        options = f"repair_effect={dice.between(0.2, 0.95)}"
        return Case(f"model = Unit(life={life}, repair={repair}, {options})", *dice.question(usual))
    if form == 1:
        options = dice.choice(["", ", detection=0.8", f", detected_life={_exponential(2 * usual)}"])
        definition = f"model = ProofTested(life={life}, repair={repair}, test_interval={every[6:-1]}{options})"
        return Case(definition, *dice.question(usual))
    if form == 2:
        lines = [
            "age = Variable(initial=0)\nup = Mode(initial=True)\ndown = Mode()",
            f"fail = up.to(down, after={life}, clock=age)\nrestore = down.to(up, after={repair}, reset={{age: 0}})",
            f"service = Jump(at={every}, reset={{age: {dice.choice([0, dice.between(0.1, 0.9)])} * age}})",
        ]
    else:
        lines = [
            "good = Mode(initial=True)\nworn = Mode()\ndown = Mode()\nup = ~down",
            f"degrade = good.to(worn, after={life})\nfail = worn.to(down, after={_law(dice, usual / 3, 0.2)})",
            f"inspect = worn.to({{good: 0.9, worn: 0.1}}, at={every})\nrestore = down.to(good, after={repair})",
        ]
    return Case(component(lines), *dice.question(usual))


def control(dice: Dice) -> Case:
    """A level or a temperature, held by a thermostat or stuck on a threshold, with a heater that fails."""
    usual, size = dice.scale(0.1, 1e3), dice.scale(1e-3, 1e4)
    at = lambda share: short(size * share)
    loss = dice.choice([f"x / ({usual}*H)", f"{at(0.5)} / ({usual}*H)", f"{size} * (x / {size})**2 / ({usual}*H)"])
    life = usual * dice.scale(2, 100)
    start = dice.choice([at(0.55), f"Uniform(low={at(0.45)}, high={at(0.65)})"])
    lines = [
        f"x = Variable(initial={start}, bounds=(0, {size}))",
        f"heater = Unit(life={_law(dice, life, 0) if dice.chance(0.25) else _exponential(life)}, "
        f"repair={_law(dice, usual) if dice.chance(0.3) else _exponential(usual)})",
    ]
    if dice.chance(0.6):
        lines += [
            f"on = Mode(initial=True)\noff = Mode()\nstart = off.to(on, when=x < {at(0.4)})",
            f"stop = on.to(off, when=x >= {at(0.7)})",
        ]
    else:
        lines.append(f"on = x < {at(0.7)}")
    lines.append(f"balance = Flow(x, {at(dice.between(0.9, 3))} / ({usual}*H) * (on & heater.up) - {loss})")
    lines.append(f"up = x > {at(dice.between(0.05, 0.35))}")
    measures, hours = dice.question(2 * usual, 0.5)
    return Case(component(lines), measures | ({"mean": "Mean(model.x)"} if dice.chance(0.5) else {}), hours)


def free_form(dice: Dice) -> Case:
    """Random modes and one bounded variable, with any trigger and any reset on each transition."""
    usual, size, count = dice.scale(0.1, 1e4), dice.scale(1e-3, 1e5), dice.randint(2, 3)
    at = lambda low, high: short(size * dice.between(low, high))
    per_hour = f"/ ({usual}*H)"
    lines = [
        f"x = Variable(initial={dice.choice([0, size, at(0, 1), f'Uniform(low=0, high={size})'])}, bounds=(0, {size}))"
    ]
    lines += [f"m{mode} = Mode({'initial=True' * (mode == 0)})" for mode in range(count)]
    for mode in range(count):
        velocity = dice.choice([at(-2, 2), at(-2, 2), f"({at(-0.5, 1.5)} - x)", f"x * (1.2 - x / {size})", None])
        lines.append(f"f{mode} = Flow(x, {velocity} {per_hour}, during=m{mode})" * (velocity is not None))
        onward = f"m{(mode + 1) % count}"
        random = [f"rate={dice.scale(0.2, 5)} {per_hour}", f"rate=(0.2 + 3 * (x / {size})**2) {per_hour}"]
        triggers = [dice.choice([*random, f"after={_law(dice, usual)}"])]
        # Forced jumps leave only the first mode, so they cannot set one another off without end.
        forced = [f"when=x {dice.choice(['>', '>=', '<', '<='])} {at(0.1, 0.9)}"] * 3 * (mode == 0)
        others = [*forced, f"at=Every({short(usual * dice.scale(0.5, 3))}*H)", f"{random[0]}, guard=x > {at(0.1, 0.9)}"]
        triggers += [dice.choice(others)] * dice.chance(0.6)
        for way, trigger in enumerate(triggers):
            value = dice.choice([0, at(0, 1), "x / 2", f"x + {at(-0.4, 0.4)}", f"x + Exponential(mean={at(0.1, 0.4)})"])
            reset = f", reset={{x: {value}}}" * dice.chance(0.4)
            target = f"{{{onward}: 0.7, m{count - 1}: 0.3}}" if mode == 0 and count > 2 and dice.chance(0.3) else onward
            lines.append(f"t{mode}{way} = m{mode}.to({target}, {trigger}{reset})")
    lines.append(f"up = ~m{count - 1}{dice.choice(['', f' | (x > {at(0.1, 0.9)})'])}")
    threshold = at(0.1, 0.9)
    hours = None if dice.chance(0.5) else dice.hours(usual)
    own = {
        "mean": "Mean(model.x)",
        "high": f"Probability(model.x > {threshold})",
        "first": f"Reached(model.x > {threshold}, before=~model.up)",
        "entries": f"{'Average' * bool(hours)}(Frequency(model.x > {threshold}))",
    }
    own |= {"total": "Cumulative(Probability(model.x <= 0))"} if hours else {}
    names = ["unavailability", "unreliability" if hours else "mttf"]
    return Case(component(lines), dice.some(own | built_in(names)), hours)
