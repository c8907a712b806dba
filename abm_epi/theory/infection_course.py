"""The course of one infected person, when stays are not exponential or people differ.

Everything comes from one transform: the chance that a person gets through their infection without an event
that strikes at a given rate in each compartment.
"""

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.model.laws import Law
from abm_epi.scenario.system import System
from abm_epi.theory.linearised import linearised

AVERAGE = Law("fixed", 1.0, 1.0)


class InfectionCourse:
    """Splits the rates per head into a person's own moves, and the new infected that they make."""

    def __init__(self, system: System, per_head: Floats) -> None:
        self.linear = linear = linearised(system)
        self.per_head = per_head
        leaves = linear.change < 0
        self._moves = per_head * leaves
        # For each transition and type, the rate at which it adds to the infected while that type stays as it is.
        self.births = per_head * ~leaves
        self._arrivals = np.maximum(linear.change, 0)
        self.is_person = np.array([name not in system.model.reservoirs for name in linear.types])
        self._infectiousness = system.traits.get("infectiousness", AVERAGE)

    def escape_chance(self, by_person: Floats, otherwise: Floats | float = 0.0) -> Floats:
        """Return, for an infection that starts in each type, the chance that nothing strikes.

        The rates `by_person` are multiplied by the person's infectiousness; those `otherwise` are not.
        """
        factors, weights = self._infectiousness.quadrature
        strikes = np.where(self.is_person, factors[:, None], 1.0) * by_person + otherwise
        moves = self.linear.with_stays(np.broadcast_to(self._moves, (len(factors), *self._moves.shape)), strikes)
        onward = np.swapaxes(moves, 1, 2) @ self._arrivals
        leaving = moves.sum(axis=1)
        # A trace of an exit settles a type that is never left.
        matrix = np.eye(len(self.is_person)) * (strikes + leaving + 1e-30)[:, None, :] - onward
        out = leaving - onward.sum(axis=2) + 1e-30
        return np.asarray(weights @ np.linalg.solve(matrix, out[..., None])[..., 0])

    def extinction(self) -> Floats:
        """Return the chance that the line of one member of each type dies out, by iterating up from 0."""
        q, infection = np.zeros(len(self.is_person)), self.linear.is_infection
        for _ in range(5000):
            lasting = (1 - np.prod(q**self._arrivals, axis=1))[:, None] * self.births
            before, q = q, self.escape_chance(lasting[infection].sum(axis=0), lasting[~infection].sum(axis=0))
            if np.abs(q - before).max() < 1e-11:
                break
        return q
