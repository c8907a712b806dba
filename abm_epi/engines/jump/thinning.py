"""Exact sampling by rejection, for rates that vary in time and for large models.

Every rate is bounded over a box of counts and a window of time. Candidates come at the upper bounds, and each
is kept with chance rate / bound (Lewis and Shedler 1979, doi:10.1002/nav.3800260304; Thanh and Priami 2015,
doi:10.1063/1.4927916). An event recomputes at most its own rate, and a count that leaves
its box only the bounds that depend on it.
"""

import math

from abm_epi.engines.jit.primitives import compiled, inlined, invoke
from abm_epi.engines.jump.random import exponential, uniform
from abm_epi.engines.jump.rates import accumulate_rates
from abm_epi.engines.jump.state import AGAIN, BAD_RATE, CHANNELS, EVERYTHING, NOTHING, RATES, SLOTS, Run

_BOX = 0.04
_PATIENCE = 8


@inlined
def _box(run: Run, slot: int, spread: float) -> None:
    x = run.r[slot]
    # An empty compartment gets no room, so that a dead outbreak draws no candidates.
    room = spread * (_BOX * x + min(x, math.sqrt(abs(x))))
    run.low[slot] = max(x - room, 0.5 * x)
    run.high[slot] = x + room


@compiled
def _add_up(run: Run) -> float:
    """Fill `run.cumulative` with the upper bounds, and return their total."""
    total, doubtful = 0.0, False
    for j in range(run.channels):
        doubtful |= not run.low[run.rate_at[j]] >= 0
    if doubtful:
        accumulate_rates(run)
    for j in range(run.channels):
        ceiling = run.high[run.rate_at[j]]
        total += 0.0 if ceiling < 0 else ceiling
        run.cumulative[j] = total
    return total


@inlined
def _bound_rates(run: Run, spread: float) -> float:
    for i in range(run.slots):
        _box(run, i, spread)
    run.window_end = min(run.t + run.window if run.varies else math.inf, run.breakpoints[run.knot])
    invoke(run.enclose, run, RATES, run.window_end)
    return _add_up(run)


@inlined
def _mend(run: Run) -> bool:
    """Redo only the bounds that depend on the slots that left their boxes. Tell whether that was enough."""
    for i in range(run.slots):
        if not run.low[i] <= run.r[i] <= run.high[i]:
            _box(run, i, 1.0)
            invoke(run.enclose, run, CHANNELS + run.channels + i, run.window_end)
    return _add_up(run) < math.inf


@compiled
def _renew(run: Run) -> None:
    spread = 0.0 if run.rejections > _PATIENCE else 1.0
    if run.rejections > _PATIENCE:
        run.window = max(min(run.window, run.window_end - run.t) / 2, run.t * 2.0**-51)
    while not _bound_rates(run, spread) < math.inf and not run.status:
        if spread == 0:
            run.window /= 2
            if not run.varies or run.t + run.window == run.t:
                run.status = BAD_RATE
        spread = 0.0
    run.stale = 0
    run.rejections = 0


def thinning_step(run: Run, unused: int, stop: float) -> int:
    """Advance to the next candidate, and return its channel if it is kept. A kernel."""
    if not run.drawn:
        if run.stale == SLOTS and run.t < run.window_end and _mend(run):
            run.stale = 0
        if run.stale or run.t >= run.window_end:
            _renew(run)
        run.due = run.t + exponential(run) / run.cumulative[run.channels - 1]
        run.drawn = 1
    if run.status or min(run.due, run.window_end) > stop:
        return NOTHING
    if run.due >= run.window_end:
        if run.window_end >= run.breakpoints[run.knot]:
            return NOTHING
        run.t = run.window_end
        run.window *= 2
        run.drawn = 0
        return AGAIN
    run.t = run.due
    run.drawn = 0
    mark = uniform(run) * run.cumulative[run.channels - 1]
    channel, span = 0, run.channels
    while span > 1:
        half = span >> 1
        channel += half if mark >= run.cumulative[channel + half - 1] else 0
        span -= half
    at = run.rate_at[channel]
    height = uniform(run) * run.high[at]
    if not height < run.low[at]:
        invoke(run.evaluate, run, CHANNELS + channel, run.t)
        if not run.r[at] >= 0:
            run.status = BAD_RATE
        if not height < run.r[at]:
            run.rejections += 1
            run.stale |= EVERYTHING if run.rejections > _PATIENCE else 0
            return AGAIN
    run.rejections = max(run.rejections - 2, 0)
    return channel
