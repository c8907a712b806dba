"""Leaps in vector lanes, for rates that nothing but events changes.

Runs go in step from one output time to the next, by the leaps of leap.py. Every array has a row of lanes for each
register or channel, and every inner loop is over lanes, so one kernel serves all models. A run that meets a small
count or a rate that moves fast goes to the event loop for the rest of that interval.
"""

import math

from abm_epi.arrays import Floats, Ints
from abm_epi.engines.jit.primitives import compiled, inlined, invoke, poll, shifted
from abm_epi.engines.jit.record import Record
from abm_epi.engines.jump.leap import GROSS, NET, SMALL_COUNT, rate_holds
from abm_epi.engines.jump.loop import CARRY_ON, START
from abm_epi.engines.jump.quantiles import large_poisson_quantile, normal_quantile, remoteness, small_exp
from abm_epi.engines.jump.random import advance
from abm_epi.engines.jump.state import RATES, STOPPED, TOO_MANY_EVENTS, Run
from abm_epi.engines.program.operations import ADD, DIVIDE, MULTIPLY, apply, divide

LANES = 64
_WORK_PER_LEAP = 20
_SMALL_MEAN = 10.0
_MOST_TERMS = 44


class Leaps(Record):
    """Runs that leap in step. `run` holds their tables, and takes each in turn when it cannot leap."""

    run: Run
    lanes: int
    live: Ints  # 1 while the lane is to leap on
    work: Ints
    streams: Ints
    t: Floats
    cleared: Floats
    length: Floats
    mean: Floats
    u: Floats
    term: Floats
    r: Floats
    saved: Floats
    drift: Floats
    outflow: Floats
    before: Floats
    drawn: Floats
    fired: Floats
    tally: Floats


@inlined
def _row(array: Floats, index: int) -> Floats:
    return shifted(array, index * LANES)


@compiled
def _add(target: Floats, source: Floats, factor: float, count: int) -> None:
    for k in range(count):
        target[k] += factor * source[k]


@compiled
def _evaluate(leaps: Leaps) -> None:
    run, lanes = leaps.run, leaps.lanes
    for k in range(run.section[RATES], run.section[RATES + 1]):
        at = 4 * run.order[k]
        op, result = run.code[at], _row(leaps.r, run.order[k])
        a, b, c = _row(leaps.r, run.code[at + 1]), _row(leaps.r, run.code[at + 2]), _row(leaps.r, run.code[at + 3])
        if op == MULTIPLY:
            for lane in range(lanes):
                result[lane] = a[lane] * b[lane]
        elif op == ADD:
            for lane in range(lanes):
                result[lane] = a[lane] + b[lane]
        elif op == DIVIDE:
            for lane in range(lanes):
                result[lane] = divide(a[lane], b[lane])
        else:
            for lane in range(lanes):
                result[lane] = apply(op, a[lane], b[lane], c[lane])


@inlined
def _plan(leaps: Leaps, stop: float) -> int:
    """Set the length of each lane's leap, and return whether any can take one."""
    run, lanes, live, length, t = leaps.run, leaps.lanes, leaps.live, leaps.length, leaps.t
    drift, outflow, saved, r = leaps.drift, leaps.outflow, leaps.saved, leaps.r
    _evaluate(leaps)
    for k in range(run.slots * LANES):
        drift[k] = outflow[k] = 0.0
        saved[k] = r[k]
    for j in range(run.channels):
        rate, before = _row(r, run.rate_at[j]), _row(leaps.before, j)
        for lane in range(lanes):
            before[lane] = rate[lane]
            live[lane] &= (rate[lane] >= 0) & (rate[lane] < math.inf)
        for k in range(run.changes[j], run.changes[j + 1]):
            slot, delta = run.slot[k], run.delta[k]
            _add(_row(drift, slot), before, delta, lanes)
            if delta < 0:
                _add(_row(outflow, slot), before, -delta, lanes)
            if run.watched[slot]:
                count = _row(r, slot)
                for lane in range(lanes):
                    live[lane] &= (count[lane] >= SMALL_COUNT * abs(delta)) | (before[lane] == 0)
    pace, slowest = leaps.mean, 1 / run.longest_leap
    for lane in range(lanes):
        pace[lane] = slowest
    for i in range(run.slots):
        net, gross, count = _row(drift, i), _row(outflow, i), _row(r, i)
        for lane in range(lanes * run.watched[i]):
            change = max(abs(net[lane]) * (1 / NET), gross[lane] * (1 / GROSS))
            pace[lane] = max(pace[lane], change / max(count[lane], 1.0))
    anyone = 0
    for lane in range(lanes):
        span = stop - t[lane]
        length[lane] = span / max(math.ceil(min(span * pace[lane], 1e18) * (1 - 1e-9)), 1)
        anyone |= live[lane]
    return anyone


@inlined
def _check_rates(leaps: Leaps) -> None:
    """Stop the lanes whose rates would not stay close over the leap."""
    run, lanes, live, length = leaps.run, leaps.lanes, leaps.live, leaps.length
    for i in range(run.slots):
        count, drift = _row(leaps.r, i), _row(leaps.drift, i)
        for lane in range(lanes):
            count[lane] += length[lane] * drift[lane]
    _evaluate(leaps)
    for j in range(run.channels):
        rate, before = _row(leaps.r, run.rate_at[j]), _row(leaps.before, j)
        for lane in range(lanes):
            live[lane] &= rate_holds(before[lane], rate[lane], length[lane])
    r, saved = leaps.r, leaps.saved
    for k in range(run.slots * LANES):
        r[k] = saved[k]


@inlined
def _draw(leaps: Leaps, counts: Floats) -> None:
    """Draw a Poisson count for each lane's mean. A lane whose mean is 0 leaves its stream alone."""
    mean, u, term, s = leaps.mean, leaps.u, leaps.term, leaps.streams
    lanes = ((leaps.lanes - 1) & (LANES - 1)) + 1
    small = large = 0
    for lane in range(lanes):
        old = s[lane], s[LANES + lane], s[2 * LANES + lane], s[3 * LANES + lane]
        u[lane], s0, s1, s2, s3 = advance(old[0], old[1], old[2], old[3])
        draws = mean[lane] > 0
        s[lane], s[LANES + lane] = s0 if draws else old[0], s1 if draws else old[1]
        s[2 * LANES + lane], s[3 * LANES + lane] = s2 if draws else old[2], s3 if draws else old[3]
        small |= draws & (mean[lane] < _SMALL_MEAN)
        large |= mean[lane] >= _SMALL_MEAN
    for lane in range(lanes * (1 - large)):
        counts[lane] = 0.0
    # Three short loops overlap better in the processor than one long one.
    for lane in range(lanes * large):
        counts[lane] = remoteness(u[lane])
    for lane in range(lanes * large):
        term[lane] = normal_quantile(u[lane], counts[lane])
    for lane in range(lanes * large):
        counts[lane] = large_poisson_quantile(term[lane], max(mean[lane], _SMALL_MEAN)) * (mean[lane] >= _SMALL_MEAN)
    # For small means, take the terms of the law from u until none is left.
    for lane in range(lanes * small):
        left = u[lane] * small_exp(min(mean[lane], _SMALL_MEAN)) - 1
        u[lane], term[lane] = left if mean[lane] < _SMALL_MEAN else 0.0, 1.0
    k = 1
    while small and k < _MOST_TERMS:
        small, first, second = 0, 1 / k, 1 / (k + 1)
        for lane in range(lanes):
            odd = term[lane] * mean[lane] * first
            term[lane] = even = odd * mean[lane] * second
            left = u[lane] - odd
            counts[lane] += (1.0 if u[lane] > 0 else 0.0) + (1.0 if left > 0 else 0.0)
            u[lane] = left - even
            small |= left > even
        k += 2


@compiled
def _half(leaps: Leaps, second: int) -> None:
    """Take half a leap. A lane that it leaves with an impossible count stops."""
    run, lanes, live, length, mean = leaps.run, leaps.lanes, leaps.live, leaps.length, leaps.mean
    limit = run.job.count_limit
    for j in range(run.channels):
        rate, before = _row(leaps.r, run.rate_at[j]), _row(leaps.before, j)
        for lane in range(lanes):
            start, now = before[lane], rate[lane]
            events = 0.5 * length[lane] * (2 * now - start if second else start)
            live[lane] &= (events < limit) & ((now >= 0) | (second == 0))
            mean[lane] = max(events, 0.0) if live[lane] else 0.0
        _draw(leaps, _row(leaps.drawn if second else leaps.fired, j))
    for j in range(run.channels):
        counts = _row(leaps.drawn if second else leaps.fired, j)
        for k in range(run.changes[j], run.changes[j + 1]):
            _add(_row(leaps.r, run.slot[k]), counts, run.delta[k], lanes)
    for i in range(run.compartments):
        count = _row(leaps.r, i)
        for lane in range(lanes):
            live[lane] &= (count[lane] >= 0) & (count[lane] <= limit)


@inlined
def _settle(leaps: Leaps, stop: float) -> int:
    """Keep the leaps that went well and undo the rest. Return whether any lane has further to leap."""
    run, lanes, live, length, t = leaps.run, leaps.lanes, leaps.live, leaps.length, leaps.t
    cleared, work = leaps.cleared, leaps.work
    for lane in range(lanes):
        now, step = t[lane], length[lane]
        t[lane] = (stop if step >= stop - now else min(now + step, stop)) if live[lane] else now
    for i in range(run.slots):
        count, saved = _row(leaps.r, i), _row(leaps.saved, i)
        for lane in range(lanes):
            new, old = count[lane], saved[lane]
            count[lane] = new if live[lane] else old
    for j in range(run.channels):
        first, second, tally = _row(leaps.fired, j), _row(leaps.drawn, j), _row(leaps.tally, run.tally_at[j])
        for lane in range(lanes):
            first[lane] = (first[lane] + second[lane]) * live[lane]
        _add(tally, first, 1.0, lanes)
        for lane in range(lanes * run.touches_infected[j]):
            cleared[lane] = max(cleared[lane], t[lane] * (first[lane] > 0))
    anyone, limit = 0, run.job.event_limit
    for lane in range(lanes):
        work[lane] += _WORK_PER_LEAP * live[lane]
        live[lane] &= (t[lane] < stop) & (work[lane] <= limit)
        anyone |= live[lane]
    return anyone


@compiled
def _take_from_run(leaps: Leaps, lane: int, registers: int) -> None:
    run, s = leaps.run, leaps.streams
    s[lane], s[LANES + lane], s[2 * LANES + lane], s[3 * LANES + lane] = run.s0, run.s1, run.s2, run.s3
    leaps.cleared[lane], leaps.work[lane] = run.last_infected, run.work - run.fuel
    for i in range(registers):
        leaps.r[i * LANES + lane] = run.r[i]
    for k in range(run.job.width - run.columns):
        leaps.tally[k * LANES + lane] = run.tally[k]


@inlined
def _hand_over(leaps: Leaps, lane: int, stop: float) -> None:
    run, s = leaps.run, leaps.streams
    run.s0, run.s1, run.s2, run.s3 = s[lane], s[LANES + lane], s[2 * LANES + lane], s[3 * LANES + lane]
    run.t, run.last_infected, run.work = leaps.t[lane], leaps.cleared[lane], leaps.work[lane]
    for i in range(run.registers if run.job.varied else run.slots):
        run.r[i] = leaps.r[i * LANES + lane]
    for k in range(run.job.width - run.columns):
        run.tally[k] = int(leaps.tally[k * LANES + lane])
    if run.work > run.job.event_limit:
        run.status = TOO_MANY_EVENTS
    invoke(run.events, run, CARRY_ON, stop)
    _take_from_run(leaps, lane, run.slots)
    leaps.t[lane] = stop


@inlined
def _record(leaps: Leaps, first: int, row: int) -> None:
    run, job, r, tally = leaps.run, leaps.run.job, leaps.r, leaps.tally
    compartments, columns, width, places = run.compartments, run.columns, job.width, run.slot_column
    for lane in range(leaps.lanes):
        values = shifted(job.values, ((first + lane) * job.outputs + row) * width)
        for i in range(compartments):
            # Hidden stages share a column.
            values[places[i]] = int(r[i * LANES + lane]) + (values[places[i]] if compartments > columns else 0)
        for k in range(width - columns):
            values[columns + k] = int(tally[k * LANES + lane])


def leap_in_lanes(leaps: Leaps, whole: int, real: float) -> int:
    """Make all of a job's runs. A kernel."""
    run, job = leaps.run, leaps.run.job
    for first in range(0, job.runs, LANES):
        leaps.lanes = lanes = min(job.runs - first, LANES)
        for lane in range(lanes):
            job.done = first + lane
            invoke(run.events, run, START, 0.0)
            _take_from_run(leaps, lane, run.registers)
            leaps.t[lane] = 0.0
        for row in range(job.outputs):
            stop = job.times[row]
            for lane in range(lanes):
                leaps.live[lane] = 1
            while row and _plan(leaps, stop):
                if poll(job.stop):
                    return STOPPED
                _check_rates(leaps)
                _half(leaps, 0)
                _evaluate(leaps)
                _half(leaps, 1)
                if not _settle(leaps, stop):
                    break
            for lane in range(lanes):
                if leaps.t[lane] < stop:
                    _hand_over(leaps, lane, stop)
                    if run.status:
                        return run.status
            _record(leaps, first, row)
        for lane in range(lanes):
            job.cleared[first + lane] = leaps.cleared[lane]
    job.done = job.runs
    return 0
