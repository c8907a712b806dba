"""The state of the reference's interventions along the runs.

One that waits on the time alone is the same in every run. One that waits on a count can fire and end between two
output times, so the runs are made again with observers: copies of the reference's interventions that do nothing.
One with a delay or a duration has a second observer without them, which records its triggers.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from abm_epi.arrays import Ints, Numbers
from abm_epi.comparison.pairing import Pair
from abm_epi.model.expression import Expression, Name, Number, substitute, total
from abm_epi.scenario.system import System

_OBSERVER, _TRIGGER = "#observer", "#trigger"


def waiting_on_counts(system: System) -> list[bool]:
    """Tell for each intervention whether it can differ from run to run."""
    waiting = [entry.reads_counts(system.parameters) for entry in system.interventions]
    if not any(waiting):
        return waiting
    # A condition may read a parameter that another intervention changes.
    steady = system.parameters.keys() - {entry.switch for entry in system.interventions}
    return [entry.reads_counts(steady) for entry in system.interventions]


def counted_transitions(own: System, reference: System, pairs: Sequence[Pair]) -> dict[str, tuple[int, ...]]:
    """Return for each of the reference's counts of events the runs' transitions that answer to it."""
    found = {}
    for count in reference.event_counts:
        counted, chosen = set(count.transitions), list[int]()
        labels = {reference.model.transitions[j].label for j in counted}
        for pair in (pair for pair in pairs if counted & set(pair.reference)):
            # Where it counts only some of the transitions that have one effect, their names tell which.
            alike = [j for j in pair.own if own.model.transitions[j].label in labels]
            chosen += pair.own if counted >= set(pair.reference) or not alike else alike
        found[count.name] = tuple(sorted(set(chosen)))
    return found


def with_observers(own: System, reference: System, pairs: Sequence[Pair]) -> System:
    """Add the observers to the runs' system. Each goes just before the runs' own, whose move could hide a trigger."""
    switches = {entry.switch: f"{_OBSERVER}{i}" for i, entry in enumerate(reference.interventions)}
    meanings: dict[str, Expression] = {name: Number(value) for name, value in reference.parameters.items()}
    meanings |= {name: Name(observer) for name, observer in switches.items()}
    for slot, members in reference.populations.items():
        if set(members) != set(own.populations[slot]):
            meanings[slot] = total(map(Name, members))
    transitions = counted_transitions(own, reference, pairs)
    events = [
        replace(count, name=f"{count.name}{_OBSERVER}", transitions=transitions[count.name])
        for count in reference.event_counts
    ]
    meanings |= {count.name: Name(f"{count.name}{_OBSERVER}") for count in reference.event_counts}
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
        for entry in observers[i : i + 1]:
            if entry.has_timers:
                merged.append(replace(entry, switch=f"{_TRIGGER}{i}", delay=0.0, lasts=math.inf))
            merged.append(entry)
        merged += own.interventions[i : i + 1]
    parameters = {**dict.fromkeys((entry.switch for entry in merged), 0.0), **own.parameters}
    return replace(own, parameters=parameters, interventions=tuple(merged), event_counts=(*own.event_counts, *events))


def observed(system: System, switches: Ints) -> Ints:
    """Keep the observers' part of what an engine recorded: each one's switch, firings and triggers."""
    order = [entry.switch for entry in system.interventions]
    observers = [k for k, switch in enumerate(order) if switch.startswith(_OBSERVER)]
    triggers = [k - 1 if system.interventions[k].has_timers else k for k in observers]
    return np.concatenate([switches[:, :, observers], switches[:, :, triggers, 1:]], axis=-1)


def named(reference: System, switches: Numbers) -> dict[str, Any]:
    """Name the switches, whose last axis is the interventions."""
    return {entry.switch: switches[..., i].astype(float) for i, entry in enumerate(reference.interventions)}
