"""The one record that the kernels work on. Each field is a machine word: a number, or the address of an array.

Every quantity of a model lives in a *slot* of the array `s`; the variables come first, so a variable's index is its
slot. A field `x_from` holds offsets: the entries of item i are `x_from[i]` up to `x_from[i + 1]`. -1 means "none".
"""

from __future__ import annotations

from typing import Any, NamedTuple

from pdmpdsl.engines.simulation.kernels.weighted_record import Weighted

Reals = Any
Integers = Any

# Families of laws.
EXPONENTIAL, WEIBULL, LOGNORMAL, GAMMA, UNIFORM, TABULATED, FIXED = range(7)

# Why a batch stopped early.
INTERRUPTED, ENDLESS, ZENO = range(1, 4)
BAD_PACE, BAD_WEIGHTS, BAD_DRAW, BAD_VARIABLE, BAD_SLOPE, BAD_SWITCH, BAD_MEASURE, BAD_QUEUE = range(4, 12)

# The orders in which a queue serves its jobs.
FIRST_COME, BY_RANK_THEN_ARRIVAL, BY_RANK_THEN_LIST, PREEMPTIVE = range(4)

FIRST_QUEUE_ITEM = -2
"""In place of a forced transition, this less 2 j stands for job j, and this less 2 q + 1 for a call of queue q."""

# What a row of the log holds.
LOG_NOTHING, LOG_COUNTS, LOG_PATH = range(3)

# How a history ended.
FINISHED, CUT_SHORT = range(2)

# The slots that follow a switch's gap. A size is what the quantity would be if nothing in it cancelled.
GAP_SIZE, GAP_SLOPE, GAP_SLOPE_SIZE = range(1, 4)

# Rows of `stages`. After a step, component c is the quartic in the fraction of the step with the coefficients
# START, CURVE, ..., CURVE + 3. The explicit method has seven rows of SLOPES, and the stiff one five of POINTS.
START, END, TRIAL, ERROR, CURVE, SLOPES, RATES, MISS, POINTS, STAGE_ROWS = 0, 1, 2, 3, 4, 8, 15, 16, 17, 22

SIMULTANEOUS = 1e-11
"""Times and positions that differ by less than this, relatively, are the same."""

RECENT = 64
"""How many of the last jumps are remembered, to name those of an endless loop."""

# The lists of work, each a tree of words in `dirty`. These are the roots. Bit b of word w says that there is work in
# word LISTS + 64 w + b, or on the last level that an item is listed.
CELLS, FORCED, WATCHERS, STEERING, TIMERS, LISTS = range(6)

FEW_DEADLINES = 16
"""So few deadlines are scanned for the first. More of them play a tournament, which costs more at each change."""

FIELD_BITS = 8
"""Enough to number the fields of the record up to `left`."""

KEY_BITS = 64
"""Shortcuts serve the models whose whole state fits in so many bits."""

SHORTCUT_BITS, SHORTCUT_ROOM = 12, 1 << 15
"""The bits of the hash that finds a shortcut, and the words for all of them."""

MOMENTS = 5
"""A figure is c + r t over a run of output times; its sums are those of c, r, c c, c r and r r."""


class Tables:
    """The model, as the compiler describes it. Nothing here changes during a run."""

    # A routine is a run of blocks of generated code. A block returns a bit for each output that it changed.
    routine_from: Integers
    read_from: Integers
    read_variable: Integers
    """By routine, the closed-form variables that it reads."""
    block_shape: Integers
    block_operands: Integers
    operands: Integers
    output_from: Integers
    output_slot: Integers

    # A change of a slot sets bits in `dirty`. That of a flag also adds its weight to the margins of gates.
    mark_from: Integers
    mark_word: Integers
    mark_bits: Integers
    gate_from: Integers
    gate_slot: Integers
    gate_weight: Integers
    root_marks: Integers
    """If the lists are only their roots: for each slot, the bits that it sets in all of them."""
    cell_blocks: int
    root_shift: int
    """Six times the levels below the roots of `dirty`."""

    # Transitions. Those that draw the initial state come last.
    transitions: int
    starters: int
    is_plain: Integers
    """Whether it only changes one mode: no choice, no reset, no count, and nothing fired."""
    source: Integers
    enabled: Integers
    machine: Integers
    jump_routine: Integers
    branch_from: Integers
    branch_target: Integers
    branch_weight: Integers
    restart_from: Integers
    restart_timer: Integers
    reset_from: Integers
    reset_variable: Integers
    reset_value: Integers
    draw_from: Integers
    draw_law: Integers
    draw_slot: Integers
    draw_routine: Integers
    fire_from: Integers
    fire_transition: Integers
    count_from: Integers
    count_total: Integers
    count_weight: Reals

    # Forced jumps, in order of priority: conditions, then delays that have run out.
    forced_slot: Integers
    forced_transition: Integers

    # Queues and their jobs. `queue_call` is a place among the forced jumps, and `job_ticket` the slot of a first mode.
    queue_slot: Integers
    queue_size: Integers
    queue_order: Integers
    queue_call: Integers
    job_from: Integers
    job_queue: Integers
    job_ticket: Integers
    job_pending: Integers
    job_rank: Integers

    # Laws take their arguments from slots, or a stretch of the three table columns.
    unit_law: int
    """The standard exponential law, which the timer of every rate has."""
    law_family: Integers
    law_first: Integers
    law_second: Integers
    law_from: Integers
    table_age: Reals
    table_total: Reals
    table_hazard: Reals

    # `due` holds the random timers, then the delays, the closed-form variables and the calendars.
    random_timers: int
    timers: int
    calendars: int
    deadlines: int
    leaves: int
    """The width of the tournament of deadlines, a power of two; 0 if they are few."""
    timer_transition: Integers
    timer_law: Integers
    timer_source: Integers
    timer_gate: Integers
    timer_pace: Integers
    timer_age: Integers
    timer_clock: Integers
    timer_ripe: Integers
    timer_component: Integers
    calendar_transition: Integers
    calendar_period: Reals
    date_from: Integers
    date: Reals

    # Variables: those with the closed form of x' = drift + growth x, then the integrated ones, then those at rest.
    closed: int
    integrated: int
    variables: int
    low: Reals
    high: Reals
    drift: Integers
    growth: Integers

    # A switch says on which side of a threshold the state is. Those of closed-form variables come first.
    levels: int
    switches: int
    switch_from: Integers
    switch_side: Integers
    switch_instant: Integers
    switch_variable: Integers
    switch_threshold: Integers
    switch_routine: Integers
    switch_gap: Integers

    # The integrator's components: variables, totals, ages, and the gaps of the switches that it watches.
    components: int
    first_age: int
    first_gap: int
    component_slot: Integers
    component_slope: Integers
    field_routine: int
    jacobian_routine: int
    jacobian_entries: int
    jacobian_position: Integers
    jacobian_slot: Integers

    # By random timer of a large model, the words that its jump will touch.
    footprint_size: int
    footprint: Integers

    # Shortcuts, if `key_slots` is not 0: the slots that make up a state, and those that a chain sets or adds to.
    key_slots: int
    key_slot: Integers
    key_shift: Integers
    set_slots: int
    replayed_slots: int
    replayed_slot: Integers

    # Measures.
    measures: int
    measure_routine: int
    measure_value: Integers
    measure_rate: Integers
    accruals: int
    accrual_total: Integers
    accrual_rate: Integers
    frequencies: int
    frequency_total: Integers
    frequency_flux: Integers
    watcher_condition: Integers
    watcher_memory: Integers
    watcher_total: Integers
    watcher_weight: Reals
    watcher_before: Integers
    watcher_open: Integers
    open_slot: int
    """Counts the first passages that are undecided, where nothing else is asked."""
    sampled: int
    """Whether the run must stop at each output time, because some figure is not linear between jumps."""


class State:
    """One history. These arrays are adjacent in memory, from `s` on, so one copy saves or restores them all."""

    s: Reals
    # By deadline: when it falls, and from when on it counts as now.
    due: Reals
    early: Reals
    timer_states: Reals
    target: Reals
    """By closed-form variable: the threshold that it is heading for."""
    courses: Reals
    touched: Reals
    """By switch: when the state was last on its threshold."""
    peak: Reals
    """By component of the integrator: the least size that its error is measured against."""
    cursor: Integers
    """By calendar: how many of its dates have passed."""
    matches: Integers
    """By node of the tournament, from 1: the bits of the earliest deadline below it. Then, by node, its index.

    The first word is the leaf whose matches are yet to be played again, or 0.
    """
    toggled: Integers
    """Room for the gates whose change is yet to be passed on."""
    dirty: Integers
    taken: Reals
    """How often each transition was taken in the batch. It lies beyond `memory`, so nothing restores it."""


class Sim(Tables, State, Weighted):
    """The model, a history, the job, and room to work."""

    # By timer: the age at which it runs out (negative until drawn), when its age was last noted, and its pace since.
    life: Reals
    since: Reals
    running: Reals
    # By closed-form variable: the time that its slot is for, and its drift and growth since.
    noted: Reals
    noted_drift: Reals
    noted_growth: Reals

    # The addresses of the model's code and of the integrator.
    compute: int
    integrate: int

    # The length of a `State`, the one at time 0, and room for one that is to be restored.
    memory: int
    origin: Reals
    spare: Reals

    stream: Integers
    ziggurat: Reals

    # The transitions and branches of one jump, and the calendar jumps of one instant.
    planned: Integers
    chosen: Integers
    ready: Integers
    # `serial` numbers the jumps. These hold the last that moved each machine, and the last that left each mode.
    serial: int
    moved: Integers
    left: Integers
    recent: Integers

    # The integrator. `anchor` holds the closed-form variables at its start, and `jump` the timer that ends its run.
    anchor: Reals
    stages: Reals
    matrix: Reals
    pivots: Integers
    until: float
    jump: int
    step: float
    stiffness: int

    # Shortcuts: where each starts in the script, by hash. `key` is the present state, `restarted` a bit for each timer.
    shortcut: Integers
    script: Integers
    script_value: Reals
    script_end: int
    key: int
    restarted: int
    credit: int

    # The fields of `batches.Job`.
    stop: Integers
    seed: int
    first: int
    histories: int
    outputs: int
    times: Reals
    stretches: int
    work_limit: int
    keeps: int
    logging: int

    is_lazy: int
    """Whether a closed-form variable is carried forward only when it is read, and not at every event."""

    # What becomes a `batches.Batch`.
    sums: Reals
    least: Reals
    most: Reals
    kept: Reals
    endings: Integers
    stretched: Reals
    final: Reals
    final_width: int
    log: Reals
    log_size: int
    log_rows: int
    fastest: float
    events: int
    work: int
    draws: int
    fault: int
    culprit: int
    evidence: float

    # The present history. Entries into a condition count only while `counting`, once the start has been seen.
    history: int
    now: float
    stretch: float
    counting: int
    work_end: int


class Rows(NamedTuple):
    """Arrays that are read together. They are stored row by row, so that a large model misses the cache less often."""

    dtype: str
    columns: tuple[str, ...]


_OF_TIMERS = "transition", "law", "source", "gate", "pace", "age", "clock", "component"
TABLE_ROWS = {
    "slot_rows": Rows("int32", ("mark_from", "gate_from")),
    "mark_rows": Rows("int64", ("mark_word", "mark_bits")),
    "gate_rows": Rows("int32", ("gate_slot", "gate_weight")),
    "transition_rows": Rows("int32", ("is_plain", "source", "branch_from", "machine")),
    "branch_rows": Rows("int32", ("branch_target", "restart_from")),
    "forced_rows": Rows("int32", ("forced_slot", "forced_transition")),
    "job_rows": Rows("int32", ("job_queue", "job_ticket", "job_pending", "job_rank")),
    "footprint_rows": Rows("int32", ("footprint",)),
    "law_rows": Rows("int32", ("law_family", "law_first", "law_second", "law_from")),
    "timer_rows": Rows("int32", tuple(f"timer_{name}" for name in _OF_TIMERS)),
}
ROWS = TABLE_ROWS | {
    "timer_states": Rows("float64", ("life", "since", "running")),
    "courses": Rows("float64", ("noted", "noted_drift", "noted_growth")),
}
COLUMNS = {column: name for name, rows in ROWS.items() for column in rows.columns}

_DECLARED = dict.fromkeys(TABLE_ROWS, "Integers")
_DECLARED |= {**Tables.__annotations__, **State.__annotations__, **Sim.__annotations__, **Weighted.__annotations__}
FIELDS: dict[str, str] = {name: kind for name, kind in _DECLARED.items() if name not in COLUMNS}
OFFSETS = {name: index for index, name in enumerate(FIELDS)}
