"""Cutting the span into pieces over each of which some functions of the time vary little.

1. Halve the stretches between jumps until the bounds over each part lie well within the tolerance.
2. Join neighbouring parts for as long as their bounds together stay within it.

The second step undoes the needless cuts that the first makes where interval arithmetic gives loose bounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.engines.program.intervals import Enclosure

# The parts use this share of the tolerance.
_FINER = 1 / 3
# Halving stops at this many parts, or this many bounds, and then the values sampled in a part stand for it.
_MOST_PARTS, _MOST_BOUNDS = 1_000_000, 8_000_000
_SHORTEST = 1e-12
_Fits = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Variation:
    """How much a function may vary over a piece: the largest of three shares."""

    of_size_there: float
    of_largest_size: float
    of_range: float

    def excess(self, least: Floats, most: Floats) -> _Fits:
        """Given each function's extremes over the span, return a measure of bounds that is at most 1 if they pass."""
        largest = np.maximum(np.abs(least), np.abs(most))
        floor = np.fmax(np.maximum(self.of_largest_size * largest, self.of_range * (most - least)), 1e-300)

        def measure(low: Floats, high: Floats) -> Floats:
            allowed = np.maximum(self.of_size_there * np.maximum(np.abs(low), np.abs(high)), floor)
            return np.asarray(((high - low) / allowed).max(axis=0))

        return measure


def stretches(jumps: Floats, days: float) -> tuple[Floats, Floats]:
    """Return the first and the last instant of each stretch between some sorted jumps."""
    inside = jumps[(jumps > 0) & (jumps <= days)]
    return np.append(0.0, inside), np.append(np.nextafter(inside, 0), days)


def cuts(functions: Enclosure, jumps: Floats, days: float, variation: Variation, most: int) -> list[float] | None:
    """Return the times, other than the jumps, at which one piece ends and the next begins; or None if over `most`."""
    with np.errstate(all="ignore"):
        start, low, high, excess = _parts(functions, *stretches(jumps, days), variation)
        edges = np.array([0, *np.searchsorted(start, jumps[(jumps > 0) & (jumps <= days)]), len(start)])
        found = []
        for k in np.flatnonzero(np.diff(edges) > 1):
            first, stop = edges[k], edges[k + 1]
            while (first := first + _joined(low[:, first:stop], high[:, first:stop], excess)) < stop:
                found.append(float(start[first]))
                if len(found) > most:
                    return None
    return found


def _parts(
    functions: Enclosure, start: Floats, end: Floats, variation: Variation
) -> tuple[Floats, Floats, Floats, _Fits]:
    """Return the start and the bounds of each part, in order, and the measure that they were held to."""
    shortest, count = _SHORTEST * end[-1], len(start)
    least = most = np.full((1, 1), math.nan)
    done = []
    while len(start):
        middle = (start + end) / 2
        samples = np.stack([functions.at(times) for times in (start, middle, end)])
        samples[~np.isfinite(samples)] = math.nan
        lowest, highest = np.fmin.reduce(samples), np.fmax.reduce(samples)
        # The extremes seen so far only widen, so a part that has passed would still pass.
        least = np.fmin(least, np.fmin.reduce(lowest, axis=1, keepdims=True))
        most = np.fmax(most, np.fmax.reduce(highest, axis=1, keepdims=True))
        excess = variation.excess(least, most)

        low, high = functions.over(start, end)
        # Where a function is undefined, either it is not used or the engine will report it.
        undefined = np.isnan(lowest)
        low[undefined] = high[undefined] = lowest[undefined] = highest[undefined] = 0.0
        wide = ~(excess(low, high) <= _FINER)
        halved = wide & (end - start > shortest)
        count += int(halved.sum())
        if count > min(_MOST_PARTS, _MOST_BOUNDS // len(low)):
            halved[:] = False
        low[:, wide], high[:, wide] = lowest[:, wide], highest[:, wide]
        done.append((start[~halved], low[:, ~halved], high[:, ~halved]))
        start, end = np.append(start[halved], middle[halved]), np.append(middle[halved], end[halved])
    start, low, high = (np.concatenate(arrays, axis=-1) for arrays in zip(*done, strict=True))
    order = np.argsort(start)
    return start[order], low[:, order], high[:, order], excess


def _joined(low: Floats, high: Floats, excess: _Fits) -> int:
    """Return how many of the first parts make one piece."""
    reach = 16
    while True:
        hulls = np.minimum.accumulate(low[:, :reach], axis=1), np.maximum.accumulate(high[:, :reach], axis=1)
        failing = np.flatnonzero(excess(*hulls) > 1)
        if len(failing):
            return max(int(failing[0]), 1)
        if reach >= low.shape[1]:
            return int(low.shape[1])
        reach *= 8
