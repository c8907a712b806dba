"""Tau-leaping.

Each leap is the weak trapezoidal step of Anderson and Koyama 2012 (doi:10.1137/110849699), which is of second
order in the spread as well as the mean. Its length bounds the relative change of every count, and channels
that touch a small count are critical and fire one at a time, after Cao, Gillespie and Petzold 2006
(doi:10.1063/1.2159468). Critical events are drawn by thinning, so that they too see the rates move.
"""

import math

from abm_epi.engines.jit.primitives import compiled, inlined, invoke
from abm_epi.engines.jump.batches import launch
from abm_epi.engines.jump.random import exponential, poisson, uniform
from abm_epi.engines.jump.rates import accumulate_rates, compute_rates
from abm_epi.engines.jump.state import AGAIN, EVERYTHING, MARGINS, NOTHING, RATES, Run

# In one leap: the net change of a count, its outflow, and the change of a rate with the counts and with time.
NET = 0.05
GROSS = 0.2
_RATE_BY_COUNTS = 0.15
_RATE_BY_TIME = 0.02
SMALL_COUNT = 30
# A leap costs about as much as this many exact steps.
_WORTHWHILE = 6
_EXACT_BURST = 24
_HEADROOM = 1.5


@inlined
def _length_by_counts(run: Run) -> float:
    """Mark the critical channels, and return the longest leap that the counts allow."""
    r, drift, outflow = run.r, run.drift, run.outflow
    for i in range(run.slots):
        drift[i] = outflow[i] = 0.0
    if run.margins:
        invoke(run.evaluate, run, MARGINS, run.t)
    pace = 1 / run.longest_leap
    for j in range(run.channels):
        rate = run.before[j] = run.a[j]
        room = r[run.room_at[j]] if run.room_at[j] >= 0 else math.inf
        critical = 1 if room < SMALL_COUNT else 0
        for k in range(run.changes[j], run.changes[j + 1]):
            critical |= run.watched[run.slot[k]] if r[run.slot[k]] < SMALL_COUNT * abs(run.delta[k]) else 0
        run.critical[j] = critical
        if not critical:
            pace = max(pace, rate / (GROSS * room))
            for k in range(run.changes[j], run.changes[j + 1]):
                drift[run.slot[k]] += rate * run.delta[k]
                outflow[run.slot[k]] += rate * max(-run.delta[k], 0.0)
    for i in range(run.slots):
        if run.watched[i] and r[i] > 0:
            pace = max(pace, max(abs(drift[i]) * (1 / NET), outflow[i] * (1 / GROSS)) / r[i])
    return 1 / pace


@inlined
def rate_holds(before: float, after: float, length: float) -> bool:
    """Tell whether a rate stays close. A change worth a thousandth of an event does not matter, however large."""
    return (abs(after - before) - _RATE_BY_COUNTS * before) * length <= 1e-3


@inlined
def _rates_hold(run: Run, length: float) -> bool:
    """Tell whether the rates stay close over a leap. Leaves in `run.a` a high estimate of each."""
    for i in range(run.slots):
        run.saved[i] = run.r[i]
        run.r[i] += length * run.drift[i]
    compute_rates(run, run.t)
    for i in range(run.slots):
        run.r[i] = run.saved[i]
    if run.varies:
        for i in range(run.slots):
            run.low[i] = run.high[i] = run.r[i]
        invoke(run.enclose, run, RATES, run.t + length)
    hold = True
    for j in range(run.channels):
        hold &= rate_holds(run.before[j], run.a[j], length)
        run.a[j] = max(run.a[j], run.before[j])
        if run.varies:
            low, high = run.low[run.rate_at[j]], run.high[run.rate_at[j]]
            hold &= (high - low - _RATE_BY_TIME * low) * length <= 1e-3
            run.a[j] = max(run.a[j], high)
    return hold


@inlined
def _plan(run: Run, stop: float) -> bool:
    """Set the end of the next leap, or return False if exact steps would be cheaper."""
    accumulate_rates(run)
    span = stop - run.t
    length = span / max(math.ceil(min(span / _length_by_counts(run), 1e18) * (1 - 1e-9)), 1)
    leaped = critical = 0.0
    for j in range(run.channels):
        leaped += 0.0 if run.critical[j] else run.before[j]
        critical += run.before[j] if run.critical[j] else 0.0
    while not run.status and leaped * length >= _WORTHWHILE and leaped >= _WORTHWHILE * _HEADROOM * critical:
        if _rates_hold(run, length):
            ceiling = 0.0
            for j in range(run.channels):
                ceiling += _HEADROOM * run.a[j] if run.critical[j] else 0.0
            wait = exponential(run) / ceiling if ceiling > 0 else math.inf
            run.critical_ceiling = ceiling if wait < length else 0.0
            run.leap_end = stop if min(wait, length) >= span else min(run.t + min(wait, length), stop)
            return True
        length /= 2
    return False


@compiled
def _critical_event(run: Run) -> int:
    accumulate_rates(run)
    total = 0.0
    for j in range(run.channels):
        total += run.a[j] if run.critical[j] else 0.0
    mark = uniform(run) * max(total, run.critical_ceiling)
    for j in range(run.channels):
        mark -= run.a[j] if run.critical[j] else 0.0
        if mark < 0 and not run.status:
            return j
    return AGAIN


def leap_step(run: Run, unused: int, stop: float) -> int:
    """Take the next stage of a leap: its first half, its second, or a critical event to end it. A kernel."""
    run.fuel -= 10
    if run.stage == 2:
        run.stage = 0
        return _critical_event(run)
    first = run.stage == 0
    if not first:
        accumulate_rates(run)
    elif run.t >= stop:
        return NOTHING
    elif not _plan(run, stop):
        run.exact_steps = _EXACT_BURST
        run.stale = EVERYTHING
        return AGAIN
    half = (run.leap_end - run.t) * (0.5 if first else 1.0)
    for j in range(run.channels):
        mean = half * (run.before[j] if first else 2 * run.a[j] - run.before[j])
        if mean > 0 and not run.critical[j] and not run.status:
            run.fired[j] = poisson(run, min(mean, 4 * run.job.count_limit))
    run.stage = 1 if first else 2 if run.critical_ceiling > 0 else 0
    launch(run, run.t + half if first else run.leap_end)
    return AGAIN
