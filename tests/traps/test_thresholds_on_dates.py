"""What happens on a threshold sees it as written: at 30, `<= 30` holds and `> 30` does not."""

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    FiniteVolume,
    Flow,
    Frequency,
    Jump,
    Mode,
    MonteCarlo,
    Parameter,
    Probability,
    Variable,
    now,
    solve,
)


@pytest.mark.parametrize(
    ("guard", "count"),
    [
        (lambda self: now <= 30, 3),
        (lambda self: now < 30, 2),
        (lambda self: now > 30, 2),
        (lambda self: now >= 30, 3),
        (lambda self: self.age <= 30, 3),
        (lambda self: self.age > 30, 2),
        (lambda self: self.age >= 30, 3),
    ],
)
def test_a_calendar_guard_is_read_literally(guard, count, method):
    class Inspected(Component):
        age = Variable()
        ageing = Flow(age, 1)
        inspect = Jump(at=Every(10), guard=guard)
        visits = Cumulative(Frequency(inspect))

    assert solve(Inspected(), [55], method=method)["visits"] == pytest.approx([count], abs=1e-9)


@pytest.mark.parametrize(
    ("timing", "engine"),
    [({"at": Every(30)}, FiniteVolume()), ({"at": Every(30)}, MonteCarlo(10)), ({"after": 30}, MonteCarlo(10))],
    ids=str,
)
@pytest.mark.parametrize(("is_strict", "lost"), [(True, 0), (False, 1)])
def test_a_service_on_the_limit_forestalls_only_a_strict_one(timing, is_strict, lost, engine):
    class Serviced(Component):
        wear = Variable()
        up = Mode(initial=True)
        down = Mode()
        wearing = Flow(wear, 0.1)
        service = up.to(up, reset={wear: 0}, **timing)
        fail = up.to(down, when=wear > 3 if is_strict else wear >= 3)

    result = solve(Serviced(), [29, 30, 100], ["unavailability"], engine)
    np.testing.assert_allclose(result["unavailability"], [0, lost, lost], atol=1e-9)


def test_a_phase_declared_first_pauses_a_delay_that_ends_with_it(method):
    class Part(Component):
        is_loaded = Parameter()
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, after=1, guard=is_loaded)

    class Duty(Component):
        on = Mode(initial=True)
        off = Mode()
        stop = on.to(off, after=0.5)
        start = off.to(on, after=1)
        part = Part(is_loaded=on)
        lost = Probability(part.down)

    np.testing.assert_allclose(solve(Duty(), [1.9, 2.5, 3.1], method=method)["lost"], [0, 0, 1], atol=1e-9)
