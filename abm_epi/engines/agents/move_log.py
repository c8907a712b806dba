"""From an agent engine's own record of a run to a log that speaks of compartments and transitions."""

from collections.abc import Mapping, Sequence

import numpy as np

from abm_epi.arrays import Floats, Ids, Numbers
from abm_epi.engines.agents.channels import AgentChannels
from abm_epi.engines.agents.population import Population
from abm_epi.engines.base import MoveLog


def move_log(
    agents: AgentChannels,
    population: Population,
    places: Ids,
    time: Floats,
    rows: Numbers,
    newborn: Mapping[str, Sequence[float]] | None = None,
) -> MoveLog:
    """Convert rows of person, channel and infector."""
    person, channel, infector = np.ascontiguousarray(rows.T, dtype=np.int32)
    transitions = [-1 if c.transition is None else c.transition for c in agents.program.channels]
    table = np.array([agents.source, agents.target, transitions], dtype=np.int32)
    source, target, transition = table.take(channel, axis=1)
    return MoveLog(population, places, time, person, channel, source, target, transition, infector, newborn or {})
