"""Compiled agents who mix uniformly: every event picks the person who moves, and the person who infected them."""

from abm_epi.engines.agents.compiled.pools import PENDING, People, any_place, enlist
from abm_epi.engines.jit.primitives import compiled, inlined, invoke
from abm_epi.engines.jump.loop import NEXT, START
from abm_epi.engines.jump.state import FULL, fire, record


@inlined
def newcomer(people: People) -> int:
    """Return a person who has not lived yet, or -1 if there is no room."""
    if people.born == people.room:
        people.run.status = FULL
        return -1
    people.born += 1
    return people.born - 1


@inlined
def note(people: People, person: int, channel: int, infector: int) -> None:
    """Log a move, if moves are being logged."""
    k = people.logged
    if k < people.log_room:
        people.log_time[k] = people.run.t
        people.log[3 * k], people.log[3 * k + 1], people.log[3 * k + 2] = person, channel, infector
        people.logged += 1
    elif people.log_room:
        people.run.status = FULL


@compiled
def _catch_up(people: People) -> None:
    """Carry out the moves that are pending. Back to back, their misses of the cache overlap."""
    members, moves = people.members, people.moves
    for k in range(0, 3 * people.pending, 3):
        person = members[moves[k]]
        members[moves[k]] = members[moves[k + 1]]
        if moves[k + 2] >= 0:
            members[moves[k + 2]] = person
    people.pending = 0


@inlined
def _happen(people: People, channel: int) -> None:
    source, target, route = people.source[channel], people.target[channel], people.route[channel]
    fire(people.run, channel, 1)
    if source < 0 and target < 0:
        return
    infector = any_place(people, route) if route >= 0 and people.size[route] else -1
    place, listed = any_place(people, source) if source >= 0 else -1, target >= 0 and people.first[target] >= 0
    if people.log_room or source < 0 or people.pending == PENDING:
        _catch_up(people)
    person = newcomer(people) if source < 0 else int(people.members[place]) if people.log_room else 0
    note(people, person, channel, people.members[infector] if people.log_room and infector >= 0 else -1)
    if source >= 0:
        at = 3 * people.pending
        people.size[source] -= 1
        people.moves[at], people.moves[at + 1] = place, people.first[source] + people.size[source]
        people.moves[at + 2] = people.first[target] + people.size[target] if listed else -1
        people.size[max(target, 0)] += listed
        people.pending += 1
    elif person >= 0 and listed:
        enlist(people, person, target)


def simulate_people(people: People, unused: int, never: float) -> int:
    """Make the runs of a job that are not yet done. A kernel."""
    run = people.run
    job = run.job
    while job.done < job.runs:
        invoke(run.events, run, START, 0.0)
        people.born = people.logged = people.pending = 0
        for compartment in range(run.compartments):
            count = int(run.r[compartment]) * people.is_people[compartment]
            people.size[compartment] = 0
            for k in range(count if people.first[compartment] >= 0 else 0):
                enlist(people, people.born + k, compartment)
            people.born += count
        for row in range(job.outputs):
            while True:
                channel = invoke(run.events, run, NEXT, job.times[row])
                if channel < 0:
                    break
                _happen(people, channel)
            if run.status:
                return 0
            _catch_up(people)
            record(run, row)
        job.done += 1
    return 0
