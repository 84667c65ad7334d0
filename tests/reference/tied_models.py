"""Random models with nothing random in them. Their numbers are small and whole, so that events keep coinciding."""

import random

import numpy as np

import pdmpdsl

TIMES = [0, 1, 2.5, 4, 6, 9, 12]


def build(seed):
    names = {name: getattr(pdmpdsl, name) for name in pdmpdsl.__all__} | {"np": np}
    exec(source(seed), names)
    return names["Tied"]()


def source(seed):
    draw = random.Random(seed)
    pick = lambda *options: draw.choice(options)
    has_flows, has_delays = pick((True, True), (True, False), (False, True), (False, False))
    versus = lambda: pick("<", "<=", ">", ">=", "==", "!=")
    on_time = lambda: pick(
        f"now {versus()} {pick(0, 2, 3, 6)}",
        f"now % {pick(2, 3, 4)} {versus()} {pick(0, 1)}",
        f"(now // {pick(1, 2)}) % {pick(2, 3)} {versus()} 1",
        f"np.ceil(now / {pick(2, 3)}) {versus()} 2",
        f"Profile([0, 2, 1], step={pick(1, 2)}, periodic={pick(True, False)}, linear={pick(True, False)}) {versus()} 1",
    )
    on_state = lambda: pick(
        f"x {versus()} {pick(0, 1, 2, 4)}", f"n {versus()} 1", f"x % 2 {versus()} 1", f"x // 2 {versus()} n"
    )
    simple = lambda: f"({pick(on_time, on_time, on_state)()})"
    condition = lambda: pick(simple(), simple(), simple(), f"{simple()} {pick('&', '|')} {pick(simple(), 'a', '~b')}")

    def options(may_be_forced):
        speed = pick("2", f"where({condition()}, 1, 0.5)")
        trigger = pick(
            *[f"after={pick(1, 2, 3)}", f"after={pick(1, 2)}, speed={speed}"] * has_delays,
            f"at=Every({pick(1, 2, 3)}, first={pick(0, 1, 2)})",
            f"at={sorted(draw.sample(range(10), 3))}",
            *[f"when={condition()}"] * 3 * may_be_forced,
        )
        reset = pick(
            "", "", ", reset={n: n + 1}", ", reset={x: 0}", ", reset={x: 2, n: 0}", f", reset={{n: {on_time()}}}"
        )
        return trigger + pick("", f", guard={condition()}") + reset

    members = [
        "a, b, c = Mode(initial=True), Mode(), Mode()",
        "x = Variable(initial=1, bounds=(0, 4))",
        "n = Variable(initial=0, bounds=(0, 3))",
        f"filling = Flow(x, {pick(1, 1, 0.5) * has_flows}, during={pick('a', '~c', on_time())})",
        f"draining = Flow(x, {pick(-1, -2, 0) * has_flows}, during={pick('c', 'b', 'x > 2', on_time())})",
        f"first = a.to(b, {options(True)})",
        f"second = b.to(c, {options(True)})",
        f"third = c.to(a, {options(False)})",
        f"rival = {pick('a.to(c', 'b.to(b', 'b.to(a', 'c.to(b')}, {options(False)})",
        f"jump = Jump({options(False)}, fire=[{pick('first', 'second', 'third')}])",
        "in_a, in_b, level, count = Probability(a), Probability(b), Mean(x), Mean(n)",
        f"holds = Probability({condition()})",
        f"lasted = Cumulative(Probability({condition()}))",
        f"entered = Cumulative(Frequency({pick('b', condition())}))",
        f"taken = Cumulative(Frequency({pick('first', 'rival', 'jump')}))",
        f"reached = Reached({condition()}, before={pick('c', '6', condition())})",
    ]
    return "\n    ".join(["class Tied(Component):", *members])
