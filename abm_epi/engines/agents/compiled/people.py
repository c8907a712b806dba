"""The people of a run, in arrays: a list for each compartment, and whatever else makes them differ."""

from abm_epi.arrays import Floats, Ids, Ints
from abm_epi.engines.jit.kernel import Kernel
from abm_epi.engines.jit.primitives import inlined
from abm_epi.engines.jit.record import Record
from abm_epi.engines.jump.run import Run
from abm_epi.engines.jump.state import FULL


class Movers(Record):
    """For each channel, the compartments of the mover, before and after, and of the infector; or -1."""

    source: Ints
    target: Ints
    route: Ints
    kind: Ints  # the kind of weight by which its infector is picked, or -1
    exposes: Ints  # whether the mover's susceptibility bears on it


class Lists(Record):
    """The members of each compartment, from which one is picked in constant time."""

    first: Ints  # where each list starts in `members`; -1 if nobody is ever picked from it
    size: Ints
    members: Ids


class Log(Record):
    """The moves so far, if there is any capacity for them."""

    capacity: int
    count: int
    time: Floats
    moves: Ids  # for each: the person, the channel and the infector


class Pools(Record):
    """The infectious, in lists by their weight. See pools.py."""

    pool_of: Ints  # for each compartment and kind, its pool, or -1
    first_slot: int  # the pools' totals are slots, from this one on
    weight: Floats  # kinds x capacity
    level_start: Ints  # kinds x LEVELS
    level_size: Ints  # pools x LEVELS
    top_level: Ints
    entries: Ids  # pools x capacity x ENTRY
    place: Ids  # kinds x capacity


class Neighbours(Record):
    """The graph. Person i's neighbours are those from `start[i]` to `start[i + 1]`."""

    start: Ints
    people: Ids
    weighted: int
    cumulative: Floats


class Stays(Record):
    """The timed ways out of each compartment, and a heap of the people who wait for one."""

    branches: Ints  # where each compartment's branches start
    channel: Ints
    law: Ints
    values: Floats  # for each branch: its chance, scale and shape
    waiting: int
    heap: Ids
    heap_time: Floats
    heap_place: Ids
    exit: Ids  # each person's channel


class Events(Record):
    """Events that have happened to the counts, and not yet to the people. See uniform.py."""

    draw: Kernel  # generated for the model; if it is left 0, each event comes from the event loop
    count: int
    channel: Ints
    time: Floats
    infector_mark: Floats
    mover_mark: Floats


class People(Record):
    """A run and its people."""

    run: Run
    movers: Movers
    lists: Lists
    log: Log
    capacity: int  # the people that the arrays can hold, those still to be born included
    born: int
    # Whether the lists are those of a run that has started, and is to be taken up again.
    resumes: int
    is_people: Ints
    events: Events

    # The rest is used only if people are more than members of a list.
    starting: int
    starts_in: Ids
    compartment: Ids
    place: Ids
    susceptibility: Floats
    most_susceptible: float  # 0 if nobody differs
    pools: Pools
    neighbours: Neighbours
    stays: Stays


@inlined
def enlist(lists: Lists, person: int, compartment: int) -> int:
    """Add a person to a compartment's list, and return where."""
    place = lists.first[compartment] + lists.size[compartment]
    lists.members[place] = person
    lists.size[compartment] += 1
    return int(place)


@inlined
def delist(lists: Lists, place: int, compartment: int) -> int:
    """Fill a place with the last member of its list, and return that member."""
    lists.size[compartment] -= 1
    last = lists.members[lists.first[compartment] + lists.size[compartment]]
    lists.members[place] = last
    return int(last)


@inlined
def place_at(lists: Lists, compartment: int, mark: float) -> int:
    """Return the place in a compartment's list that a uniform number picks."""
    return int(lists.first[compartment] + int(mark * lists.size[compartment]))


@inlined
def newborn(people: People) -> int:
    """Return a person who has not lived yet, or -1 if the arrays are full."""
    if people.born == people.capacity:
        people.run.status = FULL
        return -1
    people.born += 1
    return people.born - 1


@inlined
def log_move(people: People, time: float, person: int, channel: int, infector: int) -> None:
    """Log a move, if moves are being logged."""
    log = people.log
    k = log.count
    if k < log.capacity:
        log.time[k] = time
        log.moves[3 * k], log.moves[3 * k + 1], log.moves[3 * k + 2] = person, channel, infector
        log.count += 1
    elif log.capacity:
        people.run.status = FULL
