"""Stands in for the modes that are cut off by a sample of the excursions through them.

An excursion is a path of modes of its own, from a likely mode until it meets one again or is stopped. Only its jumps
are drawn: the times between them are solved for like any others. Dividing each jump by the chance of drawing it makes
the sample unbiased, and the spread between excursions gives the error.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.finite_volume.expansion.graph import (
    NONE,
    UNEXPLORED,
    Edges,
    Graph,
    Integers,
    Modes,
    picked,
    stacked,
)
from pdmpdsl.engines.finite_volume.expansion.likely_modes import LikelyModes
from pdmpdsl.engines.finite_volume.expansion.pilot import Pilot
from pdmpdsl.errors import UnsupportedModelError

_LONGEST, _LONGEST_ON_AVERAGE = 300, 25
"""In jumps. Longer excursions mean that the likely modes are not where the model spends its time."""
_LEAST_CHANCE = 0.05
"""Of its mean-field chance, what a jump keeps however the coarse ages rate it."""
_MOST_TILT, _MOST_OUTWARD = 2.5, 0.5
"""Slow jumps, such as failures, are drawn up to so many times too often, while they stay this far below the quick."""
_DEVIATIONS, _OUTLIERS = 3.5, 2.0
"""The error is so many standard deviations, and so many excursions as extreme as any could be."""
_LEAST_CLASS = 1e-3
"""The least probability of a set of modes that counts as closed although some of its jumps were cut off."""


class Astray(UnsupportedModelError):
    """The excursions do not come back."""


@dataclass(frozen=True)
class Survey:
    """A graph with its pilot, and by output the error of the pilot's figure that is due to sampling."""

    graph: Graph
    pilot: Pilot
    errors: Floats
    paths: int


def surveyed(likely: LikelyModes, paths: int, seed: int, is_endless: bool) -> Survey:
    """The likely modes with `paths` excursions. If time `is_endless`, histories must all end in the same way."""
    if likely.is_complete:
        survey = Survey(likely.graph, likely.pilot, np.zeros(len(likely.pilot.outputs)), 0)
    else:
        sampler = _Sampler(likely, paths, np.random.default_rng(seed))
        is_settled = is_endless and likely.dynamics.stop == FALSE
        pilot = Pilot(sampler.graph, likely.setting, sampler.rows, is_settled)
        survey = Survey(sampler.graph, pilot, _sampling_errors(pilot, sampler.path_of, paths), paths)
    if is_endless:
        _require_one_ending(survey, likely.graph.edges.sources[likely.cut])
    return survey


class _Sampler:
    """Draws all the excursions together, one jump at a time. `path_of` is the excursion of each of their modes."""

    def __init__(self, likely: LikelyModes, paths: int, random: np.random.Generator) -> None:
        self._likely, self._random, core = likely, random, likely.graph
        modes, rows, path_of, size = [core.modes], [likely.pilot.rows], [], core.size
        lean = core.edges._replace(words=core.edges.words[:0])
        edges = [picked(lean, np.flatnonzero(core.edges.targets != UNEXPLORED))]
        onward, numbers, first = self._departures(paths), np.arange(paths), 0
        origins = onward.sources.copy()
        while len(going := np.flatnonzero(onward.targets == UNEXPLORED)):
            check_deadline()
            if len(modes) > _LONGEST or size > core.size + _LONGEST_ON_AVERAGE * paths:
                raise Astray("so many units are often out at once that no set of likely modes holds the model.")
            reached, strengths = likely.dynamics.described(onward.words.take(going, axis=1))
            equations, state = self._followed(modes[-1], rows[-1], picked(onward, going), reached)
            onward.targets[going] = size + np.arange(len(going))
            edges.append(onward._replace(sources=onward.sources + first, words=onward.words[:0]))
            modes.append(reached)
            rows.append(state[equations.first_rows[-1 - len(going)] :])
            path_of.append(numbers := numbers[going])
            onward = self._next(reached, strengths, equations, state)
            numbers, first, size = numbers[onward.sources], size, size + len(going)
            # What ended where it began would take the same sampled jumps again, and count their weights squared.
            onward.targets[onward.targets == origins[numbers]] = UNEXPLORED
        edges.append(onward._replace(sources=onward.sources + first, words=onward.words[:0]))
        self.graph = Graph(stacked(modes), stacked(edges), core.size, core.start)
        self.rows, self.path_of = np.concatenate(rows), np.concatenate(path_of)

    def _departures(self, paths: int) -> Edges:
        """One from each of as many strata, in which jumps that promise about as much for their flow lie together."""
        likely, shares = self._likely, self._likely.shares()
        promise = np.log2(shares / (np.abs(likely.pilot.flows[likely.cut]) + 1e-300))
        order = np.argsort(np.round(4 * promise), kind="stable")
        ends = np.cumsum(shares[order])
        points = (np.arange(paths) + self._random.random(paths)) / paths * ends[-1]
        chosen = order[np.minimum(np.searchsorted(ends, points), len(order) - 1)]
        edges = picked(likely.graph.edges, likely.cut[chosen])
        return edges._replace(weights=edges.weights / (paths * shares[chosen] / ends[-1]))

    def _followed(self, before: Modes, rows: Floats, edges: Edges, reached: Modes) -> tuple[Any, Floats]:
        """The equations of two successive waves of modes, with the rows of both."""
        count, setting = len(before.rates), self._likely.setting
        fresh = count + np.arange(len(reached.rates))
        system = setting.system(stacked([before, reached]), edges._replace(targets=fresh))
        state = np.pad(rows, (0, system.equations.rows - len(rows)))
        # A mode that nothing leaves gathers mass for ever. Any finite figure will do for its last wave.
        floor = 0.0 if setting.exits(reached).all() else float(self._likely.pilot.exits.max()) * 1e-9
        return system.equations, system.completed(state, fresh, setting.discount + floor)

    def _next(self, modes: Modes, strengths: Floats, equations: Any, state: Floats) -> Edges:
        """One jump from each mode, about as likely as its flow. Discounting ends some excursions."""
        setting, count, owners = self._likely.setting, len(modes.rates), self._likely.dynamics.owners
        masses = equations.magnitudes(state)[-count:] + 1e-300
        chances = strengths * setting.usual[:, None]
        tilts = self._tilts(chances)
        brief = np.flatnonzero(np.isin(owners, self._likely.dynamics.brief))
        triggers, sources = np.nonzero(strengths[brief])
        triggers, first = brief[triggers], equations.size - count
        flows = equations.flow_matrix(modes, sources, triggers, first) @ state * strengths[triggers, sources]
        chances[triggers, sources] = np.maximum(flows / masses[sources], _LEAST_CHANCE * chances[triggers, sources])
        chances *= tilts
        ends = np.cumsum(chances, axis=0)
        totals = ends[-1] + setting.discount
        chosen = (ends <= self._random.random(count) * totals).sum(axis=0)
        sources = np.flatnonzero(chosen < len(chances))
        taken, triggers = np.zeros(strengths.shape), chosen[sources]
        taken[triggers, sources] = strengths[triggers, sources] * totals[sources] / chances[triggers, sources]
        return self._likely.directory.linked(self._one_outcome(self._likely.dynamics.edges(modes.words, taken)))

    def _tilts(self, rates: Floats) -> Floats:
        """Long excursions are few but weigh the most, so they are favoured. `rates` are by [trigger, mode]."""
        pilot = self._likely.pilot
        is_slow = rates < pilot.exits @ pilot.masses
        slow, quick = (rates * is_slow).sum(axis=0), (rates * ~is_slow).sum(axis=0)
        return np.where(is_slow, np.clip(_MOST_OUTWARD * quick / (slow + 1e-300), 1, _MOST_TILT), 1.0)

    def _one_outcome(self, edges: Edges) -> Edges:
        """Of each jump, as likely as its weight."""
        order = np.lexsort((self._random.exponential(size=len(edges.weights)) / edges.weights, edges.sources))
        chosen = picked(edges, order[np.diff(edges.sources[order], prepend=NONE) != 0])
        return chosen._replace(weights=np.bincount(edges.sources, edges.weights)[chosen.sources].astype(float))


def _sampling_errors(pilot: Pilot, path_of: Integers, paths: int) -> Floats:
    """An excursion is worth what it gathers, and the prospects of the mode that it comes back to."""
    graph, setting, core = pilot.graph, pilot.setting, pilot.graph.core
    edges, counted, errors = graph.edges, setting.timing.counted.tolist(), np.zeros(len(pilot.outputs))
    leaving = np.flatnonzero((edges.sources < core) & (edges.targets >= core))
    returning = np.flatnonzero((edges.sources >= core) & (edges.targets >= 0) & (edges.targets < core))
    left, back = path_of[edges.targets[leaving] - core], path_of[edges.sources[returning] - core]
    durations = np.bincount(path_of, pilot.masses[core:], paths)
    flows = np.abs(pilot.flows[leaving])
    for row, rewards in zip(setting.judged, pilot.rewards, strict=True):
        worth = np.bincount(path_of, rewards[core:] * pilot.masses[core:], paths)
        worth += np.bincount(back, pilot.flows[returning] * pilot.prospects(rewards)[edges.targets[returning]], paths)
        # What the sample has missed altogether would be in one of the excursions that stand for the most.
        span = 1.0 if setting.is_probability[row] else np.ptp(graph.modes.values[row])
        missed = span * flows.max() * durations.sum() / flows.sum()
        if row in counted:
            gains = edges.gains[counted.index(row)]
            worth[left] += gains[leaving] * pilot.flows[leaving]
            missed += flows.max() * np.abs(gains).max()
        missed = missed or np.inf  # nothing that was seen adds to this output, so nothing says how much could
        differences = np.diff(worth)
        deviation = np.sqrt(differences @ differences / 2)
        errors[row] = _DEVIATIONS * deviation + _OUTLIERS * max(missed, np.abs(differences).max() / 2)
    return errors


def _require_one_ending(survey: Survey, cut_sources: Integers) -> None:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    edges, size = survey.graph.edges, survey.graph.size
    targets = np.where(edges.targets < 0, size, edges.targets)
    links = csr_array((np.ones(len(targets)), (edges.sources, targets)), shape=(size + 1, size + 1))
    count, labels = connected_components(links, connection="strong")
    is_closed = np.ones(count, dtype=bool)
    is_closed[labels[edges.sources][labels[edges.sources] != labels[targets]]] = False
    is_slight = np.bincount(labels[:size], survey.pilot.masses, count) < _LEAST_CLASS
    is_closed[labels[cut_sources]] &= ~is_slight[labels[cut_sources]]
    is_closed[labels[size]] = (targets == size).any()
    if is_closed.sum() > 1:
        raise UnsupportedModelError("its histories can end up in several closed sets of modes.")
