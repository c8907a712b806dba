"""The state of the reference's interventions along the runs.

One that waits on the time alone is the same in every run. One that waits on a count can fire and end between two
output times, so the runs are made again with observers: copies of the reference's interventions that do nothing.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm_epi.arrays import Floats, Ints, Numbers
from abm_epi.engines.ode.solution import Solution
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import Expression, Name, Number, substitute, total
from abm_epi.scenario.system import System

_OBSERVER = "#observer"


def waiting_on_counts(system: System) -> list[bool]:
    """Tell for each intervention whether it can differ from run to run."""
    waiting = [entry.reads_counts(system.parameters) for entry in system.interventions]
    if not any(waiting):
        return waiting
    # A condition may read a parameter that another intervention changes.
    steady = system.parameters.keys() - {entry.switch for entry in system.interventions}
    return [entry.reads_counts(steady) for entry in system.interventions]


def switches_of(solution: Solution) -> Ints:
    """Return the ODE's switches and firings at its output times, laid out as those of a chunk of one run."""
    system = solution.system
    states = np.array(
        [[values[entry.switch] for entry in system.interventions] for _, values in solution.stretches], dtype=np.int64
    )
    fired = (np.diff(states, axis=0, prepend=0) != 0) & (states != 0)
    # An intervention that starts a rounding error after an output time belongs to it.
    days = system.times + 1e-9 * np.maximum(system.times, 1.0)
    stretch = np.searchsorted([start for start, _ in solution.stretches], days, side="right") - 1
    return np.stack([states, fired.cumsum(axis=0)], axis=-1)[stretch][None]


def with_observers(own: System, reference: System) -> System:
    """Add the observers to the runs' system. Each goes just before the runs' own, whose move could hide a trigger."""
    switches = {entry.switch: f"{_OBSERVER}{i}" for i, entry in enumerate(reference.interventions)}
    meanings: dict[str, Expression] = {name: Number(value) for name, value in reference.parameters.items()}
    meanings |= {name: Name(observer) for name, observer in switches.items()}
    for slot, members in reference.populations.items():
        if set(members) != set(own.populations[slot]):
            meanings[slot] = total(map(Name, members))
    observers = [
        replace(
            entry,
            switch=switches[entry.switch],
            start=substitute(entry.start, meanings),
            end=substitute(entry.end, meanings),
            moves=(),
        )
        for entry in reference.interventions
    ]
    merged = []
    for i in range(max(len(observers), len(own.interventions))):
        merged += [*observers[i : i + 1], *own.interventions[i : i + 1]]
    parameters = {**own.parameters, **dict.fromkeys(switches.values(), 0.0)}
    return replace(own, parameters=parameters, interventions=tuple(merged))


def observed(system: System, switches: Ints) -> Ints:
    """Keep the observers' part of what an engine recorded."""
    return switches[:, :, [entry.switch.startswith(_OBSERVER) for entry in system.interventions]]


def named(reference: System, switches: Numbers) -> dict[str, Any]:
    """Name the switches, whose last axis is the interventions."""
    return {entry.switch: switches[..., i].astype(float) for i, entry in enumerate(reference.interventions)}


def missed_triggers(reference: System, values: Mapping[str, Any], switches: Ints) -> Floats:
    """Count for each intervention the times that it had to start or end, and those of them when it had not.

    This holds the engine's record to the reference's conditions. `values` and `switches` are times x runs.
    """
    counts = np.zeros((len(reference.interventions), 2))
    for i, entry in enumerate(reference.interventions):
        on, firings = switches[..., i, 0] != 0, switches[..., i, 1]
        starts, ends = (np.broadcast_to(evaluate(test, values) != 0, on.shape) for test in (entry.start, entry.end))
        must_start = starts[1:] & ~starts[:-1] & ~ends[1:] & ~ends[:-1]
        must_end = ends[1:] & on[:-1]
        missed = (must_start & (firings[1:] == firings[:-1])).sum() + (must_end & on[1:]).sum()
        counts[i] = must_start.sum() + must_end.sum(), missed
    return counts
