"""From Python to the kernels: the states of new runs, a job, and a run with its kernels and workspaces."""

import math
from dataclasses import dataclass

import numpy as np

from abm_epi import limits
from abm_epi.arrays import Floats, Ints
from abm_epi.engines.base import Chunk
from abm_epi.engines.jit.kernel import Kernel, kernel, kernel_of
from abm_epi.engines.jump import loop
from abm_epi.engines.jump.binomial import binomial_step
from abm_epi.engines.jump.direct_source import rates_source
from abm_epi.engines.jump.interventions import settle
from abm_epi.engines.jump.leap import leap_step
from abm_epi.engines.jump.rates import enclose, evaluate
from abm_epi.engines.jump.run import Batch, Direct, Leap, Run, Thinning, load
from abm_epi.engines.jump.state import (
    ARMED,
    CLOCK,
    ENDS_AT,
    HEADER,
    LAST_INFECTED,
    PER_RULE,
    STARTS_AT,
    STREAM,
    TIMES_FIRED,
    Job,
    State,
)
from abm_epi.engines.jump.streams import stream_states
from abm_epi.engines.jump.thinning import thinning_step
from abm_epi.engines.program.program import Program
from abm_epi.engines.program.tables import Kernels

# Scratch arrays are padded by this much, which keeps those of two threads off one cache line.
_PADDING = 16


@dataclass(frozen=True)
class StateLayout:
    """Where the parts of a state lie in its row."""

    inputs: slice
    events: slice
    rules: slice
    past: slice

    @classmethod
    def of(cls, program: Program) -> "StateLayout":
        """Lay out the states of a program's runs."""
        events = HEADER + len(program.inputs)
        rules = events + program.tables.transitions + 1
        past = rules + PER_RULE * program.tables.rules.count
        end = past + sum(count.days or 0 for count in program.windows)
        return cls(slice(HEADER, events), slice(events, rules), slice(rules, past), slice(past, end))


def first_states(program: Program, seed: int, first: int, runs: int) -> Floats:
    """Return a row for each of some consecutive runs, on day 0."""
    layout = StateLayout.of(program)
    row = np.zeros(layout.past.stop)
    row[layout.inputs] = program.inputs
    rules = row[layout.rules].reshape(-1, PER_RULE)
    rules[:, ARMED], rules[:, [STARTS_AT, ENDS_AT]] = 1.0, math.inf
    states = np.tile(row, (runs, 1))
    give_streams(states, 0.0, seed, first)
    return states


def give_streams(states: Floats, time: float, seed: int, first: int) -> None:
    """Give runs that have reached a time the streams of a seed's consecutive runs."""
    states[:, CLOCK] = time
    states[:, STREAM : STREAM + 4] = stream_states(seed, first, len(states)).view(np.float64)


def chunk_states(program: Program, chunk: Chunk) -> Floats:
    """Return the states on day 0 of a chunk's runs, with any values of their own."""
    states = first_states(program, chunk.seed, chunk.first, len(chunk.values))
    if varied := chunk.varied:
        columns = [HEADER + program.tape.position[name] for name in varied.names]
        states[:, columns] = varied.values[chunk.first : chunk.first + len(states)]
    return states


def finish_chunk(program: Program, chunk: Chunk, states: Floats) -> None:
    """Copy into a chunk what only the last states of its runs hold."""
    chunk.cleared[:] = states[:, LAST_INFECTED]
    if chunk.fired is not None:
        chunk.fired[:] = states[:, StateLayout.of(program).rules][:, TIMES_FIRED::PER_RULE]


def new_job(states: Floats, times: Floats, values: Ints) -> Job:
    """Describe some runs to a kernel."""
    return Job(
        runs=len(states),
        states=states,
        state_size=states.shape[1],
        times=times,
        outputs=len(times),
        width=values.shape[2],
        values=values,
        stop=np.zeros(1, np.int64),
        event_limit=limits.EVENTS_PER_RUN,
        count_limit=float(limits.COUNT),
    )


def chunk_job(program: Program, chunk: Chunk) -> Job:
    """Describe a chunk to a kernel. The chunk keeps the job, through which another thread can follow and stop it."""
    job = chunk.job = new_job(chunk_states(program, chunk), program.system.times, chunk.values)
    job.stop = chunk.stop
    if chunk.switches is not None:
        job.update(records_switches=1, switches=chunk.switches)
    return job


def rule_kernels(program: Program) -> dict[str, Kernel]:
    """Return the kernels that take up a run and settle its interventions, compiled now if they never were."""
    kernels = {"load": kernel_of(load), "evaluate": kernel_of(evaluate)}
    if program.tables.thinning:
        kernels["enclose"] = kernel_of(enclose)
    if program.tests:
        kernels["settle"] = kernel_of(settle)
    return kernels


def loop_kernels(program: Program) -> Kernels:
    """Return all the kernels that the event loop needs for a program."""
    kernels = rule_kernels(program) | {"next_event": kernel_of(loop.next_event)}
    if program.tables.whole_batches:
        kernels["advance"] = kernel_of(loop.advance)
    if program.tables.thinning:
        kernels["thinning_step"] = kernel_of(thinning_step)
    if program.stepping.leaps:
        kernels["leap_step"] = kernel_of(binomial_step if program.stepping.fixed else leap_step)
    if not program.large:
        kernels["rates"] = kernel(rates_source(program))
    return Kernels(**kernels)


def new_run(program: Program, kernels: Kernels, job: Job) -> Run:
    """Return a run with workspaces of its own."""
    registers, slots, channels = len(program.tape.values), len(program.slots), len(program.channels)

    def scratch(size: int, *names: str) -> dict[str, Floats]:
        return {name: np.zeros(size + _PADDING) for name in names}

    # The kernels point these at the row of each run that they load. Set here too, they survive pickling.
    layout, row = StateLayout.of(program), job.states[0]
    state = State(events=row[layout.events], rules=row[layout.rules], past=row[layout.past])
    state.registers = np.append(program.tape.values, np.zeros(_PADDING))
    return Run(
        tables=program.tables,
        kernels=kernels,
        job=job,
        state=state,
        direct=Direct(**scratch(channels, "rates", "cumulative")),
        thinning=Thinning(**scratch(registers, "low", "high")),
        leap=Leap(**scratch(channels, "first_rates", "critical"), **scratch(slots, "drift", "outflow", "saved")),
        batch=Batch(**scratch(channels, "events")),
    )
