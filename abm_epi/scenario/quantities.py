"""Quantities: `I`, `E + I`, `new(infection)`, `total(I -> R)`, and any expression of them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from abm_epi.arrays import Numbers
from abm_epi.errors import InputError, quoted, unknown
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import TIME, Call, Expression, Name, names, substitute, walk
from abm_epi.model.parser import COUNTER, base_of, group_of, normal, parse, split_days
from abm_epi.model.transition import arrow, parse_arrow
from abm_epi.scenario.system import System

# From results, whose last two axes are times and columns, to one value for each time.
Reader = Callable[[Numbers], Numbers]


def event_columns(system: System, what: str) -> list[int]:
    """Find the events meant by a transition's name or arrow, a compartment (entries to it), or `infection`."""
    if split_days(what)[1] is not None:
        raise InputError(
            "only the condition of an intervention can count over several days. As a quantity, new(x) counts since "
            "the previous output time: for weekly counts, set every = 7."
        )
    transitions = system.model.transitions
    wanted = arrow(*parse_arrow(what)) if "->" in what and "[" not in what else what.strip()
    wanted, group = (base_of(wanted), group_of(wanted)) if "->" not in wanted else (wanted, "")
    own = [(j, t) for j, t in enumerate(transitions) if not group or t.group == group]
    found = [j for j, t in own if wanted and wanted in (t.name, t.arrow.replace(f"[{t.group}]", ""))]
    found = found or [j for j, t in own if wanted in map(base_of, t.targets)]
    if not found and wanted in ("infection", "infections"):
        found = [j for j, _ in own if j in system.roles.infections]
    if not own:
        raise InputError(unknown("group", group, system.groups))
    if not found:
        raise InputError(unknown("transition", wanted, (t.label for t in transitions)))
    return [len(system.initial) + j for j in found]


def infections(system: System, values: Numbers) -> Numbers:
    """Return the new infections so far."""
    return _summed(values, [len(system.initial) + j for j in sorted(system.roles.infections)])


def main_quantity(system: System, values: Numbers) -> str:
    """Return what has the peak; in a model with no infection, the compartment that moves most."""
    return system.peak or system.model.compartments[int(np.ptp(values[0, :, : len(system.initial)], axis=0).argmax())]


def reader(system: System, quantity: str) -> Reader:
    """Parse a quantity."""
    if not isinstance(quantity, str):
        raise InputError(f'expected a quantity such as "I" or "new(infection)", found {quoted(quantity)}.')
    counters: dict[str, Reader] = {}

    def set_aside(match: re.Match[str]) -> str:
        columns = event_columns(system, match[2])
        name = f"_events_{len(counters)}_"
        signed = system.model.signed
        counters[name] = lambda v: _summed(v, columns) if match[1] == "total" else _new(v, columns, signed)
        return name

    expression = parse(COUNTER.sub(set_aside, normal(quantity)))
    if name := min(names(expression) - {TIME, *system.meanings, *counters}, default=""):
        named = [f"new({t.name})" for t in system.model.transitions if t.name]
        raise InputError(unknown("quantity", name, [*system.meanings, *named]))
    return _expression_reader(system, substitute(expression, system.meanings), counters)


def _expression_reader(system: System, expression: Expression, counters: dict[str, Reader]) -> Reader:
    """Read a resolved expression. Sums and differences of counts stay whole numbers."""
    if any(entry.switch in names(expression) for entry in system.interventions):
        raise InputError("this depends on a parameter that an intervention changes, which runs do not record.")
    sources: dict[str, Reader] = dict(counters)
    for name in names(expression) & {*system.index, *system.populations}:
        columns = system.positions(system.populations.get(name, [name]))
        sources[name] = lambda values, columns=columns: _summed(values, columns)  # type: ignore[misc]
    whole = all(
        node.op in ("+", "neg") if isinstance(node, Call) else isinstance(node, Name) and node.name in sources
        for node in walk(expression)
    )

    def read(values: Numbers) -> Numbers:
        known: dict[str, Any] = {**system.parameters, TIME: system.times[: values.shape[-2]]}
        for name, source in sources.items():
            known[name] = source(values) if whole else source(values).astype(float)
        result = evaluate(expression, known)
        fits = np.shape(result) == values.shape[:-1] and result is not known[TIME]
        return np.asarray(result) if fits else np.full(values.shape[:-1], result)

    return read


def _summed(values: Numbers, columns: list[int]) -> Numbers:
    if len(columns) == 1:
        # No copy, and so no way to spoil the results.
        view = values[..., columns[0]]
        view.flags.writeable = False
        return view
    result = values[..., columns[0]].copy() if columns else np.zeros(values.shape[:-1], values.dtype)
    for column in columns[1:]:
        result += values[..., column]
    return result


def _new(values: Numbers, columns: list[int], signed: bool) -> Numbers:
    """Return the events since the previous output time. Unless flows are signed, only rounding is below 0."""
    totals = _summed(values, columns)
    steps = np.diff(totals, prepend=totals[..., :1])
    return steps if signed else np.maximum(steps, 0)
