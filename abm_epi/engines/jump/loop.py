"""The event loop that all four stochastic engines share. It says what happens next; they make it happen."""

from abm_epi.engines.jit.primitives import compiled, inlined, invoke, poll
from abm_epi.engines.jump.batches import cancel, deliver
from abm_epi.engines.jump.direct import direct_step
from abm_epi.engines.jump.interventions import refresh
from abm_epi.engines.jump.state import (
    AGAIN,
    EVERYTHING,
    NOTHING,
    STOPPED,
    TOO_MANY_EVENTS,
    Run,
    fire,
    interrupt,
    record,
)

# The commands of the event loop. A command from 0 up fires that channel once.
SIMULATE, START, NEXT, DISTURB, RECORD, CARRY_ON = range(-6, 0)
_FUEL = 4096


@compiled
def _forget(run: Run) -> None:
    """Drop what the last run left behind, so that it cannot bear on the next."""
    run.fuel = run.knot = run.drawn = run.exact_steps = run.rejections = 0
    run.window_end, run.window, run.stale = 0.0, 1.0, EVERYTHING
    cancel(run)


@compiled
def _start(run: Run) -> None:
    job = run.job
    first = 4 * job.done
    run.s0, run.s1 = job.streams[first], job.streams[first + 1]
    run.s2, run.s3 = job.streams[first + 2], job.streams[first + 3]
    for i in range(run.registers):
        run.r[i] = run.fresh[i]
    for k in range(job.varied):
        run.r[job.varied_at[k]] = job.varied_values[job.done * job.varied + k]
    for column in range(job.width - run.columns + 1):
        run.tally[column] = 0
    for i in range(run.interventions):
        run.armed[i] = 1
        run.times_fired[i] = 0
    run.t = run.last_infected = 0.0
    run.status = run.work = run.firings = run.burst = 0
    _forget(run)
    refresh(run)


@inlined
def _next_event(run: Run, until: float) -> int:
    """Advance to the next event and return its channel, or NOTHING once all up to `until` has happened."""
    while not run.status:
        run.fuel -= 1
        channel = AGAIN
        if run.fuel < 0:
            run.work += _FUEL - run.fuel  # paid ahead: the work done so far is work - fuel
            run.fuel = _FUEL
            run.status = STOPPED if poll(run.job.stop) else TOO_MANY_EVENTS * (run.work > run.job.event_limit)
        elif run.unsettled and not run.moving:
            run.unsettled = 0
            if run.tests:
                invoke(run.settle, run, 0, run.t)
        elif run.queued or run.batch_end > run.t:
            channel = deliver(run, until)
        else:
            knot = run.breakpoints[run.knot]
            stop = min(until, knot)
            if run.leaping and not run.exact_steps:
                channel = invoke(run.leap, run, 0, stop)
            else:
                channel = invoke(run.thin, run, 0, stop) if run.thinning else direct_step(run, stop)
                run.exact_steps -= run.leaping if channel >= 0 else 0
            if channel == NOTHING and knot <= until and not run.status:
                interrupt(run, knot)
                run.knot += 1
                run.stale, run.unsettled = EVERYTHING, 1
                channel = AGAIN
        if channel != AGAIN:
            return channel
    return NOTHING


def event_loop(run: Run, command: int, time: float) -> int:
    """Carry out one command. A kernel.

    SIMULATE makes all of a job's runs on counts, and CARRY_ON takes a lane's run up to a time. Agents use the rest.
    """
    job = run.job
    if command >= 0:
        fire(run, command, 1)
    elif command == START:
        _start(run)
    elif command == RECORD:
        record(run, int(time))
    elif command == DISTURB:
        interrupt(run, time)
        refresh(run)
    else:
        row = 0
        if command == SIMULATE:
            _start(run)
        elif command == CARRY_ON:
            _forget(run)
        # The commands share this loop, so that the event loop is compiled once.
        while not run.status:
            channel = _next_event(run, job.times[row] if command == SIMULATE else time)
            if command == NEXT or (command == CARRY_ON and channel < 0):
                return channel
            if channel >= 0:
                fire(run, channel, 1)
            elif not run.status:
                record(run, row)
                row += 1
                if row == job.outputs:
                    job.done += 1
                    if job.done == job.runs:
                        break
                    row = 0
                    _start(run)
    return NOTHING
