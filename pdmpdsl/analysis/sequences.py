"""`sequences`: the orders of events that bring a system down."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdmpdsl.analysis.distributions import ONE_PERCENT, checked_until
from pdmpdsl.analysis.sequence_causes import Causes, Events
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.analysis.tabular import Tabulated
from pdmpdsl.core.notices import warn
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.arguments import whole_number
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import ArgumentError, ConvergenceWarning
from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Reached
from pdmpdsl.planner.budget import TIME_LIMIT, budget

if TYPE_CHECKING:
    from pdmpdsl.engines.simulation.estimators.runs import Campaign
    from pdmpdsl.views.tables import Table

_PILOT, _FEWEST_FAILURES = 16, 3


class EventSequence(NamedTuple):
    """`events` are paths of transitions, in order. `share` is of first failures, and `probability` of histories."""

    events: Events
    share: float
    share_error: float
    probability: float
    probability_error: float

    @property
    def label(self) -> str:
        """The events as a phrase, with `Pumps[0].fail` for `parts[Pumps].parts[0].fail`."""
        short = (re.sub(r"\bparts\[(\D[^\]]*)\]", r"\1", each).replace(".parts[", "[") for each in self.events)
        return ", then ".join(short) or "no event: time or the initial state alone"


@deeply
def sequences(
    model: Component,
    until: float | None = None,
    top: int | None = 10,
    method: MonteCarlo | None = None,
    rtol: float | None = ONE_PERCENT,
    *,
    reaching: Any = None,
    time_limit: float | None = TIME_LIMIT,
) -> Sequences:
    """The orders of events that first bring the system down, likeliest first, with their shares.

    A sequence holds only what mattered: failures that had been repaired by then, or that made no difference, are left
    out.

    Args:
        model: The component.
        until: The end of the period. It is required.
        top: How many sequences to keep, or None for all that were seen.
        method: `MonteCarlo(...)`, to set the seed or the effort.
        rtol: The error to reach in the shares, as a part of the whole. Left out, it is one percentage point.
        reaching: The condition to explain. By default, that the model is not `up`.
        time_limit: Wall seconds for the whole call, as for `solve`.

    >>> pair = Parallel({"a": Unit(life=Exponential(mean=100)), "b": Unit(life=Exponential(mean=300))})
    >>> likeliest = sequences(pair, until=1e5, method=MonteCarlo(2000, seed=1))[0]
    >>> likeliest.events, abs(likeliest.share - 0.75) < 2 * likeliest.share_error
    (('parts[a].fail', 'parts[b].fail'), True)
    """
    if method is not None and not isinstance(method, MonteCarlo):
        raise ArgumentError(f"sequences are found by simulation, but method= is {method!r}. Write MonteCarlo(seed=1).")
    with budget(time_limit, method):
        end, kept, simulation = checked_until(until), whole_number("top", top, 1), method or MonteCarlo()
        wanted = {"failure": "unreliability" if reaching is None else Reached(reaching)}
        request = make_request(model, np.array([end]), wanted, ONE_PERCENT if rtol is None else rtol)
        campaign = simulation._campaign(request)
        tally = _simulated(campaign, Causes(request.model), end)
        found = Sequences(request.model.name, end, tally, kept, campaign, simulation._as_run(campaign.seed))
        if not found.converged and (simulation.histories is None or campaign.is_cut):
            warn(
                f"{request.model.name}: the shares are not known to rtol={request.rtol:g}, since only "
                f"{tally.counts.total():,} of {tally.histories:,} histories failed. Lengthen until=, raise "
                f"{campaign.limit}, or for a very reliable system use cut_sets().",
                ConvergenceWarning,
            )
        return found


class _Tally(NamedTuple):
    counts: Counter[Events]
    histories: int
    is_random: bool

    def error(self, hits: int, among: int) -> float:
        from pdmpdsl.engines.simulation.estimators.confidence_intervals import proportion_error

        return float(proportion_error(hits, among)) if self.is_random else 0.0

    @property
    def worst_error(self) -> float:
        """Of any share. The largest share, or the complement of it, is the nearest to a half."""
        if not self.counts:
            return math.inf if self.is_random else 0.0
        return self.error(max(self.counts.values()), self.counts.total())


def _simulated(campaign: Campaign, causes: Causes, until: float) -> _Tally:
    from pdmpdsl.engines.simulation.estimators.failed_states import FailureSampler
    from pdmpdsl.engines.simulation.estimators.totals import is_hopeless

    sampler, counts, more = FailureSampler(campaign, causes.stamped, until), Counter[Events](), 1
    while more > 0:
        for failures in sampler.run(more):
            counts += causes.count(failures.states)
        tally = _Tally(counts, sampler.histories, sampler.is_random)
        more = campaign.further(tally.histories, sampler.work_each, tally.worst_error / campaign.rtol) * tally.is_random
        more = min(more, _PILOT) if tally.histories < _PILOT else more
        if counts.total() < _FEWEST_FAILURES and is_hopeless(campaign):
            break
    return tally


class Sequences(Tabulated, Sequence[EventSequence]):
    """What `sequences` returns: a list of `EventSequence`. Errors are the half-widths of 95% confidence intervals.

    Attributes:
        probability: The probability of a failure by `until`, whatever its sequence, with `probability_error`.
        rest: The share of the sequences that are not listed.
        converged: Whether the shares met `rtol`.
        method: The method that ran, with its seed.
        notes: How the figures were obtained, in sentences.
    """

    def __init__(
        self, title: str, until: float, tally: _Tally, top: int | None, campaign: Campaign, method: MonteCarlo
    ) -> None:
        failed, histories = tally.counts.total(), tally.histories
        ranked = sorted(tally.counts.items(), key=lambda pair: (-pair[1], pair[0]))
        self._listed = [
            EventSequence(events, n / failed, tally.error(n, failed), n / histories, tally.error(n, histories))
            for events, n in ranked[:top]
        ]
        self._title, self.until, self.method, self.rtol = title, until, method, campaign.rtol
        self.probability, self.probability_error = failed / histories, tally.error(failed, histories)
        unlisted = ranked[len(self._listed) :]
        self.rest, self.converged = sum(n for _, n in unlisted) / (failed or 1), tally.worst_error <= campaign.rtol
        self.notes = (
            *[f"{len(unlisted):,} other sequences make up {self.rest:.1%}."] * bool(unlisted),
            f"{failed:,} of {histories:,} histories failed.",
            *campaign.notes,
            "Errors are 95% half-widths.",
        )

    def __getitem__(self, index: Any) -> Any:
        return self._listed[index]

    def __len__(self) -> int:
        return len(self._listed)

    def plot(self, ax: Any = None) -> Any:
        """Draw the shares as bars, and return the matplotlib axes."""
        from pdmpdsl.views.plots import plot_bars

        labels = [each.label for each in self]
        shares, errors = [100 * each.share for each in self], [100 * each.share_error for each in self]
        return plot_bars(labels, shares, errors, "% of first failures", ax)

    def _table(self) -> Table:
        from pdmpdsl.views.digits import plain, with_error
        from pdmpdsl.views.tables import Column, Table

        columns = (
            Column("sequence", [each.label for each in self]),
            Column("share", [each.share for each in self], [each.share_error for each in self]),
            Column("probability", [each.probability for each in self], [each.probability_error for each in self]),
        )
        chance = " ± ".join(with_error(self.probability, self.probability_error))
        return Table(columns, f"{self._title} fails by t = {plain(self.until)} with probability {chance}", self.notes)
