"""The epidemic as a Mesa model. The shared event loop says what happens when; the agents here act it out."""

from __future__ import annotations

import copy
import gc
import heapq
import math
import secrets
import warnings
from array import array
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, ClassVar

import mesa
import numpy as np
import pandas as pd

from abm_epi.arrays import Ints
from abm_epi.engines.agents.channels import CONTACT
from abm_epi.engines.agents.mesa.engine import MESA, channels_for, kernels_for
from abm_epi.engines.agents.mesa.person import Person
from abm_epi.engines.agents.mesa.pool import Pool
from abm_epi.engines.agents.move_log import move_log
from abm_epi.engines.agents.population import BEHAVIOUR, Population, generator
from abm_epi.engines.base import Chunk, History, MoveLog, Options
from abm_epi.engines.capabilities import check_support, chosen_options
from abm_epi.engines.failures import explain
from abm_epi.engines.jump.setup import chunk_job, new_run
from abm_epi.engines.jump.state import PER_RULE, TIMES_FIRED
from abm_epi.engines.jump.streams import stream_states
from abm_epi.errors import InputError, ScenarioWarning, quoted, unknown
from abm_epi.model.evaluation import evaluate
from abm_epi.model.parser import base_of
from abm_epi.scenario.contents import system_of
from abm_epi.scenario.scenario import Scenario


class EpidemicModel(mesa.Model):  # type: ignore[misc]
    """A scenario as a Mesa model. Each step is one day, within which events happen at their exact times.

    `rng` is the seed, and `run` picks one run of the ensemble that `simulate` would make from that seed.
    A subclass takes `(scenario, **options)` and passes both on; its `person` is the class of its agents.

    Attributes:
        day: The time, in days.
        datacollector: The time `t` and the count in each compartment, after each step.
    """

    person: ClassVar[type[Person]] = Person

    def __init__(
        self,
        scenario: Scenario,
        *,
        method: str | None = None,
        step: float | None = None,
        rng: int | None = None,
        run: int = 0,
    ) -> None:
        options = chosen_options(scenario, MESA, Options(method=method, step=step))
        check_support(system_of(scenario), MESA)
        if not isinstance(rng, int | np.integer | None):
            raise InputError(f"rng is {quoted(rng)}. Give the seed, a whole number.")
        seed = secrets.randbits(32) if rng is None else int(rng)
        own = generator(seed, BEHAVIOUR, run)
        super().__init__(rng=int(own.integers(2**32)))
        # Mesa's versions seed these two differently.
        self.random.seed(int(own.integers(2**63)))
        self.rng = own
        self._first_rng = copy.deepcopy(own)

        self.day = 0.0
        self._system = system = system_of(scenario)
        self._names = system.model.compartments
        self._bases = [base_of(name) for name in self._names]
        self._parameter_names = set(scenario.parameters)
        self._channels = channels = channels_for(system, options, self.person.meet is not Person.meet)
        self._chunk = Chunk.empty(system, seed, run, 1)
        self._chunk.record_switches(system)
        self._kernels = kernels_for(channels)
        self._run = new_run(channels.program, self._kernels.loop, chunk_job(channels.program, self._chunk))
        self._kernels.loop.load(self._run)
        # Kept at hand, since reading a record's field costs a call.
        self._state, self._direct, self._thinning = self._run.state, self._run.direct, channels.program.tables.thinning
        self._registers = self._state.registers
        self._row = 0
        self._members: list[list[Person]] = [[] for _ in self._names]
        self._pools: list[dict[int, Pool[Person]]] = [{} for _ in self._names]
        for k, (compartment, kind) in enumerate(channels.pools):
            self._pools[compartment][kind] = Pool(channels.most_slot + 1 + k)
        self._stays: list[tuple[float, int, int, int, Person]] = []
        # Four numbers for each move: its time, person, channel and infector.
        self._log = array("d")
        self._moves_by_hand: list[tuple[int, int]] = []
        self._reactions: deque[tuple[Person, str | None, str | None]] = deque()
        self._reacts = self.person.on_move is not Person.on_move
        self._population = Population(system, seed, run)
        self._newborn: dict[str, list[float]] = {name: [] for name in system.traits}
        with _no_collection():
            self._populate(self._population)
        counters = {name: partial(_count, name) for name in (*scenario.compartments, *self._names)}
        self.datacollector = mesa.DataCollector({"t": _day, **counters})
        self._advance(0.0)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Let each person act, advance one day, and collect the counts."""
        if self.person.step is not Person.step:
            self.agents.shuffle_do("step")
        elif any(not issubclass(kind, Person) for kind in self.agent_types):
            self.agents.select(lambda agent: not isinstance(agent, Person)).shuffle_do("step")
        days = self._system.days
        self._advance(min(math.floor(self.day) + 1.0, days if self.day < days else math.inf))
        self.datacollector.collect(self)
        self.running = self.day < days

    def reset_rng(self, rng: Any = None) -> None:
        """Reset `rng`, as in Mesa: to a new seed, or else to where it began."""
        if rng is None:
            self.rng = copy.deepcopy(self._first_rng)
        else:
            super().reset_rng(rng)

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """The value of each of the scenario's parameters on day 0; with groups, by names such as `beta[old]`."""
        meanings, values = self._system.meanings, self._system.values(self._system.initial)
        own = [name for name in meanings if base_of(name) in self._parameter_names]
        return {name: float(evaluate(meanings[name], values)) for name in own}

    def count(self, compartment: str) -> int:
        """Return how many are in a compartment now."""
        return sum(int(self._registers[position]) for position in self._positions(compartment))

    def members(self, compartment: str) -> list[Person]:
        """Return the people in a compartment now."""
        return [person for position in self._positions(compartment) for person in self._members[position]]

    def line_list(self) -> pd.DataFrame:
        """Return a row for each move so far. People are numbered from 1, or go by their id in the user's graph."""
        return pd.DataFrame(self._history().moves)

    def _history(self) -> History:
        log = np.array(self._log).reshape(-1, 4)
        moves = self._channels.line_list(log[:, 0], log[:, 1:].astype(np.int64), 1, self._moves_by_hand)
        return History(self._chunk, moves, self._channels.named(self._first_cases, 1))

    def _move_log(self) -> MoveLog:
        log = np.array(self._log).reshape(-1, 4)
        places = self._population.places(self._graph)
        return move_log(self._channels, self._population, places, log[:, 0].copy(), log[:, 1:], self._newborn)

    def _positions(self, compartment: str) -> list[int]:
        found = [k for k, name in enumerate(self._names) if compartment in (name, base_of(name))]
        if not found:
            raise InputError(unknown("compartment", compartment, self._names))
        return found

    def _position(self, compartment: str) -> int:
        if compartment not in self._system.model.people:
            raise InputError(unknown("compartment of people", compartment, self._system.model.people))
        return self._system.index[compartment]

    def _populate(self, population: Population) -> None:
        self._graph = population.graph()
        places = population.places(self._graph)
        self._first_cases = np.flatnonzero(np.isin(places, self._system.positions(self._system.roles.infected)))
        self._people: list[Person] = []
        self._born = 0
        self._people += [self._made() for _ in places]
        # Traits multiply whatever a subclass set as the person was made.
        for name in self._system.traits:
            for person, value in zip(self._people, population.trait(name, len(places)).tolist(), strict=True):
                setattr(person, name, getattr(person, name) * value)
        if self._graph:
            for person, strength in zip(self._people, self._graph.strength.tolist(), strict=True):
                person._strength = strength
        for person, compartment in zip(self._people, places.tolist(), strict=True):
            self._enter(person, compartment)

    def _advance(self, day: float) -> None:
        times = self._system.times
        while self._row < len(times) and times[self._row] <= day:
            self._play(float(times[self._row]))
            self._kernels.record(self._run, self._row)
            self._row += 1
        self._play(day)
        self._chunk.cleared[0] = self._state.last_infected
        if self._chunk.fired is not None:
            self._chunk.fired[0] = self._state.rules[TIMES_FIRED::PER_RULE]

    def _play(self, until: float) -> None:
        run, stays = self._run, self._stays
        next_event, address, state = self._kernels.loop.next_event.call, run.address, self._state
        while True:
            due = stays[0][0] if stays else math.inf
            if (channel := next_event(address, 0, due if due < until else until)) >= 0:
                self.day = state.t
                self._attempt(channel)
            elif run.status:
                raise explain(run.status, self._channels.program, state)
            elif due <= until:
                self.day, _, moves, channel, person = heapq.heappop(stays)
                if moves == person._moves:
                    self._disturb()
                    self._move(person, channel, None)
            else:
                self.day = until
                return

    def _attempt(self, channel: int) -> None:
        """Act out an event. An infection does nothing unless the person met can be infected."""
        channels, random = self._channels, self.random
        source, kind = channels.source[channel], channels.kind[channel]
        infector = None
        if kind >= 0:
            pool = self._pools[channels.route[channel]][kind]
            if (infector := pool.pick(self._registers.item(pool.slot), random)) is None:
                return
        if infector and kind == CONTACT:
            if (person := infector.meet()) is None or person._compartment != source:
                return
        elif source >= 0:
            person = self._members[source][int(random.random() * len(self._members[source]))]
        elif channels.target[channel] >= 0:
            person = self._admit(self.person(self))
        else:
            self._kernels.fire(self._run, channel)
            return
        if (
            not channels.exposes[channel]
            or random.random() * self._registers.item(channels.most_slot) < person._susceptibility
        ):
            self._move(person, channel, infector)

    def _made(self) -> Person:
        person = self.person(self)
        person._number, self._born = self._born, self._born + 1
        return person

    def _admit(self, person: Person) -> Person:
        """Give a number and traits to someone who was not there at the start. They have no place in a graph."""
        person._number, self._born = self._born, self._born + 1
        person._strength = 0.0 if self._graph else 1.0
        for name, law in self._system.traits.items():
            value = float(law.draw(self.rng, 1)[0])
            self._newborn[name].append(value)
            setattr(person, name, getattr(person, name) * value)
        return person

    def _anyone_but(self, person: Person) -> Person | None:
        living = [self._members[k] for k in self._system.positions(self._system.model.living)]
        sizes = [len(members) for members in living]
        while sum(sizes) > 1:
            other: Person = self.random.choice(self.random.choices(living, sizes)[0])
            if other is not person:
                return other
        return None

    def _move(self, person: Person, channel: int, infector: Person | None) -> None:
        self._kernels.fire.call(self._run.address, channel, 0.0)
        self._relocate(person, self._channels.target[channel], channel, infector)

    def _relocate(self, person: Person, target: int, channel: int, infector: Person | None) -> None:
        source = person._compartment
        self._log.extend((self.day, person._number, channel, infector._number if infector else -1))
        if source >= 0:
            self._leave(person)
        if target >= 0:
            self._enter(person, target)
        if self._reacts:
            self._react(person, self._bases[source] if source >= 0 else None)
        if target < 0 and person._compartment < 0:
            Person.remove(person)

    def _react(self, person: Person, source: str | None) -> None:
        """Take reactions in turn, so that a long chain of them, as in contact tracing, cannot overflow the stack."""
        waiting = self._reactions
        waiting.append((person, source, person.compartment))
        if len(waiting) == 1:
            try:
                while waiting:
                    waiting[0][0].on_move(*waiting[0][1:])
                    waiting.popleft()
            finally:
                waiting.clear()

    def _move_by_hand(self, person: Person, target: int, infector: Person | None) -> None:
        channels, pair = self._channels, (person._compartment, target)
        if pair[0] == target:
            return
        if person._number < 0:
            self._admit(person)
        known = [j for j in range(channels.program.rated) if (channels.source[j], channels.target[j]) == pair]
        self._disturb()
        if known:
            channel = max(known, key=lambda j: infector is not None and channels.route[j] == infector._compartment)
            self._kernels.fire(self._run, channel)
        else:
            if pair not in self._moves_by_hand:
                self._moves_by_hand.append(pair)
                self._warn_if_infection(*pair)
            channel = len(channels.source) + self._moves_by_hand.index(pair)
            for position, step in zip(pair, (-1, 1), strict=True):
                for slot in channels.program.slots_of(self._names[position]) if position >= 0 else ():
                    self._registers[slot] += step
                if position >= 0 and self._names[position] in self._system.roles.infected:
                    self._state.last_infected = self.day
        self._disturb()
        self._relocate(person, target, channel, infector)

    def _warn_if_infection(self, source: int, target: int) -> None:
        before, after = (self._names[k] in self._system.roles.infected for k in (source, target))
        if min(source, target) >= 0 and after and not before:
            arrow = f"{self._bases[source]} -> {self._bases[target]}"
            message = f'{arrow} is no transition, so these moves are not counted as infections. Add "{arrow} : 0".'
            warnings.warn(message, ScenarioWarning, stacklevel=4)

    def _enter(self, person: Person, compartment: int) -> None:
        members = self._members[compartment]
        person._compartment, person._place = compartment, len(members)
        members.append(person)
        for kind, pool in self._pools[compartment].items():
            self._shift(
                pool.slot, pool.add(person, person._infectiousness * (person._strength if kind == CONTACT else 1))
            )
        if branches := self._channels.branches[compartment]:
            ((channel, stay),) = self.random.choices(branches, [stay.chance for _, stay in branches])
            due = self.day + float(stay.law.draw(self.rng, 1)[0])
            heapq.heappush(self._stays, (due, person._number, person._moves, channel, person))

    def _leave(self, person: Person) -> None:
        members = self._members[person._compartment]
        last = members.pop()
        if last is not person:
            members[person._place], last._place = last, person._place
        for pool in self._pools[person._compartment].values():
            self._shift(pool.slot, -pool.discard(person))
        person._compartment = -1
        person._moves += 1

    def _reweigh(self, person: Person, infectiousness: float) -> None:
        person._infectiousness = infectiousness
        for kind, pool in self._pools[person._compartment].items() if person._compartment >= 0 else ():
            weight = infectiousness * (person._strength if kind == CONTACT else 1)
            self._shift(pool.slot, -pool.discard(person) + pool.add(person, weight))

    def _allow_susceptibility(self, value: float) -> None:
        if (rise := value - self._registers[self._channels.most_slot]) > 0:
            self._shift(self._channels.most_slot, rise)

    def _shift(self, slot: int, change: float) -> None:
        self._registers[slot] = value = self._registers.item(slot) + change
        # A wait already drawn, or bounds already set, no longer hold.
        if self._direct.drawn or (
            self._thinning and not self._run.thinning.low[slot] <= value <= self._run.thinning.high[slot]
        ):
            self._disturb()

    def _disturb(self) -> None:
        self._kernels.disturb.call(self._run.address, 0, self.day)

    def _reseed(self, seed: int, run: int) -> None:
        """Give the run a future of its own, in its events, its people's picks and any behaviour."""
        state = self._state
        state.s0, state.s1, state.s2, state.s3 = stream_states(seed, run, 1)[0].tolist()
        self.rng = generator(seed, BEHAVIOUR, run)
        self.random.seed(int(self.rng.integers(2**63)))
        self._disturb()

    def _columns(self) -> Ints:
        """Return the counts and the events so far."""
        counts, events = self._registers[: len(self._names)], self._state.events[: len(self._system.flows)]
        return np.concatenate([counts, events]).astype(np.int64)

    def _release(self) -> None:
        """Let the model be freed: Mesa 3.3 keeps every model alive, in a counter on the agent class."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the garbage collector, whose passes over the agents made so far would triple the time to make them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


# Functions, since a DataCollector with names for reporters cannot be pickled.
def _count(compartment: str, model: EpidemicModel) -> int:
    return model.count(compartment)


def _day(model: Any) -> float:
    return float(model.day)
