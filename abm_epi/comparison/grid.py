"""The times at which flows are evaluated: whether given ones follow the rates, and those of a replay."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from abm_epi.arrays import Floats
from abm_epi.engines.program.breakpoints import breakpoints, solver_stops
from abm_epi.scenario.system import System

# A function of the time is followed if it takes this many intervals to cover half of its range,
_INTERVALS_TO_A_TURN = 2
# and changes by a tenth at most this often in any one.
_TENTHS_TO_AN_INTERVAL = 10
# With more stops than this, a grid is fine enough without the far more numerous changes by a tenth.
_MANY_STOPS = 400
# A panel covers this many changes by a tenth, and ends where the next comes this many times sooner
# or later.
_TENTHS_TO_A_PANEL, _ABRUPT = 4, 8


def jumps(systems: Sequence[System]) -> list[float]:
    """Return the days on which a rate or a condition of any system jumps."""
    days = {day for system in systems for day in breakpoints(system)}
    return sorted(day for day in days if day <= systems[0].days * (1 + 1e-12))


def _turns(system: System) -> Floats:
    """Return the days, other than jumps, between which a function of the time covers half its range."""
    return np.setdiff1d(solver_stops(system), breakpoints(system))


def _tenths(system: System) -> Floats:
    """Return the days, other than jumps, between which a function of the time changes by a tenth."""
    if len(solver_stops(system)) > _MANY_STOPS:
        return np.zeros(0)
    return np.setdiff1d(breakpoints(system, pulses=True), breakpoints(system))


def follows_time(times: Floats, systems: Sequence[System]) -> bool:
    """Tell whether no pulse or cycle in the systems' flows can hide between some times."""
    rows = np.arange(len(times))
    for system in systems:
        if (np.diff(np.interp(_turns(system), times, rows)) < _INTERVALS_TO_A_TURN).any():
            return False
        if np.histogram(_tenths(system), times)[0].max() > _TENTHS_TO_AN_INTERVAL:
            return False
    return True


def stops_to_follow(systems: Sequence[System]) -> list[float]:
    """Return days such that one panel from each to the next follows the systems' functions of time."""
    stops = set(jumps(systems))
    for system in systems:
        tenths = _tenths(system)
        lengths = np.diff([0.0, *tenths, system.days])
        before, after = lengths[:-1], lengths[1:]
        abrupt = np.maximum(before, after) > _ABRUPT * np.minimum(before, after)
        regular = np.arange(len(tenths)) % _TENTHS_TO_A_PANEL == 0
        stops.update(_turns(system).tolist(), tenths[abrupt | regular].tolist())
    return sorted(stops)


def _edges(stops: Iterable[float], days: float) -> list[float]:
    """Return day 0, the stops and the last day, without any that differ only by rounding."""
    edges = [0.0]
    for day in sorted({*stops, days}):
        if day - edges[-1] > 1e-8 * max(day, 1.0):
            edges.append(day)
    edges[-1] = days
    return edges


def even_times(stops: Iterable[float], days: float, spacing: float) -> Floats:
    """Return times at most so far apart, in whole panels from each stop to the next."""
    pieces = [np.zeros(1)]
    for first, last in pairwise(_edges(stops, days)):
        intervals = 4 * math.ceil((last - first) / spacing / 4)
        pieces.append(np.linspace(first, last, intervals + 1)[1:])
    return np.concatenate(pieces)


def step_times(system: System, step: float, spacing: float) -> Floats:
    """Return the times at which an engine's fixed steps end, or every few of them if that is as close as `spacing`.

    The engine cuts each interval between output times and breakpoints into equal steps no longer
    than `step`. With these as its output times it takes the same steps, so its runs repeat.
    """
    pieces = [np.zeros(1)]
    for first, last in pairwise(_edges([*system.times.tolist(), *jumps([system])], system.days)):
        steps = max(math.ceil((last - first) / step - 1e-6), 1)
        most = min(max(int(spacing * steps / (last - first)), 1), steps)
        stride = next(k for k in range(most, 0, -1) if steps % k == 0)
        pieces.append(np.linspace(first, last, steps // stride + 1)[1:])
    return np.concatenate(pieces)
