"""Planned maintenance, by the calendar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Every, Mode, Parameter, Transition
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, condition, is_users_parameter, switch, take_options

_OPTIONS: dict[str, dict[str, Any]] = {
    "every": {},
    "first": NOT_NEGATIVE,
    "duration": {},
    "guard": {},
    "effect": FRACTION,
    "cost": {},
}


class Maintenance(Component):
    """A task that falls due by the calendar, stops a unit, and renews it. Give it to a `Unit` as `maintenance=`.

    A task that falls due while the unit is down, or while `guard` is false, is deferred until it can start. Later dates
    do not move. One task may be given to several units, which then share its parameters.

    Args:
        every: The time from one date to the next.
        first: The first date; `every` by default.
        duration: How long the unit is down, as a number or a law; no time by default.
        guard: The condition under which the task may start.
        effect: The share of the unit's age that it removes; all of it by default.
        deferred: Whether a task that cannot start on its date is done later. If not, that date is dropped.
        needs_crew: Whether the work waits for the unit's repair crew, as a repair does.
        cost: The cost of each intervention.

    >>> overhaul = Maintenance(every=1000, duration=50)
    >>> fan = Unit(life=Exponential(mean=1e9), maintenance=[overhaul])
    >>> round(steady_state(fan)["availability"], 4)
    0.95
    """

    _is_resource = True
    _switches = ("deferred", "needs_crew")

    every = Parameter()

    @checked("Write Maintenance(every=..., duration=...).")
    def __init__(
        self,
        *,
        every: Any = None,
        first: Any = None,
        duration: Any = None,
        guard: Any = None,
        effect: Any = None,
        deferred: bool = True,
        needs_crew: bool = False,
        cost: Any = None,
        **settings: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _OPTIONS}
        condition(self, "guard", guard, "guard=standby.up")
        self._used = take_options(self, _OPTIONS, given | settings)
        self._is_deferred = switch(self, "deferred", deferred)
        self._needs_crew = switch(self, "needs_crew", needs_crew)
        if needs_crew and "duration" not in self._used:
            raise mistake("Maintenance: needs_crew=True has no effect without duration=. Give both or neither.")
        self._is_partial, self._has_cost = "effect" in self._used, "cost" in self._used

    def _option(self, name: str, otherwise: Any = None) -> Any:
        return getattr(self, name) if name in self._used else otherwise


class Schedule(Component):
    """Whether a task of maintenance is due on one unit."""

    _is_bookkeeping = True

    done = Mode(initial=True)
    due = Mode()

    clear = due.to(done)

    def __init__(self, dates: Every) -> None:
        self.fall_due = self.done.to(self.due, at=dates)


def take_maintenance(unit: Component, given: Any) -> list[Maintenance]:
    """Make `unit.maintenance` the list of tasks that were given by keyword or in a subclass, and return it."""
    if is_users_parameter(unit, "maintenance", given):
        return []
    tasks = unit.maintenance if given is None and declares(unit, "maintenance") else given
    tasks = list(tasks) if isinstance(tasks, (list, tuple)) else [] if tasks is None else [tasks]
    if not all(isinstance(task, Maintenance) for task in tasks):
        if given is None:  # a member of the user's own
            return []
        raise mistake(
            f"{type(unit).__name__}: maintenance= takes a Maintenance or a list of them, but is {given!r}. "
            "Write maintenance=[Maintenance(every=..., duration=...)]."
        )
    if given is None and tasks and not isinstance(unit.maintenance, tuple):
        raise mistake(f"{type(unit).__name__}.maintenance must be a list. Write maintenance = [Maintenance(...)].")
    if given is not None and tasks:
        unit.maintenance = tasks
    return tasks


def declare_maintenance(
    unit: Component, tasks: Sequence[Maintenance], renewal: Callable[[Any], dict[Any, Any]], is_repaired: bool
) -> list[Transition]:
    """Add the tasks' modes and transitions to a unit. Returns those that need a crew."""
    dates = [Every(task.every, first=task._option("first")) for task in tasks]
    schedules = {index: Schedule(dates[index]) for index, task in enumerate(tasks) if task._is_deferred}
    if schedules:
        unit.schedule = schedules
    stops = {index: Mode() for index, task in enumerate(tasks) if "duration" in task._used}
    if stops:
        unit.maintaining = stops
        unit.end_maintenance = {index: stop.to(unit.up, after=tasks[index].duration) for index, stop in stops.items()}

    def start(source: Any, index: int) -> Transition:
        task, schedule = tasks[index], schedules.get(index)
        trigger = {"at": dates[index]} if schedule is None else {"when": schedule.due, "fire": [schedule.clear]}
        reset = renewal(task._option("effect"))
        return source.to(stops.get(index, unit.up), guard=task._option("guard"), reset=reset, **trigger)

    unit.maintain = [start(unit.up, index) for index in range(len(tasks))]
    if not is_repaired:
        unit.maintain_failed = [start(unit.down, index) for index in range(len(tasks))]
    unit._planned_steps = tuple(f"end_maintenance[{index}]" for index in stops)
    return [unit.end_maintenance[index] for index in stops if tasks[index]._needs_crew]
