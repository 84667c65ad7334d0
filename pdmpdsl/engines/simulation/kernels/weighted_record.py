"""The fields that weighted histories add to the kernels' record."""

from __future__ import annotations

from typing import Any

Reals = Any
Integers = Any

# What `tilts` says about the branches and the draws of a jump.
UNTILTED, WEIGHED, TILTED = range(3)

# Ages and importances are looked up by the leading bits of a float, which give some steps to each doubling.
STEP_SHIFT, STEPS_PER_DOUBLING = 50, 4
YOUNGEST_POWER, AGE_STEPS = -32, 320
RANK_SHIFT, RANKS_PER_DOUBLING = 48, 16
LEAST_POWER = -192
TOP_RANK = -LEAST_POWER * RANKS_PER_DOUBLING
"""The rank of an importance of 1, which only the rare condition itself has."""

DEEPEST = 256
"""The most generations of copies. Each stands for at least twice as many copies as the one before."""

# What is known of the copy of each generation. There follow WATCHED pairs of a timer and its trial rate, and then the
# REDRAWN timers that a new copy draws afresh.
COPIES = 0
"""How many copies of a history stand for one in this state. Each has the inverse for its weight."""
PLACE = 1
"""The copy lives while this is below COPIES. It is 0 for the main history."""
FORMER_COPIES, BIRTHS = 2, 3
"""So many new copies are still to be made, with places between FORMER_COPIES and COPIES."""
CLOCK, OUTPUT, RANK, REVIEW, INTERVAL = range(4, 9)
TRIAL_RATE, CREDIT = 9, 10
"""The sum of the trial rates, and the share of a trial that it has to add up to before the next."""
BLIND_RATE = 11
"""A threat that is not watched is tried at this rate, less its quiet one."""
PENDING, WATCHED, REDRAWN, HEADER = range(12, 16)
WORDS_A_TIMER = 3


class Weighted:
    """The importance function, the plan of copies, and room to work."""

    tilts: int
    odds: float
    """How much likelier the branches and draws of this instant are under the tilted law than under the true one."""
    has_rare_outcomes: int

    # The importance is a circuit of chances. Its nodes are the timers, the modes, constants, and then the gates.
    # A gate is (first and second) or third. If third is negative it is first to the power of the gap `second`.
    # The rare condition comes by any of the cuts, each of which is two nodes together.
    chance: Reals
    chance_slope: Reals
    held_modes: int
    held_slot: Integers
    first_gate: int
    gate_input: Integers
    cut_input: Integers
    goal_slot: int

    # Only the cuts that are awake are evaluated. `awake_bits` has words for the timers, the gates and the cuts in turn.
    # A mode wakes its cuts while it is not as usual, and a `sleeper` while its failure would be worth a trial.
    first_gate_word: int
    first_cut_word: int
    awake_words: int
    sleepless_bits: Integers
    held_usually: Reals
    wake_from: Integers
    """By node, for the timers and the modes."""
    wake_word: Integers
    wake_bits: Integers
    sleepers: int
    sleeper: Integers
    """The threats of the cuts that can sleep, the gravest first."""

    # Those cuts when all is quiet. By timer: its rate, and the importance that its failure gives. By the window of the
    # `main_group`: their chance, and the factor on those importances.
    quiet_rate: Reals
    quiet_rise: Reals
    quiet_threat_rate: float
    fastest_sleeper: float
    main_group: int
    quiet_chance_by_window: Reals
    quiet_scale_by_window: Reals

    # A gap is how far a quantity is below its level, in steps. It is expected to close by `gap_drift` by itself.
    gap_slot: Integers
    gap_level: Reals
    gap_step: Reals
    gap_drift: Reals
    gap_is_whole: Integers

    # Timers are `recoveries`, `threats` (the other random ones) or `threatening_delays`. Each has a row of two tables
    # by age: the hazard, and the time that is left. Its group has a window, the time in which a failure would matter.
    recoveries: int
    recovery: Integers
    recovery_source: Integers
    threats: int
    threat: Integers
    threatening_delays: int
    threatening_delay: Integers
    timer_row: Integers
    timer_group: Integers
    usual_pace: Reals
    hazard_by_age: Reals
    wait_by_age: Reals
    groups: int
    own_window: Reals
    """By timer: its window while all is well in its group."""
    idle_window: float
    longest_own_window: float
    stays: int
    stay_slot: Integers
    stay_group: Integers
    stay_window: Reals

    # By rank: the copies that are aimed at, and those that trials are made for.
    aimed_copies: Reals
    tried_copies: Reals
    blind_share: float
    """The share of the steps that go to trials of timers from which the circuit expects nothing."""
    first_interval: float
    longest_interval: float

    # The first `scored` measures count. A total has a slot to take it from; a figure at an instant has -1.
    scored: int
    total_slot: Integers
    has_dates: int
    worth_by_output: Reals
    counts_duration: int
    """Whether an outage counts for as long as it lasts, which is taken to go as the main group's window."""
    main_window: float
    end_slot: int
    first_watched: int
    """Until this output, the main history goes alone: it is only warming up."""

    awake_bits: Integers
    awake_threats: int
    awake_threat: Integers
    awake_gates: int
    awake_gate: Integers
    awake_cuts: int
    awake_cut: Integers
    awake_chance: float
    running_recoveries: int
    running_recovery: Integers
    window: Reals
    backlog: Reals
    rough_rate: Reals
    shortest_wait: float
    widest_window: float
    threat_rate: float
    main_step: int
    most_growth: float
    lineage: Reals
    ancestors: Reals
    visits: Reals
    """By rank: the weight of the steps that ended there; the same for what they were worth; and their number."""
