"""Reproduction numbers, by the next-generation matrix.

van den Driessche and Watmough 2002, doi:10.1016/S0025-5564(02)00108-6.
"""

import math
from dataclasses import replace
from datetime import date
from numbers import Real

import numpy as np

from abm_epi import limits
from abm_epi.arrays import Flags, Floats
from abm_epi.errors import InputError, TheoryError
from abm_epi.scenario.scenario import Scenario, require_scenario
from abm_epi.scenario.system import System
from abm_epi.theory.linearised import dominant, linearised, rates_at
from abm_epi.theory.species import species_of
from abm_epi.theory.states import State, all_susceptible, along_ode, require_infection


def by_route(system: System, per_head: Floats, counted: Flags | None = None) -> Floats:
    """Return the part of the reproduction number that each type transmits. The parts add up to it.

    A generation ends at each of the `counted` transitions, which by default are all the infections.
    """
    linear = linearised(system)
    counted = linear.is_infection if counted is None else counted
    per_head = linear.with_stays(per_head)
    new = linear.change[counted].T @ per_head[counted]
    onward = new - linear.growth_matrix(per_head)
    if np.linalg.matrix_rank(onward) < len(onward):
        # Some type is never left. A tiny exit shows whether its endless days add to the number.
        onward = onward + np.eye(len(new)) * 1e-15 * max(np.abs(per_head).max(), 1e-100)
    try:
        days = np.linalg.inv(onward)
    except np.linalg.LinAlgError:
        # The infected sustain themselves exactly, with no transition that counts.
        return np.where(new.any(axis=0), math.inf, 0.0)
    root, left, right = dominant(new @ days)
    parts: Floats = (left @ new) * (days @ right)
    if root > 1e11 or days.min() < -1e-9 * np.abs(days).max():
        return np.where(np.abs(parts) > 1e-6 * abs(root), math.inf, 0.0)
    return parts * (root / parts.sum()) if parts.sum() > 0 else np.zeros(len(new))


def first_case_rates(system: System, state: State) -> Floats:
    """Return the rates per head at a state with nobody infected, if infection starts in proportion to the cases."""
    linear, rates = linearised(system), rates_at(system, state)
    if not by_route(system, rates).any():
        counts = state.counts.copy()
        counts[linear.positions] = 1.0
        # Only the infectious may differ: a source that is merely empty makes R0 a true 0.
        few = rates_at(system, replace(state, counts=counts))
        counts[linear.positions] = 1e-3
        fewer = rates_at(system, replace(state, counts=counts))
        new = linear.is_infection & (linear.change.min(axis=1) >= 0)
        if by_route(system, few).any() and (fewer[new] < 0.5 * few[new]).any():
            raise TheoryError(
                "the flow of infection is not in proportion to the cases when they are few, as with I^2. "
                "Whether an outbreak grows depends on its size, so it has no R0 or early growth rate."
            )
    return rates


def basic_rates(system: System) -> Floats:
    """Return the rates per head from which R0 comes."""
    require_infection(system)
    return first_case_rates(system, all_susceptible(system))


def herd_immunity(system: System) -> float:
    """Return 1 - 1 / T, where T counts the hosts that one host infects, by way of any vectors or reservoirs.

    T is the type reproduction number of Roberts and Heesterbeek 2003, doi:10.1098/rspb.2003.2339.
    """
    rates, linear = basic_rates(system), linearised(system)
    hosts = system.positions(species_of(system).hosts - system.roles.infected)
    prevented = linear.is_infection & (system.stoichiometry[:, hosts] < 0).any(axis=1)
    if not prevented.any():
        # The model leaves the susceptible out, as in `-> I : beta * I`.
        prevented = linear.is_infection
    rest = linear.growth_matrix(linear.with_stays(rates) * ~prevented[:, None])
    if dominant(rest)[0] > 1e-9 * np.abs(rest).max():
        raise TheoryError(
            "the infection keeps itself going without infecting any susceptible host, so immunising hosts "
            "cannot stop it, and there is no herd-immunity threshold."
        )
    return 1 - 1 / max(float(by_route(system, rates, prevented).sum()), 1.0)


def reproduction_number(scenario: Scenario, at: float | date | None = None) -> float:
    """Return R0: the rates on day 0, with all the living susceptible. `at=day` gives Re along the ODE."""
    system = require_scenario(scenario)._system
    if isinstance(at, date) and scenario.start:
        at = at.toordinal() - scenario.start.toordinal()
    if isinstance(at, date) or (at is not None and not (isinstance(at, Real) and 0 <= at <= limits.DAYS)):
        raise InputError(f"at is {at}. Give a day from 0 to {limits.DAYS:,}, or a date if the scenario has a start.")
    require_infection(system)
    rates = basic_rates(system) if at is None else rates_at(system, along_ode(system, np.array([float(at)]))[0])
    return float(by_route(system, rates).sum())
