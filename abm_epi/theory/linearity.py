"""Whether the first cases act alone, as a branching process takes them to.

They do not when treatment saturates, say, or transmission grows faster than the cases. To see whether that
matters, the count of cases is taken as a random walk whose odds of a step up are the reproduction number at that
count, and its chance of ruin is set against that of the walk with the odds of the first case.
"""

from dataclasses import replace

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.scenario.system import System
from abm_epi.theory.branching import Branching
from abm_epi.theory.linearised import linearised
from abm_epi.theory.reproduction import by_route
from abm_epi.theory.susceptible import susceptible_classes


def _ruin(sizes: Floats, odds: Floats, first: float) -> float:
    """Return the chance of reaching 0 before the last size (Karlin and Taylor 1975, chapter 3).

    The sizes start at 0, and may skip. Between them, the odds are those of the larger.
    """
    widths, logs = np.diff(sizes), -np.log(np.clip(odds, 1e-12, 1e12))
    # The term for a count is the product of 1 / odds up to it. Between two sizes, the terms are a geometric series.
    heights = np.append(0.0, np.cumsum(widths * logs))
    steep = np.maximum(np.abs(logs), 1e-12)
    largest = np.maximum(heights[:-1], heights[1:] - logs)
    sums = np.exp(largest - largest.max()) * np.expm1(-widths * steep) / np.expm1(-steep)
    return float(sums[sizes[:-1] >= first].sum() / sums.sum())


def _one_case(system: System, process: Branching) -> tuple[Floats, Floats]:
    """Return what one more case adds to each compartment, and takes from it, in the mix of the early outbreak."""
    linear = linearised(system)
    matrix = linear.growth_matrix(process.per_head)
    beyond = max(float(np.linalg.eigvals(matrix).real.max()), 0) + 0.01 * np.abs(matrix).max() + 1e-12
    mix = np.maximum(np.linalg.solve(beyond * np.eye(len(matrix)) - matrix, process.seeds), 0)
    people = np.array([name not in system.model.reservoirs for name in linear.types])
    mix /= mix[people].sum() or mix.sum()
    added, taken = np.zeros((2, len(system.initial)))
    added[linear.positions] = mix
    for name, part in zip(linear.types, mix, strict=True):
        for origin, share in susceptible_classes(system).shares(name, process.background.counts).items():
            taken[system.index[origin]] += part * share
    return added, taken


def error_of_linearising(system: System, process: Branching) -> float:
    """Estimate how far the chance of dying out moves when the rates per case follow the number of cases."""
    if not process.seeds.any():
        return 0.0
    linear, background = linearised(system), process.background
    added, taken = _one_case(system, process)
    people = process.seeds[[name not in system.model.reservoirs for name in linear.types]]
    first = max(round(people.sum()), 1)
    # The walk ends where dying out has become remote, or else where the susceptible would run out.
    most = 0.9 * np.min(background.counts[taken > 0] / taken[taken > 0], initial=1e9)
    last = first + np.ceil(8 / np.log(process.reproduction)) + 1 if process.supercritical else most
    last = max(min(last, np.floor(most)), first + 1)
    sizes = np.unique(np.round([0, *np.geomspace(1, first, 20), *(first + np.geomspace(1, last - first, 30))]))
    cases = np.minimum(sizes[1:], most)[:, None]
    crowded = replace(background, counts=background.counts + cases * (added - taken))
    rates = linear.per_head(crowded.values(system) | {"t": np.zeros(len(cases))})
    # Running out of susceptibles is what ends any early phase, so it is taken out again.
    left = np.divide(crowded.counts, background.counts, out=np.ones_like(crowded.counts), where=taken > 0)
    for j, change in enumerate(system.stoichiometry):
        if linear.is_infection[j] or linear.change[j].min() >= 0:
            rates[:, j] /= np.maximum(left[:, change < 0].prod(axis=1), 1e-12)[:, None]
    rates *= process.present
    if np.allclose(rates, process.per_head, rtol=1e-4, atol=0):
        return 0.0
    odds = np.array([by_route(system, row).sum() for row in rates])
    return abs(_ruin(sizes, odds, first) - _ruin(sizes, np.full(len(odds), process.reproduction), first))
