"""All that the comparison reads of ensembles and scenarios beyond their public interface."""

import copy
from dataclasses import dataclass

import numpy as np

from abm_epi.arrays import Floats, Numbers
from abm_epi.comparison.mean_field import mean_field
from abm_epi.engines.base import Options
from abm_epi.engines.registry import ENGINES
from abm_epi.ensemble.ensemble import Ensemble
from abm_epi.ensemble.outcomes import outcome_columns
from abm_epi.ensemble.plan import Plan
from abm_epi.scenario.scenario import Scenario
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

    @classmethod
    def of(cls, runs: Ensemble) -> "Runs":
        """Open an ensemble."""
        return cls(runs._plan, runs._system, runs._values, runs._cleared, bool(runs._running))

    def outcomes(self, threshold: float) -> dict[str, Numbers]:
        """Return what became of each run, without solving the ODE once more to tell which are over."""
        system = self.system
        if system.interventions:
            system = mean_field(system).on_the_last_day()
        return outcome_columns(system, self.values, self.cleared, threshold)


def system_of(scenario: Scenario) -> System:
    """Return what a scenario resolves to."""
    return scenario._system


def with_system(scenario: Scenario, system: System) -> Scenario:
    """Return a scenario that runs as another system."""
    changed = copy.copy(scenario)
    changed._system = system
    return changed


def with_times_of(other: Scenario, scenario: Scenario) -> Scenario:
    """Return a scenario with the output times of another."""
    if (scenario.days, scenario._table.every) == (other.days, other._table.every):
        return scenario
    return scenario.replace(days=other.days, every=other._table.every)


def with_mean_field(runs: Ensemble) -> Ensemble:
    """Return runs whose figures draw the comparison's solution of their ODE."""
    plan = Plan(runs.scenario, ENGINES["ode"], Options(), 1, 0)
    drawn = copy.copy(runs)
    drawn._ode = Ensemble(plan, mean_field(runs._system).values[None], np.zeros(1))
    return drawn
