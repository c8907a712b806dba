"""Compiled agents with contacts, stays or traits.

An infection is an attempt by an infectious person on one other, which does nothing unless that one can be
infected: the phantom events of Cota and Ferreira 2017, doi:10.1016/j.cpc.2017.06.007. No event looks at a
whole neighbourhood, let alone the population.
"""

import math

from abm_epi.engines.agents.compiled.pools import (
    CONTACT,
    LEVELS,
    People,
    any_neighbour,
    any_place,
    change_pools,
    delist,
    enlist,
    level_of,
    weighted_member,
)
from abm_epi.engines.agents.compiled.stays import begin_stay, end_stay
from abm_epi.engines.agents.compiled.uniform import newcomer, note
from abm_epi.engines.jit.primitives import compiled, inlined, invoke
from abm_epi.engines.jump.loop import NEXT, START
from abm_epi.engines.jump.random import uniform
from abm_epi.engines.jump.state import fire, interrupt, record


@compiled
def _enter(people: People, person: int, compartment: int) -> None:
    people.compartment[person] = compartment
    if compartment >= 0:
        if people.first[compartment] >= 0:
            people.place[person] = enlist(people, person, compartment)
        change_pools(people, person, compartment, 1)
        if people.branches[compartment] < people.branches[compartment + 1]:
            begin_stay(people, person, compartment)


@compiled
def _move(people: People, person: int, channel: int, infector: int) -> None:
    source = people.source[channel]
    if source >= 0:
        people.place[delist(people, people.place[person], source)] = people.place[person]
        change_pools(people, person, source, -1)
        if people.branches[source] < people.branches[source + 1]:
            end_stay(people, person)
    _enter(people, person, people.target[channel])
    fire(people.run, channel, 1)
    note(people, person, channel, infector)


@inlined
def _attempt(people: People, channel: int) -> None:
    source, route, kind = people.source[channel], people.route[channel], people.kind[channel]
    infector = -1
    if kind >= 0:
        infector = weighted_member(people, route, kind)
        if infector < 0:
            return
    elif route >= 0 and people.size[route]:
        infector = people.members[any_place(people, route)]
    if kind == CONTACT:
        person = any_neighbour(people, infector)
        if people.compartment[person] != source:
            return
    elif source >= 0:
        person = people.members[any_place(people, source)]
    elif people.target[channel] >= 0:
        person = newcomer(people)
    else:
        fire(people.run, channel, 1)
        return
    resists = people.most_susceptible > 0 and people.infects[channel] != 0
    if person >= 0 and not (resists and uniform(people.run) * people.most_susceptible >= people.susceptibility[person]):
        _move(people, person, channel, infector)


@compiled
def _populate(people: People) -> None:
    for kind in range(2):
        if people.top_level[kind] >= 0:
            starts = kind * LEVELS
            for person in range(people.room):
                people.level_start[starts + level_of(people.weight[kind * people.room + person])] += 1
            used = 0
            for level in range(LEVELS):
                count = people.level_start[starts + level]
                people.level_start[starts + level] = used
                used += count
                people.top_level[kind] = level if count else people.top_level[kind]
    people.born = people.starting
    for person in range(people.starting):
        _enter(people, person, people.starts_in[person])


def simulate_individuals(people: People, unused: int, never: float) -> int:
    """Make a job's next run. A kernel."""
    run = people.run
    job = run.job
    invoke(run.events, run, START, 0.0)
    _populate(people)
    row = 0
    while row < job.outputs:
        due = people.heap_time[0] if people.waiting else math.inf
        channel = invoke(run.events, run, NEXT, min(due, job.times[row]))
        if run.status:
            return 0
        if channel >= 0:
            _attempt(people, channel)
        elif due <= job.times[row]:
            interrupt(run, due)
            _move(people, people.heap[0], people.fate[people.heap[0]], -1)
        else:
            record(run, row)
            row += 1
    job.done += 1
    return 0
