"""From a scenario's tables to its system, refusing whatever makes no sense."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from abm_epi import limits
from abm_epi.arrays import Floats
from abm_epi.errors import InputError, at
from abm_epi.model.expression import LIVING, Call, Expression, Name
from abm_epi.model.model import Model, build_model
from abm_epi.model.parser import COUNTER, base_of, checked_name, group_of, in_group, normal, parse
from abm_epi.model.roles import Roles
from abm_epi.model.transition import Transition
from abm_epi.scenario.days import as_typed
from abm_epi.scenario.event_counts import EventNames
from abm_epi.scenario.flow_checks import check_rates, check_stops_when_empty
from abm_epi.scenario.groups import Groups
from abm_epi.scenario.interventions import EventCount, build_interventions
from abm_epi.scenario.namespace import Namespace
from abm_epi.scenario.quantities import event_columns, reader
from abm_epi.scenario.resizing import resized
from abm_epi.scenario.schema import ScenarioTable
from abm_epi.scenario.series import build_series, series_warnings
from abm_epi.scenario.stays import with_stays
from abm_epi.scenario.structure import check_stay_flows, checked_contacts, traits
from abm_epi.scenario.system import System
from abm_epi.scenario.tallies import copy_warnings, tally_warnings
from abm_epi.scenario.transmission import Transmission, assumptions, declared_contacts
from abm_epi.scenario.trial_states import TrialStates


def build(table: ScenarioTable) -> tuple[Model, System, list[str]]:
    """Return the model as written, the resolved system, and the parameters and series that nothing uses."""
    written = _model(table)
    groups = Groups(table, written)
    flat, parameters = groups.model(), groups.parameters()
    series = build_series(table)
    # Interventions alter the parameters of the first. They have no say in the state at the start.
    namespace, plain = (Namespace(parameters, flat.compartments, table.initial, flat.signed, series) for _ in range(2))
    initial = np.array(list(groups.initial(plain).values()))
    events = EventNames(namespace)
    interventions = build_interventions(groups.interventions(), namespace, events, table.start)
    meanings = {}
    for name in namespace.everything():
        with at("parameters", base_of(name)):
            meanings[name] = namespace.meaning(name)

    populations = {LIVING: flat.living}
    populations |= {in_group(LIVING, g): tuple(x for x in flat.living if group_of(x) == g) for g in groups.names}
    trials = TrialStates(namespace.numbers, flat.compartments, populations, table.days)
    transitions = tuple(_resolved(t, written, namespace, trials) for t in with_stays(flat, namespace))
    transmission = Transmission(
        replace(flat, transitions=transitions),
        trials,
        dict(zip(flat.compartments, initial.tolist(), strict=True)),
        declared_contacts(written, table.model.contacts),
    )
    model, roles = transmission.model, transmission.roles
    warnings = assumptions(written, model, roles, transmission.split)
    if "N" not in (*table.parameters, *written.compartments):
        warnings += tally_warnings(written, model, roles, trials, transmission.split.losses)
    peak, capacity = table.model.peak or _default_peak(model, roles), {}
    living = sum(count for name, count in zip(flat.compartments, initial, strict=True) if name in flat.living)
    size = dict.fromkeys((LIVING, "N") if table.population else [LIVING], float(table.population or living))
    for quantity, limit in table.capacity.items():
        with at("capacity", quantity):
            capacity[quantity] = namespace.constant(limit, size)
    times, people = output_times(table.days, table.every), traits(table.people, namespace, model, roles)
    system = System(
        model, roles, namespace.numbers, initial, times, interventions, meanings, peak, capacity, populations
    )
    for key, quantity in ((("model", "peak"), peak or "0"), *((("capacity", name), name) for name in capacity)):
        with at(*key):
            reader(system, quantity)
            namespace.check(parse(COUNTER.sub("0", quantity)))
    check_rates(system, flat)
    check_stay_flows(system)
    system = replace(system, groups=groups.names, traits=people)
    system = groups.mixed(replace(system, event_counts=_event_counts(events, system)))
    if table.population or table.first_cases is not None:
        system = resized(system, table.population, _first_cases(table, system, plain), parameters)
    if table.contacts:
        with at("contacts"):
            system = replace(system, contacts=checked_contacts(table.contacts, system))
    warnings += series_warnings(series, table.days)
    system = replace(system, warnings=(*warnings, *copy_warnings(system)))
    system.initial.setflags(write=False)
    used = namespace.used | plain.used
    return written, system, [name for name in (*table.parameters, *series) if base_of(name) not in used]


def _event_counts(events: EventNames, system: System) -> tuple[EventCount, ...]:
    counts = []
    for (what, days), (name, place) in events.found.items():
        with at(*place):
            columns = event_columns(system, what)
        counts.append(EventCount(name, tuple(column - len(system.initial) for column in columns), days))
    return tuple(counts)


def _resolved(transition: Transition, written: Model, namespace: Namespace, trials: TrialStates) -> Transition:
    with at("model", "transitions", transition.line):
        flow = _dividing_by_totals(namespace.resolve(transition.flow), trials.populations)
        check_stops_when_empty(transition, flow, written, trials)
    return replace(transition, flow=flow)


def _dividing_by_totals(flow: Expression, populations: Mapping[str, tuple[str, ...]]) -> Expression:
    """Divide by N in place of its sum. That changes no meaning, but the engines keep N, and leaps depend on it."""
    if not isinstance(flow, Call):
        return flow
    args = [_dividing_by_totals(argument, populations) for argument in flow.args]
    if flow.op == "/" and isinstance(args[1], Call) and args[1].op == "+":
        terms = Counter(args[1].args)
        slots = (Name(slot) for slot, members in populations.items() if terms == Counter(map(Name, members)))
        args[1] = next(slots, args[1])
    return Call(flow.op, tuple(args))


def output_times(days: float, every: float) -> Floats:
    """Return 0, every, ..., days. A spacing typed as a rounded decimal, like 0.0833, still ends on `days`."""
    steps = days / every
    if steps + 1 > limits.OUTPUT_TIMES:
        raise InputError(
            f"days / every gives {steps + 1:.3g} output times, and the limit is {limits.OUTPUT_TIMES:,}. "
            "Raise `every`, or lower `days`.",
            ("every",),
        )
    if round(steps) and abs(steps - round(steps)) < 0.01:
        times = np.arange(round(steps) + 1) * days / round(steps)
        times[-1] = days
    else:
        times = np.append(np.arange(math.floor(steps) + 1) * every, days)
    times = times.astype(float)
    if (times % 1).any():
        times[:-1] = [as_typed(day) for day in times[:-1].tolist()]
    times.setflags(write=False)
    return times


def _model(table: ScenarioTable) -> Model:
    # A move may bring in a compartment of its own, if [initial] names it too: a typo would not be made twice.
    targets = [base_of(normal(entry.move.to)) for entry in table.interventions if entry.move]
    with at("initial"):
        extra = [checked_name(name) for name in targets if name in table.initial]
    given = table.model
    with at("model"):
        model = build_model(given.transitions, given.compartments, given.dead, given.reservoirs, given.infected, extra)
    return replace(model, signed=given.signed)


def _first_cases(table: ScenarioTable, system: System, namespace: Namespace) -> float | None:
    if table.first_cases is None:
        return None
    with at("first_cases"):
        count = namespace.constant(table.first_cases, {LIVING: table.population or system.population})
        if not 0 <= count <= limits.COUNT or (count % 1 and not isinstance(table.first_cases, str)):
            raise InputError(f'it is {count:g}. Give a whole number, or a share as first_cases = "0.01 * N".')
    return max(round(count), count > 0)


def _default_peak(model: Model, roles: Roles) -> str:
    chosen = (roles.infectious - model.reservoirs) or (roles.infected - model.reservoirs)
    return " + ".join(dict.fromkeys(base_of(name) for name in model.compartments if name in chosen))
