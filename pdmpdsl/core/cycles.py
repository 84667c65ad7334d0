"""How a term of time or age goes on for ever: from when it repeats, with what period, and with what drift."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.signs import MOST_ROOTS, same, sample_points, with_dips
from pdmpdsl.core.steps import TooManySteps
from pdmpdsl.core.tables import NOISE
from pdmpdsl.core.terms import COMPARISONS, NOW, Term, subtract, walk
from pdmpdsl.core.tracing import Tracer

_LARGEST_DENOMINATOR = 10_000
"""Two periods have a common cycle if the longer one fits into it at most this often."""
_MARGIN = 1e-6
"""A term counts as settled this share of the time after its last change, which is then clearly past."""
AT_ONCE = 1e-300
"""When a term is settled whose only change is at time 0 itself."""
_TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceiling": 1.0}


class Cycle(NamedTuple):
    """From `settled` on, f(t + period) = f(t) + drift * period. With no period, f is a straight line there."""

    settled: float = 0.0
    period: float | None = None
    drift: float = 0.0

    @property
    def is_level(self) -> bool:
        return self.period is None and not self.drift


def common_period(periods: Iterable[float | None]) -> float | None:
    """The least common multiple: None if there are no periods, and infinite if they have none."""
    common = None
    for period in sorted({each for each in periods if each}, reverse=True):
        common = common or period
        if common < math.inf:
            ratio = Fraction(common / period).limit_denominator(_LARGEST_DENOMINATOR)
            common = common * ratio.denominator if same(float(ratio), common / period) else math.inf
    return common and float(f"{common:.15g}")


@lru_cache(maxsize=4096)
def cycle_of(term: Term, leaf: Term = NOW) -> Cycle | None:
    """The cycle of a term in `leaf`, whatever values its other leaves keep; None if it has none that is known."""
    if leaf not in term.leaves or term == leaf:
        return Cycle(drift=float(term == leaf))
    try:
        return _cycle(term, leaf)
    except TooManySteps:
        return None


def _cycle(term: Term, leaf: Term) -> Cycle | None:
    function = term.value if term.op == "call" else None
    if term.op in COMPARISONS or function in ("Min", "Max", "Abs", "sign"):
        return _sided(term, leaf)
    if term.op == "table" and term.value.period == math.inf:
        return _beyond(term.args[0], leaf, term.value.points[0], term.value.points[-1])
    if (
        term.op == "where"
        and (test := cycle_of(term.args[0], leaf))
        and test.is_level
        and term.args[0].leaves == {leaf}
    ):
        return _joined([test, cycle_of(term.args[1 if _late_value(term.args[0], leaf, test) else 2], leaf)], own=1)
    cycles = [cycle_of(arg, leaf) for arg in term.args]
    if (joint := _joined(cycles)) is None:
        return None
    drifts = [each.drift for each in cycles if each]
    if not any(drifts):
        return joint
    if term.op == "add":
        return joint._replace(drift=sum(drifts) * (abs(sum(drifts)) > NOISE * max(map(abs, drifts))))
    if term.op == "where":
        return joint._replace(drift=drifts[1]) if same(drifts[1], drifts[2]) and not drifts[0] else None
    moving = next(index for index, drift in enumerate(drifts) if drift)
    others = [_late_value(arg, leaf, cycles[index]) for index, arg in enumerate(term.args) if index != moving]
    if not all(map(math.isfinite, others)) or (moving and term.op != "mul"):
        return None
    if term.op in ("mul", "div"):
        factor = math.prod(others)
        return joint._replace(drift=drifts[moving] * (factor if term.op == "mul" else 1 / factor)) if factor else None
    turn = term.value.period if term.op == "table" else others[0] if function == "Mod" else _TURNS.get(function or "")
    if not turn:
        return None
    return _joined([joint, Cycle(0.0, abs(turn / drifts[0]), drifts[0] * (function in ("floor", "ceiling")))], own=1)


def _joined(cycles: Sequence[Cycle | None], own: int | None = None) -> Cycle | None:
    """The cycle that all share, with the drift of number `own`."""
    known = [each for each in cycles if each]
    period = common_period(each.period for each in known)
    if len(known) < len(cycles) or period == math.inf:
        return None
    return Cycle(max(each.settled for each in known), period, 0.0 if own is None else known[own].drift)


def _late_value(term: Term, leaf: Term, cycle: Cycle | None) -> float:
    """The number that a term comes to rest on, or nan."""
    if cycle is None or not cycle.is_level or term.leaves - {leaf}:
        return math.nan
    return float(evaluate(term, {leaf: 2 * cycle.settled + 1}))


def _sided(term: Term, leaf: Term) -> Cycle | None:
    """For a term that depends on the sign of a gap."""
    gap = subtract(*term.args) if len(term.args) == 2 else term.args[0]
    cycle, keeps_size = cycle_of(gap, leaf), term.value in ("Min", "Max", "Abs")
    if cycle and not cycle.drift:
        return _joined([cycle, cycle_of(term.args[0], leaf)], own=1) if keeps_size else cycle
    settled = _beyond(gap, leaf, 0.0, 0.0)
    if settled is None or not keeps_size:
        return settled
    is_above = evaluate(gap, {leaf: 2 * settled.settled + 1}) > 0
    if term.value == "Abs":
        return cycle and Cycle(max(cycle.settled, settled.settled), cycle.period, abs(cycle.drift))
    return _joined([settled, cycle_of(term.args[int(is_above == (term.value == "Min"))], leaf)], own=1)


def _beyond(term: Term, leaf: Term, low: float, high: float) -> Cycle | None:
    """The cycle of any function of `term` that is level below `low` and above `high`."""
    cycle = cycle_of(term, leaf)
    if cycle and not cycle.drift:
        return cycle
    if term.leaves != {leaf}:
        return None
    last = _last_by_drift(term, leaf, cycle, low, high) if cycle else _last_by_sampling(term, leaf, low, high)
    return Cycle(last * (1 + _MARGIN) or AT_ONCE) if last < math.inf else None


def _last_by_drift(term: Term, leaf: Term, cycle: Cycle, low: float, high: float) -> float:
    """A time after which a drifting term stays outside [low, high]."""
    end = cycle.settled + (cycle.period or cycle.settled or 1.0)
    times, values = Tracer(leaf, end).values(term)
    waits = (times + ((high if cycle.drift > 0 else low) - values) / cycle.drift)[times >= cycle.settled]
    if np.isnan(waits).any():
        return math.inf
    return float(waits[np.isfinite(waits)].max(initial=cycle.settled))


def _last_by_sampling(term: Term, leaf: Term, low: float, high: float) -> float:
    """The same for a curve, which must not hold anything that comes round again."""
    if any(_recurs(node, leaf) for node in walk(term)):
        return math.inf
    grid = np.append(0, with_dips(term, leaf, sample_points(0, math.inf)))
    values = evaluate(term, {leaf: grid})
    grid, values = grid[~np.isnan(values)], values[~np.isnan(values)]
    changes = np.flatnonzero(np.diff(np.sign(values - low) + np.sign(values - high)))
    if len(changes) > MOST_ROOTS or not len(values) or (low < values[-1] < high):
        return math.inf
    return float(grid[changes[-1] + 1]) if changes.size else 0.0


def _recurs(node: Term, leaf: Term) -> bool:
    is_wave = node.op == "call" and node.value in ("sin", "cos", "tan", "Mod")
    return leaf in node.leaves and (is_wave or (node.op == "table" and node.value.period < math.inf))
