import itertools

import networkx as nx
import pytest

from pdmpdsl import (
    Component,
    Crew,
    Exponential,
    KOutOfN,
    LimitError,
    ModelError,
    Network,
    Parallel,
    ProofTested,
    Series,
    Standby,
    Unit,
    Variable,
    Weibull,
    with_parameters,
)
from pdmpdsl.process.flattening.flatten import flatten


def pair():
    return [Unit(life=Exponential(rate=1), repair=2), Unit(life=Exponential(rate=1), repair=2)]


class Tank(Component):
    level = Variable(initial=1)


class Gauge(Tank):
    up = Tank.level > 0


MISTAKES = {
    r"Unit.life: this parameter has no value. Write Unit\(life=": lambda: Unit(repair=1),
    "keywords only": lambda: Unit(Exponential(rate=1)),
    "no keyword 'repiar'. Did you mean 'repair'": lambda: Unit(life=1, repiar=1),
    "replacement= has no effect without replace_at=": lambda: Unit(life=1, replacement=1),
    "repair_effect= has no effect without repair=": lambda: Unit(life=1, repair_effect=0.5),
    "kijima= names the model of virtual age, 1 or 2, but is 3": lambda: Unit(life=1, kijima=3),
    "repair_effect: it must be a number from 0 to 1, but is 80": lambda: Unit(life=1, repair=1, repair_effect=80),
    "Unit.capacity: it must be a number, 0 or more, but is -1": lambda: Unit(life=1, capacity=-1),
    "detected_life= has no effect without repair=": lambda: ProofTested(life=1, test_interval=1, detected_life=1),
    "period of Every must be positive and finite, but is 0": lambda: ProofTested(life=1, test_interval=0),
    "Series takes its parts as one list": lambda: Series(*pair()),
    "at least one part": lambda: Series([]),
    r"must be components.*Call it: pair\(\)": lambda: Series([pair]),
    "must define `up`, but Tank does not": lambda: Series([Tank()]),
    "no keyword 'crew'. Did you mean 'crews'": lambda: Series(pair(), crew=1),
    "no keyword 'dormancy'": lambda: Parallel(pair(), dormancy=0.1),
    "no keyword 'load_sharing'": lambda: Standby(pair(), load_sharing=1),
    "whole k from 1 to its 2 parts, but k is 3": lambda: KOutOfN(3, pair()),
    "KOutOfN takes k and then the list": lambda: KOutOfN(pair(), 2),
    "KOutOfN.k: it must be a whole number from 1 to 2, but is 1.5": lambda: with_parameters(
        KOutOfN(1, pair()), {"k": 1.5}
    ),
    "Series.crews: it must be a whole number, 1 or more, but is 0": lambda: Series(pair(), crews=0),
    "Parallel.beta: it must be a number from 0 to 1, but is 2": lambda: Parallel(pair(), beta=2),
    r"rate of parts\[0\].fail, which has none.*shock=": lambda: Parallel(
        [Unit(life=Weibull(shape=2, scale=1)) for _ in range(2)], beta=0.1
    ),
    "common cause must fail Gauge": lambda: Parallel([Gauge(), Gauge()], shock=5),
    "Standby.switch_failure: .* but is 80. Write 0.8": lambda: Standby(pair(), switch_failure=80),
    "Standby.dormancy: it must be a number, 0 or more, but is -1": lambda: Standby(pair(), dormancy=-1),
    "Standby.needed: it must be a whole number from 1 to 2, but is 3": lambda: Standby(pair(), needed=3),
    "switch_repair= has no effect without switch_failure=": lambda: Standby(pair(), switch_repair=1),
    "switch_back= must be True or False, but is 'yes'": lambda: Standby(pair(), switch_back="yes"),
    "preemptive=True needs an order of urgency": lambda: Crew(preemptive=True),
    "priority= must be True, False or a list of parts": lambda: Crew(priority="first"),
    "takes a networkx graph": lambda: Network(pair()),
    "the source 'source' is not a node": lambda: Network(nx.path_graph(2)),
    "no path leads": lambda: Network(nx.DiGraph([("target", "source", {"part": pair()[0]})])),
    "a component is under 'unit'": lambda: Network(nx.Graph([("source", "target", {"unit": pair()[0]})])),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_wrong_option_is_explained(message):
    with pytest.raises(ModelError, match=message):
        flatten(MISTAKES[message]())


def test_endless_parts_are_refused():
    with pytest.raises(LimitError, match="Series holds more than 50,000"):
        Series(itertools.repeat(Unit(life=1)))
