"""Inheritance, nesting, sharing and parameters."""

import abc
import copy
import pickle
from dataclasses import dataclass

import cloudpickle
import pytest

from pdmpdsl import (
    Component,
    Cumulative,
    Exponential,
    Frequency,
    Jump,
    Mean,
    Mode,
    ModelError,
    Parallel,
    Parameter,
    Probability,
    Series,
    Standby,
    Throttle,
    Unit,
    Weibull,
    at_least,
    with_parameters,
)
from pdmpdsl.process.flattening.flatten import flatten


class Pump(Component):
    rate = Parameter(1)

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, rate=rate)
    repair = down.to(up, after=Weibull(shape=2, scale=3))


class Pair(Component):
    load = Parameter(2)
    a = Pump(rate=load)
    b = Pump(rate=lambda pair: 10 * pair.load)
    up = a.up | b.up


def rates(model):
    return {each.path: each.value.value for each in flatten(model).numeric.transitions if each.trigger == "rate"}


def test_a_subclass_overrides_by_name():
    class Default(Pump):
        rate = 5

    class Replaced(Pump):
        fail = Pump.up.to(Pump.down, rate=7 * Pump.rate)

    class Removed(Pump):
        repair = None

    class Both(Default, Replaced, Removed, abc.ABC):
        pass

    assert [rates(kind()) for kind in (Pump, Default, Replaced)] == [{"fail": 1}, {"fail": 5}, {"fail": 7}]
    assert (rates(Both()), rates(Both(rate=2)), len(flatten(Both()).transitions)) == ({"fail": 35}, {"fail": 14}, 1)


def test_a_child_is_replaced_by_a_subclass_or_by_keyword():
    class Upgraded(Pair):
        a = Pump(rate=0.5)

    assert rates(Upgraded()) == rates(Pair(a=Pump(rate=0.5))) == {"a.fail": 0.5, "b.fail": 20}
    assert str(flatten(Upgraded()).numeric.up) == "a.up | b.up"


def test_each_instance_has_its_own_copy_of_a_pattern():
    class Site(Component):
        north = Pair(load=3)
        south = Pair()
        up = north.a.up & south.up

    assert rates(Site()) == {"north.a.fail": 3, "north.b.fail": 30, "south.a.fail": 2, "south.b.fail": 20}
    assert str(flatten(Site()).numeric.up) == "north.a.up & (south.a.up | south.b.up)"


def test_a_part_made_outside_is_shared_and_goes_by_its_shortest_path():
    power = Pump(rate=9)

    class Line(Component):
        supply = power
        motor = Pump()
        up = supply.up & motor.up

    model = Series([Parallel([Line(), Line()]), power])
    assert rates(model) == {"parts[0].parts[0].motor.fail": 1, "parts[0].parts[1].motor.fail": 1, "parts[1].fail": 9}
    assert rates(with_parameters(model, {"parts[0].parts[1].supply.rate": 4}))["parts[1].fail"] == 4


def test_members_made_in_a_constructor():
    @dataclass
    class Bank(Component):
        count: int

        def __post_init__(self):
            self.load = Parameter(3)
            self.pumps = [Pump()]
            for _ in range(self.count - 1):
                self.pumps.append(Pump(rate=self.load))
            self._hidden = Pump(rate=7)
            self.up = at_least(1, [pump.up for pump in self.pumps]) & self._hidden.up

    class Site(Component):
        bank = Bank(2)

    expected = {"bank.pumps[0].fail": 1, "bank.pumps[1].fail": 8, "bank._hidden.fail": 7}
    assert rates(with_parameters(Site(), {"bank.load": 8})) == expected


def test_lists_and_loops_in_a_class_body():
    class Chain(Component):
        stages = [Mode(initial=index == 0) for index in range(3)]
        steps = []
        work = 0
        for index in range(2):
            steps.append(stages[index].to(stages[index + 1], rate=index + 1))
            work = work + (index + 1) * stages[index]
        mean = Mean(work)

    assert rates(Chain()) == {"steps[0]": 1, "steps[1]": 2}
    assert str(flatten(Chain()).numeric.measures["mean"].value) == "stages[0] + 2 * stages[1]"


def test_ways_to_write_up():
    class ByProperty(Pair):
        @property
        def up(self):
            return self.a.up & self.b.up

    class ByLambda(Pair):
        both = lambda plant: plant.a.up & plant.b.up
        up = lambda self: self.both

    class ByBlock(Pair):
        up = Series([Pair.a, Pair.b]).up

    assert {str(flatten(kind()).numeric.up) for kind in (ByProperty, ByLambda, ByBlock)} == {"a.up & b.up"}


def test_parameters_by_path_leave_the_original_alone():
    model = Pair()
    changed = with_parameters(model, {"load": 3, "a.rate": 4, "b.repair.shape": 5})
    assert (rates(changed), rates(model)) == ({"a.fail": 4, "b.fail": 30}, {"a.fail": 2, "b.fail": 20})
    assert str(flatten(changed).numeric.transitions[-1].value) == "Weibull(shape=5, scale=3)"
    assert flatten(changed, {"m": Mean(model.b.rate)}).numeric.measures["m"].value.value == 30


def test_a_copy_cannot_stand_beside_the_block_whose_parts_it_holds():
    block = Series([Pump()])
    with pytest.raises(ModelError, match="hold the very same"):
        flatten(Parallel([block, with_parameters(block, {"parts[0].rate": 2})]))
    assert len(rates(Parallel([block, with_parameters(copy.deepcopy(block), {"parts[0].rate": 2})]))) == 2


def test_a_measure_must_belong_to_the_model_that_is_solved():
    with pytest.raises(ModelError, match="`down` is not part of this model"):
        flatten(Pump(), {"down": Probability(Pump().down)})


def test_models_travel_between_processes():
    standby = Standby([Unit(life=Exponential(rate=1), repair=2) for _ in range(2)], crews=1)
    assert flatten(pickle.loads(pickle.dumps(standby))) == flatten(standby)

    class Local(Pair):
        spare = Pump(rate=lambda self: self.load + 1)

    assert rates(cloudpickle.loads(cloudpickle.dumps(Local(load=5)))) == {"a.fail": 5, "b.fail": 50, "spare.fail": 6}


def test_connect_adds_members_that_depend_on_the_holders():
    class Cooler(Component):
        def __connect__(self, holders):
            return {"cooling": [Throttle(pump.fail, speed=1 / len(holders(self))) for pump in holders(self)]}

    class Cooled(Pump):
        def __init__(self, cooler):
            self.cooler = cooler

    cooler = Cooler()
    model = Series([Cooled(cooler) for _ in range(4)])
    assert [each.speed.value for each in flatten(model).numeric.transitions] == [0.25, 1] * 4


def test_second_names_and_functions_stand_for_transitions_and_measures():
    class Counted(Pump):
        stops = Frequency(Pump.fail)
        trip = lambda self: self.up.to(self.down, rate=3)
        trips = lambda self: Frequency(self.trip)

    class Outer(Counted):
        inner = Counted()
        fail = inner.fail
        stops = inner.stops
        slow = Throttle([fail, inner.trip], speed=0.5)
        shock = Jump(rate=1, fire=[inner.trip])
        total = Cumulative(inner.trips)

    flat = flatten(Outer()).numeric
    assert [each.path for each in flat.transitions if each.speed.value == 0.5] == ["inner.fail", "inner.trip"]
    assert [flat.measures[name].firings[0][1] for name in ("stops", "total")] == ["inner.fail", "inner.trip"]
    assert flat.transitions[-1].fire == ("inner.trip",)


def test_any_text_can_name_a_part():
    names = ["pump #1", "a]b", "P.2 [spare]", "é <b>"]

    class Works(Component):
        pumps = {name: Pump() for name in names}
        up = at_least(1, [pump.up for pump in pumps.values()])

    changed = with_parameters(Works(), {f"pumps[{name}].rate": index + 2 for index, name in enumerate(names)})
    assert rates(changed) == {f"pumps[{name}].fail": index + 2 for index, name in enumerate(names)}
