"""The records that the kernels work on, and the codes that they answer with."""

from abm_epi.arrays import Floats, Ints
from abm_epi.engines.jit.kernel import Kernel
from abm_epi.engines.jit.primitives import inlined
from abm_epi.engines.jit.record import Record

# Why a kernel stopped; 0 if all is well.
STOPPED, BAD_RATE, TOO_MANY_EVENTS, TOO_LARGE, ENDLESS, BAD_MOVE, FULL = range(1, 8)
# What a sampler returns in place of a channel: nothing happens before the time asked for, or ask again.
NOTHING, AGAIN = -1, -2
# The sections of a tape. The section of channel j alone is CHANNELS + j; after those comes, for each slot,
# the part of the rates that depends on it.
CONSTANTS, RATES, TESTS, AMOUNTS, MARGINS, CHANNELS = range(6)
# Which bounds are out of date.
EVERYTHING, SLOTS = 1, 2


class Job(Record):
    """Some runs to make, and the place for their results."""

    runs: int
    streams: Ints  # four words for each run
    times: Floats
    outputs: int
    width: int
    values: Ints  # runs x outputs x width, zeroed: the counts, then the events so far
    cleared: Floats  # for each run, when the infected last changed
    records_switches: int
    switches: Ints  # runs x outputs x interventions x 2: the switch, and the firings so far
    stop: Ints
    done: int
    varied: int  # registers that each run starts with values of its own
    varied_at: Ints
    varied_values: Floats
    event_limit: int
    count_limit: float


class Run(Record):
    """One run in progress. A channel is one kind of event; a slot is a register that events change."""

    job: Job
    status: int
    t: float
    s0: int
    s1: int
    s2: int
    s3: int
    fuel: int  # work left before the next look at the stop flag and the limits
    work: int

    # The tape. Registers hold the slots, then the time, then parameters and intermediate values.
    r: Floats
    fresh: Floats
    registers: int
    slots: int
    code: Ints  # for each register: its operation and three operands
    order: Ints
    section: Ints

    # Each algorithm is a kernel of its own, so that a scenario waits only for those that it needs to compile.
    rates: Kernel  # generated for the model; left 0 for a large one, whose tape is interpreted
    events: Kernel
    evaluate: Kernel
    enclose: Kernel
    thin: Kernel
    leap: Kernel
    settle: Kernel

    channels: int  # those with a rate; the channels of moves follow them
    all_channels: int
    rate_at: Ints
    a: Floats
    changes: Ints  # where each channel's part of `slot` and `delta` starts
    slot: Ints
    delta: Floats
    touches_infected: Ints
    last_infected: float
    compartments: int
    slot_column: Ints
    columns: int
    tally_at: Ints  # for each channel, its place in `tally`
    tally: Ints

    # Exact steps.
    drawn: int
    due: float
    cumulative: Floats
    thinning: int
    varies: int
    low: Floats
    high: Floats
    stale: int
    window_end: float
    window: float
    rejections: int

    # Leaps, and batches of events.
    leaping: int
    whole_batches: int
    longest_leap: float
    exact_steps: int
    stage: int
    leap_end: float
    critical: Ints
    critical_ceiling: float
    watched: Ints
    margins: int
    room_at: Ints  # for each channel, the register of its room (see margins.py), or -1
    before: Floats
    drift: Floats
    outflow: Floats
    saved: Floats
    fired: Ints
    queued: int
    batch_end: float
    moving: int

    # Interventions.
    breakpoints: Floats
    knot: int
    interventions: int
    tests: int  # start and end of each intervention, then the comparisons of counts inside rates
    test_at: Ints
    truth: Ints
    armed: Ints
    times_fired: Ints
    switch_at: Ints
    watching: int
    unsettled: int
    firings: int
    burst: int
    burst_time: float
    moves: Ints  # where each intervention's moves start
    amount_at: Ints
    move_channels: Ints  # where each move's channels start
    source: Ints  # for each channel, the slot that it takes people from, or -1


@inlined
def shift(run: Run, slot: int, delta: float) -> None:
    """Change a slot, and note whether it left the box for which the rates were bounded."""
    value = run.r[slot] + delta
    run.r[slot] = value
    if run.thinning and not run.low[slot] <= value <= run.high[slot]:
        run.stale |= SLOTS


@inlined
def fire(run: Run, channel: int, times: int) -> None:
    """Apply some events of one channel to the counts."""
    for k in range(run.changes[channel], run.changes[channel + 1]):
        shift(run, run.slot[k], run.delta[k] * times)
    run.tally[run.tally_at[channel]] += times
    run.last_infected = run.t if run.touches_infected[channel] else run.last_infected
    run.unsettled |= run.watching


@inlined
def interrupt(run: Run, t: float) -> None:
    """Move the clock to something that the rates did not foresee. Waits are memoryless, so drop the one drawn."""
    run.t = t
    run.drawn = 0


@inlined
def record(run: Run, row: int) -> None:
    """Write the state into the results."""
    job = run.job
    start = (job.done * job.outputs + row) * job.width
    for slot in range(run.compartments):
        job.values[start + run.slot_column[slot]] += int(run.r[slot])
    for column in range(run.columns, job.width):
        job.values[start + column] = run.tally[column - run.columns]
    job.cleared[job.done] = run.last_infected
    if job.records_switches:
        start = (job.done * job.outputs + row) * run.interventions * 2
        for i in range(run.interventions):
            job.switches[start + 2 * i] = int(run.r[run.switch_at[i]])
            job.switches[start + 2 * i + 1] = run.times_fired[i]
