"""`Frequency(condition, lasting=)`: a machine that times each stay in the condition, and that nothing else reads."""

from __future__ import annotations

from dataclasses import replace

from pdmpdsl.core.terms import ONE, ZERO, Term, make
from pdmpdsl.engines.contract import Request
from pdmpdsl.process.flat import FlatTransition, Machine


def with_stopwatches(request: Request) -> Request:
    """The same question, in which the stays that last are the firings of transitions."""
    model = request.model
    timed = dict.fromkeys(
        (condition, length) for each in model.measures.values() for _, condition, length in each.stays
    )
    if not timed:
        return request
    paths = {stay: f"(stay {number})" for number, stay in enumerate(timed, 1)}
    # A stay that is under way at time 0 has not been entered, so it starts as one that is already counted.
    machines = [Machine(path, ("counted", "outside", "timing"), (ONE, ZERO, ZERO)) for path in paths.values()]
    transitions = [each for stay, path in paths.items() for each in _transitions(path, *stay)]
    measures = {}
    for name, each in model.measures.items():
        counts = [(weight, f"{paths[condition, length]}.count") for weight, condition, length in each.stays]
        measures[name] = replace(each, firings=(*each.firings, *counts), stays=())
    model = replace(model, machines=(*model.machines, *machines), transitions=(*model.transitions, *transitions))
    return replace(request, model=model).asking(measures)


def _transitions(path: str, condition: Term, length: Term) -> list[FlatTransition]:
    """They are the last of the delays, which come after the forced jumps.

    So they see only settled states, and a stay that ends just as it reaches the length is counted.
    """
    ended = make("not", condition)
    routes = [
        ("start", "outside", "timing", ZERO, condition),
        ("count", "timing", "counted", length, ONE),
        ("cancel", "timing", "outside", ZERO, ended),
        ("leave", "counted", "outside", ZERO, ended),
    ]
    return [
        FlatTransition(f"{path}.{name}", path, source, ((target, ONE),), "delay", delay, guard)
        for name, source, target, delay, guard in routes
    ]
