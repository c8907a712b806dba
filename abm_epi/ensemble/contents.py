"""What the rest of the package needs of an ensemble, kept out of its public face."""

import copy
from dataclasses import dataclass

import numpy as np

from abm_epi.arrays import Floats, Numbers
from abm_epi.engines.base import Options
from abm_epi.engines.registry import ENGINES
from abm_epi.ensemble.ensemble import Ensemble
from abm_epi.ensemble.plan import Plan
from abm_epi.scenario.system import System


@dataclass(frozen=True)
class Runs:
    """The contents of an ensemble."""

    plan: Plan
    system: System
    # Runs x times x columns, and for each run when its infected last changed.
    values: Numbers
    cleared: Floats
    summary_only: bool
    # The interventions that are known to have fired in no run.
    never_fired: list[str]

    @classmethod
    def of(cls, runs: Ensemble) -> "Runs":
        """Open an ensemble."""
        return cls(runs._plan, runs._system, runs._values, runs._cleared, bool(runs._running), runs._never_fired)


def with_ode(runs: Ensemble, values: Floats) -> Ensemble:
    """Return runs whose figures draw a given solution of their ODE."""
    drawn = copy.copy(runs)
    drawn._ode = Ensemble(Plan(runs.scenario, ENGINES["ode"], Options(), 1, 0), values[None], np.zeros(1))
    return drawn
