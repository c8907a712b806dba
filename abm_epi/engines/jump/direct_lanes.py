"""The direct method in vector lanes: a kernel generated for the model, which advances many runs in step.

Its inner loop has no branch, so LLVM vectorises it. Each lane does the arithmetic of kernels/direct.py in the
same order, so a run is the same, bit for bit, in any lane and without lanes.
"""

import numpy as np

from abm_epi.engines.failures import explain
from abm_epi.engines.jit.kernel import kernel
from abm_epi.engines.jit.record import aligned
from abm_epi.engines.jump.lanes import CHOICE, CLEARED, CLOCK, DUE, EVENTS, LANES, NEXT_OUTPUT, STREAM, Lanes
from abm_epi.engines.jump.state import Job
from abm_epi.engines.program.codegen import IMPORTS, Listing, indented, python_function
from abm_epi.engines.program.program import Program

_MOST_CHANNELS = 32
_TEMPLATE = """
from abm_epi.engines.jit.primitives import bits_to_float, float_to_bits, lowest_bit, poll
from abm_epi.engines.jump.lanes import Lanes, refill
from abm_epi.engines.jump.random import advance, minus_log
from abm_epi.engines.jump.state import BAD_RATE, STOPPED, TOO_MANY_EVENTS

def entry(lanes: Lanes, whole: int, real: float) -> int:
    job, state = lanes.job, lanes.state
    times, values, outputs = job.times, job.values, job.outputs
{constants}
    for lane in range({lanes}):
        refill(lanes, lane, {channels}, {slots}, 0)
    passes = 0
    # Few runs need only the first vectors. The mask tells LLVM that the rows of `state` cannot overlap.
    active = min((job.runs + 7) & ~7, {lanes}) - 1
    while job.done < job.runs:
        crossed = 0
        for lane in range((active & {lanes} - 1) + 1):
            t = {due}
            choice = {choice}
{step}
            s0, s1, s2, s3 = {streams_in}
            u, s0, s1, s2, s3 = advance(s0, s1, s2, s3)
            mark, s0, s1, s2, s3 = advance(s0, s1, s2, s3)
            {streams_out} = bits_to_float(s0), bits_to_float(s1), bits_to_float(s2), bits_to_float(s3)
            mark *= total
            {choice} = {choose}
            due = t + minus_log(u) / total if {sound} else math.nan
            {clock} = t
            {due} = due
            crossed |= (0 if due <= {next_output} else 1) << lane
        while crossed:
            lane = lowest_bit(crossed)
            crossed &= crossed - 1
            run, row, due = lanes.run[lane], lanes.row[lane], {due}
            if run < 0:
                continue
            if due != due:
                lanes.culprit = lane
                return BAD_RATE
{read}
            while row < outputs and times[row] < due:
                at = (run * outputs + row) * {width}
{write}
                row += 1
            if row < outputs:
                lanes.row[lane] = row
                {next_output} = times[row]
            else:
                job.cleared[run] = {cleared}
                job.done += 1
                refill(lanes, lane, {channels}, {slots}, passes)
        passes += 1
        if passes & 4095 == 0:
            for lane in range({lanes}):
                if lanes.run[lane] >= 0 and passes - lanes.since[lane] > job.event_limit:
                    lanes.culprit = lane
                    return TOO_MANY_EVENTS
            if poll(job.stop):
                return STOPPED
    return 0
"""


def suits_lanes(program: Program) -> bool:
    """Tell whether nothing but events changes the rates, and the model is small enough to gain."""
    simple = not program.tables["thinning"] and not program.system.interventions
    return simple and not program.leaping and program.rated <= _MOST_CHANNELS


class LaneSampler:
    """Makes exact runs of a program in vector lanes."""

    def __init__(self, program: Program) -> None:
        self.program = program
        listing = Listing(program.tape, program.rates)
        constants = [register for register in listing.inputs if register not in program.tape.varying]
        self.constants = python_function(program.tape, constants)(program.tables["fresh"].tolist())
        self.kernel = kernel(_source(program, listing, constants), vectorise=True)

    def __call__(self, job: Job) -> None:
        """Make the runs of a job."""
        program = self.program
        rows = EVENTS + program.rated + len(program.slots)
        state = aligned(rows * LANES).reshape(rows, LANES)
        counters = {name: np.zeros(LANES) for name in ("run", "row", "since")}
        lanes = Lanes(job=job, constants=self.constants, fresh=program.tables["fresh"], state=state, **counters)
        if status := self.kernel(lanes):
            lane = state[:, lanes.culprit]
            registers = program.tables["fresh"].copy()
            registers[: len(program.slots)] = lane[EVENTS + program.rated :]
            raise explain(status, program, registers, lane[CLOCK])


def _cell(row: int) -> str:
    return f"state[{row * LANES} + lane]"


def _source(program: Program, listing: Listing, constants: list[int]) -> str:
    channels, tables = range(program.rated), program.tables
    slots = [_cell(EVENTS + len(channels) + i) for i in range(len(program.slots))]
    # Each pass first applies the event chosen in the last, so that between passes the state is that before it.
    step = [f"f{j} = 1.0 if choice == {j} else 0.0" for j in channels]
    step += [f"{_cell(EVENTS + j)} += f{j}" for j in channels]
    for i, name in enumerate(program.slots):
        if terms := [f"{change[name]} * f{j}" for j, change in enumerate(program.changes) if name in change]:
            step.append(f"{slots[i]} += {' + '.join(terms)}")
    infected = " + ".join(f"f{j}" for j in channels if tables["touches_infected"][j]) or "0"
    step.append(f"{_cell(CLEARED)} = t if {infected} > 0 else {_cell(CLEARED)}")
    step += [f"{listing.variables[i]} = {slots[i]}" for i in listing.inputs if i not in constants]
    step += listing.statements
    step += [f"c{j} = {f'c{j - 1}' if j else '0.0'} + {rate}" for j, rate in enumerate(listing.outputs)]
    step.append(f"total = c{channels[-1]}")

    columns: list[list[str]] = [[] for _ in range(program.staged.public.width + 1)]
    for i, column in enumerate(tables["slot_column"]):
        columns[column].append(slots[i])
    for j in channels:
        columns[tables["columns"] + tables["tally_at"][j]].append(_cell(EVENTS + j))
    del columns[-1]
    streams = [_cell(STREAM + k) for k in range(4)]
    blocks = {
        "constants": indented([f"{listing.variables[r]} = lanes.constants[{k}]" for k, r in enumerate(constants)]),
        "step": indented(step, 3),
        "read": indented([f"y{k} = int({' + '.join(cells)})" for k, cells in enumerate(columns)], 3),
        "write": indented([f"values[at + {k}] = y{k}" for k in range(len(columns))], 4),
    }
    return "\n".join(IMPORTS) + _TEMPLATE.format(
        **{name: "\n".join(lines) for name, lines in blocks.items()},
        lanes=LANES,
        channels=len(channels),
        slots=len(slots),
        width=len(columns),
        clock=_cell(CLOCK),
        due=_cell(DUE),
        choice=_cell(CHOICE),
        cleared=_cell(CLEARED),
        next_output=_cell(NEXT_OUTPUT),
        streams_in=", ".join(f"float_to_bits({cell})" for cell in streams),
        streams_out=", ".join(streams),
        choose=" + ".join(f"(1.0 if mark >= c{j} else 0.0)" for j in channels[:-1]) or "0.0",
        sound=" & ".join(["(total < math.inf)", *(f"({rate} >= 0)" for rate in listing.outputs)]),
    )
