"""Five to twenty units that share their crews, with standby, priorities, common cause and load sharing."""

from __future__ import annotations

from typing import NamedTuple

from benchmarks.audit.cases import Case, Dice, short
from benchmarks.audit.families.markovian import KIND, Erlang, erlang
from benchmarks.audit.references.sparse_chains import SparseChain


class Group(NamedTuple):
    """With a `dormancy`, one member runs and the others stand by. `shock` is the mean time between common causes."""

    members: tuple[int, ...]
    needed: int
    dormancy: float | None
    sharing: float
    shock: float

    def source(self, units: list[str]) -> str:
        listed = f"[{', '.join(units[each] for each in self.members)}]"
        if self.dormancy is not None:
            return f"Standby({listed}, dormancy={self.dormancy})"
        options = f", load_sharing={self.sharing}" * (self.sharing > 0)
        return (
            f"KOutOfN({self.needed}, {listed}{options}{f', shock=Exponential(mean={self.shock}*H)' * (self.shock > 0)})"
        )


def _groups(dice: Dice, sizes: list[int], usual: float) -> list[Group]:
    groups, first = [], 0
    for size in sizes:
        members, first = tuple(range(first, first + size)), first + size
        if size > 1 and dice.chance(0.25) and sum(each.dormancy is not None for each in groups) < 3:
            groups.append(Group(members, 1, dice.choice([0, dice.scale(0.05, 1)]), 0, 0))
            continue
        shock = short(usual * dice.scale(10, 1e3)) if size > 1 and dice.chance(0.2) else 0
        needed = max(size - dice.choice([1, 1, 1, 2]), 1)
        groups.append(Group(members, needed, None, dice.choice([0, 0, 0, 1]) * (size > 1), shock))
    return groups


def _plant_source(groups: list[Group], units: list[str], crews: int, order: str) -> str:
    crew = f"Crew({crews}, priority=True, preemptive={order == 'preemptive'})" if order else crews
    return f"model = Series([{', '.join(each.source(units) for each in groups)}], crews={crew})"


class PlantChain(NamedTuple):
    """A unit's phase counts its life from 0, or its repair down from -1. The first `crews` in line are served."""

    lives: list[Erlang]
    repairs: list[Erlang]
    groups: list[Group]
    crews: int
    order: str

    def is_up(self, state: tuple) -> bool:
        return all(sum(state[0][each] >= 0 for each in group.members) >= group.needed for group in self.groups)

    def _settled(self, phases: tuple, line: tuple, duties: tuple) -> tuple:
        served = [each for each in line[: self.crews] if phases[each] < 0]
        down = [each for each, phase in enumerate(phases) if phase < 0]
        queue = [each for each in line if each in down] + [each for each in down if each not in line]
        if self.order:
            queue = down if self.order == "preemptive" else served + [each for each in down if each not in served]
        running = [
            duty if duty is not None and phases[duty] >= 0 else next((k for k in group.members if phases[k] >= 0), None)
            for group, duty in zip(self.groups, duties, strict=True)
        ]
        duties = tuple(None if group.dormancy is None else k for group, k in zip(self.groups, running, strict=True))
        return phases, (*sorted(queue[: self.crews]), *queue[self.crews :]), duties

    def _moves(self, state: tuple):
        phases, line, duties = state
        for group, duty in zip(self.groups, duties, strict=True):
            load = (len(group.members) / max(sum(phases[each] >= 0 for each in group.members), 1)) ** group.sharing
            for unit in group.members:
                life, repair, phase = self.lives[unit], self.repairs[unit], phases[unit]
                if phase >= 0:
                    speed = load if group.dormancy is None or unit == duty else group.dormancy
                    phase, rate = phase + 1 if phase + 1 < life.phases else -1, life.rate * speed
                else:
                    phase, rate = phase - 1 if -phase < repair.phases else 0, repair.rate * (unit in line[: self.crews])
                yield self._settled((*phases[:unit], phase, *phases[unit + 1 :]), line, duties), rate
            if group.shock:
                struck = tuple(min(phase, -1) if unit in group.members else phase for unit, phase in enumerate(phases))
                yield self._settled(struck, line, duties), 1 / group.shock

    def reference(self) -> SparseChain:
        start = self._settled((0,) * len(self.lives), (), (None,) * len(self.groups))
        return SparseChain(start, self._moves, self.is_up)

    @property
    def source(self) -> str:
        laws = zip(self.lives, self.repairs, strict=True)
        units = [f"Unit(life={life.source}, repair={repair.source})" for life, repair in laws]
        return _plant_source(self.groups, units, self.crews, self.order)


def small_plant(dice: Dice) -> Case:
    """Five or six unlike units, against the whole chain of their phases."""
    order, usual, contrast = dice.choice(["", "", "priority", "preemptive"]), dice.scale(100, 1e5), dice.scale(8, 500)
    sizes = dice.choice([[2, 3], [3, 2], [2, 2, 1], [5], *[[2, 2, 2], [3, 3]] * (order == "priority")])
    lives = [Erlang(dice.choice([1, 2, 2, 3 - k % 2]), short(usual * dice.scale(0.5, 2))) for k in range(sum(sizes))]
    repairs = [erlang(dice, usual * dice.scale(0.5, 2) / contrast, 0.5) for _ in lives]
    plant = PlantChain(lives, repairs, _groups(dice, sizes, usual), dice.choice([1, 1, 2]), order)
    return Case(plant.source, *_question(dice, usual), plant.reference(), KIND)


def twin_plant(dice: Dice) -> Case:
    """Five or six units of one or two kinds, in groups that may be alike too, against the whole chain."""
    usual, contrast = dice.scale(100, 1e5), dice.scale(15, 500)
    sizes = dice.choice([[2, 2, 2], [2, 2, 1], [2, 2, 1], [3, 2], [3, 3], [4, 1]])
    kinds = [
        (Erlang(dice.choice([2, 2 + (sum(sizes) < 6)]), short(usual * dice.scale(0.5, 2))), repair)
        for repair in (Erlang(1 + (sum(sizes) < 6), short(usual * dice.scale(0.5, 2) / contrast)) for _ in range(2))
    ]
    groups = [each._replace(dormancy=None, shock=0) for each in _groups(dice, sizes, usual)]
    if dice.chance(0.7):
        groups = [groups[sizes.index(len(each.members))]._replace(members=each.members) for each in groups]
    kind_of = dice.choice([lambda group, seat: 0, lambda group, seat: seat % 2, lambda group, seat: group // 2])
    lives, repairs = zip(*(kinds[kind_of(g, k)] for g, size in enumerate(sizes) for k in range(size)), strict=True)
    plant = PlantChain(list(lives), list(repairs), groups, dice.choice([1, 1, 2]), "")
    return Case(plant.source, *_question(dice, usual), plant.reference(), KIND)


def fleet(dice: Dice) -> Case:
    """Up to twenty like units, whose crews may be busy, against the chain that counts those in each phase."""
    count, usual, crews = dice.randint(5, 20), dice.scale(100, 1e5), dice.choice([1, 1, 2, 3])
    life = Erlang(dice.choice([1, 2, 2, 3]), usual)
    repair = erlang(dice, usual / count * crews * dice.scale(0.005, 1) / crews**0.5, 0.7)
    needed, sharing = count - dice.choice([1, 1, 2, 3]), dice.choice([0, 0, 1])
    one = lambda counts, at, by: (*counts[:at], counts[at] + by, *counts[at + 1 :])

    def staffed(working: tuple, served: tuple) -> tuple:
        return working, one(served, 0, min(count - sum(working), crews) - sum(served))

    def moves(state: tuple):
        working, served = state
        for phase, number in enumerate(working):
            older = one(working, phase, -1)
            older = one(older, phase + 1, 1) if phase + 1 < life.phases else older
            yield staffed(older, served), number * life.rate * (count / max(sum(working), 1)) ** sharing
        for phase, number in enumerate(served):
            rest, is_last = one(served, phase, -1), phase + 1 == repair.phases
            after = staffed(one(working, 0, 1), rest) if is_last else (working, one(rest, phase + 1, 1))
            yield after, number * repair.rate

    start = ((count, *[0] * (life.phases - 1)), (0,) * repair.phases)
    units = f"[Unit(life={life.source}, repair={repair.source}) for _ in range({count})]"
    definition = f"model = KOutOfN({needed}, {units}, crews={crews}{f', load_sharing={sharing}' * (sharing > 0)})"
    return Case(definition, *_question(dice, usual), SparseChain(start, moves, lambda s: sum(s[0]) >= needed), KIND)


def large_plant(dice: Dice) -> Case:
    """Seven to twenty unlike units with Weibull lives, against a finer solve and a simulation."""
    sizes, usual = [dice.choice([2, 2, 3]) for _ in range(dice.randint(3, 6))] + [2], dice.scale(100, 1e5)
    repair = usual / sum(sizes) * dice.scale(0.02, 0.4)

    def unit() -> str:
        life = f"Weibull(shape={dice.between(0.8, 3)}, mean={short(usual * dice.scale(0.5, 2))}*H)"
        mean = f"{short(repair * dice.scale(0.5, 2))}*H"
        law = f"LogNormal(mean={mean}, cv={dice.between(0.3, 1.2)})" if dice.chance(0.8) else mean
        return f"Unit(life={life}, repair={law})"

    units, order = [unit() for _ in range(sum(sizes))], dice.choice(["", "", "priority", "preemptive"])
    definition = _plant_source(_groups(dice, sizes, usual), units, dice.choice([1, 1, 2]), order)
    return Case(definition, *_question(dice, usual))


def _question(dice: Dice, usual: float) -> tuple[dict[str, str], tuple[float, ...] | None]:
    """No horizon is so long that the reference would take minutes."""
    while (question := dice.question(usual, long_run=0.5))[1] and question[1][-1] > 8 * usual:
        pass
    return question
