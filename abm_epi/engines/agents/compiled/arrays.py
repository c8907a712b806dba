"""Laying out the arrays of a run's people."""

from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from abm_epi.engines.agents.channels import CONTACT, MIXING, AgentChannels
from abm_epi.engines.agents.compiled.people import Events, Lists, Log, Movers, Neighbours, People, Pools, Stays
from abm_epi.engines.agents.compiled.pools import ENTRY, LEVELS
from abm_epi.engines.agents.compiled.uniform import BATCH
from abm_epi.engines.agents.population import Population
from abm_epi.engines.jit.record import Record
from abm_epi.engines.jump.run import Run
from abm_epi.engines.jump.state import HEADER
from abm_epi.model.laws import KINDS
from abm_epi.model.roles import reachable

Part = TypeVar("Part", bound=Record)


class PeopleArrays:
    """Makes the arrays for the runs of one system."""

    def __init__(self, agents: AgentChannels) -> None:
        self.agents, self.system = agents, agents.system
        self.alike = not (self.system.contacts or self.system.traits or any(agents.branches))
        self._movers = Movers(
            source=agents.source, target=agents.target, route=agents.route, kind=agents.kind, exposes=agents.exposes
        )
        # A neighbour is picked from the graph, a weighted infector from a pool, and one whose stay ends from the heap.
        timed = {channel for ways in agents.branches for channel, _ in ways}
        picked = {x for j, x in enumerate(agents.source) if agents.kind[j] != CONTACT and j not in timed}
        picked |= {x for j, x in enumerate(agents.route) if agents.kind[j] < 0}
        # A list needs space only for those who could ever reach its compartment; -1 stands for the unborn.
        links = {(str(b), str(a)) for a, b in zip(agents.source, agents.target, strict=True) if b >= 0}
        self._upstream = [
            [int(x) for x in reachable([str(c)], links)] if c in picked else [] for c in range(len(self.system.initial))
        ]

    def new(self, run: Run, births: int, log_capacity: int) -> People:
        """Return arrays with space for some births, and for a log of some moves."""
        counts = [*map(int, self.system.initial), births]
        first = list(accumulate((sum(counts[c] for c in sources) for sources in self._upstream), initial=0))
        lists = Lists(
            first=[start if sources else -1 for start, sources in zip(first, self._upstream, strict=False)],
            # The padding keeps two threads' arrays off one cache line.
            size=np.zeros(len(counts) + 16),
            members=np.empty(first[-1], np.int32),
        )
        log = Log(capacity=log_capacity, time=np.empty(log_capacity), moves=np.empty((log_capacity, 3), np.int32))
        capacity = self.agents.population + births
        people = People(run=run, movers=self._movers, lists=lists, log=log, capacity=capacity)
        if self.alike:
            marks = {name: np.zeros(BATCH) for name in ("channel", "time", "infector_mark", "mover_mark")}
            people.update(is_people=self.agents.is_people, events=Events(**marks))
        else:
            people.update(compartment=np.empty(capacity, np.int32), place=np.empty(capacity, np.int32))
            people.update(starting=self.agents.population, neighbours=Neighbours())
            people.update(pools=self._pools(capacity), stays=self._stays(capacity))
        return people

    def _pools(self, capacity: int) -> Pools:
        agents = self.agents
        number = {pool: k for k, pool in enumerate(agents.pools)}
        return Pools(
            pool_of=[number.get((c, kind), -1) for c in range(len(agents.branches)) for kind in (MIXING, CONTACT)],
            first_slot=agents.most_slot + 1,
            weight=np.empty((2, capacity)),
            level_start=np.zeros(2 * LEVELS),
            level_size=np.zeros(len(number) * LEVELS),
            top_level=np.zeros(2),
            entries=np.empty(len(number) * capacity * ENTRY, np.int32),
            place=np.empty(2 * capacity, np.int32),
        )

    def _stays(self, capacity: int) -> Stays:
        branches = [branch for ways in self.agents.branches for branch in ways]
        size = capacity if branches else 0
        return Stays(
            branches=list(accumulate(map(len, self.agents.branches), initial=0)),
            channel=[channel for channel, _ in branches],
            law=[KINDS.index(stay.law.kind) for _, stay in branches],
            values=[(stay.chance, stay.law.scale, stay.law.shape) for _, stay in branches],
            heap_time=np.empty(size),
            **{name: np.empty(size, np.int32) for name in ("heap", "heap_place", "exit")},
        )

    def fill(self, people: People, population: Population) -> None:
        """Give the arrays the people of the job's next run, if they are more than members of a list."""
        if self.alike:
            return
        agents, graph, pools = self.agents, population.graph(), people.pools
        kinds = {kind for _, kind in agents.pools}
        people.lists.size[:] = pools.level_start[:] = pools.level_size[:] = people.stays.waiting = people.log.count = 0
        people.starts_in = population.places(graph)
        pools.top_level[:] = [0 if kind in kinds else -1 for kind in (MIXING, CONTACT)]
        infectiousness = population.trait("infectiousness", people.capacity)
        for kind in kinds:
            pools.weight[kind] = infectiousness * graph.strength if graph and kind == CONTACT else infectiousness
        if graph and people.neighbours.people is not graph.neighbours:
            people.neighbours.update(start=graph.starts, people=graph.neighbours)
            if graph.cumulative is not None:
                people.neighbours.update(weighted=1, cumulative=graph.cumulative)
        if law := self.system.traits.get("susceptibility"):
            people.susceptibility = values = population.trait("susceptibility", people.capacity)
            # The bound must not depend on how much space there is for births, or a run would depend on its chunk.
            people.most_susceptible = float(law.quadrature[0].max() if agents.births else values.max(initial=1.0))
            job = people.run.job
            job.states[job.done, HEADER + agents.most_slot] = people.most_susceptible


def copy_people(people: People) -> People:
    """Copy all that a run changes, and share the rest."""
    changed: dict[str, Any] = {"lists": _copy(people.lists, "size", "members")}
    if people.events:
        changed["events"] = _copy(people.events, "channel", "time", "infector_mark", "mover_mark")
    else:
        changed["pools"] = _copy(people.pools, "level_size", "entries", "place")
        changed["stays"] = _copy(people.stays, "heap", "heap_time", "heap_place", "exit")
        changed |= {"compartment": people.compartment.copy(), "place": people.place.copy()}
    twin = _copy(people)
    twin.update(**changed)
    return twin


def _copy(record: Part, *arrays: str) -> Part:
    fields = {name: value for name in record.layout if (value := getattr(record, name)) is not None}
    return type(record)(**fields | {name: fields[name].copy() for name in arrays})
