"""Finds the layout of a process, after rewriting what a mesh would blur."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from pdmpdsl.core.terms import NOW, Term, substitute
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.settings import Settings
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.lattice_variables import explore_with_counters
from pdmpdsl.process.locations.location import Location
from pdmpdsl.process.rewrites.calendar_starts import is_delay, with_calendar_starts
from pdmpdsl.process.rewrites.known_ages import with_known_ages
from pdmpdsl.process.rewrites.stages import with_erlang_stages
from pdmpdsl.process.structure.calendar import TIME_AS_VARIABLE, is_periodic, with_time_as_variable
from pdmpdsl.process.structure.coordinates import Dynamics, Symmetries
from pdmpdsl.process.structure.modes import MAX_MODES
from pdmpdsl.process.structure.scheduled_delays import with_dated_delays
from pdmpdsl.process.structure.size import clocks_at_start


class TooCostly(Exception):
    """Raised by whoever watches an exploration, to end it."""


def without_needless_axes(request: Request, settings: Settings) -> Request:
    """The same request, in which ages that need no axis have none. One age alone is quicker on its axis."""
    model = request.model.numeric
    if not settings.allows_short_cuts or clocks_at_start(model) < 2:
        return request
    if request.times is not None and request.times[-1]:
        model = with_known_ages(model, float(request.times[-1]))
    return replace(request, model=with_erlang_stages(model))


def explore(
    request: Request,
    stop: Term,
    settings: Settings,
    watch: Callable[[Sequence[Location]], None],
    keep: Collection[str] = (),
    counter_reach: Mapping[str, int] | None = None,
    symmetries: Symmetries = (),
    exact_delays: bool = True,
) -> Layout:
    """The layout of a numeric request. Coordinates that the user named, in `keep` or the settings, stay as written."""
    model, horizon = request.model, None if request.times is None else float(request.times[-1])

    def laid_out(dynamics: Dynamics) -> Layout:
        return Layout(dynamics, horizon, settings.max_modes or MAX_MODES, counter_reach, watch)

    is_as_written = bool(keep) or settings.cells is not None or bool(settings.domain)
    if exact_delays and not is_as_written:
        dated = with_dated_delays(model, horizon)
        has_clocks = any(is_delay(each) and not each.dates for each in dated.transitions)
        tagged = with_calendar_starts(model) if has_clocks and not symmetries else model  # twins would lose their tags
        model = dated if tagged is model else tagged
    dynamics = Dynamics(model, stop, keep, symmetries)
    layout = laid_out(dynamics) if is_as_written else explore_with_counters(dynamics, laid_out)
    if request.steady and any(NOW in term.leaves and not is_periodic(term) for term in layout.terms):
        return laid_out(Dynamics(with_time_as_variable(model), substitute(stop, TIME_AS_VARIABLE), keep, symmetries))
    return layout


def kept_by_mode(layout: Layout) -> dict[str, tuple[str, ...]]:
    """The variables and clocks that each mode keeps, by its label."""
    kept: dict[str, dict[str, None]] = {}
    for location in layout.locations:
        if location.state is not None:
            label = layout.dynamics.stepper.label(location.state.modes)
            kept.setdefault(label, {}).update(dict.fromkeys(span.name for span in location.spans))
    return {label: tuple(names) for label, names in kept.items()}
