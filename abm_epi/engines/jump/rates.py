"""Running a tape: the expressions of a system as a list of operations on registers."""

import math

from abm_epi.engines.jit.primitives import inlined, invoke
from abm_epi.engines.jump.state import BAD_RATE, RATES, Run
from abm_epi.engines.program.operations import WHERE, apply, bound, bound_choice


def evaluate(run: Run, section: int, t: float) -> int:
    """Work out the registers of one section. A kernel."""
    r, code = run.r, run.code
    r[run.slots] = t
    for k in range(run.section[section], run.section[section + 1]):
        i = run.order[k]
        r[i] = apply(code[4 * i], r[code[4 * i + 1]], r[code[4 * i + 2]], r[code[4 * i + 3]])
    return 0


def enclose(run: Run, section: int, end: float) -> int:
    """Bound the registers of one section, from the bounds on the slots, between now and `end`. A kernel."""
    low, high, code = run.low, run.high, run.code
    low[run.slots] = run.t
    # Just short of `end`, where a rate may jump.
    high[run.slots] = max(run.t, end * (1 - 2.0**-53))
    for k in range(run.section[section], run.section[section + 1]):
        i = run.order[k]
        op, a, b, c = code[4 * i], code[4 * i + 1], code[4 * i + 2], code[4 * i + 3]
        if op == WHERE:
            low[i], high[i] = bound_choice(low[a], high[a], low[b], high[b], low[c], high[c])
        else:
            low[i], high[i] = bound(op, low[a], high[a], low[b], high[b])
    return 0


@inlined
def compute_rates(run: Run, t: float) -> None:
    """Fill `run.a`."""
    if run.rates:
        invoke(run.rates, run.r, run.a, t)
    else:
        invoke(run.evaluate, run, RATES, t)
        for j in range(run.channels):
            run.a[j] = run.r[run.rate_at[j]]


@inlined
def accumulate_rates(run: Run) -> float:
    """Fill `run.a` and `run.cumulative` for now, flag a bad rate, and return the total."""
    compute_rates(run, run.t)
    a, cumulative = run.a, run.cumulative
    total = lowest = 0.0
    for j in range(run.channels):
        lowest = min(lowest, a[j])
        total += a[j]
        cumulative[j] = total
    if lowest < 0 or not total < math.inf:
        run.status = BAD_RATE
    return total
