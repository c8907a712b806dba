"""The people of a run, in lists from which one is picked in constant time: evenly, or by weight.

Weighted picks go by composition and rejection (Slepoy, Thompson and Plimpton 2008, doi:10.1063/1.2919546).
Each weight is rounded up to a power of two, which also keeps their sums exact, and the excess is rejected.
"""

from abm_epi.arrays import Floats, Ids, Ints
from abm_epi.engines.jit.primitives import bits_to_float, compiled, float_to_bits, inlined
from abm_epi.engines.jit.record import Record
from abm_epi.engines.jump.random import uniform
from abm_epi.engines.jump.state import Run, shift

LEVELS = 40
PENDING = 256
_LOWEST = 1023 - 12
# The two kinds of weight: for infecting anyone, and for infecting a neighbour.
MIXING, CONTACT = range(2)


class People(Record):
    """All that the compiled agents are."""

    run: Run
    room: int
    born: int
    is_people: Ints
    first: Ints  # for each compartment, where its list starts in `members`; -1 if nobody is ever picked from it
    size: Ints
    members: Ids
    # For each channel: the compartments of the mover, before and after, and of the infector; or -1.
    source: Ints
    target: Ints
    route: Ints
    pending: int
    moves: Ints  # for each pending move: the mover's place, the last place in that list, and the new place or -1
    log_room: int
    logged: int
    log_time: Floats
    log: Ids  # for each move: the person, the channel and the infector

    # The rest is used only if people are more than members of a list.
    compartment: Ids
    place: Ids
    starting: int
    starts_in: Ids

    kind: Ints  # for each channel, the kind of weight by which its infector is picked, or -1
    infects: Ints
    pool_of: Ints  # for each compartment and kind, its pool, or -1
    first_pool_slot: int
    weight: Floats  # kinds x room
    level_start: Ints  # kinds x LEVELS
    level_size: Ints  # pools x LEVELS
    top_level: Ints
    pooled: Ids  # pools x room
    pool_place: Ids  # kinds x room
    susceptibility: Floats
    most_susceptible: float  # 0 if nobody differs

    neighbour_start: Ints
    neighbours: Ids
    weighted_edges: int
    edge_total: Floats

    branches: Ints  # where each compartment's branches start
    branch_channel: Ints
    branch_kind: Ints
    branch_values: Floats  # for each branch: its chance, scale and shape
    waiting: int
    heap: Ids
    heap_time: Floats
    heap_place: Ids
    fate: Ids


@inlined
def enlist(people: People, person: int, compartment: int) -> int:
    """Add a person to a compartment's list, and return where."""
    place = people.first[compartment] + people.size[compartment]
    people.members[place] = person
    people.size[compartment] += 1
    return int(place)


@inlined
def delist(people: People, place: int, compartment: int) -> int:
    """Fill a place with the last member of its list, and return that member."""
    people.size[compartment] -= 1
    last = people.members[people.first[compartment] + people.size[compartment]]
    people.members[place] = last
    return int(last)


@inlined
def any_place(people: People, compartment: int) -> int:
    """Pick a place in a compartment's list."""
    return int(people.first[compartment] + int(uniform(people.run) * people.size[compartment]))


@inlined
def level_of(weight: float) -> int:
    """Return the level whose ceiling is the least power of two that covers a weight."""
    return min(max(((float_to_bits(weight) - 1) >> 52) + 1 - _LOWEST, 0), LEVELS - 1)


@inlined
def _ceiling(level: int) -> float:
    return bits_to_float((level + _LOWEST) << 52)


@compiled
def change_pools(people: People, person: int, compartment: int, step: int) -> None:
    """Add a person to a compartment's weighted pools, or with a step of -1 take them out."""
    for kind in range(2):
        pool, own = people.pool_of[2 * compartment + kind], kind * people.room
        if pool >= 0 and people.weight[own + person] > 0:
            level = level_of(people.weight[own + person])
            start = pool * people.room + people.level_start[kind * LEVELS + level]
            size = people.level_size[pool * LEVELS + level]
            moved = person if step > 0 else people.pooled[start + size - 1]
            place = size if step > 0 else people.pool_place[own + person]
            people.pooled[start + place] = moved
            people.pool_place[own + moved] = place
            people.level_size[pool * LEVELS + level] = size + step
            shift(people.run, people.first_pool_slot + pool, step * _ceiling(level))


@inlined
def weighted_member(people: People, compartment: int, kind: int) -> int:
    """Pick a member by weight, or return -1 for the share of the rate that rounding up added."""
    run, pool = people.run, people.pool_of[2 * compartment + kind]
    mark = uniform(run) * run.r[people.first_pool_slot + pool]
    for level in range(people.top_level[kind], -1, -1):
        mass = people.level_size[pool * LEVELS + level] * _ceiling(level)
        if mark < mass:
            start = pool * people.room + people.level_start[kind * LEVELS + level]
            person = people.pooled[start + int(mark / _ceiling(level))]
            return int(person) if uniform(run) * _ceiling(level) < people.weight[kind * people.room + person] else -1
        mark -= mass
    return -1


@inlined
def any_neighbour(people: People, person: int) -> int:
    """Pick one of a person's neighbours, by the weight of their edge."""
    low, high = people.neighbour_start[person], people.neighbour_start[person + 1]
    if not people.weighted_edges:
        return int(people.neighbours[low + int(uniform(people.run) * (high - low))])
    before = people.edge_total[low - 1] if low else 0.0
    mark = before + uniform(people.run) * (people.edge_total[high - 1] - before)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if people.edge_total[middle - 1] <= mark else (low, middle)
    return int(people.neighbours[low])
