"""One simulated history, with its event log."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import NOW, mode, var
from pdmpdsl.engines.arguments import is_number, whole_number
from pdmpdsl.engines.simulation.compiler.preparation import first_mode
from pdmpdsl.engines.simulation.compiler.program import Program, compile_model
from pdmpdsl.engines.simulation.compiler.queue_tables import as_simulated
from pdmpdsl.engines.simulation.compiler.rounding import forgiving_rounding
from pdmpdsl.engines.simulation.compiler.values import values_of
from pdmpdsl.engines.simulation.estimators.runs import Campaign
from pdmpdsl.engines.simulation.kernels.record import LOG_PATH
from pdmpdsl.errors import ArgumentError, SolverError
from pdmpdsl.language.component import Component
from pdmpdsl.process.flat import TICKET_MODES
from pdmpdsl.process.flattening.flatten import flatten

Rows = NDArray[np.intp]

_POINTS, _MOST_ROWS = 1001, 20_000_000


class Event(NamedTuple):
    """A transition that was taken. For a `Jump`, the last three are None; the top-level component is ""."""

    time: float
    transition: str
    component: str | None
    source: str | None
    target: str | None


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory:
    """One simulated history, as `trajectory` returns it.

    Args:
        name: The model's name.
        seed: The seed that repeats the history.
        times: An even grid and every event. An instant with jumps appears twice: before them, and after.
        variables: For each variable, its values over `times`.
        modes: For each component, the name of its active mode over `times`.
        up: Whether the model is up, over `times`; None if it has no `up`.
        events: The transitions that were taken, in order.

    >>> history = trajectory(Unit(life=100, repair=5), until=102)
    >>> history.times.tolist(), history.up.tolist()
    ([0.0, 100.0, 100.0, 102.0], [True, True, False, False])
    """

    name: str
    seed: int
    times: Floats
    variables: Mapping[str, Floats]
    modes: Mapping[str, NDArray[np.str_]]
    up: NDArray[np.bool_] | None
    events: tuple[Event, ...]

    def plot(self, ax: Any = None) -> Any:
        """Draw the variables and the modes, and return the axes.

        Args:
            ax: The matplotlib axes to draw on; new ones by default.
        """
        from pdmpdsl.views.plots import plot_trajectory

        return plot_trajectory(self, ax)

    def __repr__(self) -> str:
        lines = [f"{self.name} until t = {self.times[-1]:g}, seed {self.seed}: {len(self.events)} events"]
        for each in self.events[:20]:
            route = "" if each.source is None else f": {each.source} -> {each.target}"
            lines.append(f"  {each.time:12.6g}  {each.transition}{route}")
        return "\n".join(lines + ["  ..."] * (len(self.events) > 20))


@deeply
def trajectory(model: Component, until: float, seed: int | None = None) -> Trajectory:
    """Simulate one history, and keep all that happened in it.

    Args:
        model: The component to simulate.
        until: The time at which the history ends. It starts at 0.
        seed: The same seed gives the same history. Left out, one is drawn, and the result holds it.

    >>> history = trajectory(Unit(life=100, repair=5), until=150)
    >>> [(event.time, event.transition) for event in history.events]
    [(100.0, 'fail'), (105.0, 'restore')]
    """
    if not (is_number(until) and until >= 0):
        raise ArgumentError(f"until must be one finite time, zero or more, but is {until!r}. Write until=1000.")
    given = whole_number("seed", seed, 0)
    campaign = Campaign(secrets.randbits(32) if given is None else given, 1, _MOST_ROWS, 1.0, workers=1)
    program = compile_model(replace(flatten(model), measures={}), sampled=True)
    grid = np.unique(np.linspace(0, until, _POINTS if program.variables else 2))
    job = campaign.job(grid, _MOST_ROWS / (2 * len(program.variables) + 3), logging=LOG_PATH)
    (batch,) = campaign.run(program, job, 0, 1, 1.0)
    if batch.cut_short.any():
        raise SolverError(f"{program.model.name} has too many events to log before t = {until:g}. Lower until=.")
    return _read(program, batch.log, campaign.seed)


def _read(program: Program, log: Floats, seed: int) -> Trajectory:
    """The log holds rows for transitions, and snapshots: a row for each variable, then one that closes them."""
    model, (times, subjects, values) = forgiving_rounding(as_simulated(program.model)), log.T
    closings = np.flatnonzero(subjects == len(program.variables))
    jumps = np.flatnonzero(subjects < 0)
    # A snapshot with no jump since the last one, at the same time, repeats it.
    is_new = (np.diff(times[closings], prepend=-1) > 0) | (np.diff(np.searchsorted(jumps, closings), prepend=0) > 0)
    closings = closings[is_new]
    events, modes = _read_jumps(program, log, jumps, closings)
    columns = {path: values[closings - len(program.variables) + at] for at, path in enumerate(program.variables)}
    variables = {each.path: columns[each.path] for each in model.variables}
    up = None
    if model.up is not None:
        leaves = {NOW: times[closings]} | {var(path): column for path, column in variables.items()}
        leaves |= {mode(each.path, name): modes[each.path] == name for each in model.machines for name in each.modes}
        up = np.broadcast_to(values_of(model.up, leaves), closings.shape) > 0
    return Trajectory(model.name, seed, times[closings], variables, modes, up, tuple(events))


def _read_jumps(
    program: Program, log: Floats, jumps: Rows, closings: Rows
) -> tuple[list[Event], dict[str, NDArray[np.str_]]]:
    """The events, and each component's mode at each snapshot.

    A jump's row holds its time, -1 - its index, and its branch. The indices after the transitions' are the tickets'.
    """
    entered = {each.path: [(-1, first_mode(each, program.model.inliner()))] for each in program.machines}
    events, tickets = [], [path for each in program.queues for path in each.tickets]
    for row in jumps.tolist():
        time, index, branch = float(log[row, 0]), -1 - int(log[row, 1]), int(log[row, 2])
        if index >= len(program.transitions):
            entered[tickets[index - len(program.transitions)]].append((row, TICKET_MODES[branch]))
            continue
        taken = program.transitions[index]
        target = taken.branches[branch][0] if taken.branches else None
        if taken.machine is not None and target is not None:
            entered[taken.machine].append((row, target))
        if index in program.own:
            events.append(Event(time, taken.path, taken.machine, taken.source, target))
    modes = {}
    for path, changes in entered.items():
        rows, names = zip(*changes, strict=True)
        modes[path] = np.array(names)[np.searchsorted(rows, closings) - 1]
    return events, modes
