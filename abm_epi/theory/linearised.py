"""The infected compartments on their own: what each infected person does, per day, at a given state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.errors import TheoryError
from abm_epi.model.calculus import derivative
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import ZERO, Expression, call
from abm_epi.model.routes import slope, split_by_route
from abm_epi.model.transition import Stay
from abm_epi.scenario.system import System, per_system
from abm_epi.theory.states import State, require_infection


class Linearised:
    """A type is an infected compartment, in the model's order."""

    def __init__(self, system: System) -> None:
        require_infection(system)
        self.positions = system.positions(system.roles.infected)
        self._populations = system.populations
        self.types = [system.model.compartments[i] for i in self.positions]
        # The effect of each transition on each type.
        self.change = system.stoichiometry[:, self.positions].astype(float)
        self.is_infection = np.array([j in system.roles.infections for j in range(len(system.flows))])
        # The part of each flow that is due to each type, and the slope of the whole flow in that type.
        self._parts: list[tuple[int, int, Expression, Expression]] = []
        self._imports: list[Expression] = []
        self._stays: dict[int, list[tuple[int, Stay]]] = {}
        for j, transition in enumerate(system.model.transitions):
            own = [name for name in transition.sources if name in self.types]
            if own and transition.stay:
                self._stays.setdefault(self.types.index(own[0]), []).append((j, transition.stay))
            parts: Mapping[str | None, Expression] = {own[0]: transition.flow} if own else {}
            if not own and (self.change[j].any() or self.is_infection[j]):
                parts = system.routes[j] or split_by_route(transition.flow, system.roles.infected)
            for route, part in parts.items():
                if route in system.roles.infected:
                    rate = derivative(part, route) if own else call("max", slope(transition.flow, route), ZERO)
                    self._parts.append((j, self.types.index(route), part, rate))
                elif self.change[j].any():
                    self._imports.append(part)

    def per_head(self, values: dict[str, Any]) -> Floats:
        """Return the rate of each transition (rows) for one member of each type (columns)."""
        # An empty group has nobody to divide by, and nobody to infect.
        values = values | {slot: np.where(values[slot] > 0, values[slot], 1.0) for slot in self._populations}
        rates = np.zeros(np.shape(values["t"]) + self.change.shape)
        for j, k, part, limit in self._parts:
            count = values[self.types[k]]
            # Dividing keeps any saturation in; at a count of 0, the limit is the slope.
            filled = np.asarray(count > 1e-6)
            ratio = evaluate(part, values) / np.maximum(count, 1e-6) if filled.any() else 0.0
            rates[..., j, k] += ratio if filled.all() else np.where(filled, ratio, evaluate(limit, values))
        if not np.isfinite(rates).all():
            raise TheoryError(
                "the flow of infection has no finite rate per case when cases are few, as with sqrt(I). "
                "So the theory of a small outbreak does not apply."
            )
        return rates

    @property
    def has_stays(self) -> bool:
        """Whether any type is left at a timed moment."""
        return bool(self._stays)

    def with_stays(self, rates: Floats, discount: Floats | float = 0.0) -> Floats:
        """Give each timed exit the constant rate that is equivalent while something else strikes at `discount`.

        That rate is the chance of taking the exit, over the mean time spent; both come from the stay's Laplace
        transform, taken at the discount plus the competing exits.
        """
        rates = rates.copy()
        for k, branches in self._stays.items():
            rates[..., [j for j, _ in branches], k] = 0.0
            s = (
                rates[..., self.change[:, k] < 0, k].sum(axis=-1)
                + np.broadcast_to(discount, rates[..., 0, :].shape)[..., k]
            )
            taken = [stay.chance * stay.law.laplace(s) for _, stay in branches]
            mean = sum(stay.chance * stay.law.mean for _, stay in branches)
            spent = np.where(np.abs(s) * mean < 1e-8, mean, (1 - sum(taken)) / np.where(s == 0, 1.0, s))
            for (j, _), chance in zip(branches, taken, strict=True):
                rates[..., j, k] = chance / spent
        return rates

    def imports(self, values: dict[str, float]) -> float:
        """Return the flow into the infected compartments that nobody in them causes."""
        return float(sum(evaluate(part, values) for part in self._imports))

    def growth_matrix(self, per_head: Floats) -> Floats:
        """Return the matrix M of d(types)/dt = M types."""
        return np.asarray(self.change.T @ per_head)


linearised = per_system(Linearised)


def rates_at(system: System, state: State) -> Floats:
    """Return the rates per head at a state."""
    return linearised(system).per_head(state.values(system))


def dominant(matrix: Floats) -> tuple[float, Floats, Floats]:
    """Return the largest eigenvalue, and its left and right eigenvectors scaled to a dot product of 1."""

    def leading(square: Floats) -> tuple[float, Floats]:
        roots, vectors = np.linalg.eig(square)
        best = int(np.argmax(roots.real))
        return float(roots[best].real), np.abs(vectors[:, best].real)

    root, right = leading(matrix)
    # A trace of coupling picks matching vectors when the eigenvalue is repeated, as for two identical towns.
    if (left := leading(matrix.T)[1]) @ right < 1e-9:
        nudged = matrix + 1e-9 * np.abs(matrix).max()
        left, right = leading(nudged.T)[1], leading(nudged)[1]
    return root, left / max(float(left @ right), 1e-300), right
