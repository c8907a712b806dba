"""Integrating a flow that is known at the output times, by closed Newton-Cotes rules.

One run's flow jumps at every event, but its mean over runs is smooth between the days on which a rate jumps.
So a rule of high order has a small bias, and its noise averages out.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from abm_epi.arrays import Flags, Floats, Ints

POINTS = 5
# By the intervals in a panel: the trapezoid, Simpson's two rules and Boole's.
_WEIGHTS = {1: (1, 1), 2: (1, 4, 1), 3: (1, 3, 3, 1), 4: (7, 32, 12, 32, 7)}
# The highest difference in a panel, times this and the spacing, bounds the error from a jump
# anywhere in it. For a smooth flow it is far more than the error.
_JUMP = 2 / 3


def _unit_weights() -> Floats:
    """Return the weights of a panel one day long, by its intervals."""
    weights = np.zeros((POINTS, 2, POINTS))
    for size, rule in _WEIGHTS.items():
        difference = [(-1) ** i * math.comb(size, i) for i in range(size + 1)]
        weights[size, 0, : size + 1] = np.divide(rule, sum(rule))
        weights[size, 1, : size + 1] = np.multiply(difference, _JUMP / size)
    return weights


_UNIT_WEIGHTS = _unit_weights()


@dataclass(frozen=True)
class Panels:
    """Stretches of up to four equal intervals, none across a breakpoint. A short one repeats its last point."""

    # Panels x points: the row of the results, and the time at which to evaluate.
    rows: Ints
    times: Floats
    # Panels x 2 x points: the weights of the integral, and of the bound on its error.
    weights: Floats
    # The days at which the panels meet, from the first to the last.
    edges: Floats
    ends_at_breakpoint: Flags

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def spacing(self) -> Floats:
        """The days between a panel's points."""
        return np.asarray(np.diff(self.edges) / (self.rows[:, -1] - self.rows[:, 0]))


def nearest_row(times: Floats, day: float) -> int | None:
    """Return the row of a day, if it is an output time but for rounding."""
    row = int(np.searchsorted(times, day - 1e-9 * max(day, 1.0)))
    return row if row < len(times) and abs(times[row] - day) <= 1e-9 * max(day, 1.0) else None


def make_panels(times: Floats, breakpoints: Iterable[float]) -> Panels | None:
    """Cover the output times with panels, or return None if a breakpoint falls between two of them."""
    jumps: dict[int, list[float]] = {}
    for day in breakpoints:
        if (row := nearest_row(times, day)) is None:
            return None
        jumps.setdefault(row, []).append(day)
    spacing = np.diff(times)
    uneven = np.flatnonzero(np.abs(np.diff(spacing)) > 1e-6 * spacing[1:]) + 1
    cuts = [0]
    for start, stop in pairwise(sorted({0, len(spacing), *jumps, *uneven.tolist()})):
        for size in _sizes(stop - start):
            cuts.append(cuts[-1] + size)

    first, last = np.array(cuts[:-1]), np.array(cuts[1:])
    rows = np.minimum(first[:, None] + np.arange(POINTS), last[:, None])
    sizes, at = last - first, times[rows]
    weights = _UNIT_WEIGHTS[sizes] * (times[last] - times[first])[:, None, None]
    # A panel sees the rates from just after one jump to just before the next.
    for row, days in jumps.items():
        k = int(np.searchsorted(first, row))
        if k < len(first):
            at[k, 0] = max(days)
        if k > 0:
            at[k - 1, sizes[k - 1] :] = math.nextafter(min(days), 0)
    return Panels(rows, at, weights, times[cuts], np.isin(last, list(jumps)))


def _sizes(intervals: int) -> list[int]:
    """Split a stretch into panels of four intervals, and threes or a two for what is left."""
    rest = {0: [], 1: [3, 2], 2: [3, 3], 3: [3]}[intervals % 4]
    if sum(rest) > intervals:
        return [intervals]
    return [4] * ((intervals - sum(rest)) // 4) + rest
