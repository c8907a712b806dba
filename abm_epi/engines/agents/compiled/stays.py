"""Stays: on entering, a person draws a way out and a time, and waits in a binary heap."""

import math

from abm_epi.engines.agents.compiled.pools import People
from abm_epi.engines.jit.primitives import compiled, inlined
from abm_epi.engines.jump.random import exponential, uniform
from abm_epi.engines.jump.state import Run

# In the order of abm_epi.model.laws.KINDS.
_FIXED, _GAMMA, _LOGNORMAL = range(3)


@compiled
def _normal(run: Run) -> float:
    """Box and Muller 1958."""
    return math.sqrt(2 * exponential(run)) * math.cos(math.tau * uniform(run))


@compiled
def _gamma(run: Run, shape: float) -> float:
    """Marsaglia and Tsang 2000, doi:10.1145/358407.358414."""
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    while True:
        x = _normal(run)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and -exponential(run) < x * x / 2 + d * (1 - v + math.log(v)):
            return d * v * (math.exp(-exponential(run) / shape) if shape < 1 else 1.0)


@inlined
def _put(people: People, place: int, person: int, time: float) -> None:
    people.heap[place], people.heap_time[place] = person, time
    people.heap_place[person] = place


@compiled
def _sift(people: People, place: int, person: int, time: float) -> None:
    """Put an entry into the gap at `place`, moving the gap up or down until it fits."""
    times = people.heap_time
    while place and times[(place - 1) >> 1] > time:
        _put(people, place, people.heap[(place - 1) >> 1], times[(place - 1) >> 1])
        place = (place - 1) >> 1
    while 2 * place + 1 < people.waiting:
        child = 2 * place + 1
        child += 1 if child + 1 < people.waiting and times[child + 1] < times[child] else 0
        if times[child] >= time:
            break
        _put(people, place, people.heap[child], times[child])
        place = child
    _put(people, place, person, time)


@compiled
def begin_stay(people: People, person: int, compartment: int) -> None:
    """Draw the end of a stay."""
    run, branch = people.run, people.branches[compartment]
    mark = uniform(run) - people.branch_values[3 * branch]
    while mark >= 0 and branch + 1 < people.branches[compartment + 1]:
        branch += 1
        mark -= people.branch_values[3 * branch]
    kind, days, shape = (
        people.branch_kind[branch],
        people.branch_values[3 * branch + 1],
        people.branch_values[3 * branch + 2],
    )
    if kind == _GAMMA:
        days *= _gamma(run, shape)
    elif kind != _FIXED:
        days *= math.exp(shape * _normal(run) if kind == _LOGNORMAL else math.log(exponential(run)) / shape)
    people.fate[person] = people.branch_channel[branch]
    people.waiting += 1
    _sift(people, people.waiting - 1, person, run.t + days)


@inlined
def end_stay(people: People, person: int) -> None:
    """Take a person out of the heap, whether or not their time has come."""
    people.waiting -= 1
    if people.heap_place[person] < people.waiting:
        _sift(people, people.heap_place[person], people.heap[people.waiting], people.heap_time[people.waiting])
