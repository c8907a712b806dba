"""What the generated vector kernels share: the layout of their lanes, and the scalar work between passes."""

import math

from abm_epi.arrays import Floats, Ints
from abm_epi.engines.jit.primitives import bits_to_float, inlined
from abm_epi.engines.jit.record import Record
from abm_epi.engines.jump.state import Job

LANES = 32
# The rows of `Lanes.state`, each LANES long. The events of each channel follow, and then the slots.
CLOCK, DUE, NEXT_OUTPUT, CLEARED, CHOICE, STREAM = range(6)
EVENTS = STREAM + 4


class Lanes(Record):
    """Runs that advance in step, one to a lane."""

    job: Job
    status: int
    constants: Floats
    fresh: Floats
    state: Floats
    run: Ints  # for each lane: its run, or -1 when there is none left for it
    row: Ints
    since: Ints  # the pass at which its run began
    started: int
    culprit: int


@inlined
def refill(lanes: Lanes, lane: int, channels: int, slots: int, passes: int) -> None:
    """Start the next run in a lane, or leave the lane idle."""
    job, state = lanes.job, lanes.state
    idle = lanes.started >= job.runs
    run = min(lanes.started, job.runs - 1)
    lanes.started += 1
    lanes.run[lane] = -1 if idle else run
    lanes.row[lane] = 0
    lanes.since[lane] = passes
    state[DUE * LANES + lane] = state[CLEARED * LANES + lane] = 0.0
    state[NEXT_OUTPUT * LANES + lane] = math.inf if idle else 0.0
    state[CHOICE * LANES + lane] = -1.0
    for k in range(4):
        state[(STREAM + k) * LANES + lane] = bits_to_float(job.streams[4 * run + k])
    for j in range(channels):
        state[(EVENTS + j) * LANES + lane] = 0.0
    for i in range(slots):
        state[(EVENTS + channels + i) * LANES + lane] = lanes.fresh[i]
