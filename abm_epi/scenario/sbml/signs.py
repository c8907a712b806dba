"""Whether an import needs `signed = true`, found by trying its formulas at many states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import TIME, Call, Expression, walk
from abm_epi.model.parser import at_start
from abm_epi.model.transition import Transition
from abm_epi.scenario.flow_checks import emptied_source
from abm_epi.scenario.interventions import mixes_counts_with_time
from abm_epi.scenario.namespace import Namespace
from abm_epi.scenario.sbml.events import Event
from abm_epi.scenario.trial_states import TrialStates

_TRIALS = 400
_LAST_DAY = 10_000


def why_signed(transitions: Sequence[Transition], events: Sequence[Event], namespace: Namespace) -> str:
    """Say what makes a model a general ODE, or return "" if it is one of counts."""
    states = namespace.compartments
    for name in states:
        if evaluate(namespace.meaning(at_start(name)), namespace.numbers) < 0:
            return f"{name} starts below 0"
    trials, shapes = _trials(events, namespace), TrialStates(namespace.numbers, states, {}, _LAST_DAY)
    for transition in transitions:
        flow = namespace.resolve(transition.flow)
        if source := emptied_source(transition, flow, shapes):
            return f"the flow of {transition.label} goes on when {source} is empty"
        if np.any(evaluate(flow, trials) < 0):
            return f"the flow of {transition.label} can be negative"
    for event in events:
        for name, value in event.values.items():
            if name in states and np.any(evaluate(namespace.resolve(value), trials) < 0):
                return f"an event can set {name} below 0"
        if _needs_real_numbers(namespace.resolve(event.trigger), namespace):
            return "a trigger compares an amount with the time, or asks for an exact amount"
    return ""


def _trials(events: Sequence[Event], namespace: Namespace) -> dict[str, Any]:
    """Return the start, and then states of every size, at any time and after any of the events."""
    rng = np.random.default_rng(0)
    trials: dict[str, Any] = dict(namespace.numbers)
    trials[TIME] = np.append(0.0, np.geomspace(0.01, _LAST_DAY, _TRIALS - 1))
    for name in namespace.compartments:
        trials[name] = 10 ** rng.uniform(-6, 12, _TRIALS) * (rng.random(_TRIALS) < 0.8)
        trials[name][0] = evaluate(namespace.meaning(at_start(name)), namespace.numbers)
    for event in events:
        fired = np.append(False, rng.random(_TRIALS - 1) < 0.5)
        if event.threshold is not None:
            fired = evaluate(namespace.resolve(event.trigger), trials) != 0
        for name in event.values.keys() & namespace.numbers.keys():
            value = evaluate(namespace.resolve(event.values[name]), namespace.numbers)
            trials[name] = np.where(fired, value, trials[name])
    return trials


def _needs_real_numbers(trigger: Expression, namespace: Namespace) -> bool:
    equalities = (node for node in walk(trigger) if isinstance(node, Call) and node.op in ("==", "!="))
    exact = any(not node.names.isdisjoint(namespace.compartments) for node in equalities)
    return exact or bool(mixes_counts_with_time([trigger], namespace.compartments))
