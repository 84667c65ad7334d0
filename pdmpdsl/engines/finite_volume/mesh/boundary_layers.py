"""Terms that show where probability crowds against an end of a span, though no term of the model does."""

from __future__ import annotations

import math

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import ONE, ZERO, Term, call, const, make, var
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Exit, Span


def boundary_layer_terms(layout: Layout, span: Span) -> set[Term]:
    return _slownesses(layout, span) | _survivals(layout, span)


def resting_exits(layout: Layout, span: Span) -> list[Exit]:
    """The jumps whose rate is set by a span while it rests, as by an uncertain failure rate."""
    resting = (each for each in layout.locations if (span, ZERO) in zip(each.spans, each.velocities, strict=True))
    return [way for each in resting for way in each.exits if span.name in way.rate.variables and not way.face]


def _slownesses(layout: Layout, span: Span) -> set[Term]:
    """The time spent per unit of length. A crack that grows in proportion to its size spends most of it being tiny."""
    flows = (pair for each in layout.locations for pair in zip(each.spans, each.velocities, strict=True))
    return {
        make("div", ONE, velocity) for own, velocity in flows if own == span and velocity.leaves == {var(span.name)}
    }


def _survivals(layout: Layout, span: Span) -> set[Term]:
    """Roughly the chance of not having jumped in the longest time that counts: the survivors have the lowest rates."""
    if not (ways := resting_exits(layout, span)):
        return set()
    rates = (way.rate.value for each in layout.locations for way, _ in each.jumps() if way.rate.is_const)
    longest = 1 / min(rates, default=math.inf) if layout.horizon is None else layout.horizon
    if not longest:
        return set()
    lives = (float(distribution(way.law).age_at(1.0)) if way.law else 1.0 for way in ways)
    return {call("exp", make("mul", const(-longest / life), way.rate)) for way, life in zip(ways, lives, strict=True)}
