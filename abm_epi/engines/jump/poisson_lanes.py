"""Poisson counts in vector lanes, by inversion: one uniform number for each."""

from abm_epi.arrays import Floats, Ints
from abm_epi.engines.jit.primitives import inlined
from abm_epi.engines.jump.quantiles import large_poisson_quantile, normal_quantile, remoteness, small_exp
from abm_epi.engines.jump.random import next_uniform

LANES = 64
_SMALL_MEAN = 10.0
_MOST_TERMS = 44


@inlined
def draw_poisson(counts: Floats, mean: Floats, s: Ints, u: Floats, term: Floats, busy: int) -> None:
    """Draw a Poisson count for each lane's mean. A lane whose mean is 0 leaves its stream alone.

    `s` has a row for each word of the streams. `u` and `term` are scratch rows.
    """
    # The mask tells LLVM that the streams' rows cannot overlap.
    lanes = ((busy - 1) & (LANES - 1)) + 1
    small = large = 0
    for lane in range(lanes):
        old = s[lane], s[LANES + lane], s[2 * LANES + lane], s[3 * LANES + lane]
        u[lane], s0, s1, s2, s3 = next_uniform(old[0], old[1], old[2], old[3])
        draws = mean[lane] > 0
        s[lane], s[LANES + lane] = s0 if draws else old[0], s1 if draws else old[1]
        s[2 * LANES + lane], s[3 * LANES + lane] = s2 if draws else old[2], s3 if draws else old[3]
        small |= draws & (mean[lane] < _SMALL_MEAN)
        large |= mean[lane] >= _SMALL_MEAN
    for lane in range(lanes * (1 - large)):
        counts[lane] = 0.0
    # Three short loops overlap better in the processor than one long one.
    for lane in range(lanes * large):
        counts[lane] = remoteness(u[lane])
    for lane in range(lanes * large):
        term[lane] = normal_quantile(u[lane], counts[lane])
    for lane in range(lanes * large):
        counts[lane] = large_poisson_quantile(term[lane], max(mean[lane], _SMALL_MEAN)) * (mean[lane] >= _SMALL_MEAN)
    # For small means, take the terms of the law from u until none is left.
    for lane in range(lanes * small):
        left = u[lane] * small_exp(min(mean[lane], _SMALL_MEAN)) - 1
        u[lane], term[lane] = left if mean[lane] < _SMALL_MEAN else 0.0, 1.0
    k = 1
    while small and k < _MOST_TERMS:
        small, first, second = 0, 1 / k, 1 / (k + 1)
        for lane in range(lanes):
            odd = term[lane] * mean[lane] * first
            term[lane] = even = odd * mean[lane] * second
            left = u[lane] - odd
            counts[lane] += (1.0 if u[lane] > 0 else 0.0) + (1.0 if left > 0 else 0.0)
            u[lane] = left - even
            small |= left > even
        k += 2
