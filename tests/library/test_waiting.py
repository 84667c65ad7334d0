"""A part that waits for a crew goes on ageing and failing. Only its repair waits."""

import math
import warnings

import pytest

from pdmpdsl import (
    Component,
    Exponential,
    Frequency,
    Jump,
    Mode,
    ModelError,
    ModelWarning,
    Parallel,
    Series,
    Standby,
    Unit,
    Variable,
    Weibull,
    steady_state,
)
from pdmpdsl.process.flattening.flatten import flatten

WORSEN, MEND = 0.01, {1: 0.03, 2: 0.04}


class ByModes(Component):
    good = Mode(initial=True)
    degraded = Mode()
    failed = Mode()

    degrade = good.to(degraded, rate=WORSEN)
    fail = degraded.to(failed, rate=WORSEN)
    service = degraded.to(good, rate=MEND[1])
    repair = failed.to(good, rate=MEND[2])

    up = good | degraded
    in_repair = ~good


class ByList(ByModes):
    in_repair = None
    repair_steps = [ByModes.service, ByModes.repair]


class ByCounter(Component):
    damage = Variable(bounds=(0, 2))

    worsen = Jump(rate=WORSEN, guard=damage < 2, reset={damage: damage + 1})
    mend = Jump(rate=0.02 + 0.01 * damage, reset={damage: 0})

    up = damage < 2
    in_repair = damage > 0


class ByShock(ByModes):
    fail = ByModes.degraded.to(ByModes.failed)
    blow = Jump(rate=WORSEN, fire=[fail])


class Seal(ByModes):
    up = in_repair = None


class ByPiece(Component):
    seal = Seal()
    up = ~seal.failed
    in_repair = ~seal.good


def waiting_line(state):
    """The state is the damage of each part that is not good, in the order of the queue."""
    if len(state) < 2:
        yield (2 - len(state)) * WORSEN, (*state, 1)
    yield from ((WORSEN, (*state[:k], 2, *state[k + 1 :])) for k, damage in enumerate(state) if damage == 1)
    if state:
        yield MEND[state[0]], state[1:]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("part", [ByModes, ByList, ByCounter, ByShock, ByPiece])
def test_a_degraded_part_worsens_while_it_waits(chain, part):
    reference = chain((), waiting_line, lambda state: state != (2, 2))
    assert reference.long_run() @ ~reference.up == pytest.approx(0.009697661, rel=1e-7)
    assert steady_state(Parallel([part(), part()], crews=1))["unavailability"] == pytest.approx(0.009697661, rel=1e-6)


def test_wear_through_several_levels_goes_on(chain):
    class Worn(Component):
        levels = [Mode(initial=level == 0) for level in range(4)]

        def __init__(self):
            levels = self.levels
            self.worsen = [levels[k].to(levels[k + 1], rate=1 + k) for k in range(3)]
            self.mend = [levels[k].to(levels[k - 1 if k == 2 else 0], rate=2) for k in (1, 2, 3)]
            self.up, self.in_repair = ~levels[3], ~levels[0]

    def moves(state):
        yield 2 - len(state), (*state, 1)
        yield from ((1 + level, (*state[:k], level + 1, *state[k + 1 :])) for k, level in enumerate(state) if level < 3)
        if state:
            yield 2, (1, *state[1:]) if state[0] == 2 else state[1:]

    chain((), moves, lambda state: state != (3, 3)).check(Parallel([Worn(), Worn()], crews=1))


def test_a_degraded_spare_does_not_worsen_while_cold():
    class Tired(ByModes):
        good = Mode()
        degraded = Mode(initial=True)
        service = repair = None

    model = Standby([Unit(life=Exponential(rate=0.02)), Tired()])
    assert steady_state(model, ["mttf"])["mttf"] == pytest.approx(50 + 100)


class Rotting(Component):
    up = Mode(initial=True)
    failed = Mode()
    ruined = Mode()

    fail = up.to(failed, rate=1)
    rot = failed.to(ruined, rate=2)
    repair = failed.to(up, rate=3)
    rebuild = ruined.to(up, rate=1)


def test_a_step_that_may_be_repair_or_damage_is_pointed_out():
    with pytest.warns(ModelWarning, match="rot is taken as a stage of repair.*repair_steps"):
        flatten(Parallel([Rotting(), Rotting()], crews=1))


@pytest.mark.filterwarnings("error")
def test_a_failed_part_can_be_said_to_worsen(chain):
    class Said(Rotting):
        repair_steps = [Rotting.repair, Rotting.rebuild]

    def moves(state):
        yield 2 - len(state), (*state, 1)
        yield from ((2, (*state[:k], 2, *state[k + 1 :])) for k, damage in enumerate(state) if damage == 1)
        if state:
            yield 3 if state[0] == 1 else 1, state[1:]

    chain((), moves, lambda state: len(state) < 2).check(Parallel([Said(), Said()], crews=1))


def test_a_repair_of_no_time_is_pointed_out_and_the_advice_gives_the_renewal_process():
    life = Weibull(shape=2, scale=100)
    with pytest.warns(ModelWarning, match=r"never down.*repair=Exponential\(mean=1e-6\)"):
        unseen = Unit(life=life, repair=0)
    mean = 50 * math.sqrt(math.pi)
    assert steady_state(unseen, {"count": Frequency(unseen.fail)})["count"] == pytest.approx(1 / mean, rel=1e-4)
    seen = steady_state(Unit(life=life, repair=Exponential(mean=1e-6)), ["mttf", "failure_frequency"])
    assert [seen["mttf"], seen["failure_frequency"]] == pytest.approx([mean, 1 / mean], rel=1e-4)


def sharing(first=None, second=None, repair=None):
    a, b, spare = (Unit(life=Exponential(rate=1), repair=repair) for _ in range(3))
    return Series([Standby([a, spare], exclusive=first), Standby([b, spare], exclusive=second)])


def test_one_spare_in_two_blocks_is_pointed_out_once():
    with pytest.warns(ModelWarning, match="serve both at once.*exclusive=True") as caught:
        flatten(sharing())
    assert len(caught) == 1
    with pytest.raises(ModelError, match="only one has exclusive=True"):
        flatten(sharing(True, False))


@pytest.mark.parametrize(("exclusive", "expected"), [(False, 1.5), (True, 1.0)])
def test_a_shared_spare_serves_both_blocks_or_one(exclusive, expected):
    with warnings.catch_warnings(action="error"):
        assert steady_state(sharing(exclusive, exclusive), ["mttf"])["mttf"] == pytest.approx(expected)


def test_an_exclusive_spare_is_handed_back(chain):
    def moves(state):
        mains, spare_down = state
        yield from [(2 - mains, (mains + 1, spare_down)), (3 * mains, (mains - 1, spare_down))]
        yield (3, (mains, 0)) if spare_down else (min(mains, 1), (mains, 1))

    chain((0, 0), moves, lambda state: state[0] <= 1 - state[1]).check(sharing(True, True, Exponential(rate=3)))
