"""The ways in which the expansion grows: by new terms, and by steps in the fidelity of those that it has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.graph import LANES
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.terms import Term
from pdmpdsl.engines.finite_volume.expansion.tiers import Candidate, Tiers

Terms = Mapping[tuple[int, ...], Term]

_FEW_TERMS = (3, 2)
"""So few terms of one clock, or of two, could all be small by accident. They take their steps at once."""


class Change(NamedTuple):
    """Some new terms; or a direction in which to refine some terms, which is None to take their first steps."""

    added: tuple[Term, ...] = ()
    refined: tuple[tuple[int, ...], ...] = ((),)
    direction: int | None = None


class Entry(NamedTuple):
    """A part of the error, and what would lessen it."""

    cause: str
    error: Floats
    change: Change | None


def directions_of(problem: Problem, term: Term) -> tuple[int, ...]:
    has_more_modes = bool(term.meshed) and not problem.surveys(len(term.meshed)).is_complete(term.corner.graph)
    wanted = (has_more_modes, len(problem.dynamics.brief) > 0, problem.is_timed, bool(term.meshed))
    return tuple(direction for direction, is_wanted in enumerate(wanted) if is_wanted)


def new_term(problem: Problem, tiers: Tiers, candidate: Candidate, graph: int) -> Term:
    size = len(candidate.meshed)
    is_crowded = size > 1 and len(tiers.candidates(size)) > LANES  # then most terms are tiny, and are only sized up
    order = 0 if is_crowded else 1 + (size == 1 and not problem.is_timed)
    term = Term.new(candidate.meshed, candidate.count, graph, order)
    is_stepped = size <= len(_FEW_TERMS) and len(tiers.candidates(size)) <= _FEW_TERMS[size - 1]
    return term.stepped(directions_of(problem, term)) if is_stepped else term


def changed(problem: Problem, terms: Terms, change: Change) -> Terms | None:
    """None if those terms can go no further."""
    new: list[Term | None] = list(change.added)
    for term in () if new else (terms[each] for each in change.refined):
        if change.direction is None:
            new.append(term.stepped(directions_of(problem, term)))
        else:
            new.append(term.refined(change.direction))
    return {**terms, **{each.meshed: each for each in new if each}} if any(new) else None
