"""The order and timing of jumps, on models with nothing random, so that every figure is exact."""

import math

import numpy as np
import pytest
import sympy

from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    Flow,
    Frequency,
    Jump,
    Mean,
    MeanTimeTo,
    Mode,
    ModelError,
    MonteCarlo,
    Parameter,
    Probability,
    Reached,
    Variable,
    now,
    solve,
    steady_state,
    trajectory,
    where,
)

ONCE = MonteCarlo(histories=1, seed=0)


def figures(model, times, measure):
    return solve(model, times, {"it": measure}, ONCE)["it"]


def log(model, until):
    return [(event.transition, pytest.approx(event.time, rel=1e-7)) for event in trajectory(model, until).events]


class Trip(Component):
    condition = Parameter()
    armed = Mode(initial=True)
    tripped = Mode()
    trip = armed.to(tripped, when=condition)


@pytest.mark.parametrize("speed", [lambda x: 1, lambda x: 1 + x**2], ids=["closed form", "integrated"])
@pytest.mark.parametrize("strict", [False, True])
def test_twins_cross_together_though_the_first_reverses_the_flow(speed, strict):
    class Twins(Component):
        x = Variable(initial=0)
        a = Trip(condition=x > 0.3 if strict else x >= 0.3)
        b = Trip(condition=3 * x > 0.1 * 9 if strict else 3 * x >= 0.1 * 9)
        rise = Flow(x, where(a.armed, 1, -1) * speed(x))

    model = Twins()
    events = trajectory(model, 1).events
    assert [event.transition for event in events] == ["a.trip", "b.trip"]
    assert events[0].time == events[1].time == pytest.approx(0.3 if speed(1) == 1 else math.atan(0.3), rel=1e-7)
    assert figures(model, [1], Reached(model.a.tripped & model.b.armed)) == 0


def test_delays_that_differ_by_rounding_end_together_in_declaration_order():
    class Steps(Component):
        first = Mode(initial=True)
        second = Mode()
        done = Mode()
        one = first.to(second, after=0.1)
        two = second.to(done, after=0.2)

    class Wait(Component):
        waiting = Mode(initial=True)
        done = Mode()
        end = waiting.to(done, after=0.3)

    class Race(Component):
        steps = Steps()
        wait = Wait()

    model = Race()
    assert log(model, 1) == [("steps.one", 0.1), ("steps.two", 0.3), ("wait.end", 0.3)]
    assert figures(model, [1], Reached(model.wait.done & ~model.steps.done)) == 0
    assert figures(model, [0.29, 0.3], Probability(model.steps.done)).tolist() == [0, 1]


@pytest.mark.parametrize(("start", "step", "end"), [(0, 0.1, 1), (1, -0.1, 0), (0.3, -0.1, 0), (0, 0.7, 2.1)])
def test_steps_that_add_up_to_a_threshold_reach_it_despite_rounding(start, step, end):
    class Damaged(Component):
        damage = Variable(initial=start)
        hit = Jump(after=1, reset={damage: damage + step})
        up = step * damage < step * end

    model, count = Damaged(), round((end - start) / step)
    assert figures(model, [count - 1, count, count + 1], Probability(model.damage == end)).tolist() == [0, 1, 0]
    assert figures(model, [count], Mean(sympy.floor((model.damage - start) / (end - start)))) == 1
    path = trajectory(model, 20)
    assert path.times[~path.up][0] == count


@pytest.mark.parametrize(("condition", "order"), [(now >= 2, 123), (now > 2, 231)], ids=["at once", "strict"])
def test_the_order_of_conditions_delays_and_the_calendar(condition, order):
    class Order(Component):
        digits = Variable(initial=0)
        done = Variable(initial=0)
        dated = Jump(at=[2], reset={digits: 10 * digits + 3})
        delayed = Jump(after=2, reset={digits: 10 * digits + 2})
        forced = Jump(when=condition & (done < 1), reset={digits: 10 * digits + 1, done: 1})

    model = Order()
    assert figures(model, [1.9, 2, 3], Mean(model.digits)).tolist() == [0, order, order]


def test_a_calendar_jump_is_dropped_if_its_mode_was_left():
    class Test(Component):
        idle = Mode(initial=True)
        tested = Mode()
        skipped = Mode()
        test = idle.to(tested, at=Every(0.1))
        back = tested.to(idle, after=0)
        skip = idle.to(skipped, at=[0.3])

    model = Test()
    assert figures(model, [0.3, 100], Cumulative(Frequency(model.test))).tolist() == [3, 1000]
    assert figures(model, [100], Reached(model.tested | model.skipped)) == 0


@pytest.mark.parametrize("strict", [False, True])
def test_a_thermostat_with_equal_thresholds_is_an_error_that_names_both_jumps(strict):
    class Thermostat(Component):
        heat = Variable(initial=18)
        on = Mode(initial=True)
        off = Mode()
        stop = on.to(off, when=heat > 20 if strict else heat >= 20)
        start = off.to(on, when=heat < 20 if strict else heat <= 20)
        balance = Flow(heat, where(on, 1, -1))

    with pytest.raises(ModelError, match=r"t = 2 the jumps stop, start set each other off"):
        trajectory(Thermostat(), 10)


def test_jumps_that_come_ever_faster_are_an_error():
    class Halving(Component):
        x = Variable(initial=1)
        height = Variable(initial=1)
        fall = Flow(x, -1)
        bounce = Jump(when=x <= 0, reset={x: 0.99 * height, height: 0.99 * height})

    with pytest.raises(ModelError, match=r"t = 100 the jumps bounce"):
        trajectory(Halving(), 200)


def test_a_threshold_crossed_and_recrossed_within_a_step_is_found():
    class Throw(Component):
        height = Variable(initial=0)
        speed = Variable(initial=10)
        rise = Flow(height, speed)
        gravity = Flow(speed, -1)

    model = Throw()
    assert figures(model, [1000], Cumulative(Probability(model.height > 50 - 2e-4))) == pytest.approx(0.04, rel=1e-5)
    assert figures(model, [1000], Reached(model.height > 50 + 2e-4)) == 0
    peaks = Cumulative(Frequency(sympy.sin(now) > 0.9999))
    assert figures(model, [200 * math.pi], peaks) == 100


@pytest.mark.parametrize("power", [0, 2], ids=["closed form", "integrated"])
def test_a_forced_jump_near_ten_million_hours(power):
    class Late(Component):
        x = Variable(initial=0)
        waiting = Mode(initial=True)
        running = Mode()
        done = Mode()
        start = waiting.to(running, after=1e7)
        finish = running.to(done, when=x >= 1e-3)
        rise = Flow(x, 1 + x**2 if power else 1, during=running)

    start, finish = trajectory(Late(), 2e7).events
    assert start.time == 1e7
    assert finish.time - start.time == pytest.approx(1e-3, abs=1e-8)


@pytest.mark.parametrize("gain", [lambda x: 1, lambda x: 1 + x * x], ids=["closed form", "integrated"])
def test_a_variable_sticks_where_the_flow_points_at_a_threshold_from_both_sides(gain):
    class Held(Component):
        x = Variable(initial=0)
        control = Flow(x, where((x < 1) & (now < 5), 1, -1) * gain(x), during=now < 5.5)

    model = Held()
    assert figures(model, [2, 5], Probability(model.x == 1)).tolist() == [1, 1]
    end = 0.5 if gain(1) == 1 else math.tan(math.pi / 4 - 0.5)
    assert figures(model, [9], Mean(model.x)) == pytest.approx(end, rel=1e-6)


def test_a_variable_slides_along_a_moving_threshold():
    class Follower(Component):
        x = Variable(initial=1)
        chase = Flow(x, where(x < now**2 / 2, 3, -3))

    model = Follower()
    # It follows t^2 / 2 until that rises faster than 3.
    assert figures(model, [1, 3, 5], Mean(model.x)) == pytest.approx([0.5, 4.5, 10.5], rel=1e-6)


def test_a_variable_leaves_its_bound_when_the_flow_turns_inward():
    class Store(Component):
        level = Variable(initial=0, bounds=(0, 1))
        tide = Flow(level, sympy.sin(now))

    model = Store()
    times = np.array([2.0, 3.5, 6, 7]) + 20 * math.pi
    assert figures(model, times, Mean(model.level)) == pytest.approx([1, -math.cos(3.5), 0, 1 - math.cos(7)], abs=1e-6)
    assert figures(model, [20 * math.pi], Cumulative(Probability(model.level >= 1))) == pytest.approx(5 * math.pi, 1e-3)
    assert figures(model, [20 * math.pi], Cumulative(Frequency(model.level >= 1))) == 10


@pytest.mark.parametrize("bounds", [(0, None), None])
def test_a_tank_drained_by_gravity_empties_in_finite_time(bounds):
    class Tank(Component):
        level = Variable(initial=4, bounds=bounds)
        drain = Flow(level, -sympy.sqrt(level), during=level > 0)
        empty = MeanTimeTo(level <= 0)

    result = steady_state(Tank(), method=ONCE)
    assert result["empty"] == pytest.approx(4, abs=2e-3)


@pytest.mark.parametrize("pull", [lambda x: 1 - x, lambda x: x * (1 - x)], ids=["closed form", "integrated"])
def test_a_threshold_that_is_only_approached_is_never_reached(pull):
    class Saturating(Component):
        x = Variable(initial=0.1, bounds=(0, 1))
        fill = Flow(x, pull(x))
        full = Reached(x >= 1)

    assert solve(Saturating(), [1e4], method=ONCE)["full"] == 0


def test_a_stiff_field_is_followed_and_its_crossing_found():
    class Robertson(Component):
        a = Variable(initial=1)
        b = Variable(initial=0)
        c = Variable(initial=0)
        first = Flow(a, -0.04 * a + 1e4 * b * c)
        second = Flow(b, 0.04 * a - 1e4 * b * c - 3e7 * b**2)
        third = Flow(c, 3e7 * b**2)

    from scipy.integrate import solve_ivp

    def field(t, y):
        a, b, c = y
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

    reference = solve_ivp(field, (0, 1e6), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-16, events=lambda t, y: y[2] - 0.9)
    model, little = Robertson(), MonteCarlo(histories=1, max_events=1e6)
    result = solve(model, [1e6], {"a": Mean(model.a), "early": Cumulative(Probability(model.c < 0.9))}, little)
    assert result["a"] == pytest.approx(reference.y[0, -1], abs=result.error["a"][0])
    assert result["early"] == pytest.approx(reference.t_events[0], abs=result.error["early"][0])
    assert result.error["early"] < 1e-5 * result["early"]


def test_steps_of_the_clock_drive_a_shift_pattern():
    class Shifts(Component):
        work = Variable(initial=0)
        day = Flow(work, 1, during=now % 24 < 8)
        stock = Variable(initial=3.5)
        use = Flow(stock, -1)

    model = Shifts()
    assert figures(model, [4, 24, 2404], Mean(model.work)) == pytest.approx([4, 8, 804])
    assert figures(model, [5], Cumulative(Mean(sympy.floor(model.stock)))) == pytest.approx(1.5 + 2 + 1 + 0 - 1 - 1)


def test_fired_transitions_see_the_state_before_the_jump():
    class Part(Component):
        allowed = Parameter(True)
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, guard=allowed)

    class Shock(Component):
        x = Variable(initial=1)
        y = Variable(initial=2, bounds=(1.5, 5))
        a = Part()
        b = Part(allowed=a.up)
        c = Part(allowed=a.down)
        hit = Jump(at=[1], reset={x: y, y: x}, fire=[a.fail, b.fail, c.fail])

    path = trajectory(Shock(), 2)
    assert [event.transition for event in path.events] == ["hit", "a.fail", "b.fail"]
    assert (path.variables["x"][-1], path.variables["y"][-1]) == (2, 1.5)


def test_a_guard_pauses_a_delay_and_speed_scales_it():
    class Paused(Component):
        waiting = Mode(initial=True)
        done = Mode()
        end = waiting.to(done, after=9, guard=(now < 1) | (now > 2), speed=2 * now, initial_age=3)

    assert log(Paused(), 10) == [("end", 3)]


def test_a_delay_on_a_clock_ends_when_the_clock_gets_there():
    class Wear(Component):
        hours = Variable(initial=1)
        running = Mode(initial=True)
        service = running.to(running, after=5, clock=hours, speed=2, reset={hours: hours / 5})

    assert log(Wear(), 7) == [("service", 2), ("service", 4), ("service", 6)]


def test_arrival_is_seen_though_a_jump_leaves_at_once():
    class Sawtooth(Component):
        x = Variable(initial=0)
        rise = Flow(x, 1)
        drop = Jump(when=x >= 1, reset={x: 0})

    model = Sawtooth()
    assert figures(model, [10.5], Cumulative(Frequency(model.x >= 1))) == 10
    assert figures(model, [10.5], Reached(model.x > 1)) == 0
    assert figures(model, [0.5], Cumulative(Frequency(model.x < 0.7))) == 0
    assert figures(model, [5], Reached(model.x >= 1, before=model.x == 1)) == 1
    assert figures(model, [5], Reached(model.x >= 1, before=model.x > 0.9)) == 0
