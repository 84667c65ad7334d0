"""A condition as a tree of gates over independent cores, and how much each core matters to the whole."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pdmpdsl.analysis.decisions.bounded_numbers import NIL, UNITY, Figure
from pdmpdsl.core.terms import NOW, Term, make
from pdmpdsl.process.structure.dependence import Dependence, clusters, members_in
from pdmpdsl.process.structure.periodicity import may_cycle

Keys = Callable[[Term], frozenset[Hashable]]
Chances = tuple[Figure, Figure]
"""The probabilities that a condition fails, and that it holds."""


def independence(dependence: Dependence, wholes: Sequence[Term], watched: Term, steady: bool) -> Keys:
    """A function of terms whose values share no key only if the terms are independent. No whole is ever split."""
    parts = dependence.parts(frozenset(members_in(watched, *wholes)))
    # Over the long run, two parts that each keep a rhythm are in step, though independent at each time.
    in_step = steady and (len(parts) > 1 or NOW in watched.leaves)
    links: list[Iterable[Hashable]] = [
        [*part, *[NOW] * (in_step and may_cycle(dependence.submodel(part).numeric))] for part in parts
    ]
    links += [[*members_in(whole), *[NOW] * (steady and NOW in whole.leaves)] for whole in wholes]
    key_of = {each: key for key, group in enumerate(clusters(links, links)) for link in group for each in link}

    def keys(term: Term) -> frozenset[Hashable]:
        return frozenset(
            key_of.get(each, each) for each in (*members_in(term), *[NOW] * (steady and NOW in term.leaves))
        )

    return keys


class Gate(NamedTuple):
    """Fails when `needed` or more of its children fail. A child that is a term is a core."""

    needed: int
    children: tuple[Gate | Term, ...]


def split(term: Term, keys: Keys, is_condition: Callable[[Term], bool]) -> Gate | Term:
    """The condition as gates, as far down as their operands are independent."""
    if term.op in ("and", "or"):
        operands = [make(term.op, *group) for group in clusters(term.args, [keys(arg) for arg in term.args])]
        needed = 1 if term.op == "and" else len(operands)
    elif term.op == "le" and term.args[0].is_const and term.args[1].op == "add":
        operands = list(term.args[1].args)
        needed = len(operands) - math.ceil(term.args[0].value) + 1
        is_vote = all(is_condition(each) and not each.is_const for each in operands) and 1 <= needed <= len(operands)
        if not is_vote or len(clusters(operands, [keys(each) for each in operands])) < len(operands):
            return term
    else:
        return term
    return term if len(operands) == 1 else Gate(needed, tuple(split(each, keys, is_condition) for each in operands))


def cores(tree: Gate | Term) -> list[Term]:
    return [tree] if isinstance(tree, Term) else [core for child in tree.children for core in cores(child)]


class Influence(NamedTuple):
    """The probabilities that the whole fails without a core, that it hangs on it, and that its failure reaches the top.

    The last means that every gate above the core fails, given that the core does.
    """

    regardless: Figure = NIL
    critical: Figure = UNITY
    reaching: Figure = UNITY


def weigh(tree: Gate | Term, chances: Mapping[Term, Chances]) -> tuple[Chances, dict[Term, Influence]]:
    """The chances of the whole condition, and each core's influence. Nothing is subtracted, which keeps digits."""
    if isinstance(tree, Term):
        return chances[tree], {tree: Influence()}
    needed = tree.needed
    own, inner = zip(*(weigh(child, chances) for child in tree.children), strict=True)

    def merged(first: Sequence[Figure], second: Sequence[Figure]) -> list[Figure]:
        """The law of the sum of two counts of failures, with all that reach `needed` taken together."""
        counts = [NIL] * min(len(first) + len(second) - 1, needed + 1)
        for (i, one), (j, other) in itertools.product(enumerate(first), enumerate(second)):
            counts[min(i + j, needed)] += one * other
        return counts

    laws = [[holds, fails] for fails, holds in own]
    before = list(itertools.accumulate(laws, merged, initial=[UNITY]))
    after = list(itertools.accumulate(reversed(laws), merged, initial=[UNITY]))[::-1]
    influences = {}
    for position, below in enumerate(inner):
        critical, regardless = [*merged(before[position], after[position + 1]), NIL][needed - 1 : needed + 1]
        for core, each in below.items():
            influences[core] = Influence(
                regardless + critical * each.regardless,
                critical * each.critical,
                (regardless + critical) * each.reaching,
            )
    return (before[-1][needed], sum(before[-1][:needed], NIL)), influences
