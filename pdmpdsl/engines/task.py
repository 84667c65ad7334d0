"""What the planner hands to an engine, and what every engine offers in return."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate, Plan, Request
from pdmpdsl.engines.settings import Settings
from pdmpdsl.process.structure.coordinates import Symmetries
from pdmpdsl.process.structure.size import clocks_at_start, is_large_chain, log_modes
from pdmpdsl.process.symmetry.detection import Search

if TYPE_CHECKING:
    from pdmpdsl.engines.markov_chain.engine import ChainProblem
    from pdmpdsl.process.locations.exploration import Layout

SIMULATED_RTOL = 5e-3
"""About the relative error that simulation reaches within its default budget."""


class Task:
    """One process: a numeric request whose measures share the condition `stop`. It keeps what engines find out."""

    def __init__(self, request: Request, stop: Term, settings: Settings) -> None:
        self.request, self.stop, self.settings = request, stop, settings
        self.layout: Layout | None = None
        """The locations, once an engine has explored them all."""
        self.chain: ChainProblem | None = None
        """Likewise the states of a large Markov chain."""
        self.fewest_states = 0
        """The chain is known to have more states than this."""
        self.may_simulate = False
        """Whether simulation takes over from an engine that gives up."""
        self.lumped: Symmetries = ()
        self.is_sizing = self._is_unproved = False

    @cached_property
    def clocks(self) -> int:
        """How many ages run at once at the start: a floor under the dimension of a mesh."""
        return clocks_at_start(self.request.model)

    @cached_property
    def is_for_arrays(self) -> bool:
        """Whether it is a large Markov chain, with no path in the settings that a mesh would have to check."""
        return is_large_chain(self.request.model) and not self.settings.has_named_axes

    @cached_property
    def search(self) -> Search | None:
        """The search for parts to lump, which is paid for only if an engine asks."""
        if not self.settings.lump or self.settings.names_axes:
            return None
        model = self.request.model
        return Search(model, self.stop, _search_seconds(log_modes(model), self.clocks))

    @property
    def symmetries(self) -> Symmetries:
        """The parts to lump. The proof can cost more than all the rest, so sizing up makes do with the candidates."""
        if self.search is None:
            return ()
        if self.is_sizing and "proved" not in vars(self.search):
            self._is_unproved = True
            return self.search.candidates
        self.lumped = self.search.proved
        return self.lumped

    def lump_as(self, other: Task) -> None:
        """Use the symmetries of another task, whose model differs from this one's only in its numbers."""
        self.search = other.search

    def end_sizing(self) -> bool:
        """Whether what has been explored stands. If it rests on a symmetry that cannot be proved, it is dropped."""
        needs_proof = self._is_unproved and (self.layout is not None or self.chain is not None)
        self.is_sizing = self._is_unproved = False
        if needs_proof and self.search and self.symmetries != self.search.candidates:
            self.layout = self.chain = None
            return False
        return True


_SEARCH_SHARE, _LEAST_SEARCH, _MOST_SEARCH = 0.25, 0.2, 15.0
"""The search for symmetry gets this share of the time that the unlumped model could take, within these seconds."""
_SECONDS_BY_STATE, _SECONDS_BY_LOCATION = 1e-5, 0.1


def _search_seconds(log_count: float, clocks: int) -> float:
    unlumped = 10 ** min(log_count, 12) * (_SECONDS_BY_LOCATION * 10**clocks if clocks else _SECONDS_BY_STATE)
    return min(max(_SEARCH_SHARE * unlumped, _LEAST_SEARCH), _MOST_SEARCH)


def is_slow_to_simulate(request: Request) -> bool:
    """A value at an instant is seen only in the few histories that are down just then."""
    measures = request.model.measures.values()
    return request.times is not None and any(each.over == "instant" and not each.is_first_passage for each in measures)


class Found(NamedTuple):
    """The figures, a sentence on how they were obtained, and why they miss `rtol` if they do."""

    estimates: Mapping[str, Estimate]
    account: str
    advice: str = ""
    is_final: bool = False
    """Though `rtol` is missed, no other engine would do better."""


class Engine(Protocol):
    """A deterministic way of solving. Each engine's `engine.py` is one: the module itself keeps this contract.

    What shows only during the work, such as a variable that grows without bound, raises UnsupportedModelError.
    """

    NAME: str
    """What `result.engines` calls it."""

    def obstacle(self, task: Task) -> str | None:
        """Why the engine is not for this task, as far as the form of the model shows. It costs milliseconds."""

    def seconds(self, task: Task, ceiling: float) -> float:
        """About how long the first figures would take. It may give up, with infinity, once that is past `ceiling`."""

    def plan(self, task: Task) -> Plan:
        """What it would keep and need."""

    def solve(self, task: Task) -> Found | None:
        """None if it is a short cut that turned out not to meet `rtol`."""
