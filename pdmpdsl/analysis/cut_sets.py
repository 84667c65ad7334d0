"""The combinations of failures that bring a system down, and how likely each is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, takewhile
from typing import TYPE_CHECKING

from pdmpdsl.analysis.decisions.bounded_numbers import UNITY, Figure
from pdmpdsl.analysis.decisions.events import Events
from pdmpdsl.analysis.decisions.top_event import Cut, TopEvent, chances_of
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.analysis.tabular import Tabulated
from pdmpdsl.core.cuts import MAX_SETS
from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.core.notices import warn
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import Term, make
from pdmpdsl.engines.arguments import is_number, moment, one_time, whole_number
from pdmpdsl.engines.contract import Method, Request
from pdmpdsl.errors import ArgumentError, ConvergenceWarning, LimitError, UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT, Limited, budget
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.structure.dependence import clusters

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_SHOWN = 20
_MOST_SOLVED = 300
"""Where events depend on one another, so many sets are solved to find the likeliest. It trades time for certainty."""
_DEFINITION = (
    "The probability of a set is that all its events hold together, and its share is that over the unavailability. "
    "Several sets can hold at once, so the shares may add up to more than 1."
)


@deeply
def minimal_cut_sets(model: Component, max_order: int | None = None) -> list[tuple[str, ...]]:
    """The minimal sets of parts, by path, whose being down together makes `up` false. The smallest come first.

    A condition in `up` that is not a part's own appears as an event, such as "level <= 0". For their probabilities,
    or to count them where they are too many to list, use `cut_sets`.

    Args:
        model: A component whose `up` is a condition on its parts.
        max_order: Keeps only the sets of at most this size, which is much quicker for a large system.

    >>> a, b, c = (Unit(life=Exponential(mean=1000)) for _ in range(3))
    >>> minimal_cut_sets(Series({"a": a, "pair": Parallel([b, c])}))
    [('parts[a]',), ('parts[pair].parts[0]', 'parts[pair].parts[1]')]
    """
    max_order = whole_number("max_order", max_order, 1)
    with collection_paused():
        top = _top_event(flatten(model), max_order)
        families = top.families(max_order)
        if (count := sum(families.counts().values())) > MAX_SETS:
            raise LimitError(
                f"there are {count:,} cut sets, and at most {MAX_SETS:,} are listed. Keep the small ones with "
                "max_order=, or ask cut_sets() for the likeliest."
            )
        cuts = sorted(map(sorted, families.listed()))
        return [top.named(cut) for cut in sorted(cuts, key=len)]


def _top_event(flat: FlatModel, max_order: int | None) -> TopEvent:
    events = Events(flat)
    if not events.is_composite("") and any(part.up is not None for part in flat.parts[1:]):
        raise UnsupportedModelError(
            f"{flat.name}.up is a mode, so it does not tell which parts matter. Write it as a condition on the parts, "
            "such as `up = a.up | b.up`."
        )
    return TopEvent(events, max_order)


@deeply
def cut_sets(
    model: Component,
    at: float | None = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    top: int | None = None,
    cutoff: float | None = None,
    max_order: int | None = None,
    time_limit: float | None = TIME_LIMIT,
) -> CutSets:
    """The likeliest minimal cut sets with their probabilities, and how many there are in all.

    Args:
        model: A component whose `up` is a condition on its parts.
        at: The time. By default, the long run.
        method: As for `solve`.
        rtol: The relative error of the probabilities of the events.
        top: How many sets to list. By default 20, or all that pass `cutoff`.
        cutoff: Lists only the sets with at least this probability.
        max_order: Counts and lists only the sets of at most this size.
        time_limit: Wall seconds for the whole call, as for `solve`.

    >>> found = cut_sets(KOutOfN(39, [BasicEvent(probability=0.001 * (n + 1)) for n in range(40)]), top=1)
    >>> found.count, found.sets, round(found.probabilities[0], 5)
    (780, [('parts[38]', 'parts[39]')], 0.00156)
    """
    top, max_order = whole_number("top", top, 1), whole_number("max_order", max_order, 1)
    if cutoff is not None and not (is_number(cutoff) and 0 <= cutoff <= 1):
        raise ArgumentError(f"cutoff must be a probability, but is {cutoff!r}. Write cutoff=1e-9.")
    with budget(time_limit, method):
        request = make_request(model, one_time(at), None, rtol)
        most = top or (_SHOWN if cutoff is None else MAX_SETS + 1)
        return _ranked(request, Limited(method, time_limit), most, cutoff or 0.0, max_order)


def _ranked(request: Request, method: Method, most: int, cutoff: float, max_order: int | None) -> CutSets:
    top = _top_event(request.model, max_order)
    families, keys = top.families(max_order), top.keys(request.steady)
    counts, notes = families.counts(), [_DEFINITION]
    found, advice = chances_of([top.failed, *top.conditions.values()], request, method)
    likeliest = families.likeliest({each: found[condition][0].value for each, condition in top.conditions.items()})
    if len(clusters(list(keys), list(keys.values()))) == len(keys):
        passing = takewhile(lambda each: each[0] >= cutoff * (1 - 1e-9), likeliest)
        cuts = [cut for _, cut in islice(passing, min(most, MAX_SETS + 1))]
    else:
        solved = max(_MOST_SOLVED, most if most <= MAX_SETS else 0)
        cuts = [cut for _, cut in islice(likeliest, solved)]
        if len(cuts) < sum(counts.values()):
            notes.append(
                f"The events depend on one another. Only the {solved:,} sets that would be likeliest if they did not "
                "were solved, so a likelier one may be missing."
            )
    if len(cuts) > MAX_SETS:
        raise LimitError(
            f"over {MAX_SETS:,} cut sets would be listed, which is the limit. Raise cutoff=, or give top=."
        )
    factors = {cut: _independent_conditions(top, cut, keys) for cut in cuts}
    if joint := [each for listed in factors.values() for each in listed if each not in found]:
        more, more_advice = chances_of(joint, request, method)
        found, advice = found | more, advice or more_advice
    if advice:
        warn(f"{request.model.name}: {advice}", ConvergenceWarning)
    figures = {cut: math.prod((found[each][0] for each in listed), start=UNITY) for cut, listed in factors.items()}
    kept = [cut for cut in cuts if figures[cut].value >= cutoff * (1 - 1e-9)]
    kept.sort(key=lambda cut: (-float(f"{figures[cut].value:.9e}"), len(cut), sorted(cut)))
    listed = {top.named(sorted(cut)): figures[cut] for cut in kept[:most]}
    title = f"Minimal cut sets of {request.model.name} {moment(request.times)}"
    return CutSets(listed, found[top.failed][0], counts, max_order, title, notes, not advice)


def _independent_conditions(top: TopEvent, cut: Cut, keys: Mapping[int, Iterable[object]]) -> list[Term]:
    events = sorted(cut)
    return [
        make("and", *map(top.conditions.__getitem__, group)) for group in clusters(events, [keys[n] for n in events])
    ]


class CutSets(Tabulated):
    """`sets` lists tuples of paths, the likeliest first. `probabilities`, `errors` and `shares` run alongside.

    `count` is the number of minimal cut sets, listed or not, and `count_by_order` has it by size.
    """

    def __init__(
        self,
        figures: Mapping[tuple[str, ...], Figure],
        total: Figure,
        counts: Mapping[int, int],
        max_order: int | None,
        title: str,
        notes: Sequence[str],
        converged: bool,
    ) -> None:
        self._title, self._shares = title, [each / total for each in figures.values()]
        self.sets, self.converged = list(figures), converged
        self.probabilities = [each.value for each in figures.values()]
        self.errors = [each.error for each in figures.values()]
        self.shares = [each.value for each in self._shares]
        self.count, self.count_by_order = sum(counts.values()), dict(counts)
        limit = "" if max_order is None else f" of at most {max_order} events"
        sizes = ", ".join(f"{count:,} of size {size}" for size, count in islice(counts.items(), 6))
        summary = f"Listed: {len(figures):,} of the {self.count:,} minimal cut sets{limit}."
        self.notes = (summary + f" There are {sizes}{', ...' if len(counts) > 6 else '.'}" * bool(counts), *notes)

    def _table(self) -> Table:
        from pdmpdsl.views.part_names import cut_set_name
        from pdmpdsl.views.tables import Column, Table

        columns = (
            Column("events", [*map(cut_set_name, self.sets)]),
            Column("probability", self.probabilities, self.errors),
            Column("share", self.shares, [each.error for each in self._shares]),
        )
        return Table(columns, self._title, self.notes, most_digits=4)
