"""Turning interventions on and off, and moving people."""

import math

from abm_epi.engines.jit.primitives import compiled, inlined, invoke, shifted
from abm_epi.engines.jump.batches import cancel_batch
from abm_epi.engines.jump.random import uniform
from abm_epi.engines.jump.run import ALL_BOUNDS, Run, fire, pass_breakpoints, refresh
from abm_epi.engines.jump.state import ARMED, BAD_MOVE, ENDLESS, ENDS_AT, PER_RULE, STARTS_AT, TIMES_FIRED
from abm_epi.engines.program.tables import AMOUNTS, TESTS
from abm_epi.scenario.days import as_typed, is_due

FIRINGS_AT_ONCE = 1000
compiled(as_typed)
compiled(is_due)


@compiled
def _round(run: Run, amount: float) -> int:
    """Round up or down at random, so that the mean is kept."""
    return math.floor(amount + uniform(run.state)) if amount != math.floor(amount) else int(amount)


@inlined
def _draw_moves(run: Run, intervention: int) -> None:
    """Fill the batch with an intervention's moves. Each is shared among its sources by their size."""
    rules, source = run.tables.rules, run.tables.channels.source
    registers, events = run.state.registers, run.batch.events
    invoke(run.kernels.evaluate, run, AMOUNTS, run.state.t)
    for move in range(rules.moves[intervention], rules.moves[intervention + 1]):
        first, last = rules.move_channels[move], rules.move_channels[move + 1]
        available = 0.0
        for j in range(first, last):
            available += registers[source[j]] if source[j] >= 0 else math.inf
        amount = registers[rules.amount_at[move]]
        if amount != amount or min(amount, available) > run.job.count_limit:
            run.status = BAD_MOVE
            return
        left = _round(run, max(min(amount, available), 0.0))
        for j in range(first, last - 1):
            count = registers[source[j]]
            events[j] = _round(run, left * count / available) if count > 0 else 0
            left -= events[j]
            available -= count
        events[last - 1] = left


@inlined
def _make_moves(run: Run) -> None:
    """Move the counts now, or queue the moves for people to make one by one."""
    channels, batch = run.tables.channels, run.batch
    for j in range(channels.rated, channels.count):
        if not run.tables.whole_batches:
            batch.queued += batch.events[j]
        elif batch.events[j]:
            there = run.state.registers[channels.source[j]] if channels.source[j] >= 0 else math.inf
            fire(run, j, int(min(batch.events[j], there)))
            batch.events[j] = 0
    batch.is_move = 1 if batch.queued else 0


@inlined
def _switch(run: Run, intervention: int, on: bool) -> None:
    state, rules = run.state, run.tables.rules
    own = shifted(state.rules, PER_RULE * intervention)
    state.firings += 1
    run.burst = run.burst + 1 if state.t == run.burst_time else 1
    run.burst_time = state.t
    if run.burst > FIRINGS_AT_ONCE:
        run.status = ENDLESS
    state.registers[rules.switch_at[intervention]] = state.firings if on else 0
    own[ENDS_AT] = as_typed(state.t + rules.lasts[intervention]) if on else math.inf
    cancel_batch(run)
    refresh(run)
    if on:
        own[TIMES_FIRED] += 1
        _draw_moves(run, intervention)
        _make_moves(run)


@inlined
def _count_recent_events(run: Run) -> None:
    """As each day ends, set the counts of the last few days from the running totals, whose past is kept in a ring."""
    state, rules = run.state, run.tables.rules
    while rules.windows and state.day + 1 <= state.t:
        state.day += 1
        for k in range(rules.windows):
            oldest = rules.past[k] + state.day % (rules.past[k + 1] - rules.past[k])
            total = state.registers[rules.total_at[k]]
            state.registers[rules.window_at[k]] = total - state.past[oldest]
            state.past[oldest] = total


@inlined
def _first_to_switch(run: Run) -> tuple[int, bool]:
    """Take note of triggers. Return the first intervention that must start or end now, or -1, and which it must."""
    state, rules, registers = run.state, run.tables.rules, run.state.registers
    invoke(run.kernels.evaluate, run, TESTS, state.t)
    for i in range(rules.count):
        if registers[rules.test_at[2 * i]] == 0:
            state.rules[PER_RULE * i + ARMED] = 1.0
    for i in range(rules.count):
        own, on = shifted(state.rules, PER_RULE * i), registers[rules.switch_at[i]] != 0
        starts, ends = registers[rules.test_at[2 * i]] != 0, registers[rules.test_at[2 * i + 1]] != 0
        # What is due happens first, and a trigger at that very instant then counts.
        if is_due(own[ENDS_AT], state.t):
            return i, False
        if is_due(own[STARTS_AT], state.t):
            own[STARTS_AT] = math.inf
            if not ends:
                return i, True
        busy = own[STARTS_AT] < math.inf or own[ENDS_AT] < math.inf
        triggered = starts and own[ARMED] != 0 and not ends and not busy
        own[ARMED] = 0.0 if starts else 1.0
        if triggered:
            first = as_typed(state.t + rules.delay[i])
            if is_due(first, state.t):
                return i, True
            own[STARTS_AT] = first
        if on and ends:
            return i, False
    return -1, False


@inlined
def _set_timer(run: Run) -> None:
    state, rules = run.state, run.tables.rules
    timer = state.day + 1.0 if rules.windows else math.inf
    for i in range(rules.count):
        timer = min(timer, min(state.rules[PER_RULE * i + STARTS_AT], state.rules[PER_RULE * i + ENDS_AT]))
    if timer != state.timer:
        # A leap or a window that is under way may run past it.
        cancel_batch(run)
        run.thinning.stale = ALL_BOUNDS
        run.direct.drawn = 0
        state.timer = timer
        pass_breakpoints(run)


def settle(run: Run, unused: int, never: float) -> int:
    """Start and end interventions, one at a time in the order of the file, until none is left to. A kernel.

    If people have to be moved, it returns for that, and is called again afterwards.
    """
    _count_recent_events(run)
    while not run.status and not run.batch.is_move:
        intervention, on = _first_to_switch(run)
        if intervention < 0:
            _set_timer(run)
            run.unsettled = 0
            break
        _switch(run, intervention, on)
    return run.status
