"""A system laid out in the arrays that the kernels read."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from abm_epi.engines.jit.kernel import Kernel, kernel, kernel_of
from abm_epi.engines.jump.interventions import settle
from abm_epi.engines.jump.leap import leap_step
from abm_epi.engines.jump.loop import event_loop
from abm_epi.engines.jump.rates import enclose, evaluate
from abm_epi.engines.jump.state import Job, Run
from abm_epi.engines.jump.thinning import thinning_step
from abm_epi.engines.program.breakpoints import breakpoints
from abm_epi.engines.program.channels import Channel, move_channels
from abm_epi.engines.program.codegen import rates_source
from abm_epi.engines.program.leap_bounds import rooms
from abm_epi.engines.program.tape import Tape
from abm_epi.model.expression import TIME, edges, names
from abm_epi.scenario.stays import Staged

# Past this many operations, bounding the rates beats recomputing them at each event, and compiling is slow.
LARGE_MODEL = 120


def _starts(lengths: Iterable[int], first: int = 0) -> list[int]:
    return list(accumulate(lengths, initial=first))


class Program:
    """The tape and tables for one system. `extra_slots` are further registers that the engine itself keeps."""

    def __init__(
        self,
        staged: Staged,
        channels: Sequence[Channel],
        leaping: bool = False,
        step: float | None = None,
        extra_slots: Sequence[str] = (),
    ) -> None:
        self.staged = staged
        self.system = system = staged.system
        self.leaping = leaping
        self.step = step
        self.rated = len(channels)
        self.channels = [*channels, *move_channels(system)]
        self.slots = [*system.model.compartments, *system.populations, *extra_slots]
        self.changes = []
        for channel in self.channels:
            nets = {
                slot: sum(channel.change.get(x, 0) for x in members) for slot, members in system.populations.items()
            }
            self.changes.append({**channel.change, **{slot: net for slot, net in nets.items() if net}})
        self._at_start = system.values(system.initial)
        moving = {name for change in self.changes for name in change}
        closed = [slot for slot in system.populations if self._at_start[slot] > 0 and slot not in moving]
        self.tape = Tape(self.slots, system.parameters, steady=closed)
        self.rates = [self.tape.add(channel.rate) for channel in channels]
        self.tests = [test for entry in system.interventions for test in (entry.start, entry.end)]
        if leaping:
            # A leap must not jump over the point where a condition, or a rate such as where(X > 5, 0, b), changes.
            self.tests += edges([*self.tests, *system.flows], self.slots)
        self.rooms = rooms(system.flows, self.changes[: self.rated]) if leaping else []
        self.large = len(self.tape.needed(self.rates)) > LARGE_MODEL
        self.tables = self._tables()

    @cached_property
    def kernels(self) -> dict[str, Kernel]:
        """The kernels that its runs need, compiled now if they never were."""
        wanted = {
            "events": (event_loop, True),
            "evaluate": (evaluate, True),
            "enclose": (enclose, self.tables["thinning"]),
            "thin": (thinning_step, self.tables["thinning"]),
            "leap": (leap_step, self.leaping),
            "settle": (settle, self.tests),
        }
        kernels = {name: kernel_of(function) for name, (function, needed) in wanted.items() if needed}
        return kernels if self.large else {**kernels, "rates": kernel(rates_source(self.tape, self.rates))}

    def slots_of(self, compartment: str) -> list[int]:
        """Return the slots that count a compartment's people."""
        holding = [slot for slot, members in self.system.populations.items() if compartment in members]
        return [self.tape.position[name] for name in (compartment, *holding)]

    def new_run(self, job: Job, whole_batches: bool) -> Run:
        """Return a run's state, with scratch arrays of its own."""
        registers, slots, channels = len(self.tape.values), len(self.slots), len(self.channels)
        sizes = {
            **dict.fromkeys(("r", "low", "high"), registers),
            **dict.fromkeys(("a", "cumulative", "before", "critical", "fired"), channels),
            **dict.fromkeys(("drift", "outflow", "saved"), slots),
            **dict.fromkeys(("truth", "armed", "times_fired"), len(self.tests)),
            "tally": job.width + 1,
        }
        # The padding keeps two threads' arrays off one cache line.
        scratch = {name: np.zeros(size + 16) for name, size in sizes.items()}
        return Run(job=job, whole_batches=whole_batches, **self.tables, **self.kernels, **scratch)

    def _tables(self) -> dict[str, Any]:
        system, tape = self.system, self.tape
        position = tape.position
        moves = [move for entry in system.interventions for move in entry.moves]
        test_at = [tape.add(test) for test in self.tests]
        amount_at = [tape.add(move.amount) for move in moves]
        room_at = [-1 if room is None else tape.add(room) for room in self.rooms]
        margins = [register for register in room_at if register >= 0]
        sections = [
            tape.needed(self.rates + test_at + amount_at + margins, varying=False),
            *map(tape.needed, (self.rates, test_at, amount_at, margins)),
            *(tape.needed([rate]) for rate in self.rates),
            *tape.dependents(tape.needed(self.rates)),
        ]
        fresh = np.array(tape.values)
        fresh[: len(self.slots)] = [self._at_start.get(name, 0.0) for name in self.slots]
        sources = [[name for name, step in change.items() if step < 0] for change in self.changes]
        watched = set().union(
            *(names(c.rate) for c in self.channels), *map(names, self.tests), *sources, (c.route for c in self.channels)
        )
        public = self.staged.public
        columns = [None if c.transition is None else self.staged.transition_column[c.transition] for c in self.channels]
        varies = any(TIME in names(channel.rate) for channel in self.channels)
        tables = {
            "fresh": fresh,
            "registers": len(fresh),
            "slots": len(self.slots),
            "code": tape.code(),
            "order": [register for section in sections for register in section],
            "section": _starts(map(len, sections)),
            "channels": self.rated,
            "all_channels": len(self.channels),
            "rate_at": self.rates,
            "changes": _starts(map(len, self.changes)),
            "slot": [position[name] for change in self.changes for name in change],
            "delta": [float(step) for change in self.changes for step in change.values()],
            "touches_infected": [not system.roles.infected.isdisjoint(change) for change in self.changes],
            "compartments": len(system.initial),
            "slot_column": list(self.staged.compartment_column),
            "columns": len(public.initial),
            "tally_at": [len(public.flows) if column is None else column for column in columns],
            "thinning": varies or self.large,
            "varies": varies,
            "leaping": self.leaping,
            "longest_leap": self.step or math.inf,
            "margins": len(margins),
            "room_at": room_at,
            "watched": [name in watched for name in self.slots],
            "breakpoints": [*breakpoints(system), math.inf],
            "interventions": len(system.interventions),
            "tests": len(self.tests),
            "test_at": test_at,
            "switch_at": [position[entry.switch] for entry in system.interventions],
            "watching": any(not names(test).isdisjoint(self.slots) for test in self.tests),
            "moves": _starts(len(entry.moves) for entry in system.interventions),
            "amount_at": amount_at,
            "move_channels": _starts((len(move.pairs) for move in moves), self.rated),
            "source": [position[found[0]] if found else -1 for found in sources],
        }
        # Converted once here, and then shared by every run.
        template = Run(**tables)
        return {name: getattr(template, name) for name in tables}
