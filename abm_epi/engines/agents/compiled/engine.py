"""The `agents` engine: every person an individual, in compiled arrays."""

from itertools import accumulate
from typing import Any

import numpy as np

from abm_epi.engines.agents.channels import AgentChannels
from abm_epi.engines.agents.compiled.individuals import simulate_individuals
from abm_epi.engines.agents.compiled.pools import CONTACT, LEVELS, MIXING, PENDING, People
from abm_epi.engines.agents.compiled.uniform import simulate_people
from abm_epi.engines.agents.move_log import move_log
from abm_epi.engines.agents.population import Population
from abm_epi.engines.base import Chunk, Engine, History, Options
from abm_epi.engines.failures import explain
from abm_epi.engines.features import INDIVIDUAL
from abm_epi.engines.jit.kernel import kernel_of
from abm_epi.engines.jump.state import FULL, STOPPED, Run
from abm_epi.errors import SimulationError
from abm_epi.model.laws import KINDS
from abm_epi.model.roles import reachable
from abm_epi.scenario.scenario import Scenario


class _Agents:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        self.system = system = scenario._system
        self.cast = cast = AgentChannels(system, options)
        self.alike = not (system.contacts or system.traits or any(cast.branches))
        self.kernel = kernel_of(simulate_people if self.alike else simulate_individuals)
        self.shared = cast.program.kernels
        links = {(str(b), str(a)) for a, b in zip(cast.source, cast.target, strict=True) if b >= 0}
        picked = {*cast.source, *cast.route}
        # A list needs room only for those who could ever reach its compartment; -1 stands for the unborn.
        self.upstream = [[*map(int, reachable([str(c)], links))] * (c in picked) for c in range(len(system.initial))]

    def sample(self, chunk: Chunk) -> None:
        self.run(chunk, 0 if chunk.logs is None else 4 * self.cast.population + 1024)

    def run(self, chunk: Chunk, log_room: int) -> People:
        """Fill a chunk. A run that outgrows its arrays starts again in larger ones, and takes the same path."""
        job, births = chunk.start(self.system), 0
        run = self.cast.program.new_run(job, whole_batches=False)
        people = self._people(run, births, log_room)
        while job.done < len(chunk.values):
            population = Population(self.system, chunk.seed, chunk.first + job.done)
            if not self.alike:
                self._individuals(people, population)
            if chunk.logs is not None:
                # The next run would write over the log.
                job.runs = job.done + 1
            self.kernel(people)
            if status := run.status or STOPPED * chunk.stop[0]:
                if status != FULL:
                    raise explain(status, self.cast.program, run.r, run.t)
                chunk.values[job.done] = 0
                if log_room and people.logged == log_room:
                    log_room *= 4
                elif births < (spare := AGENTS.most_people - self.cast.population):
                    births = min(max(8 * births, 1024), spare)
                else:
                    raise SimulationError(
                        f"by day {run.t:.6g} a run has had over {AGENTS.most_people:,} people, the limit of "
                        "the agents engine. Use tau, or check whether the model grows without bound."
                    )
                people = self._people(run, births, log_room)
            elif chunk.logs is not None:
                times, rows = people.log_time[: people.logged].copy(), people.log[: people.logged]
                places = population.places(None) if self.alike else people.starts_in
                chunk.logs.append(move_log(self.cast, population, places, times, rows))
        return people

    def _people(self, run: Run, births: int, log_room: int) -> People:
        cast, counts = self.cast, [*map(int, self.system.initial), births]
        first = list(accumulate((sum(counts[c] for c in sources) for sources in self.upstream), initial=0))
        people = People(
            run=run,
            room=cast.population + births,
            is_people=cast.is_people,
            first=[start if sources else -1 for start, sources in zip(first, self.upstream, strict=False)],
            size=np.zeros(len(counts) + 16),
            members=np.empty(first[-1], np.int32),
            source=cast.source,
            target=cast.target,
            route=cast.route,
            moves=np.empty((PENDING, 3), np.int64),
            log_room=log_room,
            log_time=np.empty(log_room),
            log=np.empty((log_room, 3), np.int32),
        )
        if not self.alike:
            people.update(**self._structure(people.room))
        return people

    def _structure(self, room: int) -> dict[str, Any]:
        cast = self.cast
        branches = [branch for ways in cast.branches for branch in ways]
        pools = {pool: k for k, pool in enumerate(cast.pools)}
        lengths = {"compartment": room, "place": room, "pooled": len(pools) * room, "pool_place": 2 * room}
        lengths |= dict.fromkeys(("heap", "heap_place", "fate"), room * bool(branches))
        return {
            **{name: np.empty(length, np.int32) for name, length in lengths.items()},
            "heap_time": np.empty(lengths["heap"]),
            "weight": np.empty((2, room)),
            "starting": cast.population,
            "kind": cast.kind,
            "infects": cast.infects,
            "pool_of": [pools.get((c, kind), -1) for c in range(len(cast.branches)) for kind in (MIXING, CONTACT)],
            "first_pool_slot": cast.most_slot + 1,
            "branches": list(accumulate(map(len, cast.branches), initial=0)),
            "branch_channel": [channel for channel, _ in branches],
            "branch_kind": [KINDS.index(stay.law.kind) for _, stay in branches],
            "branch_values": [(stay.chance, stay.law.scale, stay.law.shape) for _, stay in branches],
        }

    def _individuals(self, people: People, population: Population) -> None:
        """Give the arrays one run's people."""
        cast, graph, room = self.cast, population.graph(), people.room
        kinds = {kind for _, kind in cast.pools}
        people.size[:] = people.waiting = people.logged = 0
        people.update(starts_in=population.places(graph), top_level=[(kind in kinds) - 1 for kind in (MIXING, CONTACT)])
        people.update(
            level_start=np.zeros(2 * LEVELS, np.int64), level_size=np.zeros(len(cast.pools) * LEVELS, np.int64)
        )
        infectiousness = population.trait("infectiousness", room)
        for kind in kinds:
            people.weight[kind] = infectiousness * graph.strength if graph and kind == CONTACT else infectiousness
        if graph:
            people.update(neighbour_start=graph.starts, neighbours=graph.neighbours)
            if graph.cumulative is not None:
                people.update(weighted_edges=True, edge_total=graph.cumulative)
        if law := self.system.traits.get("susceptibility"):
            people.susceptibility = values = population.trait("susceptibility", room)
            # The bound must not depend on how much room there is for births, or a run would depend on its chunk.
            ceiling = law.quadrature[0].max() if cast.births else values.max(initial=1.0)
            people.run.fresh = people.run.fresh.copy()
            people.run.fresh[cast.most_slot] = people.most_susceptible = float(ceiling)


def _replay(scenario: Scenario, options: Options, seed: int, run: int) -> History:
    agents = _Agents(scenario, options)
    system, cast, population = agents.system, agents.cast, Population(agents.system, seed, run)
    chunk = Chunk.empty(system, seed, run, 1)
    people = agents.run(chunk, 4 * cast.population + 1024)
    sick = np.flatnonzero(np.isin(population.places(population.graph()), system.positions(system.roles.infected)))
    return History(
        chunk, cast.line_list(people.log_time[: people.logged], people.log[: people.logged]), cast.named(sick)
    )


AGENTS = Engine(
    name="agents",
    summary="people, in compiled arrays",
    prepare=_Agents,
    features=INDIVIDUAL,
    most_people=100_000_000,
    options=frozenset({"method", "step"}),
    event_cost=lambda system: 2e-7 if system.contacts or system.traits else 5e-8,
    replay=_replay,
)
