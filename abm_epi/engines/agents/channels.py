"""What each channel means for individuals. Both agent engines work from this."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abm_epi.arrays import Floats, Numbers
from abm_epi.data.edges import EdgeList
from abm_epi.engines.base import Options
from abm_epi.engines.program.channels import Channel, count_channels, guarded
from abm_epi.engines.program.program import Program, Stepping
from abm_epi.model.expression import LIVING, ONE, ZERO, Expression, Name, Number, call, negative, per, product, total
from abm_epi.model.routes import slope
from abm_epi.model.transition import Stay
from abm_epi.scenario.stays import Staged
from abm_epi.scenario.system import System

# The two kinds of weight: for infecting anyone, and for infecting a neighbour.
MIXING, CONTACT = range(2)
# The slot for the largest susceptibility. Attempts come that much faster, and each person resists by their own.
MOST_SUSCEPTIBLE = "#most"


class AgentChannels:
    """For each channel, the compartments of the mover, before and after, and of the infector; -1 for none.

    With `changeable`, traits may change during a run. With `meets`, the user's code chooses whom people meet.
    """

    def __init__(self, system: System, options: Options, changeable: bool = False, meets: bool = False) -> None:
        self.system = system
        self.is_people = [name in system.model.people for name in system.model.compartments]
        self.population = int(system.initial[self.is_people].sum())
        self._weighs = changeable or "infectiousness" in system.traits
        self._resists = changeable or "susceptibility" in system.traits
        self._nearby = 1 - (system.contacts.community or 0.0) if system.contacts else float(meets)
        # The weighted pools, as compartment and kind. Each has a slot that holds its total.
        self.pools: list[tuple[int, int]] = []
        channels = list(self._channels())
        slots = [MOST_SUSCEPTIBLE, *(f"#pool{k}" for k in range(len(self.pools)))]
        stepping = Stepping(options.method == "tau", options.step)
        self.program = program = Program(Staged.as_it_is(system), channels, stepping, slots)
        self.most_slot = program.slots.index(MOST_SUSCEPTIBLE)
        program.inputs[self.most_slot] = 1.0

        people = {name: system.index[name] for name in system.model.people}
        self.source, self.target = (
            [
                next((people[x] for x, step in c.change.items() if step == sign and x in people), -1)
                for c in program.channels
            ]
            for sign in (-1, 1)
        )
        self.route = [people.get(channel.route or "", -1) for channel in program.channels]
        self.kind = [channel.kind for channel in program.channels]
        self.exposes = [self._exposes(c) and s >= 0 for c, s in zip(program.channels, self.source, strict=True)]
        self.births = any(source < 0 <= target for source, target in zip(self.source, self.target, strict=True))
        # For each compartment, the channel and the stay of each way out that is timed.
        self.branches: list[list[tuple[int, Stay]]] = [[] for _ in system.initial]
        for j, channel in enumerate(channels):
            if channel.transition is not None and (stay := system.model.transitions[channel.transition].stay):
                self.branches[self.source[j]].append((j, stay))

    def _channels(self) -> Iterator[Channel]:
        system = self.system
        for j, (transition, whole) in enumerate(zip(system.model.transitions, count_channels(system), strict=True)):
            if transition.stay:
                yield replace(whole, rate=ZERO)
                continue
            source = next((name for name in transition.sources if name in system.model.people), None)
            for route, part in (system.routes[j] or {None: transition.flow}).items():
                channel = replace(whole, route=route)
                resisted = self._resists and source and self._exposes(channel)
                for kind, rate in self._attempts(part, source, route):
                    rate = product(rate, Name(MOST_SUSCEPTIBLE) if resisted else ONE)
                    yield replace(channel, rate=guarded(transition, rate), kind=kind)

    def _exposes(self, channel: Channel) -> bool:
        """Tell whether an event is a contact or an import, which a person's susceptibility bears on."""
        return channel.route is not None or channel.transition in self.system.roles.infections

    def _attempts(self, part: Expression, source: str | None, route: str | None) -> Iterator[tuple[int, Expression]]:
        """Split one route's flow into attempts on neighbours and on anyone."""
        if route not in self.system.model.people or route is None:
            yield -1, part
            return
        nearby = self._nearby if source else 0.0
        if source and nearby:
            others = Number(self.population - 1.0) if self.system.contacts else total((Name(LIVING), negative(ONE)))
            each_pair = per(slope(part, route), source)
            yield CONTACT, product(Number(nearby), each_pair, call("max", others, ZERO), self._pool(route, CONTACT))
        if nearby < 1:
            weighted = product(per(part, route), self._pool(route, MIXING)) if self._weighs else part
            yield (MIXING if self._weighs else -1), product(Number(1 - nearby), weighted)

    def _pool(self, compartment: str, kind: int) -> Name:
        pool = self.system.index[compartment], kind
        if pool not in self.pools:
            self.pools.append(pool)
        return Name(f"#pool{self.pools.index(pool)}")

    def named(self, people: Numbers, first: int = 0) -> Any:
        """Return people's ids: those of the user's graph, or else their numbers from `first`. -1 is nobody."""
        import pandas as pd

        graph = self.system.contacts.graph if self.system.contacts else None
        if not isinstance(graph, EdgeList):
            return pd.arrays.IntegerArray(people.astype(np.int64) + first, people < 0)
        # Those whom a behaviour adds are not in the graph, and take the numbers after its last.
        added = range(int(people.max(initial=0)) + 1 - len(graph.ids))
        if all(name.isascii() and name.isdecimal() and name == str(int(name)) and len(name) < 18 for name in graph.ids):
            numbers = [int(name) for name in graph.ids]
            after = max(numbers) + 1
            return pd.array([*numbers, *(after + k for k in added)]).take(people, allow_fill=True)
        return pd.array([*graph.ids, *(f"added {k + 1}" for k in added)]).take(people, allow_fill=True)

    def line_list(
        self, time: Floats, log: Numbers, first: int = 0, extra: Sequence[tuple[int, int]] = ()
    ) -> dict[str, Any]:
        """Name the columns of a log of person, channel and infector. `extra` channels are moves by a behaviour."""
        import pandas as pd

        channels, compartments = self.program.channels, (*self.system.model.compartments, None)
        routes = [c.route or "import" if self._exposes(c) else None for c in channels]

        def by_channel(labels: Sequence[str | None]) -> Any:
            return pd.Categorical(np.array(labels, dtype=object)).take(log[:, 1])

        return {
            "time": time,
            "person": self.named(log[:, 0], first),
            "transition": by_channel([c.label for c in channels] + ["behaviour"] * len(extra)),
            "from": by_channel([compartments[i] for i in (*self.source, *(source for source, _ in extra))]),
            "to": by_channel([compartments[i] for i in (*self.target, *(target for _, target in extra))]),
            "infector": self.named(log[:, 2], first),
            "route": by_channel(routes + [None] * len(extra)),
        }
