"""The cuts that the kernel may leave asleep while nothing has happened in them, and the tables that stand in for them.

In a large plant only a few parts are down at a time. The cost of a step then depends on those, and not on the plant.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.kernels.weighted_record import AGE_STEPS
from pdmpdsl.engines.simulation.rare_events.circuits import POWER, below
from pdmpdsl.engines.simulation.rare_events.survey import AGES

if TYPE_CHECKING:
    from pdmpdsl.engines.simulation.rare_events.layout import Layout

_LARGEST_SHARE, _LARGEST_CUT = 0.3, 2000
"""A cut with more than this share of the nodes, or with more nodes than this, would hardly ever be asleep."""
_MOST_SLEEPLESS = 0.6
"""If more than this share of the nodes is always awake, waking the rest costs more than their sleep saves."""
_BITS, _LIKELIEST = 64, 0.5


def _words(count: int) -> int:
    return -(-count // _BITS)


class QuietCuts:
    """`tables` are the layout's. Nodes are numbered as in the kernel."""

    def __init__(self, layout: Layout, tables: Mapping[str, Any]) -> None:
        self.survey, self.held, self.known = layout.survey, layout.held, tables
        self.timers, self.first_gate = len(self.survey.timers), tables["first_gate"]
        self.gates = dict(enumerate(tables["gate_input"].reshape(-1, 3).tolist(), self.first_gate))
        self.cuts = tables["cut_input"].reshape(-1, 2).tolist()
        self.threats = set(tables["threat"].tolist())
        self.gate_word = _words(self.timers)
        self.cut_word = self.gate_word + _words(len(self.gates))
        self.quiet = self._find_quiet()
        """The nodes of each cut that can sleep."""

    def tables(self) -> dict[str, Any]:
        return self._waking() | self._stand_ins()

    def _find_quiet(self) -> dict[int, set[int]]:
        largest = min(_LARGEST_SHARE * len(self.known["chance"]), _LARGEST_CUT)
        members = (below(self.gates, each, largest) for each in self.cuts)
        quiet = {at: nodes for at, nodes in enumerate(members) if len(nodes) <= largest and self._can_sleep(nodes)}
        sleepless = below(self.gates, (node for at, cut in enumerate(self.cuts) if at not in quiet for node in cut))
        return quiet if len(sleepless) <= _MOST_SLEEPLESS * len(self.known["chance"]) else {}

    def _is_mode(self, node: int) -> bool:
        return 0 <= node - self.timers < len(self.held)

    def _can_sleep(self, nodes: set[int]) -> bool:
        """Whether the cut's chance stays about the same until one of its own parts changes mode."""
        machines = {self.held[node - self.timers].value[0] for node in nodes if self._is_mode(node)}
        timers = [node for node in nodes if node < self.timers]
        if not (machines and self.threats.issuperset(timers)):
            return False
        transitions = [self.survey.timers[timer] for timer in timers]
        paced_by = {leaf for each in transitions for leaf in self.survey.pace(each).leaves}
        return (
            all(leaf.op == "mode" and leaf.value[0] in machines for leaf in paced_by)
            and not any(each.clock for each in transitions)
            and not any(POWER in self.gates[node] for node in nodes if node in self.gates)
        )

    def _bits(self, cuts: Collection[int], threats: Iterable[int] = ()) -> dict[int, int]:
        """By word, the bits that wake these cuts and threats."""
        nodes = below(self.gates, (node for cut in cuts for node in self.cuts[cut]))
        places = {*threats, *(nodes & self.threats), *(_BITS * self.cut_word + cut for cut in cuts)}
        places |= {_BITS * self.gate_word + node - self.first_gate for node in nodes if node in self.gates}
        words = Counter[int]()
        for place in places:
            words[place // _BITS] += 1 << place % _BITS
        return words

    def _waking(self) -> dict[str, Any]:
        woken: list[list[int]] = [[] for _ in range(self.timers + len(self.held))]
        for cut in self.quiet:
            for node in self.quiet[cut]:
                if node < len(woken):
                    woken[node].append(cut)
        rows, words = [self._bits(each) for each in woken], self.cut_word + _words(len(self.cuts))
        restless = set(range(len(self.cuts))).difference(self.quiet)
        sleepless = self._bits(restless, (timer for timer in self.threats if not woken[timer]))
        sizes = [sum(map(int.bit_count, each.values())) for each in (sleepless, *rows)]
        return {
            "first_gate_word": self.gate_word,
            "first_cut_word": self.cut_word,
            "awake_words": words,
            "sleepless_bits": np.array([sleepless.get(word, 0) for word in range(words)], np.uint64).view(np.int64),
            "wake_from": np.cumsum([0, *map(len, rows)], dtype=np.int64),
            "wake_word": np.array([word for each in rows for word in each], np.int64),
            "wake_bits": np.array([bits for each in rows for bits in each.values()], np.uint64).view(np.int64),
            "usually_awake": min(sizes[0] + 2 * np.mean(sizes[1:] or 0), len(self.known["chance"])),
        }

    def _stand_ins(self) -> dict[str, Any]:
        known, survey = self.known, self.survey
        sleepers = sorted({node for cut in self.quiet for node in self.quiet[cut] if node < self.timers})
        main = int(np.bincount(known["timer_group"][sleepers or list(self.threats)], minlength=1).argmax())
        rates = np.array([survey.mean_rate(at) if at in self.threats else np.inf for at in range(self.timers)])
        # The first step stands for no window, when each timer has its own.
        is_main = (known["timer_group"] == main)[sleepers, None] & (np.arange(AGE_STEPS) > 0)
        windows = np.where(is_main, AGES[:-1], known["own_window"][sleepers, None])
        usual = np.array([survey.usual(each) for each in self.held], np.float64)
        chance = np.repeat(known["chance"][:, None], AGE_STEPS, axis=1)
        chance[self.timers : self.timers + len(usual)] = usual[:, None]
        chance[sleepers] = np.minimum(rates[sleepers, None] * windows, _LIKELIEST)
        total, slopes = self._evaluate(chance)
        risk = rates[sleepers] @ slopes[sleepers]
        own = [known["own_window"][at] for at in self.threats if known["timer_group"][at] == main]
        return {
            "held_usually": usual,
            "sleepers": len(sleepers),
            "sleeper": np.array(sorted(sleepers, key=lambda timer: -slopes[timer, 0]), np.int64),
            "quiet_rate": rates,
            "quiet_rise": slopes[: self.timers, 0].copy(),
            "quiet_threat_rate": sum(rates[at] for at in sleepers if survey.usually_runs(survey.timers[at])),
            "fastest_sleeper": rates[sleepers].max(initial=0.0),
            "main_group": main,
            "main_window": max(own, default=1.0),
            "quiet_chance_by_window": np.minimum(total, 1),
            "quiet_scale_by_window": np.maximum(risk / (risk[0] or 1), 1),
        }

    def _evaluate(self, chance: Floats) -> tuple[Floats, Floats]:
        """The sum of the quiet cuts' chances, given those of the leaves, and its slope in each node."""
        nodes = sorted({node for cut in self.quiet for node in self.quiet[cut] if node in self.gates})
        total, slopes = np.zeros(AGE_STEPS), np.zeros_like(chance)
        for node in nodes:
            first, second, third = chance[self.gates[node]]
            chance[node] = first * second + third * (1 - first * second)
        for first, second in (self.cuts[cut] for cut in self.quiet):
            total += chance[first] * chance[second]
            slopes[first] += chance[second]
            slopes[second] += chance[first]
        for node in reversed(nodes):
            first, second, third = self.gates[node]
            alone = slopes[node] * (1 - chance[third])
            slopes[first] += alone * chance[second]
            slopes[second] += alone * chance[first]
            slopes[third] += slopes[node] * (1 - chance[first] * chance[second])
        return total, slopes
