"""Gillespie's direct method (Gillespie 1977, doi:10.1021/j100540a008), for rates that hold between events.

1. Work out the rate of each channel, and their total.
2. The wait for the next event is exponential, with that total as its rate.
3. The event is of a channel with chance its rate over the total.
4. Apply the event to the counts, and start again. loop.py does this step.

direct_lanes.py generates the same steps for one model and many runs at once, and direct_source.py their parts.
"""

from abm_epi.engines.jit.primitives import inlined
from abm_epi.engines.jump.random import exponential, uniform
from abm_epi.engines.jump.rates import accumulate_rates
from abm_epi.engines.jump.run import NOTHING, Run


@inlined
def direct_step(run: Run, stop: float) -> int:
    """Move the clock to the next event and return its channel. One due after `stop` is kept for the next call."""
    state, direct = run.state, run.direct
    if not direct.drawn:
        total_rate = accumulate_rates(run)
        direct.due = state.t + exponential(state) / total_rate
        direct.drawn = 1
    if direct.due > stop or run.status:
        return NOTHING
    state.t = direct.due
    direct.drawn = 0
    cumulative, last = direct.cumulative, run.tables.channels.rated - 1
    mark = uniform(state) * cumulative[last]
    channel = 0
    # Counted rather than searched: which channel fires is the one thing that a processor cannot predict.
    for j in range(last):
        channel += 1 if mark >= cumulative[j] else 0
    return channel
