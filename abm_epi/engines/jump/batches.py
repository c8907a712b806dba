"""Batches: the events of half a leap, or the people that an intervention moves."""

import math

from abm_epi.engines.jit.primitives import compiled, invoke
from abm_epi.engines.jump.random import exponential, uniform
from abm_epi.engines.jump.state import AGAIN, NOTHING, TESTS, TOO_LARGE, Run, fire


@compiled
def tests_changed(run: Run, t: float) -> bool:
    """Tell whether any condition differs from when the interventions were last settled."""
    invoke(run.evaluate, run, TESTS, t)
    changed = False
    for k in range(run.tests):
        changed |= (run.r[run.test_at[k]] != 0) != (run.truth[k] != 0)
    return changed


@compiled
def cancel(run: Run) -> None:
    """Drop the rest of a leap."""
    for j in range(run.all_channels):
        run.fired[j] = 0
    run.queued = run.stage = run.moving = 0
    run.batch_end = run.t


@compiled
def launch(run: Run, end: float) -> None:
    """Spread the events in `run.fired` from now to `end`.

    A count engine takes them in one go. If that would leave a count negative or pass a condition by, they are
    queued to be taken one by one, as they always are for agents.
    """
    start, cleared = run.t, run.last_infected
    run.batch_end = run.t = end
    if run.whole_batches:
        for j in range(run.all_channels):
            if run.fired[j]:
                fire(run, j, run.fired[j])
        sound = True
        for i in range(run.compartments):
            sound &= run.r[i] >= 0
            if run.r[i] > run.job.count_limit:
                run.status = TOO_LARGE
        sound = sound and (run.moving != 0 or not run.watching or not tests_changed(run, start))
        for j in range(run.all_channels):
            if sound:
                run.fired[j] = 0
            else:
                fire(run, j, -run.fired[j])
        if sound:
            run.moving = 0
            return
    run.t, run.last_infected = start, cleared
    for j in range(run.all_channels):
        run.queued += run.fired[j]
    run.moving &= 1 if run.queued else 0


@compiled
def deliver(run: Run, until: float) -> int:
    """Return the next queued event. Given their number, the events of a leap are uniform in time and order."""
    due = run.batch_end
    if run.queued:
        due = min(due, run.t - (due - run.t) * math.expm1(-exponential(run) / run.queued))
    run.t = min(due, until)
    if due > until:
        return NOTHING
    if not run.queued:
        return AGAIN
    mark = int(uniform(run) * run.queued)
    channel = 0
    while mark >= run.fired[channel]:
        mark -= run.fired[channel]
        channel += 1
    run.fired[channel] -= 1
    run.queued -= 1
    run.moving &= 1 if run.queued else 0
    for k in range(run.changes[channel], run.changes[channel + 1]):
        if run.r[run.slot[k]] + run.delta[k] < 0:
            return AGAIN
    return channel
