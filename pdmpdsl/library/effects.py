"""Whether a transition helps or harms a part, found by trying it on states around the part's thresholds."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import AGE, TRUE, Term, draws, make, walk
from pdmpdsl.language.component import Component, preview
from pdmpdsl.language.members import Transition
from pdmpdsl.library.parts import Holders

_STATES = 2048
"""How many states are tried. A condition on many variables at once may need more to be met."""


class Effect(NamedTuple):
    helps: bool
    harms: bool
    may_act_when_sound: bool
    is_in_modes: bool
    """Whether the part's conditions name the modes of the transition's own component."""


def effect_of(
    transition: Transition, owner: Component, up: Term | None, in_repair: Term | None, holders: Holders
) -> Effect | None:
    """What the transition can do to `up` and `in_repair`. None if the model has a fault that keeps it from view."""
    try:
        enabled, outcomes = _reading(transition, owner, holders)
    except _Unreadable:
        return None
    if up is None or in_repair is None:
        return None
    changes = [term for outcome in outcomes for pair in outcome.items() for term in pair]
    before = _states([up, in_repair, enabled, *changes])

    def health(state: dict[Term, Any]) -> Floats:
        return evaluate(up, state) - evaluate(in_repair, state)

    is_enabled = evaluate(enabled, before) > 0
    gains = np.array([is_enabled * (health(_after(before, each)) - health(before)) for each in outcomes])
    machines = {leaf.value[0] for leaf in (up.leaves | in_repair.leaves) if leaf.op == "mode"}
    moved = {leaf.value[0] for outcome in outcomes for leaf in outcome if leaf.op == "mode"}
    when_sound = is_enabled & (evaluate(in_repair, before) == 0)
    return Effect(bool((gains > 0).any()), bool((gains < 0).any()), bool(when_sound.any()), bool(machines & moved))


class _Unreadable(Exception):
    pass


def _reading(transition: Transition, owner: Component, holders: Holders) -> tuple[Term, list[dict[Term, Term]]]:
    """A term that is positive while the transition can be taken, and for each target the leaves' new values."""

    def term(value: Any) -> Term:
        if (found := holders.value(value, owner)) is None:
            raise _Unreadable
        return found

    def plain(value: Any) -> Any:
        return preview(value, owner) if callable(value) else value

    def outcomes(each: Transition) -> list[dict[Term, Term]]:
        reset, target = plain(each._reset), plain(each._target)
        if not isinstance(reset, dict):
            raise _Unreadable
        resets = {term(variable): term(value) for variable, value in reset.items()}
        targets = [] if each._origin is None else list(target) if isinstance(target, dict) else [target]
        return [resets | {term(mode): TRUE} for mode in targets] or [resets]

    factors = [transition._guard, transition._speed, TRUE if transition._origin is None else transition._origin]
    factors += [transition._value] if transition.trigger == "rate" else []
    fired = plain(transition._fire)
    fired = [each for each in (fired if isinstance(fired, (list, tuple)) else [fired]) if isinstance(each, Transition)]
    also = {leaf: value for each in fired for leaf, value in outcomes(each)[0].items()}
    return make("mul", *map(term, factors)), [also | each for each in outcomes(transition)]


def _states(terms: list[Term]) -> dict[Term, Any]:
    """Values for the leaves: one mode of each component or none, and numbers on and beside those in the terms."""
    random = np.random.default_rng(0)
    leaves = sorted({leaf for term in terms for leaf in term.leaves} - {AGE}, key=repr)
    numbers = np.unique([0.0, *(abs(node.value) for term in terms for node in walk(term) if node.is_const)])
    numbers = numbers[np.isfinite(numbers)]
    near = np.concatenate([numbers, numbers * (1 - 1e-9), numbers * (1 + 1e-9), numbers + 1, numbers - 1, 10 * numbers])
    state: dict[Term, Any] = {leaf: random.choice(near[near >= 0], _STATES) for leaf in leaves if leaf.op != "mode"}
    for machine in dict.fromkeys(leaf.value[0] for leaf in leaves if leaf.op == "mode"):
        modes = [leaf for leaf in leaves if leaf.op == "mode" and leaf.value[0] == machine]
        active = random.integers(len(modes) + 1, size=_STATES)
        state |= {leaf: active == index for index, leaf in enumerate(modes)}
    return state


def _after(state: dict[Term, Any], outcome: dict[Term, Term]) -> dict[Term, Any]:
    """The state after a jump in which each law draws its median."""
    medians = {law: distribution(law, state).quantile(0.5) for value in outcome.values() for law in draws(value)}
    moved = {leaf.value[0] for leaf in outcome if leaf.op == "mode"}
    left = {leaf: 0.0 for leaf in state if leaf.op == "mode" and leaf.value[0] in moved}
    return state | left | {leaf: evaluate(value, state | medians) for leaf, value in outcome.items()}
