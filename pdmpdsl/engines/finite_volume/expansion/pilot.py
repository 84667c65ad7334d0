"""The mean-field model at constant rates and a low order, and its adjoint: a rough map of what matters.

Histories are discounted over the horizon, and begin again when they are stopped or cut off.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.balance import Balance, balanced
from pdmpdsl.engines.finite_volume.expansion.equations import Equations, Timing
from pdmpdsl.engines.finite_volume.expansion.graph import Edges, Graph, Modes
from pdmpdsl.engines.finite_volume.expansion.system import System
from pdmpdsl.numerics.linear.gmres import gmres

PILOT_ORDER = 2
_TOLERANCE, _ADJOINT_TOLERANCE, _ADJOINT_STEPS = 1e-3, 1e-3, 60
_TINY = 1e-250
_LEAST_EXIT = 0.3
"""A mode keeps this share of its mean-field exit rate, though none of its jumps may have been sampled."""
_CANCELLED = 1e-3
"""An output is judged against at least this share of its spread, in case its parts cancel."""


@dataclass(frozen=True)
class Setting:
    """`rates` and `usual` are by trigger: the mean-field rate of a lasting clock (else 1), and that of any clock."""

    timing: Timing
    rates: Floats
    usual: Floats
    discount: float
    judged: list[int]
    """The outputs whose errors count."""
    is_probability: list[bool]
    """By output."""

    def system(self, modes: Modes, edges: Edges, is_sampled: bool = False) -> System:
        return System(Equations(modes, edges, self.timing, PILOT_ORDER, is_sampled), self.rates[None])

    def exits(self, modes: Modes) -> Floats:
        """About how fast each mode is left."""
        by_clock = np.bincount(self.timing.owners + 1, self.usual, len(self.timing.initial) + 1)[1:]
        brief = (np.append(by_clock, 0)[modes.slots] * modes.slot_speeds).sum(axis=0)
        return modes.rates + by_clock[list(self.timing.lasting)] @ modes.speeds + brief


class Pilot:
    """`guess` has the rows of the first modes. If it `is_settled`, it is also where histories begin again."""

    def __init__(self, graph: Graph, setting: Setting, guess: Floats, is_settled: bool = False) -> None:
        self.graph, self.setting = graph, setting
        system = setting.system(graph.modes, graph.edges, graph.size > graph.core)
        self.equations = equations = system.equations
        self.exits = setting.exits(graph.modes)
        start = equations.with_unit_mass(equations.started(graph.modes, graph.start))
        rows = np.pad(guess, (0, equations.rows - len(guess))) if len(guess) else start
        refill = equations.with_unit_mass(rows) if is_settled else start
        balance = self.balance(equations, equations.magnitudes(rows), setting.discount)
        fresh = np.flatnonzero(equations.mass_rows >= max(len(guess), 1))
        rows = system.completed(rows, fresh, setting.discount + balance.damping)
        balance = balance._replace(scales=equations.by_row(equations.magnitudes(rows) + _TINY) * np.sqrt(graph.size))
        inflow, x, refilled = (each[:, None, None] for each in (setting.discount * start, rows, refill))
        x = balanced(system, balance, inflow, x, refilled, _TOLERANCE)
        self.rows, self.outputs, self._refill = x.ravel(), system.outputs(x)[:, 0], np.abs(refill[equations.mass_rows])
        self.masses = equations.magnitudes(self.rows) + _TINY
        edges = graph.edges
        self.flows = equations.flow_matrix(graph.modes, edges.sources, edges.triggers) @ self.rows
        self.flows *= edges.weights * setting.rates[edges.triggers]

    def balance(self, equations: Equations, masses: Floats, shift: float) -> Balance:
        """How to iterate, but for the scales."""
        moving = self.exits[self.exits > 0]
        damping = float(moving.min()) if len(moving) and len(moving) < len(self.exits) and not shift else 0.0
        slowest = float(moving.min()) if len(moving) else 1.0
        pace = float(masses.sum() / (masses / np.maximum(self.exits, slowest)).sum())
        return Balance(self.graph.sweeping_order, np.ones(equations.rows), pace, shift, damping=damping)

    @cached_property
    def rewards(self) -> Floats:
        """By [judged output, mode], what is earned in a unit of time, less the average."""
        edges, counted = self.graph.edges, self.setting.timing.counted.tolist()
        rewards = self.graph.modes.values[self.setting.judged] - self.outputs[self.setting.judged, None]
        for at, row in enumerate(self.setting.judged):
            if row in counted:
                gained = np.bincount(edges.sources, edges.gains[counted.index(row)] * self.flows, self.graph.size)
                rewards[at] += gained / self.masses
        return rewards

    @cached_property
    def scales(self) -> Floats:
        """What the error of each judged output is relative to. It is infinite for one that nothing has added to."""
        judged, is_probability = self.setting.judged, np.array(self.setting.is_probability)
        sizes = np.abs(self.outputs[judged])
        others = np.abs(self.outputs[np.minimum(np.add(judged, 1), len(self.outputs) - 1)])
        sizes = np.where(is_probability[judged], np.minimum(sizes, others), sizes)
        sizes = np.where(sizes > 0, np.maximum(sizes, _CANCELLED * np.abs(self.rewards) @ self.masses), 0)
        return np.where(sizes > 0, sizes, np.inf)

    @cached_property
    def relevance(self) -> Floats:
        """By mode, how much a unit of time in it matters to the outputs, each against its scale."""
        return (np.abs(self.rewards) / self.scales[:, None]).sum(axis=0)

    def prospects(self, rewards: Floats) -> Floats:
        """By likely mode, what a history from there gathers of rewards of mean 0, beyond one that begins again."""
        core, sweep, stays = self.graph.core, *self._backward
        rewards, nothing, refill = rewards[:core], np.zeros(core), self._refill[:core]
        pull = 1 / (self.masses[:core] @ stays)
        first = sweep(rewards, nothing)
        scale = np.sqrt(self.masses[:core] @ first**2 / self.masses[:core]) + _TINY

        def left(step: Floats) -> Floats:
            return step - sweep(np.full(core, -pull * (refill @ (step * scale))), step * scale) / scale

        return gmres(left, first / scale, _ADJOINT_TOLERANCE, _ADJOINT_STEPS)[0] * scale

    @cached_property
    def _backward(self) -> tuple:
        """The sweep of the chain whose rates are the flows over the masses, and its mean sojourns."""
        from scipy.sparse import csr_array

        from pdmpdsl.engines.markov_chain.gauss_seidel import sweeper

        edges, core = self.graph.edges, self.graph.core
        rates, is_loop = np.abs(self.flows) / self.masses[edges.sources], edges.sources == edges.targets
        usual = self.exits - np.bincount(edges.sources, rates * is_loop, self.graph.size)
        rates[is_loop] = 0
        inner = np.flatnonzero((edges.sources < core) & (edges.targets >= 0) & (edges.targets < core))
        matrix = csr_array((rates[inner], (edges.sources[inner], edges.targets[inner])), shape=(core, core))
        exits = np.maximum(np.bincount(edges.sources, rates, self.graph.size), _LEAST_EXIT * usual)[:core]
        exits += self.setting.discount
        exits = np.where(exits > 0, exits, exits.max(initial=0) or 1.0)
        return sweeper(matrix, exits), 1 / exits
