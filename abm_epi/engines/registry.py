"""The engines, by name. A new one is a file that defines an Engine, and an entry here."""

from abm_epi.engines.agents.compiled.engine import AGENTS
from abm_epi.engines.agents.mesa.engine import MESA
from abm_epi.engines.base import Engine
from abm_epi.engines.jump.engines import GILLESPIE, TAU
from abm_epi.engines.ode.solution import ODE
from abm_epi.errors import InputError, unknown

ENGINES = {engine.name: engine for engine in (ODE, GILLESPIE, TAU, AGENTS, MESA)}


def engine_named(name: str) -> Engine:
    """Look an engine up."""
    if str(name).lower() not in ENGINES:
        raise InputError(unknown("engine", str(name), ENGINES))
    return ENGINES[name.lower()]
