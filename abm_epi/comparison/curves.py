"""Lining up curves that are the same but for a shift in time."""

import numpy as np

from abm_epi.arrays import Floats, Numbers


def crossing_times(times: Floats, totals: Numbers, level: float) -> Floats:
    """Return when each rising row reaches a level, or NaN if it never does."""
    after = np.clip((totals < level).sum(axis=1), 1, len(times) - 1)
    rows = np.arange(len(totals))
    low, high = totals[rows, after - 1], totals[rows, after]
    part = np.clip((level - low) / np.maximum(high - low, 1e-300), 0, 1)
    return np.where(totals[:, -1] >= level, times[after - 1] + part * np.diff(times)[after - 1], np.nan)


def aligned_mean(times: Floats, curves: Numbers, delays: Floats) -> Floats:
    """Slide each row earlier by its delay, and average. A time that under half of them reach gives NaN."""
    known = np.flatnonzero(~np.isnan(delays))
    total, count = np.zeros(len(times)), np.zeros(len(times))
    for k in known:
        slid = np.interp(times + delays[k], times, curves[k], right=np.nan)
        covered = ~np.isnan(slid)
        total[covered] += slid[covered]
        count += covered
    return np.where((count >= len(known) / 2) & (count > 0), total / np.maximum(count, 1), np.nan)


def worst(values: Floats) -> float:
    """Return the largest value that is not NaN, or 0."""
    return float(np.max(values[~np.isnan(values)], initial=0.0))
