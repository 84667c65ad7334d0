"""Calendars that meet other things: ageing, many-valued series, and several units at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import pairwise, product
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from benchmarks.audit.cases import Case
from benchmarks.audit.spellings.calendars import instants, shift_members, window
from benchmarks.audit.spellings.lifetimes import named, some_law
from benchmarks.audit.spellings.systems import vote
from benchmarks.audit.spellings.words import Speller, component, hours, per_hour

Curve = Callable[[np.ndarray], np.ndarray]
_MODES = "up, down = Mode(initial=True), Mode()"


def _area(curve: Curve, edges: Iterable[float], end: float, start: float = 0.0) -> float:
    """The integral of a curve that is smooth between the edges."""
    marks = np.unique([start, end, *(each for each in edges if start < each < end)])
    (nodes, weights), halves = leggauss(24), np.diff(marks)[:, None] / 2
    return float(np.sum(curve(marks[:-1, None] + halves * (nodes + 1)) * weights * halves))


def usage(s: Speller) -> Case:
    """A unit that ages only during a part of each cycle."""
    step, count = s.pick((24, 7), (8, 3), (730, 12))
    first = s.randrange(count - 1)
    end = s.randrange(first + 1, count + (first > 0))
    period, width = step * count, step * (end - first)
    law = some_law(s, width * s.pick(0.8, 2.5))
    formula, life = window(s, step, count, first, end), named(s, law)
    gate = s.pick("guard={0}", "speed=1 * {0}", "speed=where({0}, 1, 0)")
    own = lambda *lines: component(_MODES, shift_members(s, step, count, first, end), *lines)
    definition = s.pick(
        own(f"fail = up.to(down, after={life}, {gate.format('on')})"),
        own("age = Variable()\nageing = Flow(age, 1, during=on)", f"fail = up.to(down, after={life}, clock=age)"),
        component(f"unit = Unit(life={life})", "up = unit.up", f"rest = Throttle(unit, {gate.format(formula)})"),
    )

    def truth(name: str, times: np.ndarray | None) -> Any:
        if times is None:
            return law.frozen.mean() + step * first + (period - width) * law.frozen.sf(width * np.arange(1, 5000)).sum()
        used = times // period * width + np.clip(times % period - step * first, 0, width)
        return law.frozen.sf(used) if name == "reliability" else law.frozen.cdf(used)

    times = sorted({period * s.randrange(1, 12) / 3 + 1.5 for _ in range(2)})
    return s.case(definition, truth, ("reliability", "unreliability"), ("mttf",), times)


def _series(s: Speller, x: str, step: int, values: list[float], is_linear: bool) -> str:
    """A periodic series in x."""
    count, length = len(values), hours(step)
    period, points = hours(step * count), f"np.arange({count + 1}) * {length}"
    phase, closed = s.remainder(x, period), [*values, values[0]]
    number = s.pick(s.whole(phase, length), f"({s.whole(x, length)} % {count})")
    if is_linear:
        options = [
            f"np.interp({phase}, {points}, {closed})",
            f"np.interp({x} / {length} % {count}, range({count + 1}), {closed})",
            f"np.interp({x}, {points}, {closed}, period={period})",
            f"({values[0]} + sum(rise * np.clip({phase} / {length} - k, 0, 1) "
            f"for k, rise in enumerate(np.diff({closed}))))",
        ]
    else:
        options = [
            f"np.interp({number}, range({count}), {values})",
            f"sum(value * ({number} == k) for k, value in enumerate({values}))",
            f"np.select([{phase} < edge for edge in ({points})[1:]], {values}, {values[-1]})",
        ]
    profiles = (
        f"Profile({values}, step={length}, periodic=True, linear={is_linear})",
        f"Profile({values * 2}, step={length}, periodic=True, linear={is_linear})",
        f"Profile({closed}, times={points}, period={period}, linear={is_linear})",
    )
    return s.pick(*options, *profiles * (x == "now"))


def _values_at(times: np.ndarray, step: int, values: list[float], is_linear: bool) -> np.ndarray:
    if is_linear:
        return np.interp(times / step, range(len(values)), values, period=len(values))
    return np.array(values)[(times // step).astype(int) % len(values)]


def seasons(s: Speller) -> Case:
    """A failure rate that follows a periodic series."""
    step, count, is_linear = s.pick(1, 24, 730), s.pick(3, 12, 20), s.random() < 0.4
    values, rate = [s.pick(0, *range(1, 12)) for _ in range(count - 1)] + [5], s.rate(0.01, 0.3) / (step * count)
    series = lambda x: _series(s, x, step, values, is_linear)
    fail = s.pick(
        f"rate={per_hour(rate)} * {series('now')}",
        f"{s.at_rate(rate)}, speed={series('now')}",
        f"after=Weibull(shape=1, scale={hours(1 / rate)}), speed={series('now')}",
        f"after=Hazard(lambda age: {per_hour(rate)} * {series('age')})",
    )
    slopes = np.diff([*values, values[0]]) * is_linear
    totals = np.append(0, np.cumsum(values + slopes / 2))

    def alive(times: np.ndarray) -> np.ndarray:
        steps, part = np.divmod(times / step, 1)
        cycles, k = np.divmod(steps.astype(int), count)
        return np.exp(
            -rate * step * (cycles * totals[-1] + totals[k] + np.array(values)[k] * part + slopes[k] * part**2 / 2)
        )

    def truth(name: str, times: np.ndarray | None) -> Any:
        if times is None:
            return _area(alive, step * np.arange(count), step * count) / (1 - alive(np.array(step * count)))
        return alive(times) if name == "reliability" else 1 - alive(times)

    times = sorted({step * count * s.randrange(1, 12) / 4 for _ in range(2)})
    definition = component(_MODES, f"fail = up.to(down, {fail})")
    return s.case(definition, truth, ("reliability", "unreliability"), ("mttf",), times)


def _chances(downs: list[np.ndarray]) -> Iterable[tuple[tuple[int, ...], np.ndarray]]:
    """Each way for independent units to be up or down, and its probability."""
    for ups in product((0, 1), repeat=len(downs)):
        yield ups, math.prod((1 - down if up else down for up, down in zip(ups, downs, strict=True)), start=np.ones(1))


def _curves(down: Curve, edges: list[float], period: float, settled: float) -> Callable[[str, np.ndarray | None], Any]:
    def truth(name: str, times: np.ndarray | None) -> Any:
        if times is None:
            return _area(lambda t: down(t + settled), edges, period) / period
        return down(times) if name == "unavailability" else [_area(down, edges, time) for time in times]

    return truth


def loads(s: Speller) -> Case:
    """Generators that must meet a load."""
    step, count, is_linear = s.pick(1, 6), s.pick(4, 24), s.random() < 0.3
    sizes = [s.pick(10, 20, 50) for _ in range(s.pick(2, 3, 6))]
    values = [s.randrange(5, sum(sizes), 5) + 0.5 * is_linear for _ in range(count)]
    rates = [(s.rate(0.002, 0.02), s.rate(0.05, 0.5)) for _ in sizes]
    units = ", ".join(f"Unit(life={s.exponential(a)}, repair={s.exponential(b)})" for a, b in rates)
    supply = s.pick("size * unit.up", "where(unit.up, size, 0)", "size - size * ~unit.up")
    meets = s.pick(s.at_most("load", "supply"), f"~{s.less('supply', 'load')}", "np.maximum(load - supply, 0) == 0")
    definition = component(
        f"units = [{units}]",
        f"supply = sum({supply} for size, unit in zip({sizes}, units))",
        f"load = {_series(s, 'now', step, values, is_linear)}",
        f"up = {meets}",
    )

    def down(times: np.ndarray) -> np.ndarray:
        load, downs = (
            _values_at(times, step, values, is_linear),
            [-a / (a + b) * np.expm1(-(a + b) * times) for a, b in rates],
        )
        return sum(chance * (np.dot(ups, sizes) < load) for ups, chance in _chances(downs))

    lines = enumerate(pairwise([*values * 4, values[0]]))
    crossings = [k + (x - a) / (b - a) for k, (a, b) in lines for x in range(0, 300, 10) if min(a, b) < x < max(a, b)]
    edges = [step * each for each in (*range(4 * count), *crossings)]
    times = sorted({step * (s.randrange(3 * count) + 0.37) for _ in range(2)})
    truth = _curves(down, edges, step * count, settled=step * count * 1000)
    return s.case(definition, truth, ("unavailability", "total"), ("unavailability",), times)


def tests(s: Speller) -> Case:
    """A vote among channels whose hidden failures are found by tests, which may be staggered."""
    period, count = s.pick(720, 8760), s.pick(2, 3, 6)
    needed, rates = s.randint(1, count), [s.pick(0.02, 0.02, 0.1) / period for _ in range(count)]
    firsts = [period * (k + 1) // count for k in range(count)] if s.random() < 0.6 else [period] * count

    def channel(k: int) -> str:
        life, every = s.exponential(rates[k]), f"at=Every({hours(period)}, first={hours(firsts[k])})"
        trigger = s.pick(every, f"when={instants(s, period, firsts[k], may_last=False)}")
        own = component(_MODES, f"fail = up.to(down, after={life})", f"test = down.to(up, {trigger})")
        tested = f"model = ProofTested(life={life}, test_interval={hours(period)}, first_test={hours(firsts[k])})"
        return f"{s.pick(own, tested)}\nchannel{k} = model\n"

    names = [f"channel{k}" for k in range(count)]
    by_hand = component(f"channels = [{', '.join(names)}]", f"up = {vote(s, needed, [f'{name}.up' for name in names])}")
    definition = "".join(map(channel, range(count))) + s.pick(
        f"model = KOutOfN({needed}, [{', '.join(names)}])", by_hand
    )

    def down(times: np.ndarray) -> np.ndarray:
        since = [np.where(times < first, times, (times - first) % period) for first in firsts]
        downs = [-np.expm1(-rate * age) for rate, age in zip(rates, since, strict=True)]
        return sum(chance for ups, chance in _chances(downs) if sum(ups) < needed)

    edges = [first + period * k for first in firsts for k in range(5)]
    times = sorted({period * s.randrange(1, 24) / 6 + s.pick(0, 5) for _ in range(2)})
    return s.case(
        definition, _curves(down, edges, period, period), ("unavailability", "total"), ("unavailability",), times
    )
