"""Turning interventions on and off, and moving people."""

import math

from abm_epi.engines.jit.primitives import compiled, invoke
from abm_epi.engines.jump.batches import cancel, launch, tests_changed
from abm_epi.engines.jump.random import uniform
from abm_epi.engines.jump.state import AMOUNTS, BAD_MOVE, CONSTANTS, ENDLESS, EVERYTHING, Run

FIRINGS_AT_ONCE = 1000


@compiled
def refresh(run: Run) -> None:
    """Redo all that was worked out from the parameters and switches."""
    invoke(run.evaluate, run, CONSTANTS, run.t)
    for i in range(run.slots + 1, run.registers):
        run.low[i] = run.high[i] = run.r[i]
    run.drawn = 0
    run.stale, run.unsettled = EVERYTHING, 1


@compiled
def _round(run: Run, amount: float) -> int:
    """Round up or down at random, so that the mean is kept."""
    return math.floor(amount + uniform(run)) if amount != math.floor(amount) else int(amount)


@compiled
def _move(run: Run, intervention: int) -> None:
    invoke(run.evaluate, run, AMOUNTS, run.t)
    for move in range(run.moves[intervention], run.moves[intervention + 1]):
        first, last = run.move_channels[move], run.move_channels[move + 1]
        available = 0.0
        for j in range(first, last):
            available += run.r[run.source[j]] if run.source[j] >= 0 else math.inf
        amount = run.r[run.amount_at[move]]
        if amount != amount or min(amount, available) > run.job.count_limit:
            run.status = BAD_MOVE
            return
        left = _round(run, max(min(amount, available), 0.0))
        for j in range(first, last - 1):
            count = run.r[run.source[j]]
            run.fired[j] = _round(run, left * count / available) if count > 0 else 0
            left -= run.fired[j]
            available -= count
        run.fired[last - 1] = left
    run.moving = 1
    launch(run, run.t)


def settle(run: Run, unused: int, t: float) -> int:
    """Act on the first intervention that must start or end; the next call sees what that did. A kernel."""
    if tests_changed(run, t):
        cancel(run)
    for k in range(run.tests):
        run.truth[k] = 1 if run.r[run.test_at[k]] != 0 else 0
    for i in range(run.interventions):
        run.armed[i] |= 1 - run.truth[2 * i]
    for i in range(run.interventions):
        starts, ends = run.truth[2 * i], run.truth[2 * i + 1]
        fires = starts and run.armed[i] and not ends
        run.armed[i] = 1 - starts
        if fires or (ends and run.r[run.switch_at[i]] != 0):
            run.firings += 1
            run.burst = run.burst + 1 if run.t == run.burst_time else 1
            run.burst_time = run.t
            if run.burst > FIRINGS_AT_ONCE:
                run.status = ENDLESS
            run.r[run.switch_at[i]] = run.firings if fires else 0
            refresh(run)
            if fires:
                run.times_fired[i] += 1
                _move(run, i)
            break
    return 0
