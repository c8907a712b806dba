"""The reference's ODE: by the solver where that makes headway, and otherwise by short fixed steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abm_epi.arrays import Floats, Ints
from abm_epi.comparison.fixed_steps import FixedSteps, Stretch
from abm_epi.engines.failures import ExplosionError
from abm_epi.engines.ode.solution import Solution
from abm_epi.engines.program.breakpoints import breakpoints
from abm_epi.errors import SimulationError
from abm_epi.model.expression import edges
from abm_epi.scenario.system import System, per_system

# The solver is given up once the interventions have changed this often on days that were not known
# ahead,
_MOST_CHANGES = 200
# or once it goes at a pace at which the span would take this many evaluations.
_SLOWEST_PACE = 10_000_000


@dataclass(frozen=True)
class MeanField:
    """A system's ODE at its output times."""

    system: System
    values: Floats
    stretches: Sequence[Stretch]
    # The length of a step, if the ODE was followed by fixed steps.
    step: float | None = None

    def switches(self, times: Floats) -> Ints:
        """Return the switches and firings at some times, laid out as in a chunk of one run."""
        names = [entry.switch for entry in self.system.interventions]
        states = np.array([[values[name] for name in names] for _, values in self.stretches], np.int64)
        fired = (np.diff(states, axis=0, prepend=0) != 0) & (states != 0)
        # An intervention that starts a rounding error after an output time belongs to it.
        days = times + 1e-9 * np.maximum(times, 1.0)
        stretch = np.searchsorted([start for start, _ in self.stretches], days, side="right") - 1
        return np.stack([states, fired.cumsum(axis=0)], axis=-1)[stretch][None]

    def first_firing(self, switch: str) -> float | None:
        """Return the day on which an intervention first fires, if it does."""
        return next((day for day, values in self.stretches if values[switch]), None)

    def on_the_last_day(self) -> System:
        """Return the system with its switches held as they are at the end."""
        return replace(self.system, parameters=self.stretches[-1][1], interventions=())


class _NoHeadwayError(Exception):
    """The solver is held up at a threshold."""


class _Attempt(Solution):
    """A solution that gives up early where it slides along a threshold, or keeps crossing one."""

    def __init__(self, system: System) -> None:
        self._most_changes = _MOST_CHANGES + len(system.interventions) * (len(breakpoints(system)) + 1)
        self._can_slide = bool(edges(system.flows, (*system.index, *system.populations)))
        # The pace is taken over enough evaluations for many steps, each with a Jacobian.
        self._window = 2000 + 50 * system.width
        self._calls, self._reached = 0, 0.0
        super().__init__(system, tolerance=1e-7)

    def _motion(self, t: float, y: Floats) -> Floats:
        self._calls += 1
        if len(self.stretches) > self._most_changes:
            raise _NoHeadwayError
        if self._can_slide and self._calls % self._window == 0:
            if abs(t - self._reached) < self.system.days * self._window / _SLOWEST_PACE:
                raise _NoHeadwayError
            self._reached = t
        return super()._motion(t, y)


@per_system
def mean_field(system: System) -> MeanField:
    """Solve a system's ODE."""
    try:
        solution = _Attempt(system)
    except ExplosionError:
        raise
    except (_NoHeadwayError, SimulationError):
        steps = FixedSteps(system)
        return MeanField(system, steps.values, steps.stretches, steps.step)
    return MeanField(system, solution.values, solution.stretches)
