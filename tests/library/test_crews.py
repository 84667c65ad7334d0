import math

import pytest

from pdmpdsl import (
    Component,
    Crew,
    Exponential,
    KOutOfN,
    Mean,
    Mode,
    ModelError,
    ModelWarning,
    Parallel,
    Series,
    Unit,
    solve,
    steady_state,
    with_parameters,
)
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.structure.modes import ModeGraph

FAIL, MEND = (0.5, 0.8, 1.3, 0.3), (2.0, 1.1, 3.0, 0.7)


def units(n):
    return [Unit(life=Exponential(rate=FAIL[i]), repair=Exponential(rate=MEND[i])) for i in range(n)]


def first_come(n, crews):
    """The state is the failed units, in the order in which they failed."""

    def moves(queue):
        yield from ((FAIL[i], (*queue, i)) for i in range(n) if i not in queue)
        yield from ((MEND[i], tuple(j for j in queue if j != i)) for i in queue[:crews])

    return moves


def lasting_modes(model):
    graph = ModeGraph(flatten(model).numeric)
    return len(graph.edges) - len(graph.vanishing)


@pytest.mark.parametrize(("n", "k", "crews"), [(2, 1, 1), (3, 2, 1), (4, 2, 1), (4, 1, 2), (3, 1, 5)])
def test_first_come_first_served(chain, n, k, crews):
    chain((), first_come(n, crews), lambda queue: n - len(queue) >= k).check(KOutOfN(k, units(n), crews=crews))


@pytest.mark.parametrize(("crews", "order"), [(1, [0, 1, 2, 3]), (2, [0, 1, 2, 3]), (1, [2, 0, 1, 3])])
def test_preemptive_priority(chain, crews, order):
    def moves(down):
        yield from ((FAIL[i], down | {i}) for i in range(4) if i not in down)
        yield from ((MEND[i], down - {i}) for i in sorted(down, key=order.index)[:crews])

    parts = units(4)
    crew = Crew(crews, priority=[parts[2]] if order[0] else True, preemptive=True)
    chain(frozenset(), moves, lambda down: len(down) <= 2).check(KOutOfN(2, parts, crews=crew))


@pytest.mark.parametrize("crews", [1, 2])
def test_priority_without_preemption(chain, crews):
    def staffed(served, waiting):
        taken = frozenset(sorted(waiting)[: crews - len(served)])
        return served | taken, waiting - taken

    def moves(state):
        served, waiting = state
        yield from ((FAIL[i], staffed(served, waiting | {i})) for i in range(4) if i not in served | waiting)
        yield from ((MEND[i], staffed(served - {i}, waiting)) for i in served)

    reference = chain((frozenset(), frozenset()), moves, lambda state: len(state[0] | state[1]) <= 2)
    reference.check(KOutOfN(2, units(4), crews=Crew(crews, priority=True)))


def test_an_interrupted_repair_resumes_where_it_stopped():
    # The second part fails at 1 and needs 2.5 hours; the first takes the crew from 2 to 4.
    urgent, other = Unit(life=2, repair=2), Unit(life=1, repair=2.5)
    model = Parallel([urgent, other], crews=Crew(priority=True, preemptive=True))
    result = solve(model, [3.9, 4.1, 5.4, 5.6], measures=["parts[1].availability"])
    assert result["parts[1].availability"] == pytest.approx([0, 0, 0, 1], abs=1e-6)


def two_pairs(queue):
    return not ({0, 1} <= set(queue) or {2, 3} <= set(queue))


def test_a_crew_shared_by_two_blocks(chain):
    (a, b, c, d), crew = units(4), Crew()
    chain((), first_come(4, 1), two_pairs).check(Series([Parallel([a, b], crews=crew), Parallel([c, d], crews=crew)]))


def test_crews_of_an_outer_block_serve_nested_parts(chain):
    a, b, c, d = units(4)
    chain((), first_come(4, 2), two_pairs).check(Series([Parallel([a, b]), Parallel([c, d])], crews=2))


def test_a_crew_in_a_class_body_belongs_to_each_instance(chain):
    class Site(Component):
        crew = Crew()
        pumps = units(3)
        left = Parallel(pumps[:2], crews=crew)
        right = Series(pumps[2:], crews=crew)
        up = left.up & right.up

    down = chain((), first_come(3, 1), lambda queue: 2 not in queue and len(queue) < 2)
    alone = down.long_run() @ ~down.up
    assert steady_state(Parallel([Site(), Site()]), rtol=1e-6)["unavailability"] == pytest.approx(alone**2, rel=1e-5)


def test_a_crew_that_no_block_uses_serves_the_component_that_holds_it(chain):
    class Pair(Component):
        a, b = units(2)
        crew = Crew()
        up = a.up | b.up

    chain((), first_come(2, 1), lambda queue: len(queue) < 2).check(Pair())


def test_the_nearest_crew_serves_a_part():
    a, b, c, d = units(4)
    model = Series([Parallel([a, b], crews=1), Parallel([c, d])], crews=1)
    apart = Series([Parallel([a, b], crews=1), Parallel([c, d], crews=1)])
    assert steady_state(model)["availability"] == pytest.approx(steady_state(apart)["availability"], rel=1e-6)


def test_a_shared_part_takes_one_place_in_the_queue(chain):
    a, b, power = units(3)
    model = Parallel([Series([a, power]), Series([b, power])], crews=1)
    chain((), first_come(3, 1), lambda queue: 2 not in queue and len(queue) < 2).check(model)


def test_a_part_that_is_beyond_repair_holds_no_crew():
    model = Parallel([Unit(life=Exponential(rate=1)), *units(1)], crews=1)
    assert steady_state(model)["unavailability"] == pytest.approx(FAIL[0] / (FAIL[0] + MEND[0]))


class Staged(Component):
    running = Mode(initial=True)
    dismantling = Mode()
    rebuilding = Mode()

    fail = running.to(dismantling, rate=1)
    dismantle = dismantling.to(rebuilding, rate=2)
    rebuild = lambda self: self.rebuilding.to(self.running, rate=3)

    up = running


def test_a_crew_stays_for_every_stage_of_a_users_repair(chain):
    def moves(state):
        down, stage = state
        yield 2 - down, (down + 1, stage)
        if down:
            yield (3, (down - 1, 0)) if stage else (2, (down, 1))

    chain((0, 0), moves, lambda state: state[0] < 2).check(Parallel([Staged(), Staged()], crews=1))


def test_in_repair_says_which_stages_need_the_crew(chain):
    class Delayed(Staged):
        in_repair = Staged.rebuilding

    def moves(state):
        early, late = state
        yield from [(2 - early - late, (early + 1, late)), (2 * early, (early - 1, late + 1))]
        yield 3 * min(late, 1), (early, late - 1)

    chain((0, 0), moves, lambda state: sum(state) < 2).check(Parallel([Delayed(), Delayed()], crews=1))


def test_the_number_of_crews_is_a_parameter_and_their_work_a_measure(chain):
    model = with_parameters(Parallel(units(3), crews=1), {"crews": 2})
    reference = chain((), first_come(3, 2), len)
    expected = reference.long_run() @ [min(len(queue), 2) for queue in reference.states]
    assert steady_state(model, measures={"busy": Mean(model.busy)})["busy"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("crews", [1, 2, 3])
def test_only_the_waiting_parts_are_kept_in_order(crews):
    expected = sum(math.comb(4, down) * math.perm(down, max(down - crews, 0)) for down in range(5))
    assert lasting_modes(Parallel(units(4), crews=crews)) == expected


def test_preemption_needs_no_state():
    from models.priority_repair import R5

    assert math.prod(len(machine.modes) for machine in flatten(R5).numeric.machines) == 65_536


def test_a_block_leaves_its_parts_as_they_were():
    parts = units(2)
    before = flatten(Parallel(parts))
    flatten(Parallel(parts, crews=1))
    assert flatten(Parallel(parts)) == before


def test_a_part_between_two_crews_is_refused():
    a, b, shared = units(3)
    with pytest.raises(ModelError, match="two blocks with different crews.*one Crew"):
        flatten(Series([Parallel([a, shared], crews=1), Parallel([b, shared], crews=1)]))


def test_priority_must_name_parts_that_the_crew_serves():
    a, b, stranger = units(3)
    with pytest.raises(ModelError, match="Parallel.crews: priority= lists Unit.*does not serve"):
        flatten(Parallel([a, b], crews=Crew(priority=[stranger])))


def test_a_crew_with_no_work_is_pointed_out():
    with pytest.warns(ModelWarning, match="nothing to repair"):
        flatten(Parallel([Unit(life=1), Unit(life=2)], crews=1))
