"""Refusing flows that cannot be rates of events."""

import math

import numpy as np

from abm_epi.errors import InputError, listed
from abm_epi.model.evaluation import evaluate
from abm_epi.model.expression import Expression, Name, names, product
from abm_epi.model.model import Model
from abm_epi.model.parser import base_of
from abm_epi.model.printing import text
from abm_epi.model.transition import Transition
from abm_epi.scenario.system import System
from abm_epi.scenario.trial_states import TrialStates

SIGNED_HINT = "If it is meant to run backwards, set model.signed = true and use the ode engine."


def check_stops_when_empty(transition: Transition, flow: Expression, written: Model, trials: TrialStates) -> None:
    """Refuse a flow that goes on when its source is empty."""
    if not written.signed and (source := emptied_source(transition, flow, trials)):
        raise InputError(_per_person_message(written.transitions[transition.line].flow, base_of(source)))


def emptied_source(transition: Transition, flow: Expression, trials: TrialStates) -> str:
    """Return a compartment from which a flow goes on when it is empty, or "" if there is none."""
    return next((source for source in transition.sources if not trials.vanishes(flow, source)), "")


def _per_person_message(flow: Expression, source: str) -> str:
    return (
        f"the flow goes on when {source} is empty. What follows the colon is the whole flow in events per day, "
        f"so for a rate per person write `{text(product(flow, Name(source)))}`. "
        f"For a fixed number a day write `min({text(flow)}, 10 * {source})`."
    )


def is_valid_rate(rate: float, signed: bool) -> bool:
    """Tell whether a flow may take a value."""
    return math.isfinite(rate) and (signed or rate >= 0)


def rate_rule(signed: bool) -> str:
    """Say what values a flow may take."""
    return "A flow must be a finite number." if signed else "A flow must be a finite number, 0 or more."


def check_rates(system: System, written: Model) -> None:
    """Refuse a rate that is bad at the start, or would be as soon as its compartments hold someone."""
    signed = system.model.signed
    for counts in [system.initial] if signed else [system.initial, np.maximum(system.initial, 1)]:
        values = system.values(counts)
        for index, rate in enumerate(system.rates(counts)):
            flow = written.transitions[index].flow
            known = sorted(names(flow) & system.meanings.keys())
            given = {name: float(evaluate(system.meanings[name], values)) for name in known}
            faulty = any(not 0 <= value < math.inf for value in given.values())
            if not is_valid_rate(rate, signed) and (counts is system.initial or faulty):
                state = listed(f"{name} = {value:g}" for name, value in given.items())
                hint = f" {SIGNED_HINT}" if -math.inf < rate < 0 else ""
                raise InputError(
                    f"the flow `{text(flow)}` of {written.transitions[index].arrow} is {rate:g}"
                    f"{f' with {state}' if state else ''}. {rate_rule(signed)}{hint}",
                    ("model", "transitions", written.transitions[index].line),
                )
