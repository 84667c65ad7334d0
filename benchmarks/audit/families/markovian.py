"""Models that become Markov chains once each Erlang law is expanded into its phases."""

from __future__ import annotations

from typing import NamedTuple

from benchmarks.audit.cases import Case, Dice, component, short
from benchmarks.audit.references.chains import Chain

KIND = "phase-type chain"


class Erlang(NamedTuple):
    phases: int
    mean: float

    @property
    def rate(self) -> float:
        return self.phases / self.mean

    @property
    def source(self) -> str:
        return (
            f"Gamma(shape={self.phases}, mean={self.mean}*H)" if self.phases > 1 else f"Exponential(mean={self.mean}*H)"
        )


def erlang(dice: Dice, mean: float, ages: float = 0.5) -> Erlang:
    return Erlang(dice.choice([2, 2, 3]) if dice.chance(ages) else 1, short(mean))


def _with(values: tuple, index: int, value) -> tuple:
    return (*values[:index], value, *values[index + 1 :])


class _Part(NamedTuple):
    """A part's place in a chain is its phase of life, counted from 0, or of repair, counted down from -1."""

    life: Erlang
    repair: Erlang

    @property
    def source(self) -> str:
        return f"Unit(life={self.life.source}, repair={self.repair.source})"

    def advance(self, phase: int) -> tuple[int, float]:
        if phase >= 0:
            return phase + 1 if phase + 1 < self.life.phases else -1, self.life.rate
        return phase - 1 if -phase < self.repair.phases else 0, self.repair.rate


def _parts(dice: Dice, count: int, usual: float, ages: float) -> list[_Part]:
    contrast = dice.contrast()
    part = lambda: _Part(
        erlang(dice, usual * dice.scale(0.5, 2), ages), erlang(dice, usual * dice.scale(0.5, 2) / contrast, ages)
    )
    return [part()] * count if dice.chance(0.4) else [part() for _ in range(count)]


def voting(dice: Dice) -> Case:
    """k out of n, with crews, load sharing, shocks, and parts that rest while the block is down."""
    count, usual = dice.choice([2, 2, 3, 3, 4]), dice.scale(10, 1e5)
    parts, k = _parts(dice, count, usual, {2: 0.6, 3: 0.3, 4: 0}[count]), dice.randint(1, count)
    crews, order = dice.randint(1, count - 1), dice.choice(["", "", "priority", "preemptive"])
    sharing, rests = dice.choice([0, 0, 1, dice.between(0.3, 2)]), dice.chance(0.2)
    shock = short(usual * dice.scale(3, 1e3)) if dice.chance(0.25) else 0
    is_up = lambda state: sum(phase >= 0 for phase in state[0]) >= k

    def queued(phases: tuple, queue: tuple) -> tuple:
        """The first `crews` in the queue are being repaired."""
        kept = [each for each in queue if phases[each] < 0]
        served = [each for each in queue[:crews] if phases[each] < 0]
        line = kept + [each for each in range(count) if phases[each] < 0 and each not in kept]
        if order:
            line = sorted(line) if order == "preemptive" else served + sorted(set(line) - set(served))
        return phases, (*sorted(line[:crews]), *line[crews:])

    def moves(state: tuple):
        phases, queue = state
        awake, working = is_up(state) or not rests, sum(phase >= 0 for phase in phases)
        for index, part in enumerate(parts):
            phase, rate = part.advance(phases[index])
            speed = awake * (count / working) ** sharing if phases[index] >= 0 else index in queue[:crews]
            yield queued(_with(phases, index, phase), queue), rate * speed
        if shock and awake:
            yield queued(tuple(min(phase, -1) for phase in phases), queue), 1 / shock

    crew = f"Crew({crews}, priority=True, preemptive={order == 'preemptive'})" if order else crews
    options = f", load_sharing={sharing}" * (sharing > 0) + ", ageing_while_down=False" * rests
    options += f", shock=Exponential(mean={shock}*H)" * (shock > 0)
    definition = f"model = KOutOfN({k}, [{', '.join(part.source for part in parts)}], crews={crew}{options})"
    return Case(definition, *dice.question(usual), Chain(((0,) * count, ()), moves, is_up), KIND)


def standby(dice: Dice) -> Case:
    """Cold, warm or hot spares, with or without one crew, and with or without switching back."""
    count, usual = dice.choice([2, 2, 3]), dice.scale(10, 1e5)
    parts, dormancy = (
        _parts(dice, count, usual, 0.6 if count == 2 else 0.25),
        dice.choice([0, 0, 1, dice.scale(0.01, 1)]),
    )
    crews, goes_back = dice.choice([1, count]), dice.chance(0.3)

    def moves(state: tuple):
        phases, queue, running = state
        for index, part in enumerate(parts):
            phase, rate = part.advance(phases[index])
            speed = (1 if index == running else dormancy) if phases[index] >= 0 else index in queue[:crews]
            after = _with(phases, index, phase)
            line = [each for each in queue if after[each] < 0] + [index] * (phases[index] >= 0 > phase)
            sound = [each for each in range(count) if after[each] >= 0]
            runs = running if running in sound and not goes_back else min(sound, default=None)
            yield (after, tuple(line if crews == 1 else sorted(line)), runs), rate * speed

    options = f", dormancy={dormancy}" * (dormancy > 0) + ", crews=1" * (crews == 1) + ", switch_back=True" * goes_back
    chain = Chain(((0,) * count, (), 0), moves, lambda state: state[2] is not None)
    return Case(f"model = Standby([{', '.join(p.source for p in parts)}]{options})", *dice.question(usual), chain, KIND)


def coupled(dice: Dice) -> Case:
    """Two parts written by hand, tied by guards, speeds and fire=, with a counter of failures that forces a stop."""
    usual = dice.scale(10, 1e5)
    parts = _parts(dice, 2, usual, 0.5)
    speeds = [dice.choice([1, 0, dice.scale(0.1, 30)]) for _ in parts]
    waits, cascade = dice.chance(0.4), dice.choice([0, 0, short(usual * dice.scale(1, 100))]) * all(speeds)
    limit, overhaul = dice.choice([0, dice.randint(1, 4)]), erlang(dice, usual / dice.scale(1, 100), 0)
    lasting, both = dice.choice([0, 0, dice.scale(1e-6, 0.3)]), dice.chance(0.5)

    def moves(state: tuple):
        phases, failures = state
        if None in phases:
            return
        counted = lambda after: (after, failures + (limit > 0 and phases[0] >= 0 > after[0]))
        if limit and failures == limit:
            yield (phases, 0), overhaul.rate
            return
        for index, part in enumerate(parts):
            (phase, rate), other_is_down = part.advance(phases[index]), phases[1 - index] < 0
            if other_is_down:
                rate *= speeds[index] if phases[index] >= 0 else not (waits and index == 1)
            fatal = lasting * (index == 1 and phases[1] < 0 == phase)
            yield counted(_with(phases, index, phase)), rate * (1 - fatal)
            yield ((None, None), 0), rate * fatal
        if cascade:
            yield counted(tuple(min(phase, -1) for phase in phases)), 1 / cascade

    def is_up(state: tuple) -> bool:
        phases, failures = state
        return (
            None not in phases and not (limit and failures == limit) and (all if both else any)(p >= 0 for p in phases)
        )

    def part_class(index: int) -> str:
        part, speed = parts[index], speeds[index]
        ageing = "guard=awake & ~alone" if speed == 0 else f"guard=awake, speed=where(alone, {speed}, 1)"
        target = f"{{up: 1 - {lasting}, scrapped: {lasting}}}" if index and lasting else "up"
        counts = limit > 0 and index == 0
        lines = [
            "alone = Parameter()\nawake = Parameter()\nup = Mode(initial=True)\ndown = Mode()",
            "scrapped = Mode()" * (target != "up"),
            "count = Variable(initial=0)" * counts,
            f"fail = up.to(down, after={part.life.source}, {ageing}{', reset={count: count + 1}' * counts})",
            f"restore = down.to({target}, after={part.repair.source}, guard=awake{' & ~alone' * (waits and index)})",
        ]
        return component(lines, f"Part{index}", is_model=False)

    lines = [
        "running = Mode(initial=True)",
        "a = Part0(alone=lambda self: self.b.down, awake=running)\nb = Part1(alone=a.down, awake=running)",
        f"stopped = Mode()\nhalt = running.to(stopped, when=a.count >= {limit})" * (limit > 0),
        f"resume = stopped.to(running, after={overhaul.source}, reset={{a.count: 0}})" * (limit > 0),
        f"cascade = Jump(rate=1 / ({cascade}*H), guard=running, fire=[a.fail, b.fail])" * (cascade > 0),
        f"up = running & (a.up {'&' if both else '|'} b.up){' & ~b.scrapped' * (lasting > 0)}",
    ]
    chain = Chain(((0, 0), 0), moves, is_up)
    return Case(part_class(0) + part_class(1) + component(lines), *dice.question(usual), chain, KIND)


def proof_tested(dice: Dice) -> Case:
    """Channels with hidden failures, and staggered tests that may miss them."""
    count, interval = dice.choice([1, 2, 2, 3]), dice.choice([168, 720, 2190, 8760])
    usual, ages = interval * dice.scale(1, 1e4), {1: 0.8, 2: 0.3, 3: 0}[count]
    life, repair = erlang(dice, usual, ages), dice.choice([None, erlang(dice, interval / dice.scale(2, 1e3), ages)])
    detection, k = dice.choice([1, dice.between(0.5, 0.99)]), dice.randint(1, count)
    firsts = [interval * (index + 1) / count for index in range(count)] if dice.chance(0.5) else [interval] * count
    part = _Part(life, repair)

    def moves(state: tuple):
        for index, phase in enumerate(state):
            if phase != "hidden":
                after, rate = part.advance(phase)
                yield _with(state, index, "hidden" if phase >= 0 > after else after), rate

    def test(index: int):
        found = lambda state: _with(state, index, -1 if repair else 0) if state[index] == "hidden" else state
        return lambda state: [(found(state), detection), (state, 1 - detection)]

    options = (f", repair={repair.source}" if repair else "") + f", detection={detection}" * (detection < 1)
    channels = (
        f"ProofTested(life={life.source}, test_interval={interval}*H, first_test={f}*H{options})" for f in firsts
    )
    is_up = lambda state: sum(phase != "hidden" and phase >= 0 for phase in state) >= k
    chain = Chain((0,) * count, moves, is_up, [(first, test(i)) for i, first in enumerate(firsts)], interval)
    measures, hours = dice.question(interval * 2)
    hours = hours and (tuple(interval * each for each in (0.5, 1, 3)) if dice.chance(0.2) else hours)
    return Case(f"model = KOutOfN({k}, [{', '.join(channels)}])", measures, hours, chain, KIND)


def shifts(dice: Dice) -> Case:
    """A unit that ages faster, and is repaired only, during part of each day. The day is kept in one of four ways."""
    period = dice.choice([24, 168])
    length, usual = short(period * dice.between(0.1, 0.9)), period * dice.scale(0.5, 30)
    part = _Part(erlang(dice, usual), erlang(dice, period * dice.scale(0.02, 2)))
    idle, works_nights = dice.choice([0, dice.scale(0.01, 1)]), dice.chance(0.4)

    def moves(state: tuple):
        phase, is_day = state
        after, rate = part.advance(phase)
        yield (after, is_day), rate * (1 if is_day else idle if phase >= 0 else works_nights)

    modes = "class Shift(Component):\n    day = Mode(initial=True)\n    night = Mode()\n"
    modes += f"    dawn = night.to(day, at=Every({period}*H))\n    dusk = day.to(night, "
    prelude, day = dice.choice(
        [
            ("", f"day = now % ({period}*H) < {length}*H"),
            (f"{modes}at=Every({period}*H, first={length}*H))\n", "shift = Shift()\nday = shift.day"),
            (f"{modes}after={length}*H)\n", "shift = Shift()\nday = shift.day"),
        ]
    )
    lines = [
        f"{day}\nup = Mode(initial=True)\ndown = Mode()",
        f"fail = up.to(down, after={part.life.source}, speed=where(day, 1, {idle}))",
        f"restore = down.to(up, after={part.repair.source}{', guard=day' * (not works_nights)})",
    ]
    ticks = [(length, lambda state: [((state[0], False), 1)]), (period, lambda state: [((state[0], True), 1)])]
    chain = Chain((0, True), moves, lambda state: state[0] >= 0, ticks, period)
    measures, hours = dice.question(period * 2)
    if "after=" in prelude and dice.chance(0.5):
        prelude = prelude.replace(f"at=Every({period}*H)", f"after=({period} - {length})*H")
    return Case(prelude + component(lines), measures, hours, chain, KIND)
