"""Batches: the events of half a leap, or the people that an intervention moves."""

import math

from abm_epi.engines.jit.primitives import compiled
from abm_epi.engines.jump.random import exponential, uniform
from abm_epi.engines.jump.run import AGAIN, NOTHING, Run, fire
from abm_epi.engines.jump.state import TOO_LARGE


@compiled
def cancel_batch(run: Run) -> None:
    """Drop the rest of a leap."""
    batch = run.batch
    for j in range(run.tables.channels.count):
        batch.events[j] = 0
    batch.queued = batch.is_move = run.leap.stage = 0
    batch.end = run.state.t


@compiled
def _fire_all(run: Run, sign: int) -> None:
    for j in range(run.tables.channels.count):
        if run.batch.events[j]:
            fire(run, j, sign * run.batch.events[j])


@compiled
def start_batch(run: Run, end: float) -> None:
    """Spread the events of the batch from now to `end`.

    A run on counts takes them in one go. If that would leave a count negative, they are queued to be taken one by
    one, as they always are for people.
    """
    state, batch = run.state, run.batch
    start, last_infected = state.t, state.last_infected
    batch.end = end
    if run.tables.whole_batches:
        state.t = end
        _fire_all(run, 1)
        possible = True
        for slot in range(run.tables.compartments):
            possible &= state.registers[slot] >= 0
            if state.registers[slot] > run.job.count_limit:
                run.status = TOO_LARGE
        if possible:
            for j in range(run.tables.channels.count):
                batch.events[j] = 0
            return
        _fire_all(run, -1)
        state.t, state.last_infected = start, last_infected
    for j in range(run.tables.channels.count):
        batch.queued += batch.events[j]


@compiled
def next_queued(run: Run, until: float) -> int:
    """Return the next queued event. Given their number, the events of a leap are uniform in time and order."""
    state, batch, channels = run.state, run.batch, run.tables.channels
    due = batch.end
    if batch.queued:
        due = min(due, state.t - (due - state.t) * math.expm1(-exponential(state) / batch.queued))
    state.t = min(due, until)
    if due > until:
        return NOTHING
    if not batch.queued:
        return AGAIN
    mark = int(uniform(state) * batch.queued)
    channel = 0
    while mark >= batch.events[channel]:
        mark -= batch.events[channel]
        channel += 1
    batch.events[channel] -= 1
    batch.queued -= 1
    if not batch.queued:
        batch.is_move = 0
    # An event with nobody left to take does not happen.
    for k in range(channels.changes[channel], channels.changes[channel + 1]):
        if state.registers[channels.slot[k]] + channels.delta[k] < 0:
            return AGAIN
    return channel
