"""Several units: crews by the library or by hand, and structure functions."""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.integrate import quad

from benchmarks.audit.cases import Case
from benchmarks.audit.spellings.answers import CURVES, Chain, Stage
from benchmarks.audit.spellings.words import Speller, component, hours, per_hour


def vote(s: Speller, needed: int, ups: list[str]) -> str:
    listed, count = ", ".join(ups), len(ups)
    any_of = lambda size, joint, state: [
        f"({f' {joint} '.join(map(state.format, each))})" for each in combinations(ups, size)
    ]
    return s.pick(
        f"at_least({needed}, {listed})",
        f"~at_least({count - needed + 1}, [~each for each in [{listed}]])",
        s.at_most(needed, s.pick(f"sum([{listed}])", f"np.sum([{listed}])", f"({' + '.join(ups)})")),
        s.whole_below(f"sum([1 - each for each in [{listed}]])", count - needed + 1),
        s.at_most(f"{needed} * 0.1", f"sum([0.1 * each for each in [{listed}]])"),
        s.at_most(f"{needed} / {count}", f"np.mean([{listed}])"),
        " | ".join(any_of(needed, "&", "{}")),
        f"~({' | '.join(any_of(count - needed + 1, '&', '~{}'))})",
        s.less(0, f"({' + '.join(any_of(needed, '*', '{}'))})"),
    )


def crews(s: Speller) -> Case:
    """A vote among like units that share their crews."""
    count = s.pick(2, 3, 3, 4)
    needed, size, failure = s.randint(1, count), s.randint(1, count - 1), s.rate(1e-4, 1e-2)
    repair = failure * s.rate(2, 20)
    down = np.arange(count)
    rates = np.diag((count - down) * failure, 1) + np.diag(np.minimum(down + 1, size) * repair, -1)
    unit = lambda: f"Unit(life={s.exponential(failure)}, repair={s.exponential(repair)})"
    units, names = f"[{', '.join(unit() for _ in down)}]", [f"unit{k}" for k in down]
    own = [*(f"{name} = {unit()}" for name in names), f"up = {vote(s, needed, [f'{name}.up' for name in names])}"]
    broken = lambda some: f"({' + '.join(['0', *(f'~{name}.up' for name in some)])})"
    crew = s.pick(
        size, f"Crew({size})", f"Crew({size}, priority=True)", f"Crew({size}, priority=True, preemptive=True)"
    )
    block = "Series(" if needed == count else "Parallel(" if needed == 1 else f"KOutOfN({needed}, "
    in_turn = (f"Throttle({names[k]}.restore, guard={s.whole_below(broken(names[:k]), size)})" for k in down[size:])
    share = f"{size} / np.maximum({broken(names)}, {size})"
    definition = s.pick(
        f"model = KOutOfN({needed}, {units}, crews={crew})",
        f"model = {block}{units}, crews={crew})",
        component(*own, f"crew = Crew({size})"),
        component(*own, f"waits = [{', '.join(in_turn)}]"),
        component(*own, f"sharing = Throttle([{', '.join(f'{name}.restore' for name in names)}], speed={share})"),
        component(
            f"n = Variable(initial=0, bounds={s.pick((0, count), (0, None), None)})",
            f"fail = Jump(rate=({count} - n) * {per_hour(failure)}, reset={{n: n + 1}})",
            f"repair = Jump(rate={s.least('n', size)} * {per_hour(repair)}, reset={{n: n - 1}})",
            f"up = {s.whole_below('n', count - needed + 1)}",
        ),
        component(
            "share = Variable(initial=1, bounds=(0, 1))",
            f"fail = Jump(rate=share * {count} * {per_hour(failure)}, reset={{share: share - 1 / {count}}})",
            f"repair = Jump(rate={s.least(f'({count} * (1 - share))', size)} * {per_hour(repair)}, "
            f"reset={{share: share + 1 / {count}}})",
            s.pick(f"up = {s.at_most(needed / count, 'share')}", f"up = share > {needed - 1} / {count}"),
        ),
    )
    times = [float(f"{each / failure:.2g}") for each in sorted(s.sample([0.1, 0.5, 1, 3], 2))]
    return s.case(definition, Chain([Stage(math.inf, rates)], down=needed), CURVES, ("unavailability", "mttf"), times)


def structures(s: Speller) -> Case:
    """A vote among unlike units that are not repaired, in series with one more."""
    count = s.pick(2, 3, 4)
    needed, names = s.randint(1, count), [f"unit{k}" for k in range(count + 1)]
    shapes, scales = [s.pick(1, 1, 2) for _ in names], [s.rate(500, 5000) for _ in names]
    lives = [
        f"Weibull(shape={k}, scale={hours(x)})" if k > 1 else s.exponential(1 / x)
        for k, x in zip(shapes, scales, strict=True)
    ]
    made = "\n".join(f"{name} = Unit(life={life})" for name, life in zip(names, lives, strict=True))
    *voters, last = names
    paths = [f"Series([{', '.join(each)}])" for each in combinations(voters, needed)]
    cuts = [f"Parallel([{', '.join(each)}])" for each in combinations(voters, count - needed + 1)]
    voted = f"({vote(s, needed, [f'{name}.up' for name in voters])})"
    edges = "; ".join(f'graph.add_edge("source", "middle", part={each})' for each in paths)
    definition = s.pick(
        f"{made}\nmodel = Series([KOutOfN({needed}, [{', '.join(voters)}]), {last}])",
        f"{made}\nmodel = Series([Parallel([{', '.join(paths)}]), {last}])",
        f"{made}\nmodel = Series([{', '.join(cuts)}, {last}])",
        f"{made}\nimport networkx\ngraph = networkx.MultiGraph()\n{edges}\n"
        f'graph.add_edge("middle", "target", part={last})\nmodel = Network(graph)',
        component(made, f"up = {s.both(voted, f'{last}.up')}"),
        component(made, f"up = {s.both(voted, f'{last}.up')}"),
        component(made, f"up = {s.least(f'(1 * {voted})', f'(1 * {last}.up)')} > 0"),
    )
    states = np.array([each for each in product((0, 1), repeat=count + 1) if each[-1] and sum(each[:-1]) >= needed])

    def alive(time: float) -> float:
        own = np.exp(-((time / np.array(scales)) ** np.array(shapes)))
        return float(np.where(states, own, 1 - own).prod(axis=1).sum())

    def truth(name: str, times: np.ndarray | None) -> Any:
        if times is None:
            return quad(alive, 0, 40 * scales[-1], epsabs=0, epsrel=1e-11, points=scales, limit=200)[0]
        curve = np.array([*map(alive, times)])
        return curve if name == "reliability" else 1 - curve

    times = sorted(s.sample([100.0, 400.0, 1000.0, 2500.0], 2))
    return s.case(definition, truth, ("reliability", "unreliability", "unavailability"), ("mttf",), times)
