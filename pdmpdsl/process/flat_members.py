"""What a flat model is made of. Other packages take these from `flat`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, make, mode

Rewriter = Callable[[Term], Term]

TICKET_MODES = ("idle", "waiting", "served")


@dataclass(frozen=True)
class Machine:
    """The modes of one component. The top-level component has the path ""."""

    path: str
    modes: tuple[str, ...]
    initial: tuple[Term, ...]

    def mapped(self, change: Rewriter) -> Machine:
        return Machine(self.path, self.modes, tuple(map(change, self.initial)))


@dataclass(frozen=True)
class FlatVariable:
    """`initial` may hold laws. An open bound is an infinite constant. `velocity` is the sum of the flows."""

    path: str
    initial: Term
    low: Term
    high: Term
    velocity: Term

    def mapped(self, change: Rewriter) -> FlatVariable:
        return FlatVariable(self.path, *map(change, (self.initial, self.low, self.high, self.velocity)))


@dataclass(frozen=True)
class FlatTransition:
    """A transition, or a Jump if `machine` is None.

    | trigger | value |
    |---|---|
    | rate | the rate, to be multiplied by `speed` (an exponential `after=` becomes this) |
    | law | a law with constant arguments |
    | delay | a constant, which may be 0 or infinite |
    | when | the condition |
    | at | unused: the times are `dates`, repeated every `period` if there is one |
    | fired | unused: it is taken only through another's `fire` |

    A law or a delay runs on a hidden age that grows at `speed` while `enabled` holds. It starts at `initial_age` and
    returns to 0 whenever the source mode is entered (for a Jump: whenever it is taken). If `clock` names a variable,
    that is the age instead: its `velocity` already includes speed and guard, only resets set it back, and a law's
    hazard is multiplied by max(velocity, 0).
    """

    path: str
    machine: str | None
    source: str | None
    branches: tuple[tuple[str, Term], ...]
    trigger: Literal["rate", "law", "delay", "when", "at", "fired"]
    value: Term
    guard: Term = TRUE
    speed: Term = ONE
    clock: str | None = None
    initial_age: Term = ZERO
    dates: tuple[Term, ...] = ()
    period: Term | None = None
    resets: tuple[tuple[str, Term], ...] = ()
    fire: tuple[str, ...] = ()

    @property
    def in_source(self) -> Term:
        return TRUE if self.machine is None or self.source is None else mode(self.machine, self.source)

    @property
    def enabled(self) -> Term:
        return make("and", self.in_source, self.guard)

    def mapped(self, change: Rewriter) -> FlatTransition:
        return FlatTransition(
            self.path,
            self.machine,
            self.source,
            tuple([(target, change(weight)) for target, weight in self.branches]),
            self.trigger,
            change(self.value),
            change(self.guard),
            change(self.speed),
            self.clock,
            change(self.initial_age),
            tuple(map(change, self.dates)),
            None if self.period is None else change(self.period),
            tuple([(path, change(value)) for path, value in self.resets]),
            self.fire,
        )


@dataclass(frozen=True)
class FlatQueue:
    """Jobs that share `size` servers. Each job has a ticket: a machine with the modes idle, waiting and served.

    The queue moves the tickets by forced jumps, which rank just before the transition at `position`:

    1. A job that is no longer `pending` goes idle.
    2. The pending jobs that are idle join the queue, in the order of the list.
    3. While fewer than `size` are served, the waiting job of least rank is served. Among equals, or if `ranks` is
       empty, that is the one that joined first if `first_come`, and else the first of the list.

    `size` and `ranks` may depend on the state. A job keeps its server whatever they do, unless the queue is
    `preemptive`: the served jobs are then always the first `size` pending ones, by rank and then by the list.
    """

    path: str
    size: Term
    tickets: tuple[str, ...]
    pending: tuple[Term, ...]
    ranks: tuple[Term, ...] = ()
    first_come: bool = True
    preemptive: bool = False
    position: int = 0
    is_staffed: bool = False
    """Whether there is always a server."""
    is_lumpable: bool = False
    """Whether the jobs are so much alike that even a long queue may have few states."""
    is_spelt_out: bool = False
    """Whether the model's own transitions move the tickets, so that this only describes them."""

    def mapped(self, change: Rewriter) -> FlatQueue:
        pending, ranks = tuple(map(change, self.pending)), tuple(map(change, self.ranks))
        return replace(self, size=change(self.size), pending=pending, ranks=ranks)


@dataclass(frozen=True)
class FlatMeasure:
    """A measure, taken at an instant or over [0, t] as `over` says.

    | kind | meaning |
    |---|---|
    | probability | P(`value`) |
    | mean | E[`value`], plus the weighted frequencies of `entries` (conditions) and `firings` (transition paths) |
    | reached | P(`value` has held, no later than `before`) |
    | unreached | 1 - reached |
    | mean_time | the mean time until `value` first holds |
    | mean_stay | the long-run P(`value`), over the frequency of `entries` |

    Engines never see a mean stay, `stays` or a `discount`: the planner derives them from the other measures.
    """

    kind: Literal["probability", "mean", "reached", "unreached", "mean_time", "mean_stay"]
    value: Term
    before: Term = FALSE
    entries: tuple[tuple[Term, Term], ...] = ()
    firings: tuple[tuple[Term, str], ...] = ()
    over: Literal["instant", "cumulative", "average"] = "instant"
    negligible: float = 0.0
    """An absolute error that is small enough whatever the value, as for a part that adds little to the whole."""
    discount: Term = ZERO
    """For a cumulative measure, the continuous rate at which later times count for less."""
    stays: tuple[tuple[Term, Term, Term], ...] = ()
    """As `entries`, with a length that a stay in the condition must reach to be counted."""

    @property
    def is_probability(self) -> bool:
        return self.kind in ("probability", "reached", "unreached") and self.over != "cumulative"

    @property
    def is_first_passage(self) -> bool:
        return self.kind in ("reached", "unreached", "mean_time")

    def suits(self, steady: bool) -> bool:
        if steady:
            return self.over != "cumulative" or self.discount != ZERO
        return self.kind not in ("mean_time", "mean_stay")

    def mapped(self, change: Rewriter) -> FlatMeasure:
        entries = tuple([(change(weight), change(condition)) for weight, condition in self.entries])
        firings = tuple([(change(weight), path) for weight, path in self.firings])
        value, before, discount = map(change, (self.value, self.before, self.discount))
        stays = tuple([(change(weight), change(condition), change(length)) for weight, condition, length in self.stays])
        return replace(
            self, value=value, before=before, entries=entries, firings=firings, discount=discount, stays=stays
        )


@dataclass(frozen=True)
class Part:
    """One physical component. A shared part is listed once, under its shortest path."""

    path: str
    kind: str
    doc: str
    up: Term | None
    children: tuple[str, ...]

    def mapped(self, change: Rewriter) -> Part:
        return self if self.up is None else Part(self.path, self.kind, self.doc, change(self.up), self.children)
