"""The engines whose state is counts: `gillespie` and `tau`."""

from collections.abc import Callable

from abm_epi.engines.base import Chunk, Engine, Options
from abm_epi.engines.failures import explain
from abm_epi.engines.jit.kernel import kernel_of
from abm_epi.engines.jit.record import ARRAYS, aligned
from abm_epi.engines.jump import loop as events
from abm_epi.engines.jump.direct_lanes import LaneSampler, suits_lanes
from abm_epi.engines.jump.leap_lanes import LANES, Leaps, leap_in_lanes
from abm_epi.engines.jump.state import Job
from abm_epi.engines.program.channels import count_channels
from abm_epi.engines.program.program import Program
from abm_epi.scenario.stays import staged
from abm_epi.scenario.system import System


class ScalarSampler:
    """Makes runs one after another, on the shared event loop."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.kernel = program.kernels["events"]

    def __call__(self, job: Job) -> None:
        """Make the runs of a job."""
        run = self.program.new_run(job, whole_batches=True)
        self.kernel(run, events.SIMULATE)
        if run.status:
            raise explain(run.status, self.program, run.r, run.t)


class LeapSampler:
    """Makes leaping runs in vector lanes."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.kernels = program.kernels
        self.kernel = kernel_of(leap_in_lanes, vectorise=True)

    def __call__(self, job: Job) -> None:
        """Make the runs of a job."""
        run = self.program.new_run(job, whole_batches=True)
        rows = {
            **dict.fromkeys(("live", "work", "t", "cleared", "length", "mean", "u", "term"), 1),
            **dict.fromkeys(("saved", "drift", "outflow"), run.slots),
            **dict.fromkeys(("before", "drawn", "fired"), run.channels),
            **{"streams": 4, "r": run.registers, "tally": job.width + 1},
        }
        arrays = {name: aligned(count * LANES, ARRAYS[Leaps.layout[name][1]]) for name, count in rows.items()}
        if status := self.kernel(Leaps(run=run, **arrays)):
            raise explain(status, self.program, run.r, run.t)


class _Counts:
    def __init__(self, system: System, leaping: bool, options: Options) -> None:
        self.system = system
        self.program = program = Program(staged(system), count_channels(staged(system).system), leaping, options.step)
        self.work: Callable[[Job], None]
        if leaping and not (program.tables["varies"] or program.tests or program.tables["margins"]):
            self.work = LeapSampler(program)
        elif suits_lanes(program) and not options.varies_by_run:
            self.work = LaneSampler(program)
        else:
            self.work = ScalarSampler(program)

    def sample(self, chunk: Chunk) -> None:
        job = chunk.start(self.system)
        if varied := chunk.varied:
            job.update(varied=len(varied.names), varied_at=[self.program.tape.position[name] for name in varied.names])
            job.varied_values = varied.values[chunk.first : chunk.first + job.runs]
        self.work(job)


GILLESPIE = Engine(
    name="gillespie",
    summary="counts, one exact event at a time",
    prepare=lambda scenario, options: _Counts(scenario._system, False, options),
    features=frozenset({"reactions"}),
    most_people=500_000_000,
    event_cost=lambda system: (
        5e-8 if system.interventions or system.groups or system.varies_in_time else 2e-9 * (len(system.flows) + 1)
    ),
)
TAU = Engine(
    name="tau",
    summary="counts, in leaps of many events",
    prepare=lambda scenario, options: _Counts(scenario._system, True, options),
    features=frozenset({"reactions"}),
    most_people=10**12,
    options=frozenset({"step"}),
    leaps=True,
)
