"""Calendars: shifts that repeat, rounds on instants, and phases that follow one another."""

from __future__ import annotations

import math
from itertools import pairwise

from benchmarks.audit.cases import Case
from benchmarks.audit.spellings.answers import CURVES, Chain, Stage, two_states
from benchmarks.audit.spellings.words import Speller, component, hours, per_hour

_MODES = "up, down = Mode(initial=True), Mode()"


def window(s: Speller, step: int, count: int, first: int, end: int) -> str:
    """A condition that holds in steps `first` to `end` - 1 of every `count`, whatever it does on their edges."""
    period, start, stop, width = (hours(step * each) for each in (count, first, end, end - first))
    middle, flags = hours(step * (first + end) / 2), [int(first <= k < end) for k in range(count)]
    phase = s.remainder("now", period)
    number = s.pick(
        s.remainder(s.whole("now", hours(step)), count),
        s.whole(phase, hours(step)),
        f"((np.ceil(now / {hours(step)}) - 1) % {count})",
        f"Profile(range({count}), step={hours(step)}, periodic=True)",
    )
    is_among = lambda wanted: " | ".join(s.equal(number, k) for k in range(count) if flags[k] == wanted)
    cosine, edge = s.pick("np.cos", "0 * now + sympy.cos"), math.cos(math.pi * (end - first) / count)
    return s.pick(
        s.both(s.below(start, phase), s.below(phase, stop)),
        s.below(s.remainder(f"(now - {start})", period), width),
        s.below(f"abs({phase} - {middle})", f"{width} / 2"),
        s.both(f"~{s.whole_below(number, first)}", s.whole_below(number, end)),
        s.both(f"~{s.whole_below(number, first)}", s.whole_below(number, end)),
        f"({is_among(1)})",
        f"(~({is_among(0)}))",
        s.below(edge, f"({cosine}(2 * np.pi * (now - {middle}) / {period}))"),
        s.less(0, f"Profile({flags}, step={hours(step)}, periodic=True)"),
        s.equal(f"Profile([1, 0], times=[{start}, {stop}], period={period})", 1),
        s.less(f"np.sign({phase} - {start}) * np.sign({phase} - {stop})", 0),
        s.less(0.5, f"(np.heaviside({phase} - {start}, 1) - np.heaviside({phase} - {stop}, 1))"),
    )


def shift_members(s: Speller, step: int, count: int, first: int, end: int) -> str:
    """Members that define the condition `on`, by a formula or by a state of their own."""
    period, start, stop, width = (hours(step * each) for each in (count, first, end, end - first))
    rest, modes = hours(step * (count - end + first)), "off, on = Mode(initial=True), Mode()"
    formula = window(s, step, count, first, end)
    child = lambda *lines: "class Shift(Component):\n" + "".join(f"    {each}\n" for each in lines) + _USE_SHIFT
    every = lambda date: f"at=Every({period}, first={date})"
    with_state = s.pick(
        child(modes, f"begin = off.to(on, {every(start)})", f"end = on.to(off, {every(stop)})"),
        child(modes, f"begin = off.to(on, {every(start)})", f"end = on.to(off, after={width})"),
        child(
            modes,
            f"begin = off.to(on, after={rest}, initial_age={hours(step * (count - end))})",
            f"end = on.to(off, after={width})",
        ),
        child(modes, f"begin = off.to(on, when={formula})", f"end = on.to(off, when=~{formula})"),
        "flag = Variable(initial=0)\n"
        f"begin, end = Jump({every(start)}, reset={{flag: 1}}), Jump({every(stop)}, reset={{flag: 0}})\n"
        f"on = {s.less(0, 'flag')}",
        "dial = Variable(initial=0)\nturning = Flow(dial, 1)\n"
        f"midnight = Jump(when={s.below(period, 'dial')}, reset={{dial: 0}})\n"
        f"on = {s.both(s.below(start, 'dial'), s.below('dial', stop))}",
    )
    return s.pick(f"on = {formula}", f"on = {formula}", f"on = {formula}", with_state)


_USE_SHIFT = "shift = Shift()\non = shift.on"


def _gated(s: Speller, name: str, ends: str, rate: float) -> str:
    """A transition at a rate, only while `on` holds."""
    plain = f"{name} = {ends}, {s.at_rate(rate)}"
    return s.pick(
        f"{plain}, guard=on)",
        f"{plain}, speed=1 * on)",
        f"{name} = {ends}, rate={s.where('on', per_hour(rate), 0)})",
        f"{name} = {ends}, rate={per_hour(rate)} * on)",
        f"{plain})\npause = Throttle({name}, {s.pick('guard=on', 'speed=' + s.where('on', 1, 0))})",
    )


def shifts(s: Speller) -> Case:
    """A unit that is repaired, or that fails, only during a part of each cycle."""
    step, count = s.pick((24, 7), (8, 3), (1, 24), (730, 12), (6, 4))
    first = s.randrange(count - 1)
    end = s.randrange(first + 1, count + (first > 0))
    failure, repair, gates_repair = s.rate(0.03, 1) / (step * count), s.rate(0.3, 10) / (step * count), s.random() < 0.6
    on, off = two_states(failure, repair), two_states(failure * gates_repair, repair * (not gates_repair))
    chain = Chain([Stage(step * first, off), Stage(step * (end - first), on), Stage(step * (count - end), off)])
    if gates_repair:
        jumps = f"fail = up.to(down, {s.at_rate(failure)})", _gated(s, "repair", "down.to(up", repair)
    else:
        jumps = _gated(s, "fail", "up.to(down", failure), f"repair = down.to(up, {s.at_rate(repair)})"
    definition = component(_MODES, shift_members(s, step, count, first, end), *jumps)
    if gates_repair and s.random() < 0.15:
        unit = f"Unit(life={s.exponential(failure)}, repair={s.exponential(repair)})"
        definition = f"model = Series([{unit}], crews=Crew(1, shift={window(s, step, count, first, end)}))"
    times = sorted({step * s.randrange(1, 5 * count) * s.pick(1, 1, 1.1) for _ in range(3)})
    return s.case(definition, chain, CURVES, ("unavailability", "mttf"), times)


def instants(s: Speller, period: int, first: int, may_last: bool = True) -> str:
    """A condition that holds on the instants first, first + period and so on, and perhaps at time 0.

    One that lasts ends on its instant, so that the unit ages from there as in the other spellings.
    """
    length, since = hours(period), s.pick(f"(now - {hours(first)})", f"(now + {hours(period - first)})")
    return s.pick(
        s.equal(s.remainder("now", length), hours(first % period)),
        s.equal(s.remainder(since, length), 0),
        s.at_most(s.remainder(since, length), 0),
        *[s.less(hours((1 - 1e-10) * period), f"{since} % {length}")] * may_last,
        s.equal(f"np.ceil({since} / {length})", s.whole(since, length)),
        s.equal(f"np.sin(np.pi * {since} / {length})", 0),
    )


def rounds(s: Speller) -> Case:
    """A unit whose failures are mended on periodic rounds, of which some may be left out."""
    period, count = s.pick(24, 168, 730, 8760), s.pick(1, 1, 3, 7)
    first, failure = period // s.pick(1, 1, 2) if count == 1 else period, s.rate(0.01, 1) / period
    rates, every = two_states(failure, 0), f"Every({hours(period)}, first={hours(first)})"
    stages = [Stage(first, rates, True), Stage(period - first, rates)]
    guard, dates = "True", [first + k * period for k in range(20)]
    if count > 1:
        stages = [Stage(period, rates, k < count - 1) for k in range(count)]
        phase, number = s.remainder("now", hours(period * count)), s.whole("now", hours(period))
        guard = s.pick(
            s.less(0, phase), f"({phase} != 0)", s.less(0, f"{number} % {count}"), f"({number} % {count} >= 1)"
        )
        dates = [date for date in dates if date % (period * count)]
    fired = f"repair = down.to(up, guard={guard})\n"
    spellings = [
        f"repair = down.to(up, at={every}, guard={guard})",
        f"repair = down.to(up, when={instants(s, period, first, count == 1)}, guard={guard})",
        f"repair = down.to(up, when={instants(s, period, first, count == 1)} & {guard})",
        f"repair = down.to({{up: 1 * {guard}, down: 1 - {guard}}}, at={every})",
        f"{fired}round = Jump(at={every}, fire=[repair])",
        f"{fired}round = Jump(after={hours(period)}, initial_age={hours(period - first)}, fire=[repair])",
        f"{fired}dial = Variable(initial={hours(period - first)})\nturning = Flow(dial, 1)\n"
        f"round = Jump(when={s.at_most(hours(period), 'dial')}, reset={{dial: 0}}, fire=[repair])",
    ]
    limits = ("unavailability", "mttf")
    definition = component(_MODES, f"fail = up.to(down, {s.at_rate(failure)})", s.choice(spellings))
    if (kind := s.random()) < 0.1:
        listed = f"repair = down.to(up, at={s.pick('list', 'np.array', 'tuple')}(np.array({dates}) * H))"
        definition, limits = component(_MODES, f"fail = up.to(down, {s.at_rate(failure)})", listed), ("mttf", "mttf")
    elif kind < 0.3 and count == 1:
        calendar = f"test_interval={hours(period)}, first_test={hours(first)}"
        definition = f"model = ProofTested(life={s.exponential(failure)}, {calendar})"
    times = sorted({period * s.randrange(1, 30) / 2 + s.pick(0, 0, 5) for _ in range(3)})
    return s.case(definition, Chain(stages), CURVES, limits, times)


def _staircase(s: Speller, x: str, step: int, edges: list[int], rates: list[float]) -> str:
    """Each rate up to its edge, which is a number of steps, and the last for ever."""
    number, texts = s.whole(x, hours(step)), [per_hour(rate) for rate in rates]
    before = lambda edge: s.pick(
        s.below(x, hours(step * edge)), s.whole_below(number, edge), s.at_most(f"np.ceil({x} / {hours(step)})", edge)
    )
    nested = texts[-1]
    for edge, text in reversed(list(zip(edges, texts, strict=False))):
        nested = s.pick("where", "np.where") + f"({before(edge)}, {text}, {nested})"
    pairs = list(zip(edges, pairwise(texts), strict=True))
    table = [rates[sum(k >= edge for edge in edges)] for k in range(edges[-1] + 1)]
    return s.pick(
        nested,
        nested,
        texts[0] + "".join(f" + ({new} - {old}) * ~{before(edge)}" for edge, (old, new) in pairs),
        texts[0] + "".join(f" + ({new} - {old}) * sympy.Heaviside({x} - {hours(step * e)})" for e, (old, new) in pairs),
        f"np.select([{', '.join(map(before, edges))}], [{', '.join(texts[:-1])}], {texts[-1]})",
        f"np.interp({number}, range({len(table)}), np.array({table}) / H)",
        *[
            f"Profile({table}, step={hours(step)}) / H",
            f"Profile({rates}, times=np.array({[0, *edges]}) * {hours(step)}) / H",
        ]
        * (x == "now"),
    )


def phases(s: Speller) -> Case:
    """A failure rate that changes a few times, and then stays."""
    step, edges = s.pick(100, 8760, 24, 1), sorted(s.sample(range(1, 9), s.pick(1, 2, 3)))
    rates = [s.rate(0.02, 1) / step for _ in range(len(edges) + 1)]
    lengths = [step * (end - start) for start, end in pairwise([0, *edges, math.inf])]
    chain = Chain([Stage(length, two_states(rate, 0)) for length, rate in zip(lengths, rates, strict=True)])
    stairs = lambda x: _staircase(s, x, step, edges, rates)
    changes = (
        f"Jump(at=[{hours(step * e)}], reset={{stress: {per_hour(r)}}})" for e, r in zip(edges, rates[1:], strict=True)
    )
    fail = s.pick(
        f"fail = up.to(down, rate={stairs('now')})",
        f"fail = up.to(down, rate={stairs('now')})",
        f"fail = up.to(down, after=Exponential(rate={stairs('now')}))",
        f"fail = up.to(down, after=Weibull(shape=1, scale=H), speed=({stairs('now')}) * H)",
        f"fail = up.to(down, after=Hazard(lambda age: {stairs('age')}))",
        f"fail = up.to(down, after=Hazard(lambda age: {stairs('age')}))",
        f"age = Variable()\nageing = Flow(age, 1)\nfail = up.to(down, rate={stairs('age')})",
        f"stress = Variable(initial={per_hour(rates[0])})\nchanges = [{', '.join(changes)}]\n"
        "fail = up.to(down, rate=stress)",
    )
    times = sorted({step * s.randrange(1, 20) / 2 for _ in range(3)})
    return s.case(component(_MODES, fail), chain, CURVES, ("mttf",) * 2, times)
