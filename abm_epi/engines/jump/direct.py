"""Gillespie's direct method (Gillespie 1977, doi:10.1021/j100540a008), for rates that hold between events."""

from abm_epi.engines.jit.primitives import inlined
from abm_epi.engines.jump.random import exponential, uniform
from abm_epi.engines.jump.rates import accumulate_rates
from abm_epi.engines.jump.state import NOTHING, Run


@inlined
def direct_step(run: Run, stop: float) -> int:
    """Advance to the next event and return its channel. One due after `stop` is kept for the next call."""
    if not run.drawn:
        run.due = run.t + exponential(run) / accumulate_rates(run)
        run.drawn = 1
    if run.due > stop or run.status:
        return NOTHING
    run.t = run.due
    run.drawn = 0
    cumulative = run.cumulative
    mark = uniform(run) * cumulative[run.channels - 1]
    channel = 0
    # Counted rather than searched: which channel fires is the one thing that a processor cannot predict.
    for j in range(run.channels - 1):
        channel += 1 if mark >= cumulative[j] else 0
    return channel
